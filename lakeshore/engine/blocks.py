"""The stages and fits of an image product, block by block on the workers.

Blocks are counted from the corner of the product's frame, so the tile size does not reach them.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.catalog.frame import Frame
from lakeshore.catalog.grid import Bounds
from lakeshore.cube.layers import Layer
from lakeshore.cube.metadata import add_layers
from lakeshore.cube.store import CHUNK, Cube
from lakeshore.engine.backups import Backup
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.kernels.compiling import Array
from lakeshore.products.charting import BlockStage, Counts, Fit, Read, Study
from lakeshore.storage import (
    fingerprint,
    for_each,
    read_array,
    read_json,
    remove_tree,
    sync,
    write_array,
    write_json,
)

BLOCK = 4 * CHUNK  # cells


def blocks_under(frame: Frame, boxes: Sequence[Bounds], side: int | None = None) -> list[Frame]:
    under = {block for box in boxes for block in frame.blocks(side or BLOCK, box)}
    return sorted(under, key=lambda block: (-block.north, block.west))


@dataclass
class Blocks:
    """The engine's `Workshop`."""

    pool: Pool
    progress: Progress
    cube: Cube
    folder: Path  # of this product's markers and fits
    scratch: Path
    frame: Frame
    boxes: Sequence[Bounds]
    backup: Backup
    states: dict[Layer, str] = field(default_factory=dict)  # the fingerprint of each layer that is done
    used: set[str] = field(default_factory=set)  # in `folder`
    studied: set[Path] = field(default_factory=set)
    computed: int = 0  # blocks, over all stages

    @cached_property
    def blocks(self) -> list[Frame]:
        return blocks_under(self.frame, self.boxes)

    @cached_property
    def _place(self) -> str:
        return fingerprint(self.cube.identity, self.blocks)

    def compute(self, title: str, stage: BlockStage) -> dict[str, Counts]:
        blocks = blocks_under(self.cube.frame(stage.layers[0]), self.boxes, stage.side)
        state = self._state(stage.name, [stage.settings, stage.halo, blocks], stage.inputs)
        markers = self.folder / stage.name / state
        stored = self.cube.layers()
        if not (
            (markers / "begun").exists() and all(stored.get(layer.name) == layer for layer in stage.layers)
        ):
            self.backup.save(stage.layers, stage.name)
            remove_tree(markers.parent)  # before the layers that they vouch for
            sync([self.folder])
            for layer in stage.layers:
                self.cube.withdraw(layer)
            add_layers(self.cube, stage.layers)
            write_json(markers / "begun", True)
        paths = {block: markers / str(number) for number, block in enumerate(blocks)}
        missing = [
            block
            for block, own in zip(paths, for_each(paths.values(), read_json), strict=True)
            if own is None
        ]
        self._run(title, stage.name, [self._task(stage, block, paths[block]) for block in missing])
        self.computed += len(missing)
        counts = {layer.name: Counter[int]() for layer in stage.layers}
        for marker in for_each(paths.values(), read_json):
            for name, own in marker.items():
                counts[name].update(dict(own))
        self.states |= dict.fromkeys(stage.layers, state)
        return {name: dict(sorted(own.items())) for name, own in counts.items()}

    def fit(self, title: str, fit: Fit) -> Any:
        path = self.folder / fit.name / self._state(fit.name, fit.settings, fit.inputs)
        if read_json(path) is None:
            remove_tree(path.parent)
            files = {block: self.scratch / f"{fit.name}-{n}.npy" for n, block in enumerate(self.blocks)}
            self._run(title, "draw", [partial(_draw, self.cube, fit, *item) for item in files.items()])
            self.pool.gather(fit.name, [partial(_fit, fit, list(files.values()), path)])
            for file in files.values():
                file.unlink()
        return read_json(path)["result"]

    def study(self, title: str, name: str, studies: Sequence[Study]) -> list[Any]:
        paths = [self.folder / name / self._state(name, own.settings, own.inputs) for own in studies]
        self.studied.update(paths)
        tasks = {
            path: partial(_study, self.cube, own.compute, path)
            for path, own in zip(paths, studies, strict=True)
        }
        self._run(title, name, [task for path, task in tasks.items() if read_json(path) is None])
        return [read_json(path)["result"] for path in paths]

    def read(self, layer: Layer, frame: Frame) -> Array:
        return _read(self.cube, layer, frame)

    def forget_the_rest(self, group: str) -> None:
        """Remove the layers, fits and studies that only an earlier run had."""
        for path in self.folder.glob("*"):
            if path.is_dir() and path.name not in self.used:
                remove_tree(path)
        for folder in {path.parent for path in self.studied}:
            for path in set(folder.iterdir()) - self.studied:
                path.unlink()
        for layer in self.cube.layers(group).values():
            if layer not in self.states:
                self.cube.remove(layer)

    def _state(self, name: str, settings: Any, inputs: tuple[Layer, ...]) -> str:
        self.used.add(name)
        given = [self.states[layer] if layer.frame else self.cube.stamp(layer) for layer in inputs]
        return fingerprint(self._place, settings, given)

    def _task(self, stage: BlockStage, block: Frame, marker: Path) -> Callable[[], None]:
        window = self.cube.frame(stage.layers[0]).around_part(block, stage.halo)
        compute = stage.narrow(window) if stage.narrow else stage.compute
        light = replace(stage, settings=None, compute=compute, narrow=None)
        return partial(_compute, self.cube, light, window, block, marker)

    def _run(self, title: str, name: str, tasks: Sequence[Callable[[], None]]) -> None:
        if tasks:
            self.progress.start(title, len(tasks))
        self.pool.gather(name, tasks, lambda *_: self.progress.advance(1))


def _compute(cube: Cube, stage: BlockStage, window: Frame, block: Frame, marker: Path) -> None:
    rasters = stage.compute({layer.name: _read(cube, layer, window) for layer in stage.inputs}, window)
    counts, written = {}, []
    for layer in stage.layers:
        values = rasters[layer.name][window.slices(block)]
        written += cube.write_part(layer, block, values)
        counts[layer.name] = _count(layer, values)
    sync(written)
    write_json(marker, counts, synced=False)  # one that a power cut loses is computed again


def _read(cube: Cube, layer: Layer, window: Frame) -> Array:
    if layer.frame is None:
        return cube.read_box(layer, window.bounds)
    return cube.read_part(layer, layer.frame.under(window.bounds) or window)


def _count(layer: Layer, values: Array) -> list[tuple[int, int]]:
    if not layer.classes:
        known = int(np.count_nonzero(~np.isnan(values) if values.dtype.kind == "f" else values != layer.void))
        return [(1, known)] if known else []
    counts = enumerate(np.bincount(values.ravel()).tolist())
    return [(code, count) for code, count in counts if code != layer.void and count]


def _study(cube: Cube, compute: Callable[[Read], Any], path: Path) -> None:
    write_json(path, {"result": compute(partial(_read, cube))})


def _draw(cube: Cube, fit: Fit, block: Frame, file: Path) -> None:
    write_array(
        file,
        fit.draw({layer.name: cube.read_part(layer, block) for layer in fit.inputs}, block),
        synced=False,
    )


def _fit(fit: Fit, files: list[Path], path: Path) -> None:
    write_json(path, {"result": fit.fit(np.concatenate([read_array(file) for file in files]))})
