"""Score the canopy and the tree tops on real sites, beside lidR if Rscript is on the PATH."""

import shutil
from itertools import product
from pathlib import Path

import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import rasterio
import shapely
from real_sites import Sites, real_sites, run_r, say
from scipy.optimize import linear_sum_assignment

HAS_R = bool(shutil.which("Rscript"))
READINGS = (("top", 0.8), ("stem", 1.0), ("stem", 1.5))  # the canopy's highest cell within so many metres


def holes(sites: Sites) -> None:
    """The share of the flown area without a height."""
    files = sites.files("shore/ca_ontario*.laz")
    for name, inputs in (("as delivered", files), ("stripped", sites.stripped(files))):
        results = sites.run(inputs, "canopy", "EPSG:26917")
        height = results.cube["canopy/height"]
        flown = results.cube["survey/flown"].rio.reproject_match(height).values > 0
        say(
            site=f"ontario, {name}",
            cell=height.rio.resolution()[0],
            holes=float(np.isnan(height.values)[flown].mean()),
        )


def height_at(raster: Path, places: np.ndarray, radius: float) -> np.ndarray:
    with rasterio.open(raster) as image:
        values = image.read(1)
        x, y = image.transform * np.meshgrid(np.arange(image.width) + 0.5, np.arange(image.height) + 0.5)
    return np.array([np.nanmax(values[np.hypot(x - east, y - north) <= radius]) for east, north, _ in places])


def matched(tops: Path, reference: Path) -> dict[str, np.ndarray]:
    """The x, y and height of the tops and the stems that match by the scorer's rule, pair by pair."""
    found, stems = gpd.read_file(tops, layer="tops"), pd.read_csv(reference)[["x", "y", "h"]].to_numpy()
    found = np.column_stack([found.geometry.x, found.geometry.y, found["height"]])
    apart = np.linalg.norm(found[:, None] - stems, axis=2)
    fits = apart < 2.1 + 0.14 * stems[:, 2]
    rows, columns = linear_sum_assignment(np.where(fits, apart, 1e6))
    return {"top": found[rows[fits[rows, columns]]], "stem": stems[columns[fits[rows, columns]]]}


def tops(sites: Sites, site: str, files: list[Path], code: int, reference: Path) -> tuple[Path, Path]:
    """Score every tool's tops, and return the folders of our maps and of lidR's."""
    ours, theirs = sites.run(files, "trees", f"EPSG:{code}").folder / "maps", sites.folder()
    if HAS_R:
        run_r("canopy_sites.R", theirs, code, *files)
    for path in (ours / "trees.gpkg", *sorted(theirs.glob("*.gpkg"))):
        say(site=site, tool=path.stem, **sites.tool("score.py")["tops"](path, reference))
    return ours, theirs


def chablais(sites: Sites) -> None:
    (reference,) = sites.files("trees/fr_chablais_trees.csv")
    ours, theirs = tops(sites, "chablais", sites.files("trees/fr_chablais*.laz"), 2154, reference)
    for finder in (ours / "trees.gpkg", *theirs.glob("lmf_3m_on_canopy.gpkg")):
        pairs = matched(finder, reference)
        rasters = (ours / "canopy_height.tif", *sorted(theirs.glob("*.tif")))
        for (place, radius), raster in product(READINGS, rasters):
            errors = height_at(raster, pairs[place], radius) - pairs["stem"][:, 2]
            figures = {
                "bias": errors.mean(),
                "mean_error": np.abs(errors).mean(),
                "rms": np.sqrt(np.mean(errors**2)),
            }
            say(
                stems=len(errors),
                matched_by=finder.stem,
                read=f"{place}, {radius} m",
                canopy=raster.stem,
                **figures,
            )


def sierra(sites: Sites) -> None:
    plots, boxes = sites.files("trees/us_*.laz"), gpd.read_file(*sites.files("trees/us_teak_boxes.gpkg"))
    for name, files in (("chosen on", plots[::2]), ("held out", plots[1::2]), ("all", plots)):
        headers = [laspy.read(file).header for file in files]
        area = shapely.union_all([shapely.box(*header.mins[:2], *header.maxs[:2]) for header in headers])
        boxes[boxes.intersects(area)].to_file(reference := sites.folder() / "boxes.gpkg")
        tops(sites, f"sierra, {name}", files, 32611, reference)


if __name__ == "__main__":
    with real_sites(__doc__) as opened:
        for part in (holes, chablais, sierra):
            part(opened)
