"""Geometry for the radiometric calibration: the beam from each echo to the sensor, and the surface's tilt."""

import numpy as np

from lakeshore.kernels.binning import bin_minimum
from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.numbers import divide
from lakeshore.kernels.tops import add_plane_terms


@kernel
def find_on_track(
    strips: Array, times: Array, xyz: tuple[Array, ...], unit: float, track: Array, step: float, reach: float
) -> tuple[Array, Array]:
    """Find the vector from each echo to the sensor, and whether its time is between two rows of the track.

    `track` has rows of strip, time, x, y and z, ordered by the first two, and `xyz` times `unit` are in its
    units. Rows up to `step` seconds apart are joined by a line. Elsewhere the strip's nearest row within
    `reach` seconds is taken, else NaN.
    """
    beams, between = np.empty((3, len(times)), np.float32), np.zeros(len(times), np.bool_)
    strip, begin, end = -1, np.inf, -np.inf  # the current segment, which the next echo mostly shares
    x = y = z = east = north = up = np.nan
    for i in range(len(times)):
        time = times[i]
        if strips[i] != strip or not begin <= time < end:
            strip, after = strips[i], _first_later(track, strips[i], time)
            begin = track[after - 1, 1] if after and track[after - 1, 0] == strip else -np.inf
            end = track[after, 1] if after < len(track) and track[after, 0] == strip else np.inf
            if not (end - begin <= step and time == time):
                row, near = after - (time - begin <= end - time), min(time - begin, end - time) <= reach
                x, y, z = (track[row, 2], track[row, 3], track[row, 4]) if near else (np.nan, np.nan, np.nan)
                beams[0, i], beams[1, i] = x - xyz[0][i] * unit, y - xyz[1][i] * unit
                beams[2, i], between[i], strip = z - xyz[2][i] * unit, time == begin, -1
                continue
            x, y, z = track[after - 1, 2], track[after - 1, 3], track[after - 1, 4]
            east, north = (track[after, 2] - x) / (end - begin), (track[after, 3] - y) / (end - begin)
            up = (track[after, 4] - z) / (end - begin)
        beams[0, i] = x + east * (time - begin) - xyz[0][i] * unit
        beams[1, i] = y + north * (time - begin) - xyz[1][i] * unit
        beams[2, i], between[i] = z + up * (time - begin) - xyz[2][i] * unit, True
    return beams, between


@helper
def _first_later(track: Array, strip: int, time: float) -> int:
    """Bisect for the first row of the track that comes after this strip and time."""
    low, high = 0, len(track)
    while low < high:
        middle = (low + high) // 2
        earlier = track[middle, 0] < strip or (track[middle, 0] == strip and track[middle, 1] <= time)
        low, high = (middle + 1, high) if earlier else (low, middle)
    return low


@kernel
def bin_planes(bins: Array, x: Array, y: Array, z: Array, size: int, side: int, unit: int) -> Array:
    """Fit a least-squares plane to the points of each bin.

    A bin's row holds its number of points, the plane's rise to the east and to the north, the standard
    deviation of the vertical residuals, and that of the positions across their narrowest direction. A bin
    must lie within one cell of `side`. Sums are of whole `unit`s, so their order does not matter.
    """
    sums = np.zeros((size, 10), np.int64)
    base = bin_minimum(bins, z, size).astype(np.int64)
    for i in range(len(bins)):
        b = bins[i]
        px, py, pz = _units(x[i], side, unit), _units(y[i], side, unit), int((z[i] - base[b]) * (1 / unit))
        add_plane_terms(sums, b, px, py, pz)
    planes = np.zeros((size, 5))
    for b in range(size):
        if sums[b, 0] == 0:
            continue
        _, mx, my, mz, xx, xy, yy, xz, yz, zz = sums[b] / sums[b, 0]
        xx, xy, yy, xz, yz, zz = xx - mx**2, xy - mx * my, yy - my**2, xz - mx * mz, yz - my * mz, zz - mz**2
        narrowest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
        planes[b, 0] = sums[b, 0]
        if narrowest > 1e-6:
            east, north = (xz * yy - yz * xy) / (xx * yy - xy**2), (yz * xx - xz * xy) / (xx * yy - xy**2)
            planes[b, 1], planes[b, 2] = east, north
            planes[b, 3] = unit * np.sqrt(max(zz - east * xz - north * yz, 0.0))
            planes[b, 4] = unit * np.sqrt(narrowest)
    return planes


@helper
def _units(position: int, side: int, unit: int) -> int:
    """The whole `unit`s from the corner of a position's cell. Floats divide several times faster."""
    return int((position - divide(position, side) * side) * (1 / unit))
