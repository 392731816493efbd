"""The public `Product`, with which a user turns a function of the points into layers and maps."""

import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
from pydantic import model_validator

from lakeshore.config.documents import Section
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.stages.definitions import PointPipeline, PointStage, PointWindow, Rasters
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import BLOCK
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import cells_of
from lakeshore.kernels.morphology import enlarged, shrunk
from lakeshore.products.base import Context, ProductSpec
from lakeshore.products.cells import CELL_SIZES
from lakeshore.products.custom_attributes import (
    USUALLY_GIVEN,
    check_sources,
    found_in,
    further_fields,
    needs_flight,
    values_of,
)
from lakeshore.products.terrain.heights import TerrainSettings

_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
_RESERVED = re.compile(r"spatial_ref|[xy]_\d+cm")
_COMPUTED = ("x", "y", "z", "cell", "reflectance", "height")


@dataclass(frozen=True)
class Product:
    """Layers of your own, computed from the points tile by tile. Pass it in the `products` of `run`.

    It is given all points but the noise. Blocks of 10 m without a point become nodata.

    Parameters
    ----------
    name
        Of its group in the cube, in a-z, 0-9 and _.
    compute
        ``compute(points, shape)`` is given a square with its halo, and returns an array of `shape` for
        each of `layers`, with north up. `points` has these arrays, in no particular order: `x` and `y` in
        metres from the south-western corner, and `z`; `cell`, the index into a flattened array of `shape`;
        `classification`, `return_number`, `echo_count`, `source_id`, and `reflectance` (NaN without one).
    layers
        The unit of each layer, by its name.
    cell
        Metres: 0.5, 1, 2, 2.5, 5 or 10.
    halo
        Metres from which a point may count for a cell: up to 200, in steps of 10.
    heights
        Give `points` the `height` above the terrain too.
    attributes
        Further arrays for `points`: "intensity", "user_data", "channel", "scan_angle" in degrees, "time" in
        GPS seconds (NaN without one), and any extra attribute of the files, scaled and NaN for no data.
    version
        Tiles are computed again when `compute` changes, but not when a function in another module does.
        Raise this then.
    minimal
        Say that `compute` reads none of `return_number`, `echo_count`, `source_id` and `reflectance`, so that
        they may be left out. With `noise_filter: false`, the run then skips the checks of the strips too.

    Examples
    --------
    >>> import numpy as np
    >>> def count(points, shape):
    ...     cells = np.bincount(points["cell"], minlength=shape[0] * shape[1])
    ...     return {"points": cells.reshape(shape)}
    >>> product = lakeshore.Product("counts", count, {"points": "1"})
    >>> results = lakeshore.run("meadow/survey", "counted", products=product)
    >>> int(results.read("counts/points").sum()) == results.summary["points_mapped"]
    True
    """

    name: str
    compute: Callable[[dict[str, Array], tuple[int, int]], Mapping[str, Array]]
    layers: Mapping[str, str]
    _: KW_ONLY
    cell: float = 10
    halo: int = 0
    heights: bool = False
    attributes: Sequence[str] = ()
    version: int = 1
    minimal: bool = False

    def __post_init__(self) -> None:
        asked = [self.attributes] if isinstance(self.attributes, str) else list(self.attributes)
        object.__setattr__(self, "heights", self.heights or "height" in asked)
        object.__setattr__(self, "minimal", self.minimal and not any(map(needs_flight, asked)))
        object.__setattr__(self, "attributes", tuple(name for name in asked if name not in _COMPUTED))
        for name in (self.name, *self.layers):
            if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
                raise LakeshoreError(f"'{name}' cannot name a product or layer. Use a-z, 0-9 and _.")
        if not self.layers or self.cell not in CELL_SIZES or self.halo not in range(0, 201, BLOCK):
            raise LakeshoreError(
                f"{self.name} needs a layer, a cell of {', '.join(f'{size:g}' for size in CELL_SIZES)} m, "
                "and a halo of 0 to 200 m in steps of 10."
            )


class _NoSettings(Section):
    """A user's product is set up in Python. Whatever a catalog has under its name is passed over."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, content: Any) -> Any:
        return {}


def as_spec(product: Product) -> ProductSpec:
    """The user's product behind the interface that lakeshore's own have."""
    return ProductSpec(
        product.name, _NoSettings, partial(_build, product), needs=lambda *_: ["terrain"] * product.heights
    )


def _build(product: Product, _: Section, context: Context) -> PointPipeline:
    terrain = TerrainSettings.of(context) if product.heights else None
    code = cloudpickle.dumps(product.compute)
    with suppress(OSError, TypeError):
        code += inspect.getsource(product.compute).encode()
    layers = tuple(
        Layer(f"{product.name}/{name}", product.cell, unit, name) for name, unit in product.layers.items()
    )
    settings = {
        "code": hashlib.sha256(code).hexdigest()[:16],
        "version": product.version,
        "halo": product.halo,
    } | ({"attributes": list(product.attributes)} if product.attributes else {})
    compute, streams = partial(_compute, product, terrain), terrain.streams if terrain else ()
    stage = PointStage(
        f"own-{product.name}",
        layers,
        [settings, terrain and terrain.settings],
        product.halo,
        compute,
        fields=further_fields(product.attributes),
        streams=streams,
        needs_flight=not product.minimal,
        sees="denoised",
    )
    maps = {f"{layer.name.replace('/', '_')}.tif": layer for layer in layers}
    extras = partial(found_in, product.attributes)
    pipeline = PointPipeline(product.name, product.name, "", (stage,), (), maps, settings, extras=extras)

    def for_sources(sources: Sequence[Source]) -> PointPipeline:
        warnings = check_sources(product.name, product.attributes, sources)
        return replace(pipeline, check=lambda _: warnings)

    return replace(pipeline, adapt=for_sources)


def _compute(product: Product, terrain: TerrainSettings | None, window: PointWindow) -> Rasters:
    given, step = window.points, round(product.cell * STEPS)
    side, times = window.side * STEPS // step, round(BLOCK / product.cell)
    names = ("classification", *(() if product.minimal else USUALLY_GIVEN), *product.attributes)
    points = {axis: given[axis] / STEPS for axis in "xyz"} | {name: values_of(name, given) for name in names}
    cells = points["cell"] = cells_of(given["x"], given["y"], 0, step, side, side).astype(np.int64)
    points |= {"height": terrain.heights(window).copy()} if terrain else {}
    seen = np.zeros((side, side), bool)
    seen.ravel()[cells] = True
    computed = product.compute(points, (side, side))
    known = enlarged(shrunk(np.logical_or, seen, times), times)
    for name in product.layers:
        if not isinstance(computed, Mapping) or np.shape(computed.get(name, ())) != known.shape:
            raise LakeshoreError(
                f"{product.name} must return a dict with '{name}' as an array of {known.shape}."
            )
    return {f"{product.name}/{name}": np.where(known, computed[name], np.nan) for name in product.layers}
