"""Measures the mapped area that is lost when a run no longer names some files, to warn the user."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.errors import name_some
from lakeshore.grid.tiles import HECTARE, Bounds, tile_bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.text import counted

_BATCH = 16  # tiles in a task


@dataclass(frozen=True)
class Removal:
    """The files that were taken out, and what was mapped in their tiles before the run."""

    files: list[Path]
    boxes: list[Bounds]
    layers: list[str]
    before: np.ndarray  # hectares, by box and layer

    @classmethod
    def find(
        cls,
        pool: Pool,
        cube: Cube,
        pipelines: Sequence[PointPipeline],
        earlier: InputHistory,
        named: Collection[Path],
    ) -> "Removal | None":
        """Measure the tiles of the earlier files that are not among those `named`, or return None if all are.

        Call this before the run writes anything.
        """
        removed: dict[Path, Bounds] = {}
        layers: list[str] = []
        for pipeline in pipelines:
            run = None if pipeline.auxiliary else earlier.run_of(pipeline.name)
            sources = (mapped.source for mapped in run.sources.values()) if run else ()
            if gone := {s.path: s.bounds for s in sources if s.bounds and s.path not in named}:
                removed |= gone
                layers += [layer.name for layer in pipeline.maps.values()]
        if not (removed and cube.tile_size):
            return None
        tiles = {tile for bounds in removed.values() for tile in bounds.tiles(cube.tile_size)}
        boxes = [tile_bounds(tile, cube.tile_size) for tile in sorted(filter(cube.covers, tiles))]
        return cls(list(removed), boxes, layers, _measure(pool, cube, layers, boxes))

    def describe(self, pool: Pool, cube: Cube) -> str:
        """Measure again, and word the warning with the hectares of the map that has lost most."""
        lost = np.maximum(self.before - _measure(pool, cube, self.layers, self.boxes), 0)
        return describe_removal(self.files, float(lost.sum(axis=0).max()), "the maps")


def describe_removal(files: Sequence[Path], hectares: float, maps: str) -> str:
    """Word the warning that these files, and so many hectares, have gone from `maps`."""
    verb = "is" if len(files) == 1 else "are"
    return (
        f"{counted(len(files), 'file')} of the earlier run {verb} no longer in the input "
        f"({name_some(file.name for file in files)}), so {hectares:,.2f} hectares have gone from {maps}."
    )


def _measure(pool: Pool, cube: Cube, names: Sequence[str], boxes: Sequence[Bounds]) -> np.ndarray:
    stored = cube.layers()
    layers = [stored.get(name) for name in names]
    batches = (boxes[start : start + _BATCH] for start in range(0, len(boxes), _BATCH))
    found = pool.gather("hectares", (partial(_mapped_hectares, cube, layers, batch) for batch in batches))
    return np.array([row for rows in found for row in rows]).reshape(len(boxes), len(names))


def _mapped_hectares(
    cube: Cube, layers: Sequence[Layer | None], boxes: Sequence[Bounds]
) -> list[list[float]]:
    areas = {group: cube.area(group) for group in {layer.group for layer in layers if layer}}

    def hectares(layer: Layer, box: Bounds) -> float:
        values = cube.read_box(layer, box)
        mapped = layer.has_value(values)
        if wkt := areas[layer.group]:
            mapped &= Outlines.from_wkt(wkt).cover(cube.grid(layer, box))
        return np.count_nonzero(mapped) * layer.cell**2 / HECTARE

    return [[hectares(layer, box) if layer else 0 for layer in layers] for box in boxes]
