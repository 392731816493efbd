"""Per-cell metrics of vegetation height and roughness, for the structure product."""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.groups import moments_of, percentile
from lakeshore.kernels.numbers import divide
from lakeshore.kernels.tops import add_plane_terms

FIXED = (
    "max",
    "mean",
    "median",
    "density_absolute_mean",
    "coeff_var",
    "entropy",
    "kurto",
    "skew",
    "std",
    "var",
)
_PLANE_STEP = 10  # planes are fitted in whole multiples of this many units of a coordinate


@kernel
def height_metrics(
    heights: Array, starts: Array, percents: Array, bands: Array, strict: bool, layer: float
) -> Array:
    """Compute each cell's FIXED metrics, percentiles and shares of points in height bands, a row for each.

    `heights` and `starts` are as `sorted_groups` gives them. A band leaves out its upper limit, and with
    `strict` its lower limit too.
    """
    result = np.full((10 + len(percents) + len(bands), len(starts) - 1), np.nan)
    for cell in range(len(starts) - 1):
        z, found = heights[starts[cell] : starts[cell + 1]], result[:, cell]
        if len(z) == 0:
            continue
        mean, variance, skewness, kurtosis = moments_of(z)
        above = 100 * (len(z) - np.searchsorted(z, mean, "right")) / len(z)
        deviation, median, entropy = np.sqrt(variance), percentile(z, 50.0), _entropy(z, layer)
        found[:10] = (
            z[-1],
            mean,
            median,
            above,
            deviation / mean,
            entropy,
            kurtosis,
            skewness,
            deviation,
            variance,
        )
        for i in range(len(percents)):
            found[10 + i] = percentile(z, percents[i])
        for i in range(len(bands)):
            first = np.searchsorted(z, bands[i, 0], "right") if strict else np.searchsorted(z, bands[i, 0])
            found[10 + len(percents) + i] = (np.searchsorted(z, bands[i, 1]) - first) / len(z)
    return result


@helper
def _entropy(values: Array, layer: float) -> float:
    """Shannon entropy in bits, over equal layers of at most `layer` from the lowest value to the highest."""
    count = int(np.ceil((values[-1] - values[0]) / layer))
    entropy, begin = 0.0, 0
    for number in range(1, count + 1):
        edge = number * ((values[-1] - values[0]) / count) + values[0]
        end = np.searchsorted(values, edge) if number < count else len(values)
        if end > begin:
            entropy -= (end - begin) / len(values) * np.log2((end - begin) / len(values))
        begin = end
    return entropy


@kernel
def plane_deviation(cells: Array, x: Array, y: Array, z: Array, count: int) -> Array:
    """The population standard deviation of z from each cell's least-squares plane.

    Points with a negative cell are left out.
    """
    sums, origins = np.zeros((count, 10), np.int64), np.full((count, 3), np.iinfo(np.int32).max, np.int32)
    for i, cell in enumerate(cells):
        if cell >= 0:
            origins[cell, 0], origins[cell, 1] = min(origins[cell, 0], x[i]), min(origins[cell, 1], y[i])
            origins[cell, 2] = min(origins[cell, 2], z[i])
    for i, cell in enumerate(cells):
        if cell >= 0:
            a = np.int64((x[i] - origins[cell, 0]) * (1 / _PLANE_STEP) + 0.5)
            b = np.int64((y[i] - origins[cell, 1]) * (1 / _PLANE_STEP) + 0.5)
            add_plane_terms(sums, cell, a, b, np.int64((z[i] - origins[cell, 2]) * (1 / _PLANE_STEP) + 0.5))
    result = np.full(count, np.nan)
    for cell in np.flatnonzero(sums[:, 0]):
        n, sx, sy, sz, xx, xy, yy, xz, yz, zz = sums[cell].astype(np.float64)
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xz, yz, zz = xz - sx * sz / n, yz - sy * sz / n, zz - sz * sz / n
        if xx > 0.25:  # each axis in turn explains what it can, so points on a line need no case of their own
            yy, yz, zz = yy - xy * xy / xx, yz - xy * xz / xx, zz - xz * xz / xx
        if yy > 0.25:
            zz -= yz * yz / yy
        result[cell] = np.sqrt(max(zz, 0.0) / n) * _PLANE_STEP
    return result


@kernel
def on_edges(x: Array, y: Array, corner: int, cell: int) -> Array:
    """1 for a point on the western edge of its cell, plus 2 on the southern one."""
    edges = np.empty(len(x), np.uint8)
    for i in range(len(x)):
        east, north = np.float64(x[i]) - corner, np.float64(y[i]) - corner
        edges[i] = (divide(east, cell) * cell == east) + 2 * (divide(north, cell) * cell == north)
    return edges


@kernel
def above_lowest(x: Array, y: Array, steps: Array, rests: Array, metre: int, side: int) -> Array:
    """Each point's height in metres above the lowest point of its square metre.

    A point's elevation is `steps / metre + rests`. A point on an edge counts for the lowest of the cells on
    both sides.
    """
    z, cells, edges = np.empty(len(x)), np.empty(len(x), np.uint32), on_edges(x, y, 0, metre)
    for i in range(len(x)):
        z[i] = steps[i] / metre + rests[i]
        cells[i] = np.int32((divide(y[i], metre) + 1) * (side + 1) + divide(x[i], metre) + 1)
    lowest = np.full((side + 1) ** 2, np.inf)
    for i, cell in enumerate(cells):
        lowest[cell] = z[i] if z[i] < lowest[cell] else lowest[cell]
        if edges[i]:
            west, south = edges[i] & 1, (edges[i] >> 1) * (side + 1)
            for other in (np.int64(cell - west), cell - south, cell - west - south):
                lowest[other] = min(lowest[other], z[i])
    for i, cell in enumerate(cells):
        z[i] -= lowest[cell]
    return z
