"""Moving planes: a plane through the eight points nearest to each cell centre."""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel
from lakeshore.kernels.numbers import divide
from lakeshore.kernels.passes import patch_bins

_INDEX_BITS = 24
_LIFT = 1 << 62  # keeps a key's bits those of a normal float

Nearest = tuple[float, float, float, float, float, float, float, float]
"""Keys in rising order, in a tuple so that they stay in registers.

A key's bits are a point's squared distance and then its index. Read as floats they keep their order, and
the lesser of two takes one instruction.
"""


@kernel
def moving_planes(
    x: Array,
    y: Array,
    z: Array,
    labels: Array,
    links: Array,
    wanted: Array,
    block: int,
    radius: int,
    fewest: int,
    damping: float,
) -> tuple[Array, Array]:
    """The height of the plane, and the standard deviation of its vertical residuals, in the wanted cells.

    `labels` gives each point's pass, `links` (passes, 3, 3) each pass's continuation in the blocks around it,
    and `wanted` (passes, cells, cells) the cells to fit. A plane takes the nearest points closer than
    `radius`; with fewer than `fewest` the cell is NaN. Equally near points are taken by cell, then x, y, z.

    `damping` is a length. Its square joins the variance of x and y, so that points on a single scan line
    give a plane that is level across the line. The height is held within the range of its points.
    """
    cells = wanted.shape[1]
    cell = block // cells
    margin = max((2 * radius + cell - 1) // (2 * cell), 1)
    side, beyond, next_ring = cells + 2 * margin, _key(radius**2, 0), _key((cell + cell // 2) ** 2, 0)
    height, sigma = np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan)
    points, starts = _sort_by_cell(x, y, z, patch_bins(x, y, labels, block, cells), wanted.size, block)
    local, begins = np.empty(points.shape, np.int32), np.empty(side * side + 1, np.int64)
    keys, sums = np.empty(len(x) + 1), np.zeros((13, cells * cells))
    for own in range(len(wanted)):
        if not wanted[own].any():
            continue
        _gather(points, starts, links[own], block, cells, margin, local, begins)
        sums[0] = 0
        for row in range(cells):
            for column in range(cells):
                if not wanted[own, row, column]:
                    continue
                centre = column * cell + cell // 2, row * cell + cell // 2
                middle = (row + margin) * side + column + margin
                nearest = _among_nine_cells(local, begins, middle, side, centre)
                if nearest[7] >= min(next_ring, beyond):
                    limit = min(nearest[7], beyond)
                    for i in range(_further_out(local, begins, middle, side, margin, centre, limit, keys)):
                        nearest = _with(nearest, keys[np.uint64(i)])
                _add_up(local, nearest, beyond, centre, sums, row * cells + column)
        _fit(sums, fewest, damping, height[own].reshape(-1), sigma[own].reshape(-1))
    return height, sigma


@inlined
def _key(squared: int, i: int) -> float:
    return np.int64(_LIFT | squared << _INDEX_BITS | i).view(np.float64)


@inlined
def _index(key: float) -> np.uint64:
    return np.uint64(np.float64(key).view(np.int64) & (1 << _INDEX_BITS) - 1)


@inlined
def _key_of(local: Array, i: int, centre: tuple[int, int]) -> float:
    own = np.uint64(i)  # an unsigned index spares numba's test for a negative one
    east, north = local[own, 0] - centre[0], local[own, 1] - centre[1]
    return _key(east * east + north * north, i)


@inlined
def _with(nearest: Nearest, key: float) -> Nearest:
    """Each place is found by itself, so none waits for the one before, and nothing branches."""
    a, b, c, d, e, f, g, h = nearest
    return (
        key if key < a else a,
        _between(a, key, b),
        _between(b, key, c),
        _between(c, key, d),
        _between(d, key, e),
        _between(e, key, f),
        _between(f, key, g),
        _between(g, key, h),
    )


@inlined
def _between(low: float, value: float, high: float) -> float:
    raised = value if value > low else low
    return raised if raised < high else high


@inlined
def _among_nine_cells(
    local: Array, begins: Array, middle: int, side: int, centre: tuple[int, int]
) -> Nearest:
    """The three rows share one loop, since the end of each loop is a branch that cannot be predicted."""
    south, own, north = begins[middle - side - 1], begins[middle - 1], begins[middle + side - 1]
    first = begins[middle - side + 2] - south
    second = first + begins[middle + 2] - own
    nearest = (np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf, np.inf)
    for n in range(second + begins[middle + side + 2] - north):
        i = south + n + (n >= first) * (own - south - first) + (n >= second) * (north - own - second + first)
        nearest = _with(nearest, _key_of(local, i, centre))
    return nearest


@inlined
def _further_out(
    local: Array,
    begins: Array,
    middle: int,
    side: int,
    margin: int,
    centre: tuple[int, int],
    limit: float,
    keys: Array,
) -> int:
    """Write the keys under `limit` of the points around the nine cells, and return their number."""
    count = np.uint64(0)
    for line in range(-margin, margin + 1):
        own = middle + line * side
        inner = begins[own - 1]
        skipped = (begins[own + 2] - inner) * (abs(line) < 2)
        for n in range(begins[own - margin], begins[own + margin + 1] - skipped):
            keys[count] = key = _key_of(local, n + (n >= inner) * skipped, centre)
            count += np.uint64(key < limit)
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _sort_by_cell(x: Array, y: Array, z: Array, bins: Array, size: int, block: int) -> tuple[Array, Array]:
    """Points relative to their block, ordered by bin, x, y and z, and where each bin starts."""
    starts = np.zeros(size + 2, np.uint32)
    for own in bins.view(np.uint32):
        starts[2:][own] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    points, cursor = np.empty((len(x), 3), np.int32), starts[1:]
    for i, own in enumerate(bins.view(np.uint32)):
        slot = cursor[own]
        cursor[own] += 1
        points[slot, 0], points[slot, 1] = (
            x[i] - divide(x[i], block) * block,
            y[i] - divide(y[i], block) * block,
        )
        points[slot, 2] = z[i]
    for own in range(size):
        for i in range(starts[own] + 1, starts[own + 1]):
            point, slot = (points[i, 0], points[i, 1], points[i, 2]), i
            while slot > starts[own] and point < (
                points[slot - 1, 0],
                points[slot - 1, 1],
                points[slot - 1, 2],
            ):
                for axis in range(3):
                    points[slot, axis] = points[slot - 1, axis]
                slot -= 1
            points[slot, 0], points[slot, 1], points[slot, 2] = point
    return points, starts


@kernel
def _gather(
    points: Array,
    starts: Array,
    links: Array,
    block: int,
    cells: int,
    margin: int,
    local: Array,
    begins: Array,
) -> None:
    """Copy the points of one pass and of the margin around it into `local`, counted from its corner."""
    count = position = 0
    for row in range(-margin, cells + margin):
        north = (row >= cells) - (row < 0)
        for east in range(-1, 2):
            linked, width = links[north + 1, east + 1], margin if east else cells
            if linked < 0:
                begins[position : position + width] = count
                position += width
                continue
            source = (linked * cells + row - north * cells) * cells + (cells - margin) * (east < 0)
            first = np.int64(starts[source])
            for column in range(width):
                begins[np.uint64(position + column)] = count + starts[np.uint64(source + column)] - first
            position += width
            for i in range(starts[source], starts[source + width]):
                slot = np.uint64(count)
                local[slot, 0], local[slot, 1] = points[i, 0] + east * block, points[i, 1] + north * block
                local[slot, 2] = points[i, 2]
                count += 1
    begins[position] = count


@inlined
def _add_up(
    local: Array, nearest: Nearest, beyond: float, centre: tuple[int, int], sums: Array, cell: int
) -> None:
    """The cell's column of `sums`, as `_fit` reads it. Heights count from that of the nearest point."""
    base = local[_index(nearest[0]), 2] if nearest[0] < beyond else 0
    count = sx = sy = sz = sxx = sxy = syy = sxz = syz = szz = low = high = 0.0
    for key in nearest:
        if key >= beyond:
            break
        i = _index(key)
        px, py, pz = float(local[i, 0] - centre[0]), float(local[i, 1] - centre[1]), float(local[i, 2] - base)
        count, sx, sy, sz = count + 1, sx + px, sy + py, sz + pz
        sxx, sxy, syy = sxx + px * px, sxy + px * py, syy + py * py
        sxz, syz, szz = sxz + px * pz, syz + py * pz, szz + pz * pz
        low, high = pz if pz < low else low, pz if pz > high else high
    terms = (count, sx, sy, sz, sxx, sxy, syy, sxz, syz, szz, low, high, float(base))
    for row in range(len(terms)):
        sums[row, np.uint64(cell)] = terms[row]


@kernel
def _fit(sums: Array, fewest: int, damping: float, height: Array, sigma: Array) -> None:
    """All cells of a patch in one loop, which is vectorised."""
    for i in range(len(height)):
        share = 1.0 / sums[0, i]
        mx, my, mz = sums[1, i] * share, sums[2, i] * share, sums[3, i] * share
        xx, xy, yy = sums[4, i] * share - mx * mx, sums[5, i] * share - mx * my, sums[6, i] * share - my * my
        xz, yz, zz = sums[7, i] * share - mx * mz, sums[8, i] * share - my * mz, sums[9, i] * share - mz * mz
        damped_xx, damped_yy = xx + damping * damping, yy + damping * damping
        inverse = 1.0 / (damped_xx * damped_yy - xy * xy)
        east, north = (xz * damped_yy - yz * xy) * inverse, (yz * damped_xx - xz * xy) * inverse
        variance = (
            zz - 2 * (east * xz + north * yz) + east * east * xx + 2 * east * north * xy + north * north * yy
        )
        level = sums[12, i] + _between(sums[10, i], mz - east * mx - north * my, sums[11, i])
        deviation, fitted = np.sqrt(variance if variance > 0 else 0.0), sums[0, i] >= max(fewest, 1)
        height[i], sigma[i] = level if fitted else np.nan, deviation if fitted else np.nan
