"""Writes the simulated surveys of `simulate` and `lakeshore demo`, and compares their maps with the truth."""

import filecmp
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import rasterio

from lakeshore.api.requests import load_request
from lakeshore.api.results import Results
from lakeshore.api.runs import run
from lakeshore.config.template import catalog_text
from lakeshore.engine.progress import Progress
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import PathLike, locate, replacing, write_text
from lakeshore.io.summary import products_of, read_summary
from lakeshore.kernels.compiling import Array
from lakeshore.report.progress import showing_progress
from lakeshore.simulation import meadow, woods
from lakeshore.simulation.fieldwork import (
    write_cadastre,
    write_checks,
    write_plots,
    write_reference,
    write_sbet,
)
from lakeshore.simulation.images import DATES, write_image
from lakeshore.simulation.survey import DEMO_SCANNER, DEMO_STRIPS, true_classes, write_strip
from lakeshore.simulation.town import YARDS, under_crown
from lakeshore.simulation.waveform import RECEIVER, covering_flight, write_town_strip

_HEADING = "The simulated survey that `lakeshore demo` writes: three strips and two images of a lake shore."
_TRAJECTORY, _REFERENCE = "flight.sbet", "reference.csv"
_AREA = Bounds(0, 5, 640, 435)  # of the scene, where the field plots lie
_VIEW = Bounds(0, 0, 640, 440)  # of the images
_PLOTS, _CHECKS = 80, 900
_TOWN = Bounds(0, 0, 210, 150)
_TOWN_CATALOG = f"""\
# The simulated town that `lakeshore demo --town` writes.
points: survey/*.laz
calibration:  # for the features of amplitude, cross section and backscatter
  trajectory: survey/{_TRAJECTORY}
  reference: survey/{_REFERENCE}
  amplitude: Amplitude
  echo_width: Pulse width
  beam_divergence: {RECEIVER.beam_divergence}
products:
  urban: {{}}
output: .
"""
_WOODS = Bounds(0, 0, 300, 240)
_WOODS_CATALOG = """\
# The simulated floodplain forest that `lakeshore demo --forest` writes.
images: survey/photograph.tif
products:
  forest:
    end_members: survey/crowns.csv  # by the column 'member'
    crowns: survey/crowns.csv  # by the column 'defoliation'
    dead_trees: survey/dead.csv  # a point on each of ten dead crowns
    compartments: survey/compartments.csv
output: .
"""
_MEADOW = Bounds(0, 0, 160, 120)
SceneName = Literal["shore", "town", "meadow", "forest"]
SCENES = {"shore": "strip_1.laz", "town": "town_1.laz", "meadow": "meadow.laz", "forest": "photograph.tif"}
"""Each with a file that it alone writes."""


def demo_catalog(folder: str) -> str:
    """The demo's catalog, for a file from which the demo's folder is `folder`."""
    strips, trajectory, reference, images, checks = (
        (Path(folder) / "survey" / name).as_posix()
        for name in ("*.laz", _TRAJECTORY, _REFERENCE, "image_*.tif", "checks.csv")
    )
    return catalog_text(
        _HEADING,
        "catalog.yaml",
        strips,
        folder,
        calibration=(trajectory, reference),
        images=images,
        checks=checks,
    )


def run_demo(folder: Path, scene: SceneName, workers: int | None) -> tuple[Results, float]:
    """Simulate and map a scene. Also returns the share of the map's cells that have their true class."""
    catalog = simulate(scene, folder := locate(folder))
    result = run(load_request([str(catalog)], folder, options={"workers": workers}))
    maps, truth = folder / "maps", folder / "survey" / "truth.tif"
    if scene == "town":
        return result, _write_truth(maps / "urban_vegetation.tif", truth, under_crown)
    if scene == "shore":
        return result, _write_truth(maps / "wetland.tif", truth)
    lit = woods.grow_woods(_WOODS).lit
    with rasterio.open(maps / "forest_mask.tif") as image:
        return result, float(np.mean(image.read(1, out_shape=lit.shape) == lit))


def write_scene(folder: Path, scene: str, progress: Progress) -> Path:
    """Write a scene, and return its catalog. One that is there already stays, since it may be edited."""
    _check_folder(folder, scene)
    writers: dict[str, Callable[[], object]] = {
        "shore": partial(_write_shore, folder, progress),
        "town": partial(write_town, folder, _TOWN),
        "meadow": partial(_write_meadow, folder),
        "forest": partial(write_woods, folder, _WOODS),
    }
    with Output(folder).claim():
        progress.start("Simulating", len(DEMO_STRIPS) + len(DATES))
        writers[scene]()
    return folder / "catalog.yaml"


