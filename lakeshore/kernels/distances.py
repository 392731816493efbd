"""Measures the distance from each cell to the nearest marked one, up to a limit."""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

_PIECE = 128  # cells of a row that look aside together, as far as the worst of them must


def distance_to(marked: Array, farthest: int, margin: int = 0) -> Array:
    """The distance in cells between centres as float32, or `farthest` if it is more.

    The result leaves out `margin` cells on every side. It equals SciPy's exact transform, which takes four
    to twenty times as long for a limit of 50 cells.
    """
    return np.sqrt(_squared(np.ascontiguousarray(marked), farthest, margin), dtype=np.float32)


@kernel
def _squared(marked: Array, farthest: int, margin: int) -> Array:
    """Find the nearest in each column. Then each row looks ever further aside, while that can be nearer."""
    rows, columns = marked.shape
    from_above, steps = np.empty((rows, columns), np.int32), np.full(columns, farthest, np.int32)
    limit, one = np.int32(farthest), np.int32(1)
    for row in range(rows):
        here, line = marked[row], from_above[row]
        for i in range(columns):
            line[i] = steps[i] = min(steps[i] + one, limit) * (not here[i])
    result = np.empty((rows - 2 * margin, columns - 2 * margin), np.int32)
    padded = np.full(columns + 2 * farthest, farthest**2, np.int32)
    middle = padded[farthest:]
    for row in range(rows - 1, margin - 1, -1):
        line, nearest = from_above[row], limit
        for i in range(columns):
            steps[i] = min(steps[i] + one, line[i])
            middle[i], nearest = steps[i] * steps[i], min(nearest, steps[i])
        for start in range(0, columns - 2 * margin if row < rows - margin else 0, _PIECE):
            piece = result[row - margin, start : start + _PIECE]
            _look_aside(piece, padded, farthest + margin + start, farthest if nearest < limit else 0)
    return result


@inlined
def _look_aside(piece: Array, squares: Array, start: int, farthest: int) -> None:
    worst, own = np.int32(0), squares[start:]
    for i in range(len(piece)):
        piece[i], worst = own[i], max(worst, own[i])
    for aside in range(1, farthest):
        if aside**2 >= worst:
            break
        left, right, added = squares[start - aside :], own[aside:], np.int32(aside**2)
        worst = np.int32(0)
        for i in range(len(piece)):
            piece[i] = min(piece[i], np.int32(min(left[i], right[i]) + added))
            worst = max(worst, piece[i])
