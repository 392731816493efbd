"""The interface that every product implements, whether it maps points or images or is a user's own.

A product's folder has a module `product.py` with one `ProductSpec`, named `PRODUCT`. If the folder has a
`commands.py`, its Typer `app` joins the command line. CONTRIBUTING.md walks through an example.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from lakeshore.config.documents import Section, validate
from lakeshore.config.schema import Catalog
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.grid.tiles import Bounds
from lakeshore.report.tables import ReportSection

if TYPE_CHECKING:
    from lakeshore.config.inputs.scenes import Scene
    from lakeshore.io.vectors.outlines import Outlines
    from lakeshore.report.pictures import Overlay

Settings = TypeVar("Settings", bound=Section)


@dataclass(frozen=True)
class ImageInputs:
    """What an image product is told about the run before any point or pixel is read."""

    scenes: Sequence["Scene"] = ()
    crs: str | None = None  # None when the images are to decide
    lidar: Bounds | None = None  # the extent of this run's points, or of those already in the output
    maps: Path = Path()  # the folder to which the lidar's maps will be written
    memory: Any = None  # JSON that the product's last finished run has left
    area: Callable[[str], "Outlines | None"] = lambda crs: None  # gives the area of interest in a CRS


@dataclass(frozen=True)
class Context:
    """What a product may need to know beyond its own settings."""

    catalog: Catalog
    folder: Path  # what the catalog's paths are relative to
    origin: str  # what messages call the catalog
    listed: Mapping[str, Any]  # the keys under `products`, also of those that --products has left out
    images: ImageInputs = field(default_factory=ImageInputs)
    own_products: frozenset[str] = frozenset()  # the names of the user's, in this run or in its output
    stored: Mapping[str, Any] = field(default_factory=dict)  # the `methods` of the output's run.json
    selected: frozenset[str] = frozenset()  # the run's products of points, with those that they need

    def may_build(self, name: str) -> bool:
        """Whether a built-in product is available. It is not if a user's own product has its name."""
        return name not in self.own_products

    def settings(self, name: str, model: type[Settings]) -> Settings:
        """The checked settings of a product, or its defaults if the catalog does not name it."""
        content = {**self.listed, **self.catalog.products}.get(name) or {}
        return validate(model, content, self.origin, within=("products", name))


@dataclass(frozen=True)
class ProductSpec:
    """One product: its settings, how they become stages, and what it adds to the report.

    `build` is given the checked settings. It reads the rule sets and models that they name, and returns a
    `PointPipeline`, or an `ImagePipeline` if the product is made from images. `sections` and `lines` are
    given the content of run.json, so they also serve a product that an earlier run has made.
    """

    name: str  # of its folder, of its key under `products`, and of its group in the cube
    settings: type[Section]
    build: Callable[[Any, Context], PointPipeline | ImagePipeline]
    made_from: Literal["points", "images"] = "points"
    # Given its settings: the products of points whose layers it reads.
    needs: Callable[[Any, Context], Sequence[str]] = lambda settings, context: ()
    sections: Callable[[dict[str, Any], Path], list[ReportSection]] = lambda summary, folder: []
    overviews: Callable[[dict[str, Any], Path], list["Overlay"]] = lambda summary, folder: []  # shown first
    findings: Callable[[dict[str, Any]], list[str]] = lambda _: []  # sentences for the report's opening
    pictured: Sequence[str] = ()  # patterns of the layers that `plot` and `explore` draw unasked, best first
    # What the terminal shows: lines of text, and the maps to name beyond those that run.json lists.
    lines: Callable[[dict[str, Any]], tuple[list[str], list[str]]] = lambda _: ([], [])
