"""Draws the wetland classes within the land cover: class 1 is split into water, open land and buildings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.io.cube.layers import MapClass
from lakeshore.io.summary import own_products, products_of
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around
from lakeshore.products.cover import layers as cover
from lakeshore.report.overlays import read_views, sites_of
from lakeshore.report.pictures import Overlay, View, class_overlay

TITLE = "Wetland vegetation and land cover"
_SPLIT = (cover.WATER, cover.OPEN_LAND, cover.BUILDING)


def with_cover(
    codes: Array, classes: Sequence[MapClass], land: Array, rest: int
) -> tuple[Array, tuple[MapClass, ...]]:
    """Split the class `rest` by the cover `land`, which spans the same area. Returns the codes and legend."""
    # The rules draw the wetland's edge finer than the cover does. What they leave of it on a shore is water.
    on_shore = (land == cover.WETLAND) & any_around(land == cover.WATER, 1)
    land = np.where(on_shore, np.uint8(cover.WATER), land)
    rows, columns = (
        (2 * np.arange(n) + 1) * m // (2 * n) for n, m in zip(codes.shape, land.shape, strict=True)
    )
    land, first = land[np.ix_(rows, columns)], max(item.code for item in classes) + 1
    added = [
        MapClass(first + i, cover.LEGEND[code - 1].name, cover.LEGEND[code - 1].colour)
        for i, code in enumerate(_SPLIT)
    ]
    table = np.full(256, first + _SPLIT.index(cover.OPEN_LAND), np.uint16)
    table[list(_SPLIT)] = [item.code for item in added]
    return np.where(codes == rest, table[land], codes), (*classes, *added)


def class_to_split(summary: dict[str, Any]) -> int | None:
    """The code of the class that holds all but trees and wetland, if one run made it and the cover."""
    made = products_of(summary)
    if not ({"wetland", cover.COVER} <= made.keys() - own_products(summary)):
        return None
    if any(made["wetland"][key] != made[cover.COVER][key] for key in ("bounds", "inputs")):
        return None
    rules = summary["methods"]["wetland"]["rules"]
    return rules["classes"][rules["no_echo"]]["code"]


def overviews(summary: dict[str, Any], folder: Path) -> list[Overlay]:
    """The picture on which the report opens."""
    entries = {Path(entry["file"]).stem: entry for entry in summary["maps"]}
    files = [folder / entries[name]["file"] for name in ("wetland", cover.COVER) if name in entries]
    if (rest := class_to_split(summary)) is None or sum(file.exists() for file in files) < 2:
        return []
    wetland, land = (read_views(file, sites_of(summary)) for file in files)
    classes = [MapClass.from_json(item) for item in entries["wetland"]["classes"]]
    split = [
        with_cover(top.values, classes, under.values, rest) for top, under in zip(wetland, land, strict=True)
    ]
    views = [View(view.bounds, codes) for view, (codes, _) in zip(wetland, split, strict=True)]
    return [class_overlay(TITLE, views, split[0][1])]
