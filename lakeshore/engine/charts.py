"""An image product from its checked input to the cube and the maps."""

import uuid
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.cube.metadata import save_cube
from lakeshore.cube.store import Cube
from lakeshore.engine import blocks
from lakeshore.engine.maps import remove_other_maps, write_maps
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.scanning import require_visible
from lakeshore.field.tables import write_csv
from lakeshore.points import crs
from lakeshore.products.charting import Chart, Findings
from lakeshore.storage import read_json, write_json


@dataclass(frozen=True)
class Charted:
    chart: Chart
    findings: Findings
    blocks: int
    blocks_computed: int  # over all stages


def recall(output: Output, product: str) -> Any:
    return read_json(_memory(output, product))


def run_chart(pool: Pool, progress: Progress, output: Output, scratch: Path, chart: Chart) -> Charted:
    """The caller holds the output's lock."""
    pool.gather("check", [partial(require_visible, scratch)])
    cube = _open(output, chart)
    folder = _memory(output, chart.name).parent
    workshop = blocks.Blocks(pool, progress, cube, folder, scratch, chart.frame, chart.boxes)
    findings = chart.make(workshop)
    workshop.forget_the_rest(chart.name)
    cube = replace(cube, unfinished=tuple(name for name in cube.unfinished if name != chart.name))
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
    return Charted(chart, findings, len(workshop.blocks), workshop.computed)


def _memory(output: Output, product: str) -> Path:
    return output.state / "blocks" / product / "memory.json"


def _open(output: Output, chart: Chart) -> Cube:
    """The cube, with the product's group marked as unfinished."""
    cube, box = Cube.find(output.cube), chart.frame.bounds
    if cube is None or not crs.same(cube.crs, chart.crs):
        cube = Cube(output.stage_cube(), uuid.uuid4().hex, chart.crs, 0, box, box, True, (chart.name,))
        save_cube(cube)
        output.install_cube()
        return replace(cube, path=output.cube)
    if cube.unfinished:
        cube.sweep_up()
    cube = replace(cube, unfinished=tuple(sorted({*cube.unfinished, chart.name})))
    cube = cube if cube.tile_size else replace(cube, extent=box, bounds=box)
    save_cube(cube)
    if any(
        layer.frame not in (chart.frame, *chart.other_frames) for layer in cube.layers(chart.name).values()
    ):
        cube.remove_group(chart.name)
    return cube