def _write_shore(folder: Path, progress: Progress) -> None:
    survey = folder / "survey"
    for strip in DEMO_STRIPS:
        _renew(
            survey / f"strip_{strip.source_id}.laz", partial(write_strip, strip=strip, scanner=DEMO_SCANNER)
        )
        progress.advance(1)
    _renew(survey / _TRAJECTORY, partial(write_sbet, strips=DEMO_STRIPS, scanner=DEMO_SCANNER))
    for date in DATES:
        _renew(survey / f"image_{date}.tif", partial(write_image, date=date, area=_VIEW))
        progress.advance(1)
    write_reference(survey / _REFERENCE)
    write_checks(survey / "checks.csv", _AREA, write_plots(survey / "plots.csv", _AREA, _PLOTS), _CHECKS)
    _keep_catalog(folder, demo_catalog("."))


def _write_meadow(folder: Path) -> None:
    _renew(folder / "survey/meadow.laz", partial(meadow.write_meadow, area=_MEADOW, density=20))
    meadow.write_herb_plots(folder / "survey/plots.csv", _MEADOW)
    _keep_catalog(
        folder, "# A simulated meadow.\npoints: survey/meadow.laz\nproducts:\n  floodplain: {}\noutput: .\n"
    )


def _keep_catalog(folder: Path, text: str) -> None:
    if not (folder / "catalog.yaml").exists():
        write_text(folder / "catalog.yaml", text)


def write_town(folder: Path, area: Bounds) -> Path:
    """Write the simulated town over an area, and return its catalog."""
    survey, (scanner, strips) = folder / "survey", covering_flight(area)
    for strip in strips:
        _renew(
            survey / f"town_{strip.source_id}.laz",
            partial(write_town_strip, strip=strip, scanner=scanner, area=area),
        )
    _renew(survey / _TRAJECTORY, partial(write_sbet, strips=strips, scanner=scanner))
    write_reference(survey / _REFERENCE, YARDS)
    write_cadastre(survey / "trees.csv", survey / "buildings.csv", area)
    _keep_catalog(folder, _TOWN_CATALOG)
    return folder / "catalog.yaml"


def write_woods(folder: Path, area: Bounds, seed: int = 0) -> woods.Woods:
    survey, grown = folder / "survey", woods.grow_woods(area, seed)
    bands = np.rint(grown.bands).astype(np.uint8)
    _renew(survey / "photograph.tif", partial(woods.write_photograph, grid=grown.grid, bands=bands))
    woods.write_crowns(survey / "crowns.csv", grown)
    woods.write_dead_marks(survey / "dead.csv", grown)
    woods.write_compartments(survey / "compartments.csv", area)
    _keep_catalog(folder, _WOODS_CATALOG)
    return grown


def _check_folder(folder: Path, kind: str) -> None:
    marks = [record["simulated"] for record in products_of(read_summary(folder)).values()]
    if Cube.find(Output(folder).cube) and not all(marks or [(folder / "survey").is_dir()]):
        raise LakeshoreError(f"{folder} holds the results of a real survey. Give -o a new or empty folder.")
    if any((folder / "survey" / name).exists() for other, name in SCENES.items() if other != kind):
        raise LakeshoreError(f"{folder} holds another demo. Give -o a new or empty folder.")


def _renew(path: Path, write: Callable[[Path], object]) -> None:
    with replacing(path) as temporary:
        write(temporary)
        if path.exists() and filecmp.cmp(path, temporary, shallow=False):
            shutil.copystat(path, temporary)  # an unchanged file keeps the work that was done on it


def _write_truth(map_path: Path, path: Path, label: Callable[[Array, Array], Array] | None = None) -> float:
    """Write the simulator's classes on the grid of a map, and return the share of cells that agree."""
    with rasterio.open(map_path) as source:
        mapped, colours = source.read(1), source.colormap(1)
        profile = source.profile
        truth = true_classes(Bounds(*source.bounds), source.res[0], label).astype(np.uint8)
    with replacing(path) as temporary, rasterio.open(temporary, "w", **profile) as image:
        image.write_colormap(1, colours)
        image.write(truth, 1)
    return float(np.mean((mapped == truth)[mapped != profile["nodata"]]))


def simulate(scene: SceneName, folder: PathLike | None = None) -> Path:
    """Write a simulated survey with its field data and a catalog.

    Parameters
    ----------
    scene
        A lake shore with reed, a town with full-waveform echoes, a meadow, or a photograph of a forest.
    folder
        Where to write it. By default a folder with the name of the scene.

    Returns
    -------
    Path
        The catalog, for `run`. Its maps go into the same folder.

    Examples
    --------
    >>> lakeshore.simulate("meadow", "field").name
    'catalog.yaml'
    """

    if scene not in SCENES:
        raise LakeshoreError(f"There is no scene '{scene}'. {suggest(scene, SCENES)}")
    with showing_progress() as progress:
        return write_scene(locate(folder or scene), scene, progress)
