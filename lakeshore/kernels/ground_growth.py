"""Tests candidates against planes through the ground beside them, to grow the ground or to trim it.

A plane is fitted to each *side* of a candidate: three adjacent eighths of the compass. At the brink of a
terrace one side still fits, where a surface through all the ground around would pass under the brink.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.candidates import Candidates
from lakeshore.kernels.compiling import Array, inlined, kernel

NEAR = 2  # cells within which a candidate needs ground
_COUNT = 10  # the index of the count of points, after the ten weighted sums of a plane's fit
_FEWEST, _ENOUGH = 4, 7  # points for a plane, and around a candidate before the search ends
_STEEPEST, _LEAST_STEP = 1.5, 0.3  # the slope, and the metres beyond it, at which ground is out of reach
_DAMPING, _IN_LINE = 0.01, 0.04  # for points that lie almost in a line; both are shares of their spread
_FARTHEST = 3.7  # metres, beyond which the slope adds no more tolerance


class Tolerance(NamedTuple):
    """How far from a plane a candidate may lie."""

    base: float  # metres
    per_metre: float  # of its distance from the plane's points
    per_rise: float  # of the metres that the plane rises over that distance


class Fit(NamedTuple):
    """When the plane of a side supports a candidate."""

    reach: int  # cells within which ground is sought, if the nearest are too few
    tolerance: Tolerance
    roughness: float  # metres that the ground may deviate from a level plane
    roughness_per_slope: float


@kernel
def grow(cells: Candidates, ground: Array, allowed: Array, rounds: int, fit: Fit) -> Array:
    """Add to the ground, in each round, the `allowed` candidates that some side supports."""
    ground, waiting, sums = ground.copy(), allowed & ~ground, np.zeros((8, _COUNT + 1))
    side, to_test = len(ground), waiting.copy()
    for _ in range(rounds):
        joined = []
        for row in range(fit.reach, side - fit.reach):
            for column in range(fit.reach, side - fit.reach):
                if to_test[row, column] and _is_within_reach(cells.z, cells.cell, ground, row, column):
                    _add_up(cells, ground, row, column, fit.reach, sums)
                    if _is_supported(sums, fit):
                        joined.append((row, column))
        to_test[:] = False
        for row, column in joined:
            ground[row, column], waiting[row, column] = True, False
        for row, column in joined if rounds > 1 else joined[:0]:
            for r in range(row - NEAR, row + NEAR + 1):
                for c in range(column - NEAR, column + NEAR + 1):
                    to_test[r, c] = waiting[r, c]
    return ground


@kernel
def trim(cells: Candidates, ground: Array, bump: Tolerance, fit: Fit) -> Array:
    """Take from the ground what stands above the plane through all around it, unless a side supports it."""
    kept, side, sums = ground.copy(), len(ground), np.zeros((8, _COUNT + 1))
    for row in range(fit.reach, side - fit.reach):
        for column in range(fit.reach, side - fit.reach):
            if ground[row, column] and not cells.labelled[row, column]:
                nearest = min(_add_up(cells, ground, row, column, fit.reach, sums), _FARTHEST)
                height, _, slope, _ = _plane(sums, 0, 8)
                if -height > _allowed(bump, nearest, slope):
                    kept[row, column] = _is_supported(sums, fit)
    return kept


@kernel
def with_brinks(z: Array, ground: Array, allowed: Array, above: float, fewest: int) -> Array:
    """Add the `allowed` candidates that are at most `above` over the `fewest` highest ground cells NEAR."""
    result = ground.copy()
    for row in range(NEAR, len(z) - NEAR):
        for column in range(NEAR, len(z) - NEAR):
            if allowed[row, column] and not ground[row, column]:
                count = 0
                for r in range(row - NEAR, row + NEAR + 1):
                    for c in range(column - NEAR, column + NEAR + 1):
                        count += ground[r, c] & (z[r, c] > z[row, column] - above)
                result[row, column] = count >= fewest
    return result


@inlined
def _is_within_reach(z: Array, cell: float, ground: Array, row: int, column: int) -> bool:
    found = False
    for north in range(-NEAR, NEAR + 1):
        for east in range(-NEAR, NEAR + 1):
            r, c = np.uint32(row + north), np.uint32(column + east)
            most = _LEAST_STEP + _STEEPEST * cell * max(abs(north), abs(east))
            found |= ground[r, c] & (abs(z[r, c] - z[row, column]) <= most)
    return found


@inlined
def _add_up(cells: Candidates, ground: Array, row: int, column: int, reach: int, sums: Array) -> float:
    """Fill `sums` for each eighth, with the candidate as the origin. Returns how near the ground is."""
    heights, east, north, _, cell = cells
    sums[:], count, nearest = 0, 0, np.inf
    for ring in range(1, reach + 1):
        for up in range(-ring, ring + 1):
            for across in range(-ring, ring + 1, 1 if abs(up) == ring else 2 * ring):
                r, c = np.uint32(row + up), np.uint32(column + across)
                if not ground[r, c]:
                    continue
                x = across * cell + east[r, c] - east[row, column]
                y = up * cell + north[r, c] - north[row, column]
                z = np.float64(heights[r, c] - heights[row, column])
                weight, nearest, count = (
                    1 / (x * x + y * y + cell * cell),
                    min(nearest, x * x + y * y),
                    count + 1,
                )
                eighth = np.uint32((y < 0) * 7 ^ (x < 0) * 3 ^ (abs(y) > abs(x)))  # anticlockwise from east
                terms = (1.0, x, y, z, x * x, x * y, y * y, x * z, y * z, z * z)
                for term in range(_COUNT):
                    sums[eighth, term] += weight * terms[term]
                sums[eighth, _COUNT] += 1
        if count >= _ENOUGH and ring >= NEAR:
            break
    return np.sqrt(nearest)


@inlined
def _is_supported(sums: Array, fit: Fit) -> bool:
    for first in range(8):
        height, deviation, slope, distance = _plane(sums, first, 3)
        is_even = deviation <= fit.roughness + fit.roughness_per_slope * slope
        if is_even and abs(height) <= _allowed(fit.tolerance, distance, slope):
            return True
    return False


@inlined
def _allowed(tolerance: Tolerance, distance: float, slope: float) -> float:
    return (
        tolerance.base
        + tolerance.per_metre * distance
        + tolerance.per_rise * slope * min(distance, _FARTHEST)
    )


@inlined
def _plane(sums: Array, first: int, eighths: int) -> tuple[float, float, float, float]:
    """Fit a plane to some eighths. Returns its height at the origin, their deviation, its slope and a range.

    That is the distance to their centre. All are NaN for too few points, and the deviation for a line.
    """
    weight = x = y = z = xx = xy = yy = xz = yz = zz = count = 0.0
    for eighth in range(first, first + eighths):
        e = np.uint32(eighth & 7)
        weight, x, y, z = weight + sums[e, 0], x + sums[e, 1], y + sums[e, 2], z + sums[e, 3]
        xx, xy, yy = xx + sums[e, 4], xy + sums[e, 5], yy + sums[e, 6]
        xz, yz, zz, count = xz + sums[e, 7], yz + sums[e, 8], zz + sums[e, 9], count + sums[e, _COUNT]
    if count < _FEWEST:
        return np.nan, np.nan, np.nan, np.nan
    share = 1 / weight
    x, y, z = x * share, y * share, z * share
    xx, xy, yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
    xz, yz, zz = xz * share - x * z, yz * share - y * z, zz * share - z * z
    xx, yy = xx + _DAMPING * (xx + yy), yy + _DAMPING * (xx + yy)
    determinant = xx * yy - xy * xy
    eastward, northward = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
    variance = (
        max(zz - eastward * xz - northward * yz, 0.0) if determinant > _IN_LINE * (xx + yy) ** 2 else np.nan
    )
    slope = np.sqrt(eastward * eastward + northward * northward)
    return z - eastward * x - northward * y, np.sqrt(variance), slope, np.sqrt(x * x + y * y)
