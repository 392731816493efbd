"""Runs the stages and fits of a product of images on the workers, image tile by image tile.

Image tiles are counted from the corner of the product's grid, so the tile size of the points does not
affect them.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.cluster.pool import keeps_crashing
from lakeshore.engine.stages.definitions import Columns
from lakeshore.engine.stages.image_definitions import (
    Counts,
    Export,
    ImagePipeline,
    ImageStage,
    Measurement,
    Read,
    SampleFit,
)
from lakeshore.engine.stages.maps import MapSource, mark_map, read_map_marker
from lakeshore.engine.stages.runner import StageRunner, Update
from lakeshore.engine.stages.tile_tasks import Compute, TileTasks
from lakeshore.engine.state.backups import Backup
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.finished_tiles import FinishedTiles, pack_commits
from lakeshore.engine.state.markers import Markers
from lakeshore.engine.state.shard_store import ShardStore, TileResult
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import ShardGrid, TileSet
from lakeshore.grid.tiles import Tile
from lakeshore.io.bundles import ColumnReader, writing_bundle
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import add_layers
from lakeshore.io.cube.store import CHUNK, GRID_SHARD, Cube
from lakeshore.io.storage import fingerprint, for_each
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array

IMAGE_TILE = 4 * CHUNK  # cells along a side
_LAYERS = "layers"  # the part whose marker says that a stage's layers have been emptied for its fingerprint
_FIT = "fit"  # the only part of a fit
_TILES = ".tiles"  # the folder of the image tiles' markers, in that of their stage
_LEAST_TASKS, _COLLECTED = 8, 64  # for each worker, before image tiles share a task that reads; and the most

_Collect = Callable[[Read, RasterGrid], Columns]


def image_tiles(
    pipeline: ImagePipeline, grid: RasterGrid | None = None, side: int | None = None
) -> list[RasterGrid]:
    """List a grid's image tiles under the pipeline's boxes and area, in rows from the north-west."""
    whole, area = grid or pipeline.grid, pipeline.area
    under = {tile for box in pipeline.boxes for tile in whole.windows(side or IMAGE_TILE, box)}
    kept = (tile for tile in under if area is None or len(area.near(tile.bounds).shapes))
    return sorted(kept, key=lambda tile: (-tile.north, tile.west))


@dataclass
class ImageRunner:
    """Runs the stages, fits and measurements that `ImagePipeline.make` asks for. It lives on the client.

    Results are stored, and computed again only when they are stale.
    """

    runner: StageRunner
    cube: Cube
    markers: Markers
    pipeline: ImagePipeline
    backup: Backup
    fingerprints: dict[Layer, str] = field(default_factory=dict)  # of each layer that is done
    sources: dict[Layer, MapSource] = field(default_factory=dict)  # likewise
    used: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # the parts of each stage
    computed: int = 0  # image tiles, over all stages
    exported: list[str] = field(default_factory=list)  # the names of the files

    @cached_property
    def tiles(self) -> list[RasterGrid]:
        return image_tiles(self.pipeline)

    @property
    def maps(self) -> Path:
        return self.runner.output.maps

    def compute(self, title: str, stage: ImageStage) -> dict[str, Counts]:
        """Bring a stage's layers up to date, and return the counts of their cells by the layer's name."""
        grid = self.cube.grid(stage.layers[0])
        side = stage.side or IMAGE_TILE
        parts = {_tile_of(grid, part, side): part for part in image_tiles(self.pipeline, grid, side)}
        state = self._fingerprint([stage.settings, stage.halo, list(parts.values())], stage.inputs)
        finished, progress = self._finished_tiles(stage, state, side), self.runner.progress
        wanted = TileFingerprints.alike(TileSet.of(parts), state)

        def task(tiles: Sequence[Tile]) -> Compute:
            area, jobs = self.pipeline.area if grid == self.pipeline.grid else None, []
            for tile, own in wanted.only(tiles).items():
                window = grid.with_halo(part := parts[tile], stage.halo)
                compute = stage.narrow(window) if stage.narrow else stage.compute
                light = replace(stage, settings=None, compute=compute, narrow=None)
                jobs.append(
                    (light, tile, own, window, part, area and area.clipped(part.bounds.grown(grid.cell)))
                )
            return partial(_compute_all, self.cube, jobs)

        def ended(tiles: Sequence[Tile], error: Exception | None) -> None:
            if error:
                raise error if isinstance(error, UnreadableFileError) else keeps_crashing(stage.name)
            progress.advance(len(tiles))

        if stale := wanted.differing(finished.of(stage.name)):
            progress.start(title, len(stale))
            TileTasks(finished, stage.name, stale, task, ended).run_all()
        self.computed += len(stale)
        self.used[stage.name].add(_LAYERS)
        self.fingerprints |= dict.fromkeys(stage.layers, state)
        self.sources |= {layer: MapSource(layer, wanted, (0, 0), side) for layer in stage.layers}
        counts: dict[str, Counts] = {layer.name: {} for layer in stage.layers}
        for key, cells in finished.counts(stage.name).items():
            name, _, code = key.rpartition(" ")
            counts[name][int(code)] = cells
        return {name: dict(sorted(cells.items())) for name, cells in counts.items()}

    def fit(self, title: str, fit: SampleFit) -> Any:
        """Draw a sample from every image tile, have one worker fit it, and return the result."""
        parts = {_FIT: self._fingerprint(fit.settings, fit.inputs)}
        if self.markers.read(fit.name, _FIT).fingerprint != parts[_FIT]:
            files = self._collect(title, fit.name, self.tiles, lambda _: partial(_draw, fit))
            self.runner.update(
                self.markers, Update(title, fit.name, parts, lambda _: partial(_fit, fit, files))
            )
            for_each(files, lambda file: file.unlink())
        return self._details(fit.name, parts)[0]["result"]

    def measure(self, title: str, name: str, measurements: Sequence[Measurement]) -> list[Any]:
        """Take each measurement in a task of its own, and return the results in their order."""
        names = [self._fingerprint(item.settings, item.inputs) for item in measurements]
        tasks = {
            part: partial(_measure, self.cube, item.compute)
            for part, item in zip(names, measurements, strict=True)
        }
        self.runner.update(
            self.markers, Update(title, name, {part: part for part in names}, tasks.__getitem__)
        )
        return [details["result"] for details in self._details(name, names)]

    def export(self, title: str, export: Export) -> dict[str, Any]:
        """Bring a file among the maps up to date, and return the JSON from its writing."""
        output, pool = self.runner.output, self.runner.pool
        state = self._fingerprint(export.settings, export.inputs)
        if read_map_marker(output, export.file).fingerprint != state:
            tiles = image_tiles(self.pipeline, self.cube.grid(export.inputs[0]))
            files = self._collect(title, export.file, tiles, export.collect)
            (result,) = pool.gather(
                "export", [partial(_write, export.write, files, output.maps / export.file)]
            )
            for_each(files, lambda file: file.unlink())
            mark_map(output, export.file, state, {"result": result})
        self.exported.append(export.file)
        return dict(read_map_marker(output, export.file).details["result"])

    def read(self, layer: Layer, grid: RasterGrid) -> Array:
        """Read a small part of a layer on the client."""
        return _read(self.cube, layer, grid)

    def remove_unused(self) -> None:
        """Remove the layers, fits and measurements that only an earlier run had."""
        for stage in self.markers.stages():
            if stage in self.used:
                self.markers.remove(stage, self.markers.parts(stage) - self.used[stage])
            else:
                self.markers.reset(stage)
        for layer in self.cube.layers(self.pipeline.name).values():
            if layer not in self.fingerprints:
                self.cube.remove(layer)

    def _collect(
        self, title: str, name: str, tiles: Sequence[RasterGrid], collector: Callable[[RasterGrid], _Collect]
    ) -> list[Path]:
        """Have the workers gather columns from each image tile. Returns the scratch files, in their order."""
        pool, progress = self.runner.pool, self.runner.progress
        size = min(len(tiles) // (_LEAST_TASKS * pool.planned_threads) + 1, _COLLECTED)
        batches = {
            self.runner.scratch / f"{name}-{n}": tiles[n : n + size] for n in range(0, len(tiles), size)
        }
        progress.start(title, len(batches))
        tasks = (
            partial(_collect, self.cube, [(collector(tile), tile) for tile in batch], file)
            for file, batch in batches.items()
        )
        pool.gather("collect", tasks, lambda *_: progress.advance(1))
        return list(batches)

    def _finished_tiles(self, stage: ImageStage, state: str, side: int) -> FinishedTiles:
        """Prepare the stage's layers, and find the image tiles that are done for this fingerprint."""
        self._prepare_layers(stage, state)
        shards = ShardGrid((0, 0), GRID_SHARD * CHUNK // side)
        store = ShardStore(
            self.cube, self.markers.folder / stage.name / _TILES, shards, self.runner.scratch.name
        )
        pack_commits(self.runner.pool, store)
        return FinishedTiles(self.runner.pool, store)

    def _prepare_layers(self, stage: ImageStage, state: str) -> None:
        """Back up and empty the stage's layers, unless they are those of this fingerprint."""
        stored = self.cube.layers()
        alike = all(stored.get(layer.name) == layer for layer in stage.layers)
        if not alike or self.markers.read(stage.name, _LAYERS).fingerprint != state:
            self.backup.save(stage.layers, stage.name)
            self.markers.reset(stage.name)  # before the layers that they describe
            for layer in stage.layers:
                self.cube.withdraw(layer)
            add_layers(self.cube, stage.layers)
            self.markers.write(stage.name, _LAYERS, state)

    def _details(self, stage: str, parts: Collection[str]) -> list[Mapping[str, Any]]:
        """Return what the tasks of these parts have stored in their markers, and note the parts as used."""
        self.used[stage].update(parts)
        markers = self.markers.load(stage)
        return [markers[part].details for part in parts]

    @cached_property
    def _layout_fingerprint(self) -> str:
        area = self.pipeline.area
        return fingerprint(
            self.cube.identity, self.cube.version, self.tiles, *([area.stamp()] if area else [])
        )

    def _fingerprint(self, settings: Any, inputs: tuple[Layer, ...]) -> str:
        given = [self.fingerprints[layer] if layer.grid else self.cube.stamp(layer) for layer in inputs]
        return fingerprint(self._layout_fingerprint, settings, given)


def _tile_of(grid: RasterGrid, part: RasterGrid, side: int) -> Tile:
    """The column and the row of an image tile. As with the tiles of points, rows count northwards."""
    rows, columns = grid.slices(part)
    return columns.start // side, -(rows.start // side)


def _compute_all(cube: Cube, jobs: Sequence[tuple[Any, ...]]) -> Iterator[TileResult]:
    return (_compute(cube, *job) for job in jobs)


def _compute(
    cube: Cube,
    stage: ImageStage,
    tile: Tile,
    state: int,
    window: RasterGrid,
    part: RasterGrid,
    area: Outlines | None,
) -> TileResult:
    rasters = stage.compute({layer.name: _read(cube, layer, window) for layer in stage.inputs}, window)
    values = {layer: rasters[layer.name][window.slices(part)] for layer in stage.layers}
    if area and (outside := ~area.cover(part)).any():
        for layer, cells in values.items():
            cells[outside] = layer.nodata
    counts = {
        f"{layer.name} {code}": cells for layer in values for code, cells in _count(layer, values[layer])
    }
    return TileResult(stage.name, tile, state, values, counts, part=part)


def _read(cube: Cube, layer: Layer, window: RasterGrid) -> Array:
    if layer.grid is None:
        return cube.read_box(layer, window.bounds)
    return cube.read_part(layer, layer.grid.under(window.bounds) or window)


def _count(layer: Layer, values: Array) -> list[tuple[int, int]]:
    if not layer.classes:
        with_value = int(np.count_nonzero(layer.has_value(values)))
        return [(1, with_value)] if with_value else []
    counts = enumerate(np.bincount(values.ravel()).tolist())
    return [(code, count) for code, count in counts if code != layer.nodata_code and count]


def _measure(cube: Cube, compute: Callable[[Read], Any]) -> dict[str, Any]:
    return {"result": compute(partial(_read, cube))}


def _collect(cube: Cube, jobs: Sequence[tuple[_Collect, RasterGrid]], file: Path) -> None:
    with writing_bundle(file, synced=False) as bundle:
        for number, (collect, tile) in enumerate(jobs):
            bundle.add_columns(str(number), collect(partial(_read, cube), tile))


def _collected(files: Sequence[Path]) -> Iterator[Columns]:
    for reader in map(ColumnReader, files):
        yield from map(reader.read, reader.names)


def _write(write: Callable[[Iterable[Columns], Path], Any], files: list[Path], path: Path) -> Any:
    return write(_collected(files), path)


def _draw(fit: SampleFit, read: Read, tile: RasterGrid) -> Columns:
    return {"rows": fit.draw({layer.name: read(layer, tile) for layer in fit.inputs}, tile)}


def _fit(fit: SampleFit, files: list[Path]) -> dict[str, Any]:
    return {"result": fit.fit(np.concatenate([columns["rows"] for columns in _collected(files)]))}
