"""Moving planes: a plane through the points nearest to each cell centre."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_INDEX_BITS = 24
_UNUSED = np.iinfo(np.int64).max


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
    most: int,
    fewest: int,
    damping: float,
) -> tuple[Array, Array]:
    """The height of the plane, and the standard deviation of its vertical residuals, in the wanted cells.

    `labels` gives each point's pass, `links` (passes, 3, 3) each pass's continuation in the blocks around it,
    and `wanted` (passes, cells, cells) the cells to fit. A plane takes the `most` nearest points closer than
    `radius`; with fewer than `fewest` the cell is NaN. Equally near points are taken by cell, then x, y, z.

    `damping` is a length. Its square joins the variance of x and y, so that points on a single scan line
    give a plane that is level across the line. The height is held within the range of its points.
    """
    passes, cells = wanted.shape[0], wanted.shape[1]
    cell = block // cells
    margin = (2 * radius + cell - 1) // (2 * cell)
    side = cells + 2 * margin
    height = np.full(wanted.shape, np.nan)
    sigma = np.full(wanted.shape, np.nan)
    points, starts = _sort_by_cell(x, y, z, labels, passes, block, cells)
    nearest = np.empty(most, np.int64)
    local = np.empty((1024, 3), np.int64)
    local_starts = np.empty(side * side + 1, np.int64)
    for own in range(passes):
        if not wanted[own].any():
            continue
        needed = 0
        for linked in links[own].ravel():
            if linked >= 0:
                needed += starts[(linked + 1) * cells * cells] - starts[linked * cells * cells]
        if needed > len(local):
            local = np.empty((2 * needed, 3), np.int64)
        _gather(points, starts, links[own], block, cells, margin, local, local_starts)
        for row in range(cells):
            for column in range(cells):
                if not wanted[own, row, column]:
                    continue
                centre_x, centre_y = column * cell + cell // 2, row * cell + cell // 2
                nearest[:] = _UNUSED
                middle = (row + margin) * side + column + margin
                for ring in range(margin + 1):
                    # Rings of cells, outwards until no point of the next can be among the nearest.
                    farthest = min(nearest[most - 1] >> _INDEX_BITS, radius * radius - 1)
                    if ring and farthest < (ring * cell - cell // 2) ** 2:
                        break
                    for line in range(-ring, ring + 1):
                        first = middle + line * side - ring
                        whole = abs(line) == ring
                        for begin in range(first, first + 2 * ring + 1, 2 * ring + whole):
                            for i in range(local_starts[begin], local_starts[begin + 1 + 2 * ring * whole]):
                                distance = (local[i, 0] - centre_x) ** 2 + (local[i, 1] - centre_y) ** 2
                                if distance <= farthest:
                                    _insert(nearest, (distance << _INDEX_BITS) | i)
                count = 0
                while count < most and nearest[count] != _UNUSED:
                    count += 1
                if count >= fewest:
                    height[own, row, column], sigma[own, row, column] = _fit(
                        local, nearest, count, centre_x, centre_y, damping
                    )
    return height, sigma


@kernel
def _insert(nearest: Array, key: int) -> None:
    """Keep the lowest keys in order, without a branch."""
    for rank in range(len(nearest)):
        held = nearest[rank]
        nearest[rank], key = min(held, key), max(held, key)


@kernel
def _sort_by_cell(
    x: Array, y: Array, z: Array, labels: Array, passes: int, block: int, cells: int
) -> tuple[Array, Array]:
    """Points relative to their block, ordered by pass, cell, x, y and z, and where each cell starts."""
    cell = block // cells
    bins = np.empty(len(x), np.int64)
    starts = np.zeros(passes * cells * cells + 1, np.int32)
    for i in range(len(x)):
        bins[i] = (labels[i] * cells + y[i] % block // cell) * cells + x[i] % block // cell
        starts[bins[i] + 1] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    cursor = starts.copy()
    points = np.empty((len(x), 3), np.int32)
    for i in range(len(x)):
        px, py, pz = x[i] % block, y[i] % block, z[i]
        slot = cursor[bins[i]]
        cursor[bins[i]] += 1
        while slot > starts[bins[i]]:
            qx, qy, qz = points[slot - 1, 0], points[slot - 1, 1], points[slot - 1, 2]
            if qx < px or (qx == px and (qy < py or (qy == py and qz <= pz))):
                break
            points[slot, 0], points[slot, 1], points[slot, 2] = qx, qy, qz
            slot -= 1
        points[slot, 0], points[slot, 1], points[slot, 2] = px, py, pz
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
    """Copy the points of one pass and of the margin around it into `local`, cell after cell."""
    count = position = 0
    for row in range(-margin, cells + margin):
        north = (row >= cells) - (row < 0)
        for column in range(-margin, cells + margin):
            east = (column >= cells) - (column < 0)
            begins[position] = count
            position += 1
            linked = links[north + 1, east + 1]
            if linked < 0:
                continue
            source = (linked * cells + row - north * cells) * cells + column - east * cells
            for i in range(starts[source], starts[source + 1]):
                local[count, 0] = points[i, 0] + east * block
                local[count, 1] = points[i, 1] + north * block
                local[count, 2] = points[i, 2]
                count += 1
    begins[position] = count


@kernel
def _fit(
    local: Array, nearest: Array, count: int, centre_x: int, centre_y: int, damping: float
) -> tuple[float, float]:
    mask = (1 << _INDEX_BITS) - 1
    base = local[nearest[0] & mask, 2]
    sx = sy = sz = sxx = sxy = syy = sxz = syz = szz = low = high = 0.0
    for rank in range(count):
        i = nearest[rank] & mask
        px, py, pz = float(local[i, 0] - centre_x), float(local[i, 1] - centre_y), float(local[i, 2] - base)
        sx, sy, sz = sx + px, sy + py, sz + pz
        sxx, sxy, syy = sxx + px * px, sxy + px * py, syy + py * py
        sxz, syz, szz = sxz + px * pz, syz + py * pz, szz + pz * pz
        low, high = min(low, pz), max(high, pz)
    share = 1.0 / count
    mx, my, mz = sx * share, sy * share, sz * share
    xx, xy, yy = sxx * share - mx * mx, sxy * share - mx * my, syy * share - my * my
    xz, yz, zz = sxz * share - mx * mz, syz * share - my * mz, szz * share - mz * mz
    damped_xx, damped_yy = xx + damping * damping, yy + damping * damping
    inverse = 1.0 / (damped_xx * damped_yy - xy * xy)
    east, north = (xz * damped_yy - yz * xy) * inverse, (yz * damped_xx - xz * xy) * inverse
    variance = (
        zz - 2 * (east * xz + north * yz) + east * east * xx + 2 * east * north * xy + north * north * yy
    )
    return base + min(max(mz - east * mx - north * my, low), high), np.sqrt(max(variance, 0.0))
