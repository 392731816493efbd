"""The stages that a product of points declares, which is all that the engine knows of it.

A point stage turns points into layers, a raster stage turns layers into layers, and a region stage joins
cells into polygons. A `PointPipeline` lists a product's stages and maps.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from lakeshore.grid.points import Columns, Fields
from lakeshore.grid.strips import Heights, Passes, StripChoice
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array

if TYPE_CHECKING:
    from lakeshore.config.inputs.survey import Source

ENGINE_REVISION = 4
"""Raise it when the same file would give other points or footprints, so that every tile is made again."""

Rasters = Mapping[str, Array]
"""North-up arrays over one square, by layer name."""

FLOWN = Layer("survey/flown", 1.0, "1", "Swept by the scanner (1), with or without an echo", "uint8")
"""The engine computes this layer for every survey, and a raster stage may read it."""


@dataclass(frozen=True)
class Stream:
    """Rows that a stage asks the engine to derive while a file is decoded, and to deliver beside the points.

    This is for what a tile cannot work out from its own points. Stages that ask for the same name share it.
    """

    name: str
    fields: Fields  # they begin with `x` and `y`
    settings: Any  # JSON; files are decoded again when this changes


@dataclass(frozen=True)
class PointStream(Stream):
    """A few of the points, which are sent further than the rest. Those that two files hold come twice."""

    select: Callable[[Columns], tuple[Columns, Mapping[str, int]]]  # also counts, for `MissingData.files_by`
    halo: int  # metres beyond the halo of the points; a multiple of 10
    most_rows: float  # in a square metre; this and the next are for the forecast
    memory: float  # bytes that the stages need for each square metre of it


@dataclass(frozen=True)
class PulseStream(Stream):
    """Rows found in the sequence of a file's pulses, before it is cut into tiles.

    `find` is given the pulses of one period of one beam, that beam and period, and the file's bounds.
    """

    find: Callable[[Columns, int, int, Sequence[float]], Columns]


@dataclass(frozen=True)
class PointWindow:
    """The points of a square and its halo, in no particular order, counted from the halo's corner."""

    points: Columns  # points.cloud.FIELDS, and the `fields` of the run's stages
    streams: Mapping[str, Columns]  # by name; a PointStream counts from the corner of its wider halo
    side: int  # metres, with the halo on both sides
    core: Bounds | None = None  # the part that this window answers for; None for all of it
    shared: dict[Any, Any] = field(default_factory=dict)  # what several stages need, and the first computes

    @cached_property
    def passes(self) -> Passes:
        return Passes.find(self.points, self.side, self.side)

    @cached_property
    def heights(self) -> Heights:
        return Heights.measure(self.passes)

    @cached_property
    def choice(self) -> StripChoice:
        return StripChoice.make(self.passes, occupied=self.heights.echoes > 0)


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
    """`compute` covers the whole window, and gives nodata in a 10 m block without a point or a dropout.
    Or it covers the window's core alone, with cells that may be larger than a block.

    With `tabled` it also gives, under the stage's name, a structured array of int64 for a region stage. Each
    row has the `x` and `y` of a cell in the window's core, and sums that count towards that cell's region.
    """

    halo: int  # metres; a multiple of 10
    compute: Callable[[PointWindow], Rasters]
    fields: Mapping[str, Any] = field(default_factory=dict)  # what it needs of points.radiometry or `extras`
    streams: tuple[PointStream | PulseStream, ...] = ()
    tabled: bool = False
    needs_flight: bool = True  # else a point has x, y, z, its class and `fields` alone, and nothing is FLOWN


@dataclass(frozen=True)
class RasterStage(Stage):
    """`compute` is given a tile with its halo, and returns the tile alone. An input is read on first use."""

    inputs: tuple[Layer, ...]
    compute: Callable[[Rasters, Place], Rasters]
    halo: int = 0  # metres; a multiple of 10
    narrower: Mapping[str, int] = field(default_factory=dict)  # the halos of inputs that need less


@dataclass(frozen=True)
class RegionStage(Stage):
    """Joins cells into regions, across tiles and of any size, and writes them as polygons with attributes.

    `measure` is given the inputs, the number of each cell's piece (0 for none), and the count of pieces. It
    returns int64 for each. These are added over a region, or their maximum is taken if their name begins
    with "max_". `describe` turns such totals, and `id`, into the attributes.
    """

    inputs: tuple[Layer, ...]  # of one cell size
    links: Callable[[Rasters], Array]  # as in kernels.regions
    measure: Callable[[Rasters, Array, int], Columns]
    describe: Callable[[Columns], Columns]
    file: str  # the GeoPackage, among the maps
    painted: tuple[str, ...] = ()  # the attribute that each of `layers` shows
    table: PointStage | None = None  # whose sums join the totals


@dataclass(frozen=True)
class MissingData:
    """What a survey turned out to lack."""

    without_reflectance: list[str]  # file names
    without_time: list[str]
    density: float | None  # points/m² of the flown area, once that is known
    # For each count of a PointStream, the files in which it holds for most of the points.
    files_by: Mapping[str, list[str]] = field(default_factory=dict)
    single_echoes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class PointPipeline:
    name: str
    title: str
    citation: str
    point_stages: tuple[PointStage, ...]
    raster_stages: tuple[RasterStage | RegionStage, ...]  # each may read those before it
    maps: Mapping[str, Layer]  # by file name
    settings: Any  # JSON, for the record of a run
    check: Callable[[Place], list[str]] = lambda _: []  # warnings or an error, before any point is read
    advise: Callable[[MissingData], list[str]] = lambda _: []
    withdrawn: tuple[Stage, ...] = ()  # what other settings would give, and must not linger in the cube
    shown: tuple[str, ...] | None = None  # the continuous maps that the report shows, if not all
    relief: bool = False  # they are surfaces to be shaded
    # Warnings from the counts of its maps' cells.
    appraise: Callable[[dict[str, dict[int, int]]], list[str]] = lambda _: []
    # Keys for run.json from the same counts.
    summarise: Callable[[dict[str, dict[int, int]]], dict[str, Any]] = lambda _: {}
    auxiliary: bool = False  # nobody asks for it: it comes with other products, and has no record of its own
    adapt: Callable[[Sequence["Source"]], "PointPipeline"] | None = (
        None  # the product for the files as they are
    )
    # Further fields of the points, and the file's attribute for each.
    extras: Callable[["Source"], Mapping[str, str]] = lambda _: {}


FLOWN_STAGE = Stage("flown", (FLOWN,), ENGINE_REVISION)
