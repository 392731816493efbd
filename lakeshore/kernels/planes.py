"""Moving planes for the wetland product: a plane through the eight points nearest to each cell centre.

A square of four cells shares most of its neighbours, so it is fitted at once, with one SIMD lane (see
`kernels.lanes`) for each cell.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, inlined, kernel
from lakeshore.kernels.lanes import Lanes, all_less, if_less, lane, lanes, shifted_bits, spread, square_root
from lakeshore.kernels.numbers import divide
from lakeshore.kernels.passes import patch_bins

_INDEX_BITS = 24
_LIFT = 1 << 62  # keeps a key's bits those of a normal float
_WHOLE = 2.0**52  # the sum of this and a whole number holds that number in its lowest bits

Centres = tuple[Lanes, Lanes]
Nearest = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
"""The keys of the eight nearest points in rising order, in a tuple so that they stay in registers.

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
    and `wanted` (passes, cells, cells) the cells to fit, of which a side has an even number. A plane takes
    the nearest points closer than `radius`; with fewer than `fewest` the cell is NaN. Equally near points are
    taken by cell, then x, y, z.

    `damping` is a length. Its square joins the variance of x and y, so that points on a single scan line
    give a plane that is level across the line. The height is held within the range of its points.
    """
    cells = wanted.shape[1]
    if cells % 2 or radius**2 << _INDEX_BITS >= _LIFT:
        raise ValueError("A block needs an even number of cells, and the radius must fit in a key.")
    cell = block // cells
    margin = max((2 * radius + cell - 1) // (2 * cell), 1)
    side, reach = cells + 2 * margin, spread(radius**2)
    beyond, next_ring = _key(reach, 0), _key(spread(min(cell + cell // 2, radius) ** 2), 0)
    height, sigma = np.full(wanted.shape, np.nan), np.full(wanted.shape, np.nan)
    points, starts = _sort_by_cell(x, y, z, patch_bins(x, y, labels, block, cells), wanted.size, block)
    local, begins = np.empty((len(x) + 1, 3)), np.empty(side * side + 1, np.int64)
    across, up = lanes(0, cell, 0, cell), lanes(0, 0, cell, cell)
    for patch in range(len(wanted)):
        if not wanted[patch].any():
            continue
        _gather(points, starts, links[patch], block, cells, margin, local, begins)
        for row in range(0, cells, 2):
            for column in range(0, cells, 2):
                south = wanted[patch, row, column] | wanted[patch, row, column + 1]
                if not south | wanted[patch, row + 1, column] | wanted[patch, row + 1, column + 1]:
                    continue
                centres = spread(column * cell + cell // 2) + across, spread(row * cell + cell // 2) + up
                first = (row + margin) * side + column + margin
                nearest = _among_sixteen_cells(local, begins, first, side, centres, reach)
                if not all_less(nearest[7], next_ring):
                    nearest = _further_out(nearest, local, begins, first, side, margin, centres, reach)
                levels, deviations = _fit(local, nearest, beyond, centres, max(fewest, 1), damping)
                for place in range(4):
                    at = np.uint64(patch), np.uint64(row + place // 2), np.uint64(column + place % 2)
                    height[at] = lane(levels, place) if wanted[at] else np.nan
                    sigma[at] = lane(deviations, place) if wanted[at] else np.nan
    return height, sigma


@inlined
def _key(squared: Lanes, i: int) -> Lanes:
    return shifted_bits(squared + spread(_WHOLE), _INDEX_BITS, _LIFT | i)


@inlined
def _index(keys: Lanes, place: int) -> np.uint64:
    return np.uint64(np.float64(lane(keys, place)).view(np.int64) & (1 << _INDEX_BITS) - 1)


@inlined
def _inserted(nearest: Nearest, local: Array, i: int, centres: Centres, reach: Lanes) -> Nearest:
    """Insert point `i` among the nearest. Each place is found by itself, with no waiting and no branch."""
    point = np.uint64(i)  # an unsigned index spares numba's test for a negative one
    east, north = spread(local[point, 0]) - centres[0], spread(local[point, 1]) - centres[1]
    squared = east * east + north * north
    key = _key(if_less(squared, reach, squared, reach), i)
    a, b, c, d, e, f, g, h = nearest
    return (
        if_less(key, a, key, a),
        _between(a, key, b),
        _between(b, key, c),
        _between(c, key, d),
        _between(d, key, e),
        _between(e, key, f),
        _between(f, key, g),
        _between(g, key, h),
    )


@inlined
def _between(low: Lanes, value: Lanes, high: Lanes) -> Lanes:
    raised = if_less(low, value, value, low)
    return if_less(raised, high, raised, high)


@inlined
def _among_sixteen_cells(
    local: Array, begins: Array, first: int, side: int, centres: Centres, reach: Lanes
) -> Nearest:
    """The nearest points in the 4 × 4 cells around a square, whose south-western cell is `first`."""
    none = spread(np.inf)
    nearest = (none, none, none, none, none, none, none, none)
    for line in range(-1, 3):
        cell = first + line * side
        for i in range(begins[cell - 1], begins[cell + 3]):
            nearest = _inserted(nearest, local, i, centres, reach)
    return nearest


@inlined
def _further_out(
    nearest: Nearest,
    local: Array,
    begins: Array,
    first: int,
    side: int,
    margin: int,
    centres: Centres,
    reach: Lanes,
) -> Nearest:
    """Extend the search from those sixteen cells to all within `margin` cells of the square."""
    for line in range(-margin, margin + 2):
        cell = first + line * side
        inner = begins[cell - 1]
        skipped = (begins[cell + 3] - inner) * (-1 <= line <= 2)
        for n in range(begins[cell - margin], begins[cell + margin + 2] - skipped):
            nearest = _inserted(nearest, local, n + (n >= inner) * skipped, centres, reach)
    return nearest


@helper
def _sort_by_cell(x: Array, y: Array, z: Array, bins: Array, size: int, block: int) -> tuple[Array, Array]:
    """Points relative to their block, ordered by bin, x, y and z, and where each bin starts."""
    starts = np.zeros(size + 2, np.uint32)
    for cell in bins.view(np.uint32):
        starts[2:][cell] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    points, cursor = np.empty((len(x), 3), np.int32), starts[1:]
    for i, cell in enumerate(bins.view(np.uint32)):
        slot = cursor[cell]
        cursor[cell] += 1
        points[slot, 0] = x[i] - divide(x[i], block) * block
        points[slot, 1] = y[i] - divide(y[i], block) * block
        points[slot, 2] = z[i]
    for cell in range(size):
        for i in range(starts[cell] + 1, starts[cell + 1]):
            point, slot = (points[i, 0], points[i, 1], points[i, 2]), i
            while slot > starts[cell] and point < (
                points[slot - 1, 0],
                points[slot - 1, 1],
                points[slot - 1, 2],
            ):
                for axis in range(3):
                    points[slot, axis] = points[slot - 1, axis]
                slot -= 1
            points[slot, 0], points[slot, 1], points[slot, 2] = point
    return points, starts


@helper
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
def _column(local: Array, keys: Lanes, axis: int) -> Lanes:
    a, b, c, d = _index(keys, 0), _index(keys, 1), _index(keys, 2), _index(keys, 3)
    return lanes(local[a, axis], local[b, axis], local[c, axis], local[d, axis])


@inlined
def _fit(
    local: Array, nearest: Nearest, beyond: Lanes, centres: Centres, fewest: int, damping: float
) -> tuple[Lanes, Lanes]:
    """Each plane's height at its centre, and its residuals' deviation.

    Sums count z from the nearest point.
    """
    zero, one, two, base = spread(0), spread(1), spread(2), _column(local, nearest[0], 2)
    count = sx = sy = sz = sxx = sxy = syy = sxz = syz = szz = low = high = zero
    for keys in nearest:
        px = if_less(keys, beyond, _column(local, keys, 0) - centres[0], zero)
        py = if_less(keys, beyond, _column(local, keys, 1) - centres[1], zero)
        pz = if_less(keys, beyond, _column(local, keys, 2) - base, zero)
        count, sx, sy, sz = count + if_less(keys, beyond, one, zero), sx + px, sy + py, sz + pz
        sxx, sxy, syy = sxx + px * px, sxy + px * py, syy + py * py
        sxz, syz, szz = sxz + px * pz, syz + py * pz, szz + pz * pz
        low, high = if_less(pz, low, pz, low), if_less(high, pz, pz, high)
    share = one / count
    mx, my, mz = sx * share, sy * share, sz * share
    xx, xy, yy = sxx * share - mx * mx, sxy * share - mx * my, syy * share - my * my
    xz, yz, zz = sxz * share - mx * mz, syz * share - my * mz, szz * share - mz * mz
    damped_xx, damped_yy = xx + spread(damping * damping), yy + spread(damping * damping)
    inverse = one / (damped_xx * damped_yy - xy * xy)
    east, north = (xz * damped_yy - yz * xy) * inverse, (yz * damped_xx - xz * xy) * inverse
    variance = (
        zz - two * (east * xz + north * yz) + east * east * xx + two * east * north * xy + north * north * yy
    )
    level = base + _between(low, mz - east * mx - north * my, high)
    deviation = square_root(if_less(zero, variance, variance, zero))
    enough = spread(fewest)
    missing = spread(np.nan)
    return if_less(count, enough, missing, level), if_less(count, enough, missing, deviation)
