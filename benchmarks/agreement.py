"""Whether two tools have computed the same. Each check raises, or says how close they are."""

from collections.abc import Iterable
from pathlib import Path

import laspy
import numpy as np
import pyogrio
import rasterio
import shapely
from own_products import METRICS
from rasterio.features import rasterize
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree
from scipy.stats import spearmanr

import lakeshore

_CLOSE, _SAME_GROUND, _SAME_TOP = 0.001, 0.5, 1.5  # metres
_OTHER_NAMES = {"min": "p0", "max": "p100"}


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


def same_metrics(ours: Path, theirs: Path, survey: Path) -> str:
    """The metrics that the peer gives. One that maps each file by itself is let pass at their edges."""
    files = sorted(theirs.glob("*.tif"))
    with rasterio.open(files[0]) as image:
        names = [name.removeprefix("z_") for name in image.descriptions]
    maps = {name.removeprefix("z_"): ours / f"maps/metrics_{name}.tif" for name in METRICS}
    bands = [band for band, name in enumerate(names) if name != "stdev"]  # PDAL's is the population's
    grids = [maps[_OTHER_NAMES.get(names[band], names[band])] for band in bands]
    one = np.concatenate([_on_grid([grid], grid) for grid in grids])
    same = np.isclose(one, _on_grid(files, grids[0])[bands], 1e-5, 1e-5, equal_nan=True).all(axis=0)
    judged = np.isfinite(one[0]) & ~(_edges_of_files(survey, grids[0]) & (len(files) > 1))
    return require(
        same[judged].mean() >= 0.99, f"{len(one)} metrics equal in {same[judged].mean():.1%} of cells"
    )


def same_terrain(ours: Path, theirs: Path, _: Path) -> str:
    """Each tool has its own filter, so the terrains need only be near."""
    one, other = _in_both(ours / "maps/terrain.tif", theirs)
    share = np.mean(np.abs(one - other) <= _SAME_GROUND)
    return require(share >= 2 / 3, f"{share:.1%} of cells within {_SAME_GROUND} m")


def same_canopy(ours: Path, theirs: Path, _: Path) -> str:
    """The tools fill pits in their own ways, or not at all."""
    one, other = _in_both(ours / "maps/canopy_height.tif", theirs)
    alike = spearmanr(one[::20], other[::20]).statistic
    return require(alike >= 0.8, f"rank correlation {alike:.2f}")


def same_tops(ours: Path, theirs: Path, _: Path) -> str:
    """The tools have windows of their own, so they need only find about as many tops, and mostly the same."""
    one, other = (
        np.concatenate(
            [shapely.get_coordinates(shapely.from_wkb(pyogrio.raw.read(file, 0)[2])) for file in files]
        )
        for files in ([ours / "maps/trees.gpkg"], theirs.glob("*.gpkg"))
    )
    shares = [np.mean(KDTree(b).query(a)[0] <= _SAME_TOP) for a, b in ((one, other), (other, one))]
    finding = f"{shares[0]:.0%} of our tops and {shares[1]:.0%} of theirs within {_SAME_TOP} m of the other's"
    return require(min(shares) >= 0.5, finding)


def _in_both(ours: Path, theirs: Path) -> tuple[np.ndarray, np.ndarray]:
    """The values of both maps in the cells where both have one, which must be most of ours."""
    one, other = (_on_grid(files, ours)[0] for files in ([ours], theirs.glob("*.tif")))
    both = np.isfinite(one + other)
    require(both.sum() > 0.7 * np.isfinite(one).sum(), f"only {both.sum():,} cells have a value in both")
    return one[both], other[both]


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
