"""Whether two tools have computed the same. Each check raises, or says how close they are."""

from collections.abc import Iterable
from pathlib import Path

import laspy
import numpy as np
import pyogrio
import rasterio
import shapely
from peers import METRICS
from rasterio.features import rasterize
from scipy.ndimage import maximum_filter
from scipy.stats import spearmanr

import lakeshore

_CLOSE = 0.001  # metres


class DisagreementError(Exception):
    pass


def require(holds: object, finding: str) -> str:
    if not holds:
        raise DisagreementError(finding)
    return finding


def same_layers(one: Path, other: Path) -> str:
    """The layers of the first run, in the second."""
    ours, theirs = lakeshore.Results(one), lakeshore.open_cube(other)
    same = [ours.cube[name].equals(theirs[name]) for name in ours.layers.index]
    return require(all(same), f"{sum(same)} of {len(same)} layers equal")


def same_highest(ours: Path, theirs: Path, survey: Path) -> str:
    """Tools differ in where their cells lie, and in which one takes a point on an edge.

    So no value of either may be above the highest of the other's in the same and the next cells. Cells at
    the edge of a file are let pass: where two files share one, lasR keeps the value of one of them.
    """
    grid = ours / "maps/highest_z.tif"
    one, other = (
        np.nan_to_num(_on_grid(maps, grid)[0], nan=-np.inf) for maps in ([grid], theirs.glob("*.tif"))
    )
    over = (one > maximum_filter(other, 3) + _CLOSE) | (other > maximum_filter(one, 3) + _CLOSE)
    inner = int(np.sum(over & ~_edges_of_files(survey, grid)))
    equal = np.mean(np.isclose(one, other, 0, _CLOSE)[np.isfinite(one)])
    at_edges = f", {over.sum() - inner} off at files' edges" if over.sum() > inner else ""
    require(not inner, f"{inner} cells differ inside the files")
    return f"{equal:.1%} of cells equal{at_edges}"


def same_metrics(ours: Path, theirs: Path) -> str:
    grids = [ours / f"maps/metrics_{name}.tif" for name in METRICS]
    one = np.concatenate([_on_grid([grid], grid) for grid in grids])
    same = np.isclose(one, _on_grid(theirs.glob("*.tif"), grids[0]), 1e-5, 1e-5, equal_nan=True).all(axis=0)
    share = np.mean(same[np.isfinite(one[0])])
    return require(share >= 0.99, f"all {len(one)} equal in {share:.1%} of cells")


def same_trees(ours: Path, theirs: Path) -> str:
    """The tools fill pits and seek tops in their own ways, so they need only be near."""
    grid = ours / "maps/canopy_height.tif"
    one, other = (_on_grid([path], grid).ravel() for path in (grid, theirs / "trees.tif"))
    alike = spearmanr(one[::100], other[::100], nan_policy="omit").statistic
    counts = [
        pyogrio.read_info(path, layer=0)["features"]
        for path in (ours / "maps/trees.gpkg", theirs / "tops.gpkg")
    ]
    finding = f"rank correlation of the canopies {alike:.2f}; {counts[0]:,} and {counts[1]:,} tops"
    return require(alike > 0.8 and 0.5 < counts[0] / counts[1] < 2, finding)


def _edges_of_files(survey: Path, grid: Path) -> np.ndarray:
    outlines = []
    for file in survey.glob("*.laz"):
        with laspy.open(file) as reader:
            outlines.append(shapely.box(*reader.header.mins[:2], *reader.header.maxs[:2]).exterior)
    with rasterio.open(grid) as image:
        bands = list(shapely.buffer(outlines, image.res[0]))
        return rasterize(bands, image.shape, transform=image.transform, dtype="uint8") > 0


def _on_grid(files: Iterable[Path], grid: Path) -> np.ndarray:
    """(bands, rows, columns) of the highest of these rasters, each moved to the nearest cells of `grid`."""
    with rasterio.open(grid) as image:
        place, (rows, columns) = ~image.transform, image.shape
    result, rim = np.empty(0), 2
    for file in files:
        with rasterio.open(file) as image:
            values = image.read(masked=True, out_dtype="float32").filled(np.nan)
            left, top = (round(offset) + rim for offset in place @ (image.transform.c, image.transform.f))
        if not result.size:
            result = np.full((len(values), rows + 2 * rim, columns + 2 * rim), np.nan, np.float32)
        part = result[:, top : top + values.shape[1], left : left + values.shape[2]]
        np.fmax(part, values, out=part)
    return result[:, rim:-rim, rim:-rim]
