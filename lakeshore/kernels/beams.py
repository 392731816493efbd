"""The beam from the sensor to each echo, and the tilt of the surface that it meets."""

import numpy as np

from lakeshore.kernels.binning import bin_minimum
from lakeshore.kernels.compiling import Array, kernel


@kernel
def find_on_track(
    strips: Array, times: Array, track: Array, step: float, reach: float
) -> tuple[Array, Array]:
    """The sensor's x, y and z for each echo, and whether it lies between two rows of the track.

    `track` has rows of strip, time, x, y and z, ordered by the first two. Rows up to `step` seconds apart
    are joined by a line. Elsewhere the strip's nearest row within `reach` seconds is given, else NaN.
    """
    sensor = np.full((3, len(times)), np.nan)
    between = np.zeros(len(times), np.bool_)
    after = 0  # the first row that is later than the echo; successive echoes mostly share it
    for i in range(len(times)):
        strip, time = strips[i], times[i]
        if _precedes(track, after, strip, time) or not _precedes(track, after - 1, strip, time):
            after, end = 0, len(track)
            while after < end:
                middle = (after + end) // 2
                after, end = (middle + 1, end) if _precedes(track, middle, strip, time) else (after, middle)
        since = time - track[after - 1, 1] if after and track[after - 1, 0] == strip else np.inf
        until = track[after, 1] - time if after < len(track) and track[after, 0] == strip else np.inf
        if since + until <= step:
            between[i], share = True, since / (since + until)
            for axis in range(3):
                start = track[after - 1, axis + 2]
                sensor[axis, i] = start + share * (track[after, axis + 2] - start)
        elif min(since, until) <= reach:
            between[i] = since == 0
            for axis in range(3):
                sensor[axis, i] = track[after - (since <= until), axis + 2]
    return sensor, between


@kernel
def _precedes(track: Array, row: int, strip: float, time: float) -> bool:
    if row < 0 or row >= len(track):
        return row < 0
    return track[row, 0] < strip or (track[row, 0] == strip and track[row, 1] <= time)


@kernel
def bin_planes(bins: Array, x: Array, y: Array, z: Array, size: int, side: int, unit: int) -> Array:
    """For each bin: its points, their plane's rise to the east and north, and two standard deviations.

    Those are of the vertical residuals, and of the positions across their narrowest direction.
    A bin lies within one cell of `side`. Sums are of whole `unit`s, so their order does not matter.
    """
    sums = np.zeros((size, 10), np.int64)
    base = bin_minimum(bins, z, size).astype(np.int64)
    for i in range(len(bins)):
        own = sums[bins[i]]
        px, py, pz = (
            _units(x[i], side, unit),
            _units(y[i], side, unit),
            int((z[i] - base[bins[i]]) * (1 / unit)),
        )
        for k, term in enumerate((1, px, py, pz, px * px, px * py, py * py, px * pz, py * pz, pz * pz)):
            own[k] += term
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


@kernel
def _units(position: int, side: int, unit: int) -> int:
    """From the corner of its cell. In floats, which divide several times faster."""
    return int((position - np.floor((position + 0.5) * (1 / side)) * side) * (1 / unit))
