"""A product that a user writes."""

import hashlib
import inspect
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import partial

import cloudpickle
import numpy as np

from lakeshore.catalog.grid import GRAIN
from lakeshore.catalog.request import Request
from lakeshore.cube.layers import Layer
from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import cells_of
from lakeshore.kernels.morphology import enlarged, shrunk
from lakeshore.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS
from lakeshore.points.steps import STEPS
from lakeshore.products import base
from lakeshore.products.rules.ruleset import CELL_SIZES
from lakeshore.products.terrain.heights import Terrain

_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
_RESERVED = re.compile(r"spatial_ref|[xy]_\d+cm")
_AS_THEY_ARE = ("classification", "return_number", "echo_count", "source_id")


@dataclass(frozen=True)
class Product:
    """Layers of your own, computed from the points tile by tile. Pass it in the `products` of `run`.

    `compute(points, shape)` is given a square with its halo, and returns an array of `shape` for each of
    `layers`, with north up. `points` holds an array for each of these, in no particular order:

    - `x` and `y`, in metres from the square's south-western corner, and `z`;
    - `cell`, the point's index into a flattened array of `shape`;
    - `classification`, `return_number`, `echo_count`, `source_id`, and `reflectance` (NaN without one);
    - `height` above the terrain, with `heights=True`.

    `layers` gives each name its unit. `cell` and `halo` are metres: a value may depend on points up to `halo`
    away. Blocks of 10 m without a point become nodata. Tiles are computed again when `compute` changes,
    but not when a function in another module does: raise `version` then.
    """

    name: str
    compute: Callable[[dict[str, Array], tuple[int, int]], Mapping[str, Array]]
    layers: Mapping[str, str]
    _: KW_ONLY
    cell: float = 10
    halo: int = 0
    heights: bool = False
    version: int = 1

    def __post_init__(self) -> None:
        for name in (self.name, *self.layers):
            if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
                raise LakeshoreError(f"'{name}' cannot name a product or layer. Use a-z, 0-9 and _.")
        if not self.layers or self.cell not in CELL_SIZES or self.halo not in range(0, 201, GRAIN):
            raise LakeshoreError(
                f"{self.name} needs a layer, a cell of {', '.join(f'{own:g}' for own in CELL_SIZES)} m, "
                "and a halo of 0 to 200 m in steps of 10."
            )


def build_own(own: Product, request: Request) -> base.Product:
    terrain, code = Terrain.of(request) if own.heights else None, cloudpickle.dumps(own.compute)
    with suppress(OSError, TypeError):
        code += inspect.getsource(own.compute).encode()
    layers = tuple(Layer(f"{own.name}/{name}", own.cell, unit, name) for name, unit in own.layers.items())
    settings = {"code": hashlib.sha256(code).hexdigest()[:16], "version": own.version, "halo": own.halo}
    compute, lows = partial(_compute, own, terrain), terrain.lows if terrain else None
    stage = base.PointStage(
        f"own-{own.name}", layers, [settings, terrain and terrain.settings], own.halo, compute, lows=lows
    )
    maps = {f"{layer.name.replace('/', '_')}.tif": layer for layer in layers}
    return base.Product(own.name, own.name, "", (stage,), (), maps, settings)


def _compute(own: Product, terrain: Terrain | None, window: base.PointWindow) -> base.Rasters:
    given, step = window.points, round(own.cell * STEPS)
    side, times = window.side * STEPS // step, round(GRAIN / own.cell)
    points = {axis: given[axis] / STEPS for axis in "xyz"} | {
        name: given[name].copy() for name in _AS_THEY_ARE
    }
    cells = points["cell"] = cells_of(given["x"], given["y"], 0, step, side, side).astype(np.int64)
    points["reflectance"] = given["reflectance"] / REFLECTANCE_STEPS
    points["reflectance"][given["reflectance"] == NO_REFLECTANCE] = np.nan
    points |= {"height": terrain.heights(window).copy()} if terrain else {}
    seen = np.zeros((side, side), bool)
    seen.ravel()[cells] = True
    computed, known = own.compute(points, (side, side)), enlarged(shrunk(np.logical_or, seen, times), times)
    for name in own.layers:
        if not isinstance(computed, Mapping) or np.shape(computed.get(name, ())) != known.shape:
            raise LakeshoreError(f"{own.name} must return a dict with '{name}' as an array of {known.shape}.")
    return {f"{own.name}/{name}": np.where(known, computed[name], np.nan) for name in own.layers}
