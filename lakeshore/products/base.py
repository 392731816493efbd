"""What a product declares, and all that the engine knows of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lakeshore.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.points.readers import Columns

Rasters = Mapping[str, Array]
"""North-up arrays over one square, by layer name."""

FLOWN = Layer("survey/flown", 1.0, "1", "Swept by the scanner (1), with or without an echo", "uint8")
"""The engine computes this layer for every survey, and a raster stage may read it."""


@dataclass(frozen=True)
class PointWindow:
    """The points of a square and its halo, in no particular order, counted from the halo's corner."""

    points: Columns  # points.cloud.FIELDS
    dropouts: Columns  # points.pulses.DROPOUT_FIELDS
    side: int  # metres, with the halo on both sides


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


@dataclass(frozen=True)
class RasterStage(Stage):
    inputs: tuple[Layer, ...]
    compute: Callable[[Rasters], Rasters]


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
    advise: Callable[[Shortcomings], list[str]]
    settings: Any  # JSON, for the record of a run
