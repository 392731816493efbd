"""The keys under `products.forest`. docs/forest.md describes each."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, model_validator

from lakeshore.config.documents import Section
from lakeshore.config.schema import CrsText, Date, LabelledEntry, PathSection, Text, VectorEntry
from lakeshore.io.storage import locate_input
from lakeshore.io.vectors.files import VectorFile

KEY = "products.forest"
MEMBERS = ("bright", "dark", "dead")
PAPER_BANDS = ("nir", "red", "green", "blue")  # the order in which the paper lists them
COARSEST_PIXEL = 2.0  # metres, beyond which a pixel is no longer a part of one crown
MOST_GROWTH = 5  # pixels
JsonRecord = dict[str, Any]


class Spectrum(Section):
    """A value for each band. A list is read in the paper's order: near infrared, red, green, blue."""

    red: float
    green: float
    blue: float
    nir: float

    @model_validator(mode="before")
    @classmethod
    def _accept_list(cls, content: Any) -> Any:
        if not isinstance(content, list):
            return content
        if len(content) != 4:
            raise ValueError("give four values: near infrared, red, green and blue.")
        return dict(zip(PAPER_BANDS, content, strict=True))


class MemberValues(Section):
    """The spectra of the end members: a bright and a dark healthy tree, and a dead one."""

    bright: Spectrum
    dark: Spectrum
    dead: Spectrum


class TreeEntry(VectorEntry):
    """A file of crowns, the column to read from it, and the radius in metres for those that are points."""

    column: Text | None = None
    radius: float = Field(0, ge=0, le=50)


def _form(content: Any) -> str:
    is_file = isinstance(content, str | TreeEntry) or (isinstance(content, dict) and "path" in content)
    return "(file)" if is_file else "(values)"


Members = Annotated[
    Annotated[MemberValues, Tag("(values)")] | Annotated[TreeEntry, Tag("(file)")], Discriminator(_form)
]


class DefoliationSettings(Section):
    """The keys that give the defoliation model. Each group of photographs may have its own."""

    end_members: Members | None = None
    preset: Literal["photographs-4-24", "photographs-26-28"] | None = None
    crowns: TreeEntry | None = None

    @model_validator(mode="after")
    def _check_one_way(self) -> "DefoliationSettings":
        if self.end_members and self.preset:
            raise ValueError("'end_members' and 'preset' both give the transformation. Remove one.")
        return self


class DeadTrees(PathSection):
    """The keys under products.forest.dead_trees: the marked crowns or a stored model, and corrections."""

    path: Text | None = None
    crs: CrsText | None = None
    layer: Text | None = None
    model: Text | None = None
    corrections: LabelledEntry | None = None

    @model_validator(mode="after")
    def _check_one_way(self) -> "DeadTrees":
        if bool(self.path) == bool(self.model):
            raise ValueError("give either 'path', for marked crowns, or 'model', for an earlier run's model.")
        return self

    def marks(self, folder: Path, key: str) -> VectorFile | None:
        """Locate the file of marks, if there is one. `key` is where this section stands in the catalog."""
        if not self.path:
            return None
        return VectorFile(locate_input(self.path, folder), self.crs, self.layer, f"{key}.crs", f"{key}.layer")


class Correction(Section):
    """The user's corrections for the photographs whose names match one pattern."""

    grow: int = Field(default=0, ge=-MOST_GROWTH, le=MOST_GROWTH)
    priority: float = 0
    group: Text = ""
    classes: dict[int, Literal["crown", "other"]] = Field(default_factory=dict)


class ForestSettings(DefoliationSettings):
    """All keys under products.forest."""

    method: Literal["default", "paper"] = "default"
    dead_trees: DeadTrees | None = None
    date: Date | None = None
    cell: float | None = Field(None, ge=0.02, le=100)
    segment_cell: float = Field(2.4, ge=0.5, le=30)
    scale: float = Field(20, gt=0, le=300)
    shape: float = Field(0.1, ge=0, le=0.9)
    compactness: float = Field(0.5, ge=0, le=1)
    dark: float = Field(0.43, ge=0, lt=1)
    greenness: float | None = Field(None, ge=-1, le=1)
    roughness: float = Field(0.02, ge=0, le=1)
    canopy_height: float | None = Field(3, gt=0, le=100)
    exclude: VectorEntry | None = None
    include: VectorEntry | None = None
    classes: int = Field(9, ge=2, le=30)
    min_pixels: int = Field(100, ge=1, le=10_000)
    lit: float = Field(0.7, ge=0, le=1)
    examples: TreeEntry | None = None
    photographs: dict[Text, Correction] = Field(default_factory=dict)
    groups: dict[Text, DefoliationSettings] = Field(default_factory=dict)
    compartments: VectorEntry | None = None

    @property
    def as_published(self) -> bool:
        return self.method == "paper"
