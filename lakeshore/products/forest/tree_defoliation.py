"""Gives each crown of the lidar's `trees` the defoliation of its lit pixels, in a GeoPackage."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.stages.definitions import Columns
from lakeshore.engine.stages.image_definitions import Export, Read
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.storage import file_stamp, on_disk
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.io.vectors.writing import Batch, write_layers
from lakeshore.products.forest.defoliation import class_of
from lakeshore.products.forest.layers import DAMAGE, NODATA, ForestLayers
from lakeshore.products.trees.attributes import CROWN_ID

FILE = "tree_defoliation.gpkg"
REVISION = 1  # raise it when the same input would give other values
_LEAST_AREA, _LEAST_PIXELS = 1.0, 3  # of lit crown, in m² and in pixels, for a tree to be rated
_BATCH = 50_000  # crowns that are read and written at once
_SUMS = ("photographed", "lit", "defoliation", "dead")


def rate_trees(runner: ImageRunner, layers: ForestLayers, trees: Path, with_dead: bool) -> dict[str, Any]:
    """Have the workers write the crowns of the file `trees` with their defoliation. Count them by class."""
    export = Export(
        FILE,
        [REVISION, file_stamp(trees), with_dead],
        (layers.defoliation, CROWN_ID),
        lambda _: partial(add_up_crowns, layers, with_dead),
        partial(write_trees, trees, runner.pipeline.crs, layers.fine.cell, with_dead),
    )
    return runner.export("Rating each tree", export)


def add_up_crowns(layers: ForestLayers, with_dead: bool, read: Read, tile: RasterGrid) -> Columns:
    """Count each crown's pixels in one image tile: photographed, lit and dead. Sum their defoliation too."""
    rows, columns = RasterGrid.around(tile.bounds, CROWN_ID.cell).cells_under(tile)
    ids = read(CROWN_ID, tile)[rows][:, columns]
    inside = (ids > 0) & (read(layers.mask, tile) != NODATA)
    found, crowns = np.unique(ids[inside], return_inverse=True)
    percent = read(layers.defoliation, tile)[inside]
    dead = read(layers.dead, tile)[inside] == 1 if with_dead else np.zeros(len(crowns))
    values = (np.ones(len(crowns)), ~np.isnan(percent), np.rint(10 * np.nan_to_num(percent)), dead)
    return {"id": found} | {
        name: np.bincount(crowns, weights) for name, weights in zip(_SUMS, values, strict=True)
    }


def write_trees(
    trees: Path, crs: str, cell: float, with_dead: bool, tiles: Iterable[Columns], path: Path
) -> dict[str, Any]:
    """Copy the photographed crowns of the file `trees`, with their defoliation. Count them by class."""
    import pyogrio

    parts = list(tiles)
    ids, crowns = np.unique(np.concatenate([part["id"] for part in parts]), return_inverse=True)
    seen, lit, tenths, dead = (
        np.bincount(crowns, np.concatenate([part[name] for part in parts])) for name in _SUMS
    )
    rated = lit >= max(_LEAST_AREA / cell**2, _LEAST_PIXELS)
    mean = (tenths / 10 / np.where(rated, lit, np.nan)).round(1)
    added = {
        "defoliation": mean,
        "defoliation_class": np.where(rated, class_of(mean), np.nan),
        "lit_area": (lit * cell**2).round(2),
    } | ({"dead_percent": (100 * dead / seen).round(1)} if with_dead else {})

    def batches() -> Iterator[Batch]:
        for start in range(0, pyogrio.read_info(source, layer="crowns")["features"] or 1, _BATCH):
            about, _, shapes, values = pyogrio.raw.read(
                source, layer="crowns", skip_features=start, max_features=_BATCH
            )
            given = dict(zip(about["fields"], values, strict=True))
            kept = np.isin(given["id"], ids)
            rows = np.searchsorted(ids, given["id"][kept])
            columns = {name: column[kept] for name, column in given.items()}
            columns |= {name: column[rows] for name, column in added.items()}
            yield Batch("crowns", about["geometry_type"], shapes[kept], columns)

    with locking_if_possible(source := on_disk(trees)):
        write_layers(path, batches(), crs)
    counts = np.bincount(class_of(mean[rated]), minlength=len(DAMAGE))
    return {"classes": counts.tolist(), "not_rated": int(np.sum(~rated))}
