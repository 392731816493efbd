"""The keys under `products.fusion`. docs/fusion.md describes each."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from lakeshore.config.documents import Section
from lakeshore.config.schema import CrsText, Date, LabelledEntry, PathSection, Text, as_list

KEY = "products.fusion"
MOST_CLUSTERS = 20
Names = Annotated[list[Text], BeforeValidator(as_list)]


class PriorEntry(PathSection):
    """The keys under products.fusion.prior: a class map, and its classes of wetland and trees."""

    path: Text | None = None  # None for the lidar map
    crs: CrsText | None = None
    wetland: Names | None = None
    trees: Names | None = None


class FusionSettings(Section):
    """The keys under products.fusion."""

    method: Literal["default", "paper"] = "default"
    clusters: int = Field(6, ge=2, le=MOST_CLUSTERS)
    beta: float = Field(0.1, ge=0, le=100)
    alpha: float = Field(0.97, ge=0.5, lt=1)
    neighbours: Literal[4, 8] = 4
    cell: float | None = Field(None, ge=0.05, le=10_000)
    seed: int = Field(0, ge=0, lt=2**31)
    prior: PriorEntry | None = PriorEntry()
    training: LabelledEntry | None = None
    names: dict[int, Text] = Field(default_factory=dict)
    fuse: Annotated[list[Date], BeforeValidator(as_list), Field(min_length=1)] | None = None

    @property
    def as_published(self) -> bool:
        return self.method == "paper"

    @field_validator("prior", mode="before")
    @classmethod
    def _accept_none(cls, content: Any) -> Any:
        return (
            None if content is False or (isinstance(content, str) and content.lower() == "none") else content
        )

    @model_validator(mode="after")
    def _check_one_way(self) -> "FusionSettings":
        if self.training and "clusters" in self.model_fields_set:
            raise ValueError("'training' gives the classes, so remove 'clusters'.")
        return self

    @field_validator("cell")
    @classmethod
    def _round_to_centimetres(cls, cell: float | None) -> float | None:
        return cell and round(cell, 2)
