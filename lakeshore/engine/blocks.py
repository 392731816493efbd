"""The stages and fits of an image product, block by block on the workers.

Blocks are counted from the corner of the product's frame, so the tile size does not reach them.
"""

import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.catalog.frame import Frame
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import CHUNK, Cube
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.kernels.compiling import Array
from lakeshore.products.charting import BlockStage, Counts, Fit
from lakeshore.storage import fingerprint, read_json, write_json

BLOCK = 4 * CHUNK  # cells


@dataclass
class Blocks:
    """The engine's `Workshop`."""

    pool: Pool
    progress: Progress
    cube: Cube
    folder: Path  # of this product's markers and fits
    scratch: Path
    frame: Frame
    blocks: list[Frame]
    states: dict[Layer, str] = field(default_factory=dict)  # the fingerprint of each layer that is done
    used: set[str] = field(default_factory=set)  # in `folder`
    computed: int = 0  # blocks, over all stages

    def compute(self, title: str, stage: BlockStage) -> dict[str, Counts]:
        state = self._state(stage.name, [stage.settings, stage.halo], stage.inputs)
        markers = self.folder / stage.name / state
        stored = self.cube.layers()
        if not (markers.is_dir() and all(stored.get(layer.name) == layer for layer in stage.layers)):
            shutil.rmtree(markers.parent, ignore_errors=True)  # before the layers that they vouch for
            for layer in stage.layers:
                self.cube.withdraw(layer)
            self.cube.add(stage.layers)
            markers.mkdir(parents=True)
        paths = {block: markers / str(number) for number, block in enumerate(self.blocks)}
        missing = [block for block, path in paths.items() if read_json(path) is None]
        self._run(title, stage.name, [self._task(stage, block, paths[block]) for block in missing])
        self.computed += len(missing)
        counts = {layer.name: Counter[int]() for layer in stage.layers}
        for path in paths.values():
            for name, own in read_json(path).items():
                counts[name].update(dict(own))
        self.states |= dict.fromkeys(stage.layers, state)
        return {name: dict(sorted(own.items())) for name, own in counts.items()}

    def fit(self, title: str, fit: Fit) -> Any:
        path = self.folder / fit.name / self._state(fit.name, fit.settings, fit.inputs)
        if read_json(path) is None:
            shutil.rmtree(path.parent, ignore_errors=True)
            files = {block: self.scratch / f"{fit.name}-{n}.npy" for n, block in enumerate(self.blocks)}
            self._run(title, "draw", [partial(_draw, self.cube, fit, *item) for item in files.items()])
            self.pool.gather(fit.name, [partial(_fit, fit, list(files.values()), path)])
            for file in files.values():
                file.unlink()
        return read_json(path)["result"]

    def forget_the_rest(self, group: str) -> None:
        """Remove the layers and fits that only an earlier run had."""
        for path in self.folder.glob("*"):
            if path.is_dir() and path.name not in self.used:
                shutil.rmtree(path)
        for layer in self.cube.layers(group).values():
            if layer not in self.states:
                self.cube.remove(layer)

    def _state(self, name: str, settings: Any, inputs: tuple[Layer, ...]) -> str:
        self.used.add(name)
        given = [self.states[layer] for layer in inputs]
        return fingerprint(self.cube.identity, self.blocks, settings, given)

    def _task(self, stage: BlockStage, block: Frame, marker: Path) -> Callable[[], None]:
        window = self.frame.around_part(block, stage.halo)
        compute = stage.narrow(window) if stage.narrow else stage.compute
        light = replace(stage, settings=None, compute=compute, narrow=None)
        return partial(_compute, self.cube, light, window, block, marker)

    def _run(self, title: str, name: str, tasks: Sequence[Callable[[], None]]) -> None:
        if tasks:
            self.progress.start(title, len(tasks))
        for task in tasks:
            self.pool.make_room()
            self.pool.submit(name, task, lambda _: self.progress.advance(1))
        self.pool.drain()


def _compute(cube: Cube, stage: BlockStage, window: Frame, block: Frame, marker: Path) -> None:
    rasters = stage.compute({layer.name: cube.read_part(layer, window) for layer in stage.inputs}, window)
    counts = {}
    for layer in stage.layers:
        values = rasters[layer.name][window.slices(block)]
        cube.write_part(layer, block, values)
        counts[layer.name] = _count(values)
    write_json(marker, counts)


def _count(values: Array) -> list[tuple[int, int]]:
    if values.dtype.kind == "f":
        return [(1, known)] if (known := values.size - int(np.isnan(values).sum())) else []
    return [
        (code, count) for code, count in enumerate(np.bincount(values.ravel()).tolist()) if code and count
    ]


def _draw(cube: Cube, fit: Fit, block: Frame, file: Path) -> None:
    np.save(file, fit.draw({layer.name: cube.read_part(layer, block) for layer in fit.inputs}, block))


def _fit(fit: Fit, files: list[Path], path: Path) -> None:
    write_json(path, {"result": fit.fit(np.concatenate([np.load(file) for file in files]))})
