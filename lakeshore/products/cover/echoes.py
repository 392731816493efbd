"""Describes each cell of 1 m from its points: how many lie how high, and whether they form a plane.

This is the cover's point stage. Lengths are in metres.
"""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
from lakeshore.grid.classes import Meaning
from lakeshore.grid.points import STEPS
from lakeshore.kernels import surfaces
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around, highest_around, lowest_around, sum_around
from lakeshore.kernels.selection import look_up_points, only
from lakeshore.products.cover import layers
from lakeshore.products.cover.offsets import strip_offsets
from lakeshore.products.terrain.heights import TerrainSettings

HALO = 20  # a line reaches 8 cells, its neighbours 4, and a mast 6
SOLID = 1.5  # no pulse has entered a cell whose echoes span less
WIDEST_PLANE = 3  # the radius within which its echoes are sought
WIRE = surfaces.LineTest(baseline=3, reach=7, fewest=6, across=0.3, up=0.2, steepest=0.3)
LOWEST_WIRE, SAME_HEIGHT, THIN = 4.0, 1.5, 0.5  # under this share of the cells around a wire are so high
BY_ROOF = 6  # of 25 cells have no low echo, where a line is the edge of a roof
BUNDLE = 15  # such cells, under which an echo beside a wire is of another
MAST = 4  # what reaches the wires' height this near to them carries them
_COVER_OF = np.zeros(len(Meaning), np.uint8)
_COVER_OF[[Meaning.WATER, Meaning.VEGETATION]] = layers.WATER, layers.TREES
_COVER_OF[[Meaning.BRIDGE, Meaning.BUILDING]] = layers.OPEN_LAND, layers.BUILDING


def measure_cells(terrain: TerrainSettings, window: PointWindow) -> Rasters:
    """Compute the layers OF_ECHOES for one window."""
    points, heights = window.points, terrain.heights(window)
    x, y, z = (points[axis] for axis in "xyz")
    offsets = strip_offsets(window, heights)
    heights, last = heights - offsets, points["return_number"] >= points["echo_count"]
    counts, lowest, highest = surfaces.count_by_height(
        x, y, z, heights, last, STEPS, window.side, layers.LOW, layers.TALL
    )
    top, bottom = look_up_points(heights, highest), look_up_points(heights, lowest)
    echoes, raised, tall, split = (
        np.minimum(count, 2**16 - 1).astype(np.uint16) for count in np.moveaxis(counts, -1, 0)
    )

    # The highest echoes of a crown may be as smooth as a roof. But glass and eaves show in them alone.
    on_roof = np.where(top > layers.TALL, np.where(top - bottom < SOLID, lowest, highest), np.int32(-1))
    tops = surfaces.samples_of(highest, x, y, z, STEPS)
    wires = _find_wires(tops, top, bottom)
    for count in (echoes, raised):
        count[wires] -= tall[wires]
    tall[wires] = split[wires] = 0
    top[wires] = only(
        bottom[wires], (echoes[wires] > 0) & (raised[wires] == 0) & (bottom[wires] < layers.LOW)
    )

    samples = surfaces.samples_of(on_roof, x, y, z, STEPS)
    meaning = look_up_points(points["meaning"], highest, 0).astype(np.uint8)
    return {
        layers.ECHOES.name: echoes,
        layers.LOW_ECHOES.name: raised,
        layers.TALL_ECHOES.name: tall,
        layers.SPLIT_ECHOES.name: split,
        layers.HEIGHT.name: top,
        layers.SURFACE.name: only(tops.z - look_up_points(offsets, highest), ~wires),
        layers.BOTTOM.name: look_up_points(z, lowest) / STEPS - look_up_points(offsets, lowest) + 0 * top,
        layers.ROUGHNESS.name: surfaces.scatter_about_planes(samples, WIDEST_PLANE),
        layers.LABEL.name: _COVER_OF.take(meaning) * ~wires,
    }


def _find_wires(tops: surfaces.Samples, top: Array, bottom: Array) -> Array:
    """Mark the cells whose tall echoes are of a power line, or of the mast that carries it."""
    high = only(top, top > LOWEST_WIRE)
    around = sum_around(np.isfinite(high), WIDEST_PLANE)
    thin = np.isfinite(high) & (around < THIN * sum_around(np.isfinite(top), WIDEST_PLANE))
    clear = sum_around(bottom > LOWEST_WIRE, 2) < BY_ROOF
    wires = surfaces.on_lines(tops, thin & clear, WIRE)
    wires &= sum_around(wires, MAST) > MAST
    if not wires.any():
        return wires
    heights = only(top, wires)
    beside = any_around(wires, 1) & (high < highest_around(heights, 1) + SAME_HEIGHT) & (around < BUNDLE)
    as_high = thin & (high > lowest_around(heights, MAST) - SAME_HEIGHT)
    masts = any_around(as_high & clear & (high > highest_around(heights, MAST) + SAME_HEIGHT / 2), 2) & thin
    return wires | beside | as_high | masts
