"""What a product declares, and all that the engine knows of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from lakeshore.catalog.grid import Bounds
from lakeshore.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.points.lows import Lows
from lakeshore.points.readers import Columns
from lakeshore.points.strips import Choice, Heights, Passes

if TYPE_CHECKING:
    from lakeshore.catalog.survey import Source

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
    core: Bounds | None = None  # the part that this window answers for; None for all of it
    lows: Columns = field(default_factory=dict)  # points.lows.LOW_FIELDS, counted from their own wider halo
    shared: dict[Any, Any] = field(default_factory=dict)  # what several stages need, and the first computes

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
    """`compute` covers the whole window, and gives nodata in a 10 m block without a point or a dropout.
    Or it covers the window's core alone, with cells that may be larger than a block.

    With `tabled` it also gives, under the stage's name, a structured array of int64 for a region stage. Each
    row has the `x` and `y` of a cell in the window's core, and sums that count towards that cell's region.
    """

    halo: int  # metres; a multiple of 10
    compute: Callable[[PointWindow], Rasters]
    fields: Mapping[str, Any] = field(default_factory=dict)  # what it needs of points.radiometry or `extras`
    lows: Lows | None = None  # the same for all stages that need them
    tabled: bool = False
    dropouts: bool = False  # they are looked for only if a stage needs them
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
class Shortcomings:
    """What a survey turned out to lack."""

    without_reflectance: list[str]  # file names
    without_time: list[str]
    density: float | None  # points/m² of the flown area, once that is known
    without_ground: list[str] = field(default_factory=list)  # if any stage has asked for lows
    single_echoes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Product:
    name: str
    title: str
    citation: str
    point_stages: tuple[PointStage, ...]
    raster_stages: tuple[RasterStage | RegionStage, ...]  # each may read those before it
    maps: Mapping[str, Layer]  # by file name
    settings: Any  # JSON, for the record of a run
    check: Callable[[Place], list[str]] = lambda _: []  # warnings or an error, before any point is read
    advise: Callable[[Shortcomings], list[str]] = lambda _: []
    withdrawn: tuple[Stage, ...] = ()  # what other settings would give, and must not linger in the cube
    shown: tuple[str, ...] | None = None  # the continuous maps that the report shows, if not all
    relief: bool = False  # they are surfaces to be shaded
    # Warnings from the counts of its maps' cells.
    appraise: Callable[[dict[str, dict[int, int]]], list[str]] = lambda _: []
    auxiliary: bool = False  # nobody asks for it: it comes with other products, and has no record of its own
    adapt: Callable[[Sequence["Source"]], "Product"] | None = None  # the product for the files as they are
    # Further fields of the points, and the file's attribute for each.
    extras: Callable[["Source"], Mapping[str, str]] = lambda _: {}
