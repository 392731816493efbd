"""What a product declares, and all that the engine knows of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from lakeshore.catalog.grid import Bounds
from lakeshore.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.points.readers import Columns
from lakeshore.points.strips import Choice, Heights, Passes

Rasters = Mapping[str, Array]
"""North-up arrays over one square, by layer name."""

FLOWN = Layer("survey/flown", 1.0, "1", "Swept by the scanner (1), with or without an echo", "uint8")
"""The engine computes this layer for every survey, and a raster stage may read it."""


@dataclass(frozen=True)
class PointWindow:
    """The points of a square and its halo, in no particular order, counted from the halo's corner."""

    points: Columns  # points.cloud.FIELDS, and the `fields` of the run's stages
    dropouts: Columns  # points.pulses.DROPOUT_FIELDS
    side: int  # metres, with the halo on both sides

    @cached_property
    def passes(self) -> Passes:
        return Passes.find(self.points, self.side, self.side)

    @cached_property
    def heights(self) -> Heights:
        return Heights.measure(self.passes)

    @cached_property
    def choice(self) -> Choice:
        return Choice.make(self.passes, occupied=self.heights.echoes > 0)


class Place(NamedTuple):
    """Where a square or a survey lies."""

    bounds: Bounds
    crs: str


@dataclass(frozen=True)
class Stage:
    name: str
    layers: tuple[Layer, ...]
    settings: Any  # JSON; a tile is computed again when this changes, so it holds the method's revision too


@dataclass(frozen=True)
class PointStage(Stage):
    """`compute` covers the whole window, and gives nodata in a 10 m block without a point or a dropout."""

    halo: int  # metres; a multiple of 10
    compute: Callable[[PointWindow], Rasters]
    fields: Mapping[str, Any] = field(default_factory=dict)  # what it needs of points.radiometry


@dataclass(frozen=True)
class RasterStage(Stage):
    """`compute` is given a tile with its halo, and returns the tile alone."""

    inputs: tuple[Layer, ...]
    compute: Callable[[Rasters, Place], Rasters]
    halo: int = 0  # metres; a multiple of 10


@dataclass(frozen=True)
class Shortcomings:
    """What a survey turned out to lack."""

    without_reflectance: list[str]  # file names
    without_time: list[str]
    density: float | None  # points/m² of the flown area, once that is known


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    citation: str
    point_stages: tuple[PointStage, ...]
    raster_stages: tuple[RasterStage, ...]  # each may read those before it
    maps: Mapping[str, Layer]  # by file name
    settings: Any  # JSON, for the record of a run
    check: Callable[[Place], list[str]] = lambda _: []  # warnings or an error, before any point is read
    advise: Callable[[Shortcomings], list[str]] = lambda _: []
    withdrawn: tuple[Stage, ...] = ()  # what other settings would give, and must not linger in the cube
