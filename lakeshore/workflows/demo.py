"""A simulated survey, mapped and compared with its truth."""

import filecmp
import shutil
from pathlib import Path

import numpy as np
import rasterio

from lakeshore.catalog.files import local_path
from lakeshore.catalog.grid import Bounds
from lakeshore.catalog.request import load_request
from lakeshore.catalog.template import catalog_text
from lakeshore.cube.store import Cube
from lakeshore.engine.output import Output
from lakeshore.engine.progress import Progress
from lakeshore.errors import LakeshoreError
from lakeshore.simulate.flight import Scanner
from lakeshore.simulate.survey import DEMO_STRIPS, INTENSITY_SCALE, true_classes, write_strip
from lakeshore.storage import read_json, replacing, write_text
from lakeshore.workflows.running import Result, run

_HEADING = "The simulated survey that `lakeshore demo` writes: three strips over a lake shore."


def demo_catalog(folder: str) -> str:
    """The demo's catalog, for a file from which the demo's folder is `folder`."""
    strips = (Path(folder) / "survey" / "*.laz").as_posix()
    return catalog_text(_HEADING, "catalog.yaml", strips, folder, reflectance_scale=INTENSITY_SCALE)


def run_demo(folder: Path, workers: int | None, progress: Progress) -> tuple[Result, float]:
    """Return the run's result, and the share of the map's cells that have their true class."""
    folder = local_path(str(folder), Path.cwd())
    catalog = folder / "catalog.yaml"
    earlier = read_json(folder / "run.json") or {}
    if Cube.find(Output(folder).cube) and not earlier.get("simulated", (folder / "survey").is_dir()):
        raise LakeshoreError(f"{folder} holds the results of a real survey. Give -o a new or empty folder.")
    with Output(folder).claim():
        progress.start("Simulating", len(DEMO_STRIPS))
        for strip in DEMO_STRIPS:
            path = folder / "survey" / f"strip_{strip.source_id}.laz"
            with replacing(path) as temporary:
                write_strip(temporary, strip, Scanner())
                if path.exists() and filecmp.cmp(path, temporary, shallow=False):
                    shutil.copystat(path, temporary)  # an unchanged file keeps its finished tiles
            progress.advance(1)
        if not catalog.exists():  # the user may have edited it
            write_text(catalog, demo_catalog("."))
    result = run(load_request([str(catalog)], folder, options={"workers": workers}), progress)
    return result, _write_truth(folder / "maps" / "wetland.tif", folder / "survey" / "truth.tif")


def _write_truth(map_path: Path, path: Path) -> float:
    with rasterio.open(map_path) as source:
        mapped, colours = source.read(1), source.colormap(1)
        profile, truth = source.profile, true_classes(Bounds(*source.bounds), source.res[0])
    with replacing(path) as temporary, rasterio.open(temporary, "w", **profile) as image:
        image.write_colormap(1, colours)
        image.write(truth, 1)
    return float(np.mean((mapped == truth)[mapped > 0]))
