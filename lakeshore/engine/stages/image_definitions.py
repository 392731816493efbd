"""The stages that a product of images declares, which is all that the engine knows of it.

Its later steps depend on fits to the whole area, so it is not a list of stages. `ImagePipeline.make` is a
function that hands the engine one stage or fit after another, and is given each result.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.engine.stages.definitions import Rasters, Stage
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array

if TYPE_CHECKING:
    from lakeshore.engine.stages.images import ImageRunner

Compute = Callable[[Rasters, RasterGrid], Rasters]
Read = Callable[[Layer, RasterGrid], Array]
"""The cells of a layer that lie under a frame, which may have other cells."""
Counts = dict[int, int]
"""The cells of each code of a layer. For a continuous one, those with a value count as code 1."""


@dataclass(frozen=True)
class ImageStage(Stage):
    """`compute` is given a block of its layers' frame with its halo, and covers all of it.

    An input on another frame, or one from points, comes as `Read` gives it.
    """

    inputs: tuple[Layer, ...]
    compute: Compute
    halo: int = 0  # cells
    narrow: Callable[[RasterGrid], Compute] | None = None  # a lighter `compute` to send to one block's worker
    side: int | None = None  # cells along a block, in whole chunks, if it must be smaller than usual


@dataclass(frozen=True)
class SampleFit:
    """`draw` takes a few rows from each block. `fit` is given them all, and returns JSON."""

    name: str
    settings: Any  # JSON, as for a stage
    inputs: tuple[Layer, ...]
    draw: Callable[[Rasters, RasterGrid], Array]
    fit: Callable[[Array], Any]


@dataclass(frozen=True)
class Measurement:
    """One task, which may read any part of its inputs, and returns JSON."""

    settings: Any  # JSON, as for a stage
    inputs: tuple[Layer, ...]
    compute: Callable[[Read], Any]


@dataclass(frozen=True)
class ImageOutputs:
    maps: Mapping[str, Layer]  # by file name
    tables: Mapping[str, list[list[Any]]]  # by the name of the map that each belongs to
    record: dict[str, Any]  # JSON, for run.json
    memory: Any
    warnings: list[str]
    failures: list[str]
    # What writes each further file among the maps, or None if an earlier run's must go.
    files: Mapping[str, Callable[[Path], None] | None] = field(default_factory=dict)
    detail: Mapping[str, Array] = field(default_factory=dict)  # for the report's figures


@dataclass(frozen=True)
class ImagePipeline:
    """An image product, checked against its input."""

    name: str
    settings: Any  # JSON, for the record of a run
    crs: str
    grid: RasterGrid
    boxes: Sequence[Bounds]  # only the blocks under these are computed
    dates: Sequence[str]
    bytes_per_cell: int  # of all its layers
    warnings: list[str]
    make: Callable[["ImageRunner"], ImageOutputs]
    other_grids: tuple[RasterGrid, ...] = ()  # of those layers that are not on `grid`
