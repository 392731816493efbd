"""The keys of a catalog. docs/catalog.md describes each."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from lakeshore.catalog.documents import Section
from lakeshore.errors import LakeshoreError
from lakeshore.points import crs


def _known_crs(text: str) -> str:
    try:
        crs.from_user(text)
    except LakeshoreError as error:
        raise ValueError(str(error)) from None
    return text


Text = Annotated[str, Field(min_length=1)]
CrsText = Annotated[str, AfterValidator(_known_crs)]
LengthUnit = Literal["metre", "foot", "us-foot"]


class Reflectance(Section):
    """Reflectance is `attribute * scale + offset`, in `unit`."""

    attribute: Text | None = None  # None for the intensity
    scale: float = 1.0
    offset: float = 0.0
    unit: Literal["fraction", "dB"] = "fraction"

    @model_validator(mode="after")
    def _check_scale(self) -> "Reflectance":
        if self.attribute is None and "scale" not in self.model_fields_set:
            raise ValueError(
                "give 'scale', the reflectance of one unit of intensity, or name an 'attribute'."
            )
        if self.scale <= 0:
            raise ValueError("'scale' must be greater than 0.")
        return self


class PointEntry(Section):
    path: Text
    crs: CrsText | None = None
    z_unit: LengthUnit | None = None
    reflectance: Reflectance | None = None


class Catalog(Section):
    points: list[PointEntry] = Field(min_length=1)
    products: dict[str, dict[str, Any] | None] = Field({"wetland": {}}, min_length=1)
    output: Text = "out"
    crs: CrsText | None = None
    target_crs: CrsText | None = None
    z_unit: LengthUnit | None = None
    reflectance: Reflectance | None = None
    ignore_classes: tuple[Annotated[int, Field(ge=0, le=255)], ...] = (7, 18, 65, 66)
    tile_size: float | None = Field(None, gt=0)
    reader: Literal["auto", "pdal", "laspy"] = "auto"
    workers: int | None = Field(None, ge=1)
    scheduler: Text | None = None

    @field_validator("points", mode="before")
    @classmethod
    def _accept_bare_paths(cls, entries: Any) -> Any:
        entries = [entries] if isinstance(entries, str | dict) else entries
        if not isinstance(entries, list):
            return entries
        return [{"path": entry} if isinstance(entry, str) else entry for entry in entries]

    @field_validator("target_crs")
    @classmethod
    def _check_projected(cls, text: str | None) -> str | None:
        if text and not crs.parse(crs.horizontal(text)).is_projected:
            raise ValueError(
                f"'{text[:80]}' is in degrees. Give a projected CRS, such as the survey's UTM zone."
            )
        return text
