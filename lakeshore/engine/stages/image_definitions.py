"""The types with which a product of images describes its work to the engine.

Such a product's later steps depend on fits to the whole area, so it is not a list of stages.
`ImagePipeline.make` is a function on the client that hands the engine one stage or fit after another, and is
given each result.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.engine.stages.definitions import Columns, Rasters, Stage
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array

if TYPE_CHECKING:
    from lakeshore.engine.stages.images import ImageRunner
    from lakeshore.io.vectors.outlines import Outlines

Compute = Callable[[Rasters, RasterGrid], Rasters]
Read = Callable[[Layer, RasterGrid], Array]
"""Reads the cells of a layer that lie under a grid. They keep the layer's cell size, not the grid's."""
Counts = dict[int, int]
"""The number of cells with each code of a layer. In a continuous layer, any value counts as code 1."""


@dataclass(frozen=True)
class ImageStage(Stage):
    """A stage that computes layers from images or from other layers, one image tile at a time.

    `compute` is given the inputs and the grid of an image tile with its halo, and returns arrays over all of
    that grid. An input on another grid, or one from points, comes as `Read` gives it.
    """

    inputs: tuple[Layer, ...]
    compute: Compute
    halo: int = 0  # cells
    narrow: Callable[[RasterGrid], Compute] | None = None  # gives a lighter `compute` for one image tile
    side: int | None = None  # cells along an image tile, in whole chunks, if it must be smaller than usual


@dataclass(frozen=True)
class SampleFit:
    """A fit to a sample of the whole area.

    `draw` takes a few rows from each image tile. `fit` is given all those rows, and returns JSON.
    """

    name: str
    settings: Any  # JSON, as for a stage
    inputs: tuple[Layer, ...]
    draw: Callable[[Rasters, RasterGrid], Array]
    fit: Callable[[Array], Any]


@dataclass(frozen=True)
class Measurement:
    """A single task that may read any part of its inputs, and returns JSON."""

    settings: Any  # JSON, as for a stage
    inputs: tuple[Layer, ...]
    compute: Callable[[Read], Any]


@dataclass(frozen=True)
class Export:
    """A file among the maps that workers make from layers, such as a GeoPackage of crowns.

    `collect` is given an image tile of the first input's grid, and returns the task that gathers its columns.
    `write` is given those of all image tiles in turn and the path, and returns JSON.
    """

    file: str
    settings: Any  # JSON, as for a stage
    inputs: tuple[Layer, ...]
    collect: Callable[[RasterGrid], Callable[[Read, RasterGrid], Columns]]
    write: Callable[[Iterable[Columns], Path], dict[str, Any]]


@dataclass(frozen=True)
class ImageOutputs:
    """What `ImagePipeline.make` returns: the files to write, and what to report."""

    maps: Mapping[str, Layer]  # by file name
    tables: Mapping[str, list[list[Any]]]  # by the name of the map that each belongs to
    record: dict[str, Any]  # JSON, for run.json
    memory: Any  # JSON, which the product's next run is given
    warnings: list[str]
    failures: list[str]
    # For each further small file among the maps, the function that writes it on the client.
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    detail: Mapping[str, Array] = field(default_factory=dict)  # for the report's figures


@dataclass(frozen=True)
class ImagePipeline:
    """One product of images for given settings, checked against its input and ready to run."""

    name: str
    settings: Any  # JSON, for the record of a run
    crs: str
    grid: RasterGrid
    boxes: Sequence[Bounds]  # only the image tiles under these are computed
    dates: Sequence[str]
    bytes_per_cell: int  # of all its layers
    warnings: list[str]
    make: Callable[["ImageRunner"], ImageOutputs]
    other_grids: tuple[RasterGrid, ...] = ()  # of those layers that are not on `grid`
    area: "Outlines | None" = None  # of interest. Outside it, the layers on `grid` are nodata
