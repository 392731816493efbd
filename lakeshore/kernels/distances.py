"""Measures the distance from each cell to the nearest marked one, up to a limit."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


def distance_to(marked: Array, farthest: int) -> Array:
    """The distance in cells between centres as float32, or `farthest` if it is more.

    It equals SciPy's exact transform. That takes four to twenty times as long for a limit of 50 cells.
    """
    return np.sqrt(_squared(np.ascontiguousarray(marked), farthest), dtype=np.float32)


@kernel
def _squared(marked: Array, farthest: int) -> Array:
    """Find the nearest in each column. Then each row looks ever further aside, while that can be nearer."""
    rows, columns = marked.shape
    result, steps = np.empty((rows, columns), np.int32), np.full(columns, farthest, np.int32)
    limit, one = np.int32(farthest), np.int32(1)
    for row in range(rows):
        here, line = marked[row], result[row]
        for i in range(columns):
            line[i] = steps[i] = min(steps[i] + one, limit) * (not here[i])
    padded = np.full(columns + 2 * farthest, farthest**2, np.int32)
    middle = padded[farthest:]
    for row in range(rows - 1, -1, -1):
        line, nearest, worst = result[row], limit, np.int32(0)
        for i in range(columns):
            steps[i] = min(steps[i] + one, line[i])
            line[i] = middle[i] = steps[i] * steps[i]
            nearest, worst = min(nearest, steps[i]), max(worst, line[i])
        for aside in range(1, farthest if nearest < limit else 0):
            if aside**2 >= worst:
                break
            left, right, added = padded[farthest - aside :], middle[aside:], np.int32(aside**2)
            worst = np.int32(0)
            for i in range(columns):
                line[i] = min(line[i], np.int32(min(left[i], right[i]) + added))
                worst = max(worst, line[i])
    return result
