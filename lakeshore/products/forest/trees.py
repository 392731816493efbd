"""Reads crowns that a user has drawn, and measures their spectra in the photographs.

They serve as end members, as examples that name the ISODATA classes, or as crowns of assessed defoliation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.tables import number_in
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.photographs import Photograph
from lakeshore.products.forest.settings import MEMBERS, TreeEntry
from lakeshore.text import one_line, plain

_WIDEST = 300  # metres; the widest shape
_MEMBERS = {name: name for name in MEMBERS} | {"willow": "bright", "poplar": "dark"}  # as in table 3
_EXAMPLES = {"crown": "crown", "other": "other"}


@dataclass(frozen=True)
class Trees:
    """The crowns of one file that have a value in its chosen column."""

    path: Path
    shapes: Array
    labels: list[str]
    values: list[Any]
    notes: list[str]

    def within(self, photograph: Photograph) -> list[int]:
        """The indices of the crowns that meet a photograph's extent."""
        return np.flatnonzero(shapely.intersects(self.shapes, shapely.box(*photograph.box))).tolist()

    def by_value(self, photograph: Photograph) -> dict[str, Array]:
        """The shapes of the crowns in a photograph, grouped by their value."""
        rows = self.within(photograph)
        return {
            value: self.shapes[[i for i in rows if self.values[i] == value]]
            for value in sorted({self.values[i] for i in rows})
        }


def read_members(entry: TreeEntry, folder: Path, key: str, crs: str) -> Trees:
    """Read crowns that are marked as bright, dark or dead. Each of the three must occur."""
    trees = _read_kinds(_read(entry, folder, key, crs, ("member", "end member")), _MEMBERS)
    if missing := [name for name in MEMBERS if name not in trees.values]:
        raise LakeshoreError(
            f"{trees.path} has no end member '{missing[0]}'. Draw a few crowns of that kind."
        )
    return trees


def read_examples(entry: TreeEntry, folder: Path, key: str, crs: str) -> Trees:
    """Read shapes that are marked as crown or other."""
    return _read_kinds(_read(entry, folder, key, crs, ("class", "kind")), _EXAMPLES)


def read_assessed(entry: TreeEntry, folder: Path, key: str, crs: str) -> Trees:
    """Read crowns with their defoliation in per cent, as assessed in the field."""
    trees = _read(entry, folder, key, crs, ("defoliation",))
    for i, (label, text) in enumerate(zip(trees.labels, trees.values, strict=True)):
        trees.values[i] = number_in(text.removesuffix("%").strip(), f"{trees.path}, defoliation of {label}")
    if wrong := [
        label for label, value in zip(trees.labels, trees.values, strict=True) if not 0 <= value <= 100
    ]:
        raise LakeshoreError(f"{trees.path}: the defoliation of {name_some(wrong)} is not from 0 to 100%.")
    if 0 < max(trees.values) <= 4:
        raise LakeshoreError(
            f"{trees.path}: no defoliation is over {max(trees.values):g}, so these look like shares or "
            "classes. Give per cent."
        )
    return trees


def _read(entry: TreeEntry, folder: Path, key: str, crs: str, names: Sequence[str]) -> Trees:
    features = read_features(entry.file(folder, key), crs)
    texts = features.column([entry.column] if entry.column else names, f"{key}.column")
    if not (rows := [i for i, text in enumerate(texts) if text]):
        raise LakeshoreError(f"{features.path} has no value in its column '{entry.column or names[0]}'.")
    kept = features.take(rows)
    shapes = kept.areas(entry.radius, _WIDEST, f"{key}.radius")
    return Trees(kept.path, shapes, kept.labels, [texts[i] for i in rows], kept.notes)


def _read_kinds(trees: Trees, kinds: Mapping[str, str]) -> Trees:
    for i, (label, text) in enumerate(zip(trees.labels, trees.values, strict=True)):
        if plain(text) not in kinds:
            raise LakeshoreError(
                f"{trees.path}, {label}: '{one_line(text)[:40]}' is not known. {suggest(text, kinds)}"
            )
        trees.values[i] = kinds[plain(text)]
    return trees


def pixels_in(photograph: Photograph, grid: RasterGrid, crs: str, shape: Any) -> Array:
    """Read the pixels whose centre lies in the shape and that have a value, as (BANDS, pixels)."""
    window = RasterGrid.around(Bounds(*shape.bounds), grid.cell, (grid.west, grid.north))
    if not min(window.shape):
        return np.empty((len(BANDS), 0), np.float32)
    bands = photograph.read(window, crs)
    return bands[:, Outlines(np.array([shape])).cover(window) & ~np.isnan(bands[0])]


def lit_means(photograph: Photograph, grid: RasterGrid, crs: str, lit: float, shapes: Array) -> list[Any]:
    """The mean spectrum of each shape's lit pixels, as the map will hold them, or None without any."""
    means = []
    for shape in shapes:
        pixels = pixels_in(photograph, grid, crs, shape)
        pixels = pixels[:, photograph.light(pixels) >= lit]
        means.append(pixels.mean(axis=1, dtype=float).tolist() if pixels.size else None)
    return means
