"""Worker tasks that compute one tile and write it to the cube."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

from lakeshore.catalog.grid import GRAIN, Bounds, Tile, grain_of, outline
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.engine.markers import Markers, TileResult
from lakeshore.engine.routing import Kind, Router
from lakeshore.engine.spills import Fields, Spill, read_spills
from lakeshore.kernels.compiling import Array
from lakeshore.points.cloud import FIELDS, concatenate, select
from lakeshore.points.incidence import correct_for_tilt
from lakeshore.points.radiometry import RADIOMETRY_FIELDS
from lakeshore.points.readers import Columns
from lakeshore.points.steps import STEPS
from lakeshore.points.twins import Sieve
from lakeshore.products.base import Place, PointStage, PointWindow, RasterStage

WINDOW_POINTS = 8_000_000  # a tile with more is computed in parts, to bound a worker's memory
WINDOW_SIDE = 1000  # metres; likewise

Spills = Mapping[Kind, Sequence[Spill]]
Twins = Mapping[Path, tuple[str, Sequence[Bounds]]]
"""For a spill: its source, and where that overlaps another which may hold the same points."""


def compute_from_points(
    cube: Cube,
    markers: Markers,
    tile: Tile,
    router: Router,
    stages: Sequence[tuple[PointStage, str]],
    spills: Spills,
    twins: Twins,
    window_points: int,
) -> None:
    """`stages` are the stale ones, each with the fingerprint that it will have."""
    spills = {kind: _sift(router, kind, own, twins, tile) for kind, own in spills.items()}
    rasters = {layer.name: layer.blank(cube.tile_size) for stage, _ in stages for layer in stage.layers}
    tables: dict[str, list[Array]] = defaultdict(list)
    grain = grain_of(layer.cell for stage, _ in stages for layer in stage.layers)
    for part, window in _windows(router, spills, window_points, grain):
        if router.fields.keys() >= RADIOMETRY_FIELDS.keys():
            correct_for_tilt(window.passes, window.heights)
        for stage, _ in stages:
            computed = stage.compute(window)
            for layer in stage.layers:
                # Both are turned south-up, to count from the corner that they share.
                sizes = (part.west, part.south, router.halo, part.height, part.width)
                left, bottom, margin, rows, columns = map(layer.cells, sizes)
                core = computed[layer.name][::-1]
                if core.shape != (rows, columns):
                    core = core[margin : margin + rows, margin : margin + columns]
                rasters[layer.name][::-1][bottom : bottom + rows, left : left + columns] = core
            if stage.tabled:
                tables[stage.name].append(table := computed[stage.name])
                table["x"] += int(part.west - router.halo) * STEPS
                table["y"] += int(part.south - router.halo) * STEPS
    rasters |= {name: np.concatenate(parts) for name, parts in tables.items()}
    markers.commit(cube, [TileResult(stage, tile, rasters, fingerprint) for stage, fingerprint in stages])


def compute_from_rasters(cube: Cube, tile: Tile, stage: RasterStage, fingerprint: str) -> TileResult:
    box = outline(tile, cube.tile_size)
    boxes = {layer: box.grown(stage.narrower.get(layer.name, stage.halo)) for layer in stage.inputs}
    return TileResult(stage, tile, stage.compute(_Inputs(cube, boxes), Place(box, cube.crs)), fingerprint)


def commit_together(cube: Cube, markers: Markers, tasks: Sequence[Callable[[], TileResult]]) -> None:
    """Compute a few tiles, and sync them in one batch."""
    markers.commit(cube, [task() for task in tasks])


class _Inputs(Mapping[str, Array]):
    def __init__(self, cube: Cube, boxes: Mapping[Layer, Bounds]) -> None:
        self._reads = {layer.name: cache(partial(cube.read_box, layer, box)) for layer, box in boxes.items()}

    def __getitem__(self, name: str) -> Array:
        return self._reads[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._reads)

    def __len__(self) -> int:
        return len(self._reads)


def _sift(router: Router, kind: Kind, spills: Sequence[Spill], twins: Twins, tile: Tile) -> list[Spill]:
    """Lows need none of this: of equal ones, one is taken."""
    sieve, sifted, fields = Sieve(), [], router.load(kind)[0]
    corner = np.tile(outline(tile, router.tile_size).grown(router.halo)[:2], 2)
    for spill in spills:
        if kind != "lows" and spill.path in twins:
            source, boxes = twins[spill.path]
            fresh = sieve.fresh(
                source, read_spills(fields, [spill]), np.rint((boxes - corner) * STEPS).tolist()
            )
            spill = spill if fresh.all() else spill._replace(kept=fresh)
        sifted.append(spill)
    return sifted


def _windows(router: Router, spills: Spills, limit: int, grain: int) -> Iterator[tuple[Bounds, PointWindow]]:
    """The tile whole if it fits, else the largest equal squares that do, with their place in the tile."""
    size, halo = router.tile_size, router.halo
    side = min(size, WINDOW_SIDE // grain * grain)
    if sum(spill.length for spill in spills["points"]) > limit:
        counts = _count_blocks(spills["points"], size + 2 * halo)
        while side > grain and _fullest(counts, size, side, halo) > limit:
            side = min(math.ceil(side * 0.75 / grain) * grain, side - grain)
    for south, west in product(range(0, size, side), repeat=2):
        found = {}
        for kind, own in spills.items():
            fields, margin = router.load(kind)
            found[kind] = (
                read_spills(fields, own)
                if side == size
                else _cut(fields, own, west, south, side + 2 * margin)
            )
        if len(found["points"]["x"]) or len(found["dropouts"]["x"]):
            part = Bounds(west, south, min(west + side, size), min(south + side, size))
            core = Bounds(halo, halo, halo + part.width, halo + part.height)
            yield part, PointWindow(found["points"], found["dropouts"], side + 2 * halo, core, found["lows"])


def _count_blocks(spills: Sequence[Spill], side: int) -> np.ndarray:
    blocks = side // GRAIN
    counts = np.zeros(blocks * blocks, np.int64)
    for spill in spills:
        x, y = read_spills({axis: FIELDS[axis] for axis in "xy"}, [spill]).values()
        counts += np.bincount(y // (GRAIN * STEPS) * blocks + x // (GRAIN * STEPS), minlength=len(counts))
    return counts.reshape(blocks, blocks)


def _fullest(counts: np.ndarray, size: int, side: int, halo: int) -> int:
    starts, reach = range(0, size // GRAIN, side // GRAIN), (side + 2 * halo) // GRAIN
    return max(
        counts[row : row + reach, column : column + reach].sum() for row in starts for column in starts
    )


def _cut(fields: Fields, spills: Sequence[Spill], west: int, south: int, side: int) -> Columns:
    parts = [read_spills(fields, [])]
    for spill in spills:
        columns = read_spills(fields, [spill])
        columns["x"] -= west * STEPS
        columns["y"] -= south * STEPS
        x, y = columns["x"], columns["y"]
        parts.append(select(columns, (x >= 0) & (x < side * STEPS) & (y >= 0) & (y < side * STEPS)))
    return concatenate(parts)
