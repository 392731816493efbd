"""Runs one product of images, from its checked input to the cube and the maps.

`run_image_pipeline` runs on the client, and `stages.images` hands the work to the workers.
"""

import io
import uuid
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.engine.scanning import require_visible
from lakeshore.engine.stages.image_definitions import ImageOutputs, ImagePipeline
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.engine.stages.maps import remove_other_maps, write_maps
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.backups import Backup
from lakeshore.engine.state.markers import Markers
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.io import crs
from lakeshore.io.cube.metadata import save_cube
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import read_json, remove_tree, write_bytes, write_json
from lakeshore.io.tables import write_csv
from lakeshore.kernels.compiling import Array

_DETAIL, _MARKERS = "detail.npz", "markers"


@dataclass(frozen=True)
class ImageResult:
    """What a run of one product of images has made, for the run's summary."""

    pipeline: ImagePipeline
    outputs: ImageOutputs
    tiles: int  # image tiles
    tiles_computed: int  # over all stages
    files: list[str]  # among the maps, beside those of layers


def read_memory(output: Output, product: str) -> Any:
    """Read the JSON that a product's last run left for its next (`ImageOutputs.memory`), or return None."""
    return read_json(_memory_path(output, product))


def read_detail(output: Output, product: str) -> dict[str, Array]:
    """Read the arrays that a product's last run left for the report's figures, if any."""
    try:
        content = _memory_path(output, product).with_name(_DETAIL).read_bytes()
    except FileNotFoundError:
        return {}
    return dict(np.load(io.BytesIO(content)))


def run_image_pipeline(runner: StageRunner, pipeline: ImagePipeline) -> ImageResult:
    """Make a product. If an input cannot be read or is refused, the product is left as it was."""
    runner.pool.gather("check", [partial(require_visible, runner.scratch)])
    cube, backup = _open_cube(runner.output, pipeline)
    folder = _memory_path(runner.output, pipeline.name).parent
    images = ImageRunner(runner, cube, Markers(folder / _MARKERS), pipeline, backup)
    finished = replace(cube, unfinished=tuple(name for name in cube.unfinished if name != pipeline.name))
    runner.progress.allot(0.15)  # a product's steps are not known beforehand
    try:
        outputs = pipeline.make(images)
    except LakeshoreError:
        runner.pool.settle()
        if backup.restore(images.markers):
            save_cube(finished)
            backup.discard()
        raise
    backup.discard()
    images.remove_unused()
    for other in folder.glob("*"):  # format 1 was released with a folder of markers for each stage here
        if other.name != _MARKERS and other.is_dir():
            remove_tree(other)
    save_cube(finished)
    maps = {name: images.sources[layer] for name, layer in outputs.maps.items()}
    write_maps(runner, finished, maps)
    remove_other_maps(runner.output, pipeline.name, maps)
    files = [*outputs.files, *images.exported]
    _write_files(runner.output, pipeline.name, outputs, files)
    return ImageResult(pipeline, outputs, len(images.tiles), images.computed, files)


def _write_files(output: Output, product: str, outputs: ImageOutputs, files: list[str]) -> None:
    """Write the product's tables and polygons, and what its next run and the report will read."""
    folder = _memory_path(output, product).parent
    earlier = read_json(folder / "files.json") or []
    for name, rows in outputs.tables.items():
        write_csv((output.maps / name).with_suffix(".csv"), rows)
    for name, write in outputs.files.items():
        write(output.maps / name)
    for name in {*earlier} - {*files}:
        (output.maps / name).unlink(missing_ok=True)
    write_json(folder / "files.json", files)
    write_json(_memory_path(output, product), outputs.memory)
    if outputs.detail:
        arrays: dict[str, Any] = dict(outputs.detail)
        np.savez_compressed(content := io.BytesIO(), **arrays)
        write_bytes(folder / _DETAIL, content.getvalue())


def _memory_path(output: Output, product: str) -> Path:
    return output.state / "blocks" / product / "memory.json"


def _open_cube(output: Output, pipeline: ImagePipeline) -> tuple[Cube, Backup]:
    """Open or create the cube and mark the product's group as unfinished. Return it and the backup."""
    folder = output.state / "backup" / pipeline.name
    cube, box = Cube.find(output.cube), pipeline.grid.bounds
    if cube is None or not crs.same(cube.crs, pipeline.crs):
        cube = Cube(output.stage_cube(), uuid.uuid4().hex, pipeline.crs, 0, box, box, True, (pipeline.name,))
        save_cube(cube)
        output.install_cube()
        backup = Backup(replace(cube, path=output.cube), pipeline.name, folder)
        backup.discard()
        return backup.cube, backup
    (backup := Backup(cube, pipeline.name, folder)).begin()
    if cube.unfinished:
        cube.remove_partial_files()
    cube = replace(cube, unfinished=tuple(sorted({*cube.unfinished, pipeline.name})))
    cube = cube if cube.tile_size else replace(cube, extent=box, bounds=box)
    save_cube(cube)
    layers = list(cube.layers(pipeline.name).values())
    if any(layer.grid not in (pipeline.grid, *pipeline.other_grids) for layer in layers):
        backup.save(layers)
        cube.remove_group(pipeline.name)
    return cube, backup
