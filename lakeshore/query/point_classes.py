"""Gives points their ASPRS class from the layers of a finished run. Lengths are in metres."""

from dataclasses import dataclass

import numpy as np

from lakeshore.engine.rereading import noise_sides
from lakeshore.engine.stages.cleaning import CEILING, FLOOR
from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import highest_around, lowest_around, shrunk
from lakeshore.kernels.selection import only
from lakeshore.products.cover import built
from lakeshore.products.cover import layers as cover
from lakeshore.products.terrain.layers import DRAFT, NDSM
from lakeshore.query.heights import RunTerrain, TilePoints, by_tile

UNCLASSIFIED, GROUND, LOW_VEGETATION, MEDIUM_VEGETATION, HIGH_VEGETATION, BUILDING = range(1, 7)
LOW_NOISE, WATER, WIRE, HIGH_NOISE = 7, 9, 14, 18
NAMES = {
    0: "Never classified",
    UNCLASSIFIED: "Unclassified",
    GROUND: "Ground",
    LOW_VEGETATION: "Low vegetation",
    MEDIUM_VEGETATION: "Medium vegetation",
    HIGH_VEGETATION: "High vegetation",
    BUILDING: "Building",
    LOW_NOISE: "Noise",
    WATER: "Water",
    WIRE: "Wire",
    HIGH_NOISE: "High noise",
}
COVER_LAYERS = (*built.INPUTS, cover.HEIGHT)
REVISION = 1  # raise it when the same input would give other classes
MARGIN = 20  # of the layers that are read around the points

ON_GROUND, PER_RELIEF = 0.08, 0.1  # ground is so near the terrain, and this part of its relief in 1.5 m
ON_WATER, DEEPEST = 0.3, 1.0  # water is so near above the terrain; an echo further under it has no class
LEAST_OFFSET = 0.2  # between strips; less may be grass that has grown between two flights
MEDIUM_FROM, HIGH_FROM = 0.5, cover.TALL


@dataclass(frozen=True)
class PointClassifier:
    """Classifies points by a run's layers. Without the cover it finds only noise and ground."""

    terrain: RunTerrain
    has_cover: bool

    @property
    def layers(self) -> tuple[Layer, ...]:
        """All that a point's class and height depend on."""
        return (FLOOR, CEILING, DRAFT, self.terrain.dtm, *(COVER_LAYERS if self.has_cover else ()))

    def classes(self, points: Columns, heights: Array) -> Array:
        """The class of each point, from its height above the terrain. Without a height it has none."""
        codes, cube = np.full(len(heights), UNCLASSIFIED, np.uint8), self.terrain.cube
        for part in by_tile(cube, points, MARGIN):
            echoes = select({name: points[name] for name in ("z", "return_number", "echo_count")}, part.rows)
            codes[part.rows] = self._in_tile(part, echoes, heights[part.rows])
        low, high = noise_sides(cube, points)
        codes[low], codes[high] = LOW_NOISE, HIGH_NOISE
        return codes

    def _in_tile(self, part: TilePoints, echoes: Columns, heights: Array) -> Array:
        layers = COVER_LAYERS if self.has_cover else (DRAFT,)
        rasters = {layer.name: self.terrain.cube.read_box(layer, part.box) for layer in layers}
        relief = part.cell_values(
            highest_around(rasters[DRAFT.name], 1) - lowest_around(rasters[DRAFT.name], 1)
        )
        is_last, above_floor = echoes["return_number"] >= echoes["echo_count"], heights >= -DEEPEST - relief
        tolerance = ON_GROUND + PER_RELIEF * relief
        ground = is_last & above_floor & (heights <= tolerance)
        if not self.has_cover:
            return np.where(ground, GROUND, UNCLASSIFIED)
        ground |= above_floor & (heights <= MEDIUM_FROM) & (_in_higher_strip(part, rasters) <= tolerance)
        on_water = part.cell_values(rasters[cover.CLASSES.name]) == cover.WATER
        under_roof = echoes["z"] / STEPS <= part.cell_values(built.building_tops(rasters))
        tests = {
            WATER: on_water & above_floor & (heights <= ON_WATER),
            GROUND: ground,
            BUILDING: under_roof & (heights > cover.LOW),
            WIRE: part.cell_values(built.wire_cells(rasters)) & (heights > cover.TALL),
            HIGH_VEGETATION: heights > HIGH_FROM,
            MEDIUM_VEGETATION: heights > MEDIUM_FROM,
            LOW_VEGETATION: heights > 0,
        }
        return np.select(list(tests.values()), list(tests), UNCLASSIFIED)


def _in_higher_strip(part: TilePoints, rasters: Rasters) -> Array:
    """Where a strip lies above the others, the height of each point's cell without that offset, or else NaN.

    That strip's ground would pass for low plants.
    """
    corrected = rasters[cover.HEIGHT.name]
    highest = shrunk(np.fmax, rasters[NDSM.name], NDSM.cells(cover.CELL))
    return part.cell_values(only(corrected, highest - corrected > LEAST_OFFSET))
