"""An image product from its checked input to the cube and the maps."""

import io
import uuid
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.cube.metadata import save_cube
from lakeshore.cube.store import Cube
from lakeshore.engine import blocks
from lakeshore.engine.backups import Backup
from lakeshore.engine.maps import remove_other_maps, write_maps
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.scanning import require_visible
from lakeshore.errors import UnreadableFileError
from lakeshore.field.tables import write_csv
from lakeshore.kernels.compiling import Array
from lakeshore.points import crs
from lakeshore.products.charting import Chart, Findings
from lakeshore.storage import read_json, write_bytes, write_json

_DETAIL = "detail.npz"


@dataclass(frozen=True)
class Charted:
    chart: Chart
    findings: Findings
    blocks: int
    blocks_computed: int  # over all stages


def recall(output: Output, product: str) -> Any:
    return read_json(_memory(output, product))


def read_detail(output: Output, product: str) -> dict[str, Array]:
    """The arrays that a product's last run has left for the report's figures, if any."""
    try:
        content = _memory(output, product).with_name(_DETAIL).read_bytes()
    except FileNotFoundError:
        return {}
    return dict(np.load(io.BytesIO(content)))


def run_chart(pool: Pool, progress: Progress, output: Output, scratch: Path, chart: Chart) -> Charted:
    """The caller holds the output's lock. If an input cannot be read, the product is left as it was."""
    pool.gather("check", [partial(require_visible, scratch)])
    cube, backup = _open(output, chart)
    folder = _memory(output, chart.name).parent
    workshop = blocks.Blocks(pool, progress, cube, folder, scratch, chart.frame, chart.boxes, backup)
    cube = replace(cube, unfinished=tuple(name for name in cube.unfinished if name != chart.name))
    try:
        findings = chart.make(workshop)
    except UnreadableFileError:
        pool.settle()
        if backup.restore(folder):
            save_cube(cube)
            backup.discard()
        raise
    backup.discard()
    workshop.forget_the_rest(chart.name)
    save_cube(cube)
    maps = {name: (layer, workshop.states[layer]) for name, layer in findings.maps.items()}
    write_maps(pool, progress, cube, output, maps)
    remove_other_maps(output, chart.name, maps)
    earlier = read_json(folder / "files.json") or []
    for name, rows in findings.tables.items():
        write_csv((output.maps / name).with_suffix(".csv"), rows)
    for name, write in findings.files.items():
        if write:
            write(output.maps / name)
        elif name in earlier:
            (output.maps / name).unlink(missing_ok=True)
    write_json(folder / "files.json", [name for name, write in findings.files.items() if write])
    write_json(_memory(output, chart.name), findings.memory)
    if findings.detail:
        arrays: dict[str, Any] = dict(findings.detail)
        np.savez_compressed(content := io.BytesIO(), **arrays)
        write_bytes(folder / _DETAIL, content.getvalue())
    return Charted(chart, findings, len(workshop.blocks), workshop.computed)


def _memory(output: Output, product: str) -> Path:
    return output.state / "blocks" / product / "memory.json"


def _open(output: Output, chart: Chart) -> tuple[Cube, Backup]:
    """The cube, with the product's group marked as unfinished, and the backup of that group."""
    folder = output.state / "backup" / chart.name
    cube, box = Cube.find(output.cube), chart.frame.bounds
    if cube is None or not crs.same(cube.crs, chart.crs):
        cube = Cube(output.stage_cube(), uuid.uuid4().hex, chart.crs, 0, box, box, True, (chart.name,))
        save_cube(cube)
        output.install_cube()
        backup = Backup(replace(cube, path=output.cube), chart.name, folder)
        backup.discard()
        return backup.cube, backup
    (backup := Backup(cube, chart.name, folder)).begin()
    if cube.unfinished:
        cube.sweep_up()
    cube = replace(cube, unfinished=tuple(sorted({*cube.unfinished, chart.name})))
    cube = cube if cube.tile_size else replace(cube, extent=box, bounds=box)
    save_cube(cube)
    layers = list(cube.layers(chart.name).values())
    if any(layer.frame not in (chart.frame, *chart.other_frames) for layer in layers):
        backup.save(layers)
        cube.remove_group(chart.name)
    return cube, backup
