"""The ground filter: decides which candidates are ground, first in cells of 2 m and then in finer ones.

The seeds are what the simple morphological filter of Pingel, Clarke and McBride (2013) leaves. It also cuts
off brinks, crests and terraces, so the ground is then grown from the seeds, wherever a candidate continues
the ground on one side. Lengths are in metres unless they are said to be cells.
"""

from typing import NamedTuple

import numpy as np

from lakeshore.kernels.candidates import Candidates
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import along_lines, at_centres, relax
from lakeshore.kernels.ground_growth import NEAR, Fit, Tolerance, grow, trim, with_brinks
from lakeshore.kernels.morphology import any_around, enlarged, highest_around, lowest_around, sum_around
from lakeshore.kernels.pits import dents, pits
from lakeshore.kernels.selection import either, only
from lakeshore.kernels.walls import Wall, walled_axes
from lakeshore.products.terrain.roofs import LOWEST_ROOF

COARSE = 2  # the side of the first cells

# Seeds. Radii are in cells.
SLOPE, WIDEST_WINDOW = 0.15, 8  # an object drops by this share of a window's radius
PIT_DEPTH, PIT_RADIUS, PIT_RATIO = 3.7, 8, 8  # a false echo lies this far under most seeds around it
NARROWEST_ROOF, FLAT, SAME_HEIGHT = 4, 1.25, 0.3  # a roof drops at this radius, and varies no more than this
EAVES = 6  # by which a wide roof may reach beyond what is known of it
BUMP = Tolerance(0.13, 0.055, 0.32)  # a seed this far above the seeds around it is dropped

# Growth, in cells of 2 m.
GROWTH, ROUNDS = Fit(4, Tolerance(0.13, 0.063, 0.1), 0.23, 0.22), 7
WALL = Wall(drop=1.7, steepness=0.8, below=1.0, onward=0.8, step=0.6)
WALLED_AXES, WIDEST_BRIDGE = 3, 14  # no ground grows between walls on so many axes, so many cells apart
DECK_END = 7  # nor within so many cells of that, at its height and between walls on one axis
IN_GAPS, IN_GAPS_PER_SLOPE, _BETWEEN = 0.3, 1.6, 3  # ground is also this near to lines of so many cells
CLIFF, BRINK, BRINK_SUPPORT = 11.0, 1.25, 2  # by such a drop, this far above so many ground cells is ground

# The finer cells. Tolerances are for cells of 1 m, and shrink with the cell.
ABOVE_SURFACE = Tolerance(0.05, 0.085, 0.5)  # a candidate this far above the coarser surface is ground
OPEN_FACTOR = 2.1  # so many times further on open ground and on slopes
OPEN, PLANT, SLOPING = 0.3, 0.6, 0.2  # open ground has this share of cells without a candidate so high
BARE, TUFT, TUFT_PER_RISE = 0.8, 0.08, 0.35  # under this share of ground, what stands out so far is a plant
DENT, DENT_RADIUS, SMOOTH = 0.25, 4, 0.06  # a false echo lies this far under smooth ground within these cells
_AROUND, _STEEPEST = 3, 1.5  # the cells over which shares are taken; no steeper slope adds to a tolerance

SEED_REACH = COARSE * (max(2 * WIDEST_WINDOW, WIDEST_BRIDGE) + 1 + max(PIT_RADIUS, DECK_END))
"""The distance over which a candidate can affect the seeds of `coarse_ground`."""
GROWTH_REACH = COARSE * ((1 + ROUNDS) * GROWTH.reach + _BETWEEN + 1 + 2 * NEAR)
"""The distance over which a seed can affect its result."""
FINE_REACH = 1 + 3 * _AROUND + DENT_RADIUS
"""The cells over which the input of `finer_ground` can affect its result."""


class Verdict(NamedTuple):
    """What the filter has decided of the candidates of one cell size."""

    z: Array  # their heights
    ground: Array
    false: Array  # the cell's lowest echo lies far under the ground
    walled: Array  # it is on a building or a bridge


