"""The types with which a product of points describes its work to the engine.

A point stage turns points into layers, a raster stage turns layers into layers, and a region stage joins
cells into polygons. A `PointPipeline` lists a product's stages and maps, and is all that the engine knows of
the product. It is built on the client, and the functions of its stages are sent to the workers.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from lakeshore.grid.points import Columns, Fields
from lakeshore.grid.strips import Heights, Passes, StripChoice
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array

if TYPE_CHECKING:
    from lakeshore.config.inputs.survey import Source

ENGINE_REVISION = 5
"""Raise it when the same file would give other points or footprints, so that every tile is made again."""

Rasters = Mapping[str, Array]
"""North-up arrays over one square, by layer name."""

THINNED = "thinned"
"""A column of every pulse stream: 1 for a row from a file that lacks so many pulses that it means nothing."""

FLOWN = Layer("survey/flown", 1.0, "1", "Swept by the scanner (1), with or without an echo", "uint8")
"""The engine computes this layer for every survey, and a raster stage may read it."""


@dataclass(frozen=True)
class Stream:
    """Rows that a stage asks the engine to derive while a file is decoded, and to deliver beside the points.

    This is for what a tile cannot work out from its own points. Stages that ask for the same name share it.
    """

    name: str
    fields: Fields  # the columns of its rows, which begin with `x` and `y`
    settings: Any  # JSON; files are decoded again when this changes


@dataclass(frozen=True)
class PointStream(Stream):
    """A stream of selected points, which are sent with a wider halo than the rest.

    `select` is given the points of a span. It returns the rows, and named counts for `MissingData.files_by`.
    Duplicates are not removed, so a row that two files hold comes twice. Noise is not removed either, but
    marked, if the rows have the field `cleaning.NOISE`.
    """

    select: Callable[[Columns], tuple[Columns, Mapping[str, int]]]
    halo: int  # metres beyond the halo of the points; a multiple of 10
    most_rows: float  # in a square metre; only the forecast uses this and `memory`
    memory: float  # bytes that the stages need for each square metre of a window with this halo
    # Given a window's rows, returns the part of `halo` that is used. Noise is marked only so far.
    used_halo: Callable[[Columns], int] | None = None


@dataclass(frozen=True)
class PulseStream(Stream):
    """A stream of rows found in the sequence of a file's pulses, before the file is cut into tiles.

    `find` is given the pulses of one period of one beam, that beam and period, and the file's bounds.
    Where files share their pulses, it is called again on those of a few blocks (`shuffle.split_pulses`).
    """

    find: Callable[[Columns, int, int, Sequence[float]], Columns]


@dataclass(frozen=True)
class PointWindow:
    """The input of a point stage: the points and streams of a square and its halo.

    The points are in no particular order. Their x and y count from the south-west corner of the halo, in
    steps of `1 / STEPS` metres.
    """

    points: Columns  # io.points.conversion.FIELDS, and the `fields` of the run's stages
    streams: Mapping[str, Columns]  # by name; a PointStream counts from the corner of its wider halo
    side: int  # metres, with the halo on both sides
    core: Bounds | None = None  # the part whose results are kept, in metres; None for all of it
    shared: dict[Any, Any] = field(default_factory=dict)  # a cache for what several stages need

    @cached_property
    def passes(self) -> Passes:
        """The points grouped by block and strip."""
        return Passes.find(self.points, self.side, self.side)

    @cached_property
    def heights(self) -> Heights:
        """The lowest and highest echo and the number of echoes, for each pass in each cell."""
        return Heights.measure(self.passes)

    @cached_property
    def choice(self) -> StripChoice:
        """The pass that each cell takes its values from."""
        return StripChoice.make(self.passes, occupied=self.heights.echoes > 0)


class Place(NamedTuple):
    """The bounds and the CRS of a tile or a survey."""

    bounds: Bounds
    crs: str


@dataclass(frozen=True)
class Stage:
    """One step of a product, which writes `layers`. Its markers are stored under its `name`."""

    name: str
    layers: tuple[Layer, ...]
    settings: Any  # JSON; a tile is computed again when this changes, so it holds the method's revision too


@dataclass(frozen=True)
class PointStage(Stage):
    """A stage that computes layers from the points of a tile and its halo.

    `compute` returns a north-up array for each layer, in one of two forms. Either it covers the whole window,
    with nodata in every block that has neither a point nor a row of a pulse stream. Or it covers the window's
    core alone, and its cells may then be larger than a block.

    With `has_table` it also returns, under the stage's name, a structured array of int64 for a region stage.
    Each row has the `x` and `y` of a cell in the window's core, and sums that count towards that cell's
    region.
    """

    halo: int  # metres; a multiple of 10
    compute: Callable[[PointWindow], Rasters]
    fields: Mapping[str, Any] = field(default_factory=dict)  # from RADIOMETRY_FIELDS or a pipeline's `extras`
    streams: tuple[PointStream | PulseStream, ...] = ()
    has_table: bool = False
    # If no stage of a run needs it, a point has only PLAIN_FIELDS and `fields`, and FLOWN is not made.
    needs_flight: bool = True
    # Its points: those of the landscape; all but the noise; or the noise too, and what one file holds twice.
    sees: Literal["landscape", "denoised", "delivered"] = "landscape"


@dataclass(frozen=True)
class RasterStage(Stage):
    """A stage that computes layers from other layers, tile by tile.

    `compute` is given the inputs over a tile with its halo, and returns arrays over the tile alone. An input
    is read from the cube when it is first used.
    """

    inputs: tuple[Layer, ...]
    compute: Callable[[Rasters, Place], Rasters]
    halo: int = 0  # metres; a multiple of 10
    narrower: Mapping[str, int] = field(default_factory=dict)  # the halos of inputs that need less
    square: int = 0  # metres; if set, the halo lies around all such squares that the tile meets

    def box(self, tile: Bounds, layer: Layer | None = None) -> Bounds:
        """The bounds over which an input, or the widest input, is read for a tile."""
        halo = self.narrower.get(layer.name, self.halo) if layer else self.halo
        return (tile.grown(-1).cells(self.square) if self.square else tile).grown(halo)


class Anchors(NamedTuple):
    """One cell of each region that stands for it, as its top does for a tree.

    A region without one is dropped. The others take their id from it, and are written as points too.
    """

    cells: Callable[[Rasters], Array]  # marks them
    points: str  # the names of the two layers in the GeoPackage
    polygons: str


@dataclass(frozen=True)
class RegionStage(Stage):
    """A stage that joins cells into regions of any size, across tiles, and writes them as polygons.

    `links` says which cells of a tile are joined, and so cuts it into connected components. `measure` is
    given the inputs, the number of each cell's component (0 for none), and the count of components. It
    returns columns of int64 with a row for each component. These are added over a region, or their maximum is
    taken if their name begins with "max_". `describe` turns such totals, and `id`, into the polygons'
    attributes.
    """

    inputs: tuple[Layer, ...]  # all of one cell size
    links: Callable[[Rasters], Array]  # returns the flags that kernels.regions defines
    measure: Callable[[Rasters, Array, int], Columns]
    describe: Callable[[Columns], Columns]
    file: str  # the name of the GeoPackage in the folder of the maps
    painted: tuple[str, ...] = ()  # the attribute that each of `layers` shows
    table: PointStage | None = None  # a `has_table` stage, whose sums are added to the totals
    anchors: Anchors | None = None
    # Given the attributes of some polygons, returns named counts. run.json has their sums.
    tally: Callable[[Columns], Mapping[str, int]] | None = None


@dataclass(frozen=True)
class MissingData:
    """What a survey turned out to lack, from which `PointPipeline.advise` makes its warnings."""

    without_reflectance: list[str]  # file names
    without_time: list[str]  # files in which most points have no usable GPS time
    density: float | None  # points/m² of the flown area, once that is known
    # For each count that a PointStream returns, the files in which it counts most of the points.
    files_by: Mapping[str, list[str]] = field(default_factory=dict)
    single_echoes: list[str] = field(default_factory=list)  # files that seem to keep one echo of each pulse
    cells: Mapping[str, Mapping[int, int]] = field(default_factory=dict)  # the counts of each map's cells


@dataclass(frozen=True)
class PointPipeline:
    """The stages and maps of one product of points for given settings, with its checks and warnings."""

    name: str
    title: str
    citation: str
    point_stages: tuple[PointStage, ...]
    raster_stages: tuple[RasterStage | RegionStage, ...]  # each may read those before it
    maps: Mapping[str, Layer]  # by file name
    settings: Any  # JSON, for the record of a run
    check: Callable[[Place], list[str]] = lambda _: []  # warnings or an error, before any point is read
    advise: Callable[[MissingData], list[str]] = lambda _: []
    # Returns the codes of its class map that have no cell only for lack of some input.
    undetermined: Callable[[MissingData], Collection[int]] = lambda _: ()
    withdrawn: tuple[Stage, ...] = ()  # stages of other settings, whose layers are removed from the cube
    shown: tuple[str, ...] | None = None  # the continuous maps that the report shows, if not all
    relief: tuple[str, ...] = ()  # the maps of elevation, which the report shades
    # Returns warnings, given the counts of its maps' cells.
    warn_from_counts: Callable[[dict[str, dict[int, int]]], list[str]] = lambda _: []
    # Returns further keys for run.json, given the same counts.
    summarise: Callable[[dict[str, dict[int, int]]], dict[str, Any]] = lambda _: {}
    is_base_map: bool = False  # others stand on its class map, and theirs are listed first
    auxiliary: bool = False  # it only serves other products, and has no record of its own in run.json
    # Returns the pipeline to run in the place of this one, once the headers of the files are scanned.
    adapt: Callable[[Sequence["Source"]], "PointPipeline"] | None = None
    # Returns the further fields to read from a source, each with the name of its attribute in the file.
    extras: Callable[["Source"], Mapping[str, str]] = lambda _: {}


FLOWN_STAGE = Stage("flown", (FLOWN,), ENGINE_REVISION)
