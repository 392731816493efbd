"""The trees' layers in the cube, and the attributes that each top and crown get from them."""

from collections import Counter

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.points import Columns
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.regions import totals
from lakeshore.products.trees.detection import CELL

TREES, TREES_FILE = "trees", "trees.gpkg"
LINKS = Layer("trees/links", CELL, "1", "In a crown (1), with the next cell east (2) or south (4)", "uint8")
TOP_HEIGHT = Layer("trees/top_height", CELL, "m", "Height of the tree whose top is in the cell")
CROWN_ID = Layer("trees/id", CELL, "1", "Id of the tree whose crown covers the cell", "int64")


def crown_links(rasters: Rasters) -> Array:
    return rasters[LINKS.name]


def top_cells(rasters: Rasters) -> Array:
    return np.isfinite(rasters[TOP_HEIGHT.name])


def measure_crowns(rasters: Rasters, labels: Array, count: int) -> Columns:
    tops = top_cells(rasters)
    return {
        "cells": np.bincount(labels.ravel(), minlength=count + 1)[1:],
        "centimetres": totals(
            "centimetres", np.rint(rasters[TOP_HEIGHT.name][tops] * 100), labels[tops], count
        ),
    }


def describe_trees(sums: Columns) -> Columns:
    """A crown's diameter is that of a circle of its area."""
    area = sums["cells"] * CELL**2
    return {
        "id": sums["id"],
        "height": sums["centimetres"] / 100,
        "crown_area": area,
        "crown_diameter": np.round(2 * np.sqrt(area / np.pi), 2),
    }


def count_by_height(trees: Columns) -> Counter[str]:
    """The number of trees in each whole metre of height."""
    metres, counts = np.unique(trees["height"].astype(int), return_counts=True)
    return Counter(dict(zip(map(str, metres.tolist()), counts.tolist(), strict=True)))