def coarse_ground(cells: Candidates, roofs: Array) -> Verdict:
    """Find the ground in the cells of 2 m.

    `roofs` has the height of the wide roofs, and is NaN elsewhere.
    """
    z = cells.z
    survives, narrow_roofs = _open(z)
    seeds = cells.labelled | survives
    false = pits(only(z, seeds), PIT_RADIUS, PIT_DEPTH, PIT_RATIO) & ~cells.labelled
    on_roof = _is_level_with(z, roofs, EAVES, LOWEST_ROOF)
    on_roof |= _is_level_with(z, narrow_roofs, NEAR, SAME_HEIGHT)
    seeds = cells.labelled | (seeds & ~false & ~on_roof)
    walled = _between_walls(z, np.isfinite(z) & ~survives)
    allowed = np.isfinite(z) & ~walled & ~false
    ground = grow(cells, trim(cells, seeds, BUMP, GROWTH), allowed, ROUNDS, GROWTH)
    between = along_lines(only(z, ground), _BETWEEN)
    heights, slope = at_centres(z, cells.east, cells.north, between, cells.cell)
    ground |= allowed & (heights - between <= IN_GAPS + IN_GAPS_PER_SLOPE * np.minimum(slope, _STEEPEST))
    for _ in range(2):
        heights = only(z, ground)
        at_cliff = highest_around(heights, NEAR) - lowest_around(heights, NEAR) > CLIFF
        ground = with_brinks(z, ground, allowed & at_cliff, BRINK, BRINK_SUPPORT)
    return Verdict(z, ground, false, walled)


def open_ground(highest: Array, surface: Array) -> Array:
    """Mark the cells of 1 m around which enough have no candidate high above the surface."""
    occupied = sum_around(np.isfinite(highest), _AROUND)
    return sum_around(highest - surface <= PLANT, _AROUND) > np.float32(OPEN) * occupied


def finer_ground(cells: Candidates, surface: Array, coarser: Verdict, is_open: Array) -> Verdict:
    """Add to the ground of cells twice as large those further candidates that fit its surface.

    The tolerance is narrow under plants on level land, such as reed, whose lowest echoes lie just above it.
    """
    z, was_ground, false, walled = (enlarged(values, 2) for values in coarser)
    known = cells.labelled | (was_ground & (cells.z == z))
    undecided = np.isfinite(cells.z) & (cells.z != z) & ~false
    size, occupied = np.float32(cells.cell), sum_around(np.isfinite(cells.z), _AROUND)
    heights, slope = at_centres(cells.z, cells.east, cells.north, surface, cells.cell)
    is_open = is_open | (slope > SLOPING)
    allowed = size * (ABOVE_SURFACE.per_metre + ABOVE_SURFACE.per_rise * np.minimum(slope, _STEEPEST))
    allowed = either(is_open, OPEN_FACTOR * allowed, allowed) + np.float32(ABOVE_SURFACE.base)
    ground = known | (undecided & (heights - surface <= allowed))

    tolerance = GROWTH.tolerance._replace(base=GROWTH.tolerance.base * cells.cell / COARSE)
    ground = grow(
        cells, ground, undecided & ~walled & is_open, 1, GROWTH._replace(reach=_AROUND, tolerance=tolerance)
    )

    draft = relax(either(ground, heights, surface), ~ground, 2)
    tufts = draft - relax(draft, ground, 1) > size * (TUFT + TUFT_PER_RISE * slope)
    ground &= known | ~tufts | (sum_around(ground, _AROUND) > np.float32(BARE) * occupied)
    ground &= ~dents(only(heights, ground), DENT_RADIUS, DENT, SMOOTH)
    return Verdict(cells.z, cells.labelled | ground, false, walled)


def _open(z: Array) -> tuple[Array, Array]:
    """Open the surface with ever wider windows.

    Returns the cells that never drop abruptly, and the heights of those that drop as a roof does, or NaN.
    """
    unseen = np.where(any_around(np.isfinite(z), 1), np.float32(0), np.float32(np.nan))  # as in `opened`
    survives, roofs, eroded, previous = np.isfinite(z), np.zeros(z.shape, bool), z, z
    for radius in range(1, WIDEST_WINDOW + 1):
        eroded = lowest_around(eroded, 1)
        surface = highest_around(eroded + unseen, radius)
        survives &= previous - surface <= SLOPE * radius * COARSE
        roofs |= radius >= NARROWEST_ROOF and previous - surface > LOWEST_ROOF
        previous = surface
    return survives, only(z, roofs & _is_flat(z))


def _between_walls(z: Array, doubtful: Array) -> Array:
    """Mark the `doubtful` cells on buildings and bridges. The ends of a deck have walls on one axis alone."""
    axes = walled_axes(z, doubtful, WIDEST_BRIDGE, WALL)
    walled = axes >= WALLED_AXES
    decks = only(z, walled & _is_flat(z))
    return walled | ((axes > 0) & _is_level_with(z, decks, DECK_END, SAME_HEIGHT))


def _is_flat(z: Array) -> Array:
    return highest_around(z, 1) - lowest_around(z, 1) < FLAT


def _is_level_with(z: Array, roofs: Array, radius: int, tolerance: float) -> Array:
    """Mark the cells at the height of a roof nearby. One seed on its corner would grow over all of it."""
    return (z > lowest_around(roofs, radius) - tolerance) & (z < highest_around(roofs, radius) + tolerance)
