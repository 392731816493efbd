"""The model of dead crowns: a logistic regression on each feature and its square, stored as JSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage
from scipy.special import expit

from lakeshore.config.documents import Section, load_fitted_model
from lakeshore.config.inputs.scenes import BANDS
from lakeshore.io.storage import read_json
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import doubled
from lakeshore.kernels.pyramids import add_quadratic, smoothed
from lakeshore.products.forest.dead.features import ALIGNMENT, LEVELS, describe_cells
from lakeshore.products.forest.settings import MEMBERS
from lakeshore.products.forest.transformation import synthetic_axes

MOST_SQUARE = 16.0  # of a standardised feature
_FILLED = 16  # cells of nodata that take the nearest colour; the rest takes that of a healthy tree

Positive = Annotated[float, Field(gt=1e-9, le=1e6)]
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Spectrum = tuple[Number, Number, Number, Number]  # in the order of BANDS


class DeadTreeModel(Section):
    """All that is needed to find dead crowns in other photographs. docs/dead-trees.md describes the keys."""

    format: Literal["lakeshore dead trees"] = "lakeshore dead trees"
    format_version: Literal[1] = 1
    cell: float = Field(ge=0.02, le=100)
    marks: int = Field(ge=0)
    crown_radius: float = Field(gt=0, le=50)
    colour: tuple[Positive, Positive, Positive, Positive]
    end_members: dict[Literal["bright", "dark", "dead"], Spectrum] = Field(min_length=len(MEMBERS))
    threshold: float = Field(gt=0, lt=1)
    peak: float = Field(ge=0, le=1)
    intercept: Number
    terms: dict[str, tuple[Number, Positive, Number, Number]]  # mean, deviation, linear and square

    @model_validator(mode="after")
    def _check_terms(self) -> "DeadTreeModel":
        blank = np.ones((len(BANDS), 2 * ALIGNMENT, 2 * ALIGNMENT), np.float32)
        known = {feature.name for feature in describe_cells(blank, np.ones((2, len(BANDS))))}
        if odd := known ^ self.terms.keys():
            raise ValueError(f"its terms are not those of a fitted model, as with '{min(odd)}'.")
        return self

    @property
    def members(self) -> dict[str, Array]:
        return {name: np.array(spectrum) for name, spectrum in self.end_members.items()}

    def scores(self, bands: Array) -> Array:
        """How much each cell of balanced `bands` resembles the marked crowns, from 0 to 1."""
        return score_cells(bands, self.members, self.intercept, self.terms)


def is_model(path: Path) -> bool:
    """Whether a file is a stored model, and not marks in GeoJSON."""
    content = read_json(path) if path.suffix.lower() == ".json" else None
    return isinstance(content, dict) and content.get("format") == DeadTreeModel.model_fields["format"].default


def load_model(path: Path) -> DeadTreeModel:
    return load_fitted_model(path, DeadTreeModel, "lakeshore run")


def prepared(bands: Array, members: Mapping[str, Array]) -> tuple[Array, Array]:
    """The arguments of `describe_cells`: the bands padded and without NaN, and the two synthetic axes.

    Nodata takes the nearest colour, so that the edge of a photograph does not pass for a shadow.
    """
    padding = [(0, 0), *((0, max(-side % ALIGNMENT, 2 * ALIGNMENT - side)) for side in bands.shape[1:])]
    whole = np.pad(np.maximum(bands, 0, dtype=np.float32), padding, "edge")
    if (missing := np.isnan(whole[0])).any():
        distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
        near = missing & (distance <= _FILLED)
        whole[:, near] = whole[:, nearest[0][near], nearest[1][near]]
        whole[:, np.isnan(whole[0])] = members["dark"][:, None]
    return whole, synthetic_axes(members, "The model of dead trees")


def score_cells(
    bands: Array, members: Mapping[str, Array], intercept: float, terms: Mapping[str, Sequence[float]]
) -> Array:
    """Add up the terms on each level of the pyramid, and return their logistic function, smoothed."""
    whole, axes = prepared(bands, members)
    rows, columns = whole.shape[1:]
    sums = [np.zeros((rows >> level, columns >> level), np.float32) for level in range(LEVELS)]
    for name, level, values in describe_cells(whole, axes):
        add_quadratic(sums[level], values, np.array(terms[name], np.float32), MOST_SQUARE)
    total = sums.pop() + np.float32(intercept)
    while sums:
        total = doubled(total) + sums.pop()
    scores = smoothed(expit(total))[: bands.shape[1], : bands.shape[2]]
    return np.where(np.isnan(bands[0]), np.float32(np.nan), scores)
