"""Runs the stages and fits of a product of images on the workers, image tile by image tile.

Image tiles are counted from the corner of the product's grid, so the tile size of the points does not
affect them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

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
from lakeshore.engine.stages.maps import mark_map, read_map_marker
from lakeshore.engine.stages.runner import StageRunner, Task, Update
from lakeshore.engine.state.backups import Backup
from lakeshore.engine.state.markers import Computed, Markers
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import add_layers
from lakeshore.io.cube.store import CHUNK, Cube
from lakeshore.io.storage import fingerprint, read_array, read_columns, write_array, write_columns
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array

IMAGE_TILE = 4 * CHUNK  # cells along a side
_LAYERS = "layers"  # the part whose marker says that a stage's layers have been emptied for its fingerprint
_FIT = "fit"  # the only part of a fit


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
        tiles = image_tiles(self.pipeline, grid, stage.side)
        state = self._fingerprint([stage.settings, stage.halo, tiles], stage.inputs)
        self._prepare_layers(stage, state)

        def task(number: str) -> Task:
            window = grid.with_halo(tile := tiles[int(number)], stage.halo)
            compute = stage.narrow(window) if stage.narrow else stage.compute
            light = replace(stage, settings=None, compute=compute, narrow=None)
            area = self.pipeline.area if grid == self.pipeline.grid else None
            nearby = area and area.clipped(tile.bounds.grown(grid.cell))
            return partial(_compute, self.cube, light, window, tile, nearby)

        parts = dict.fromkeys(map(str, range(len(tiles))), state)
        self.computed += len(self.runner.update(self.markers, Update(title, stage.name, parts, task)))
        counts = {layer.name: Counter[int]() for layer in stage.layers}
        for details in self._details(stage.name, parts):
            for name, pairs in details["counts"].items():
                counts[name].update(dict(pairs))
        self.used[stage.name].add(_LAYERS)
        self.fingerprints |= dict.fromkeys(stage.layers, state)
        return {name: dict(sorted(cells.items())) for name, cells in counts.items()}

    def fit(self, title: str, fit: SampleFit) -> Any:
        """Draw a sample from every image tile, have one worker fit it, and return the result."""
        files = [self.runner.scratch / f"{fit.name}-{number}.npy" for number in range(len(self.tiles))]
        parts, progress = {_FIT: self._fingerprint(fit.settings, fit.inputs)}, self.runner.progress
        if self.markers.read(fit.name, _FIT).fingerprint != parts[_FIT]:
            progress.start(title, len(files))
            draws = (partial(_draw, self.cube, fit, *pair) for pair in zip(self.tiles, files, strict=True))
            self.runner.pool.gather("draw", draws, lambda *_: progress.advance(1))
            self.runner.update(
                self.markers, Update(title, fit.name, parts, lambda _: partial(_fit, fit, files))
            )
            for file in files:
                file.unlink()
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
        output, pool, progress = self.runner.output, self.runner.pool, self.runner.progress
        state = self._fingerprint(export.settings, export.inputs)
        if read_map_marker(output, export.file).fingerprint != state:
            tiles = image_tiles(self.pipeline, self.cube.grid(export.inputs[0]))
            files = [self.runner.scratch / f"{export.file}-{number}" for number in range(len(tiles))]
            progress.start(title, len(tiles))
            tasks = (
                partial(_collect, self.cube, export.collect(tile), tile, file)
                for tile, file in zip(tiles, files, strict=True)
            )
            pool.gather("collect", tasks, lambda *_: progress.advance(1))
            (result,) = pool.gather(
                "export", [partial(_write, export.write, files, output.maps / export.file)]
            )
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
                self.markers.remove(
                    (stage, part) for part in self.markers.load(stage).keys() - self.used[stage]
                )
            else:
                self.markers.reset(stage)
        for layer in self.cube.layers(self.pipeline.name).values():
            if layer not in self.fingerprints:
                self.cube.remove(layer)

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
            self.markers.commit([(stage.name, _LAYERS, state, Computed())])

    def _details(self, stage: str, parts: Collection[str]) -> list[Mapping[str, Any]]:
        """Return what the tasks of these parts have stored in their markers, and note the parts as used."""
        self.used[stage].update(parts)
        markers = self.markers.load(stage)
        return [markers[part].details for part in parts]

    @cached_property
    def _layout_fingerprint(self) -> str:
        area = self.pipeline.area
        return fingerprint(self.cube.identity, self.tiles, *([area.stamp()] if area else []))

    def _fingerprint(self, settings: Any, inputs: tuple[Layer, ...]) -> str:
        given = [self.fingerprints[layer] if layer.grid else self.cube.stamp(layer) for layer in inputs]
        return fingerprint(self._layout_fingerprint, settings, given)


def _compute(
    cube: Cube, stage: ImageStage, window: RasterGrid, tile: RasterGrid, area: Outlines | None
) -> Computed:
    rasters = stage.compute({layer.name: _read(cube, layer, window) for layer in stage.inputs}, window)
    values = {layer: rasters[layer.name][window.slices(tile)] for layer in stage.layers}
    if area and (outside := ~area.cover(tile)).any():
        for layer, cells in values.items():
            cells[outside] = layer.nodata
    counts = {layer.name: _count(layer, values[layer]) for layer in values}
    return Computed(
        lambda: [path for layer in values for path in cube.write_part(layer, tile, values[layer])],
        {"counts": counts},
    )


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


def _measure(cube: Cube, compute: Callable[[Read], Any]) -> Computed:
    return Computed(details={"result": compute(partial(_read, cube))})


def _collect(
    cube: Cube, collect: Callable[[Read, RasterGrid], Columns], tile: RasterGrid, file: Path
) -> None:
    write_columns(file, collect(partial(_read, cube), tile))


def _write(write: Callable[[Iterable[Columns], Path], Any], files: list[Path], path: Path) -> Any:
    result = write(map(read_columns, files), path)
    for file in files:
        file.unlink()
    return result


def _draw(cube: Cube, fit: SampleFit, tile: RasterGrid, file: Path) -> None:
    rasters = {layer.name: cube.read_part(layer, tile) for layer in fit.inputs}
    write_array(file, fit.draw(rasters, tile), synced=False)


def _fit(fit: SampleFit, files: list[Path]) -> Computed:
    return Computed(details={"result": fit.fit(np.concatenate([read_array(file) for file in files]))})
