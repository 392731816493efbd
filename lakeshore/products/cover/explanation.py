"""Tells why a place has its cover, by weighing the evidence again from the layers of a finished run."""

from typing import NamedTuple

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.store import Cube
from lakeshore.products.cover import layers, plants, squares
from lakeshore.products.cover.signs import Signs

_REASONS = {
    layers.WATER: "it is level and low, and poor in echoes or within banks",
    layers.WETLAND: "it is in a stand of herbs on level, low ground, away from buildings",
    layers.TREES: "it is tall, and rough or entered by pulses",
    layers.OPEN_LAND: "nothing speaks for another class",
    layers.BUILDING: "it is a raised plane that pulses do not enter",
}


class Reasons(NamedTuple):
    name: str  # of the class
    reason: str
    values: dict[str, float]  # the confidence, the signs, and each class's score


def has_cover(cube: Cube) -> bool:
    """Whether a cube holds lakeshore's cover, and not a user's product of that name."""
    stored = cube.layers().get(layers.CLASSES.name)
    return bool(stored and stored.classes)


def explain(cube: Cube, x: float, y: float) -> Reasons | None:
    """Return the reasons for the cover at a place, or None if that is nodata."""
    cell = Bounds(x, y, x, y).cells(round(layers.CELL))
    square = cell.grown(-0.1).cells(squares.SQUARE)
    box = square.grown(squares.WATER_MARGIN)
    rasters = {layer.name: cube.read_box(layer, box) for layer in squares.INPUTS}
    code = cube.read_box(layers.CLASSES, cell).item()
    if not code or not (
        found := squares.weigh_square(
            rasters,
            RasterGrid.around(box, layers.CELL),
            square,
            cell.grown(-0.1).cells(round(layers.MAP_CELL)),
        )
    ):
        return None
    near, evidence = found
    scores = evidence.scores[squares.cells_of(cell, near, layers.MAP_CELL)].ravel()
    signs = Signs(*(sign[squares.cells_of(cell, near, layers.CELL)] for sign in evidence.signs))
    reason = _REASONS[code]
    if cube.read_box(layers.LABEL, cell).item() == code != layers.TREES:
        reason = "the survey's own class says so"
    elif scores[code - 1] < scores.max():
        reason = "its neighbours have that class"
    elif code in (layers.TREES, layers.OPEN_LAND) and signs.top < plants.TREE.value and signs.stems > 0:
        lacks = [lack for lack, score in plants.wetland_scores(signs).items() if score < 0]
        reason += f", and it is no wetland because {' and '.join(lacks)}" if lacks else ""
    values = {"confidence": cube.read_box(layers.CONFIDENCE, cell), **signs._asdict()}
    values |= {f"score of {item.name.lower()}": scores[item.code - 1] for item in layers.LEGEND}
    return Reasons(
        layers.LEGEND[code - 1].name, reason, {name: np.asarray(v).item() for name, v in values.items()}
    )
