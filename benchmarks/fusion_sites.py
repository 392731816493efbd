"""Map real images of several dates with `fusion`, by default and as published.

Prints the accuracy of the clusters against each reference, and the change in three photographs of a park.
Then felled woods are planted into the Sentinel-2 pair, and one photograph is moved by a cell against itself.
"""

import json
from pathlib import Path

import numpy as np
import rasterio

import lakeshore
from benchmarks.real_sites import Sites, real_sites, say

SATELLITE = {"blue": 1, "green": 2, "red": 3, "nir": 4}
NAIP = {"red": 1, "green": 2, "blue": 3, "nir": 4}
PAIRS = {
    "mx_reference": ("mx_landsat7_1999-11-18", "mx_landsat7_2002-04-16"),
    "si_reference": ("si_sentinel2_2015-07-11", "si_sentinel2_2015-09-09"),
}
YEARS = (2016, 2018, 2020)
# The cells of 2 m around the stream's mouth, where mud, plants and water have truly changed places.
# It is model-labelled from the pictures.
MOUTH = np.s_[27:57, 22:40]
FELLED = (np.s_[70:80], np.s_[:25], np.s_[60:100], np.s_[30:80])  # rows of the Sentinel-2 images
FOREST, GRASS = 2, 3  # in the Slovenian reference
TREES, OTHER = 3, 4


def park_images(data: Path) -> list[dict]:
    paths = {year: data / f"imagery/us_naip_park_lake_{year}.tif" for year in YEARS}
    return [{"path": str(path), "date": f"{year}-07-01", "bands": NAIP} for year, path in paths.items()]


def covers(results: lakeshore.Results) -> np.ndarray:
    dates = results.summary["fusion"]["dates"]
    return np.array([results.read(f"fusion/landcover_{date['date']}").values for date in dates])


def park_change(maps: np.ndarray) -> dict[str, list[float]]:
    """The share of the cells that change between successive dates: away from the mouth, and there."""
    changed, mouth = maps[1:] != maps[:-1], np.zeros(maps.shape[1:], bool)
    mouth[MOUTH] = True
    parts = {"away": ~mouth, "mouth": mouth}
    return {name: changed[:, cells].mean(axis=1).round(4).tolist() for name, cells in parts.items()}


def fell(data: Path, path: Path, rows: slice) -> np.ndarray:
    """Write the later Sentinel-2 image with the forest of some rows replaced by its grass. Return where."""
    with rasterio.open(data / "imagery/si_reference.tif") as source:
        reference = source.read(1)
    with rasterio.open(data / f"imagery/{PAIRS['si_reference'][1]}.tif") as source:
        bands, profile = source.read(), source.profile
    felled, grass = np.zeros(reference.shape, bool), bands[:, reference == GRASS]
    grass = grass[:, grass[2] > np.median(grass[2])]  # the register's grass holds many shrubs
    felled[rows] = reference[rows] == FOREST
    bands[:, felled] = np.random.default_rng(0).choice(grass, felled.sum(), axis=1)
    with rasterio.open(path, "w", **profile) as image:
        image.write(bands)
    return felled


def move(source: Path, path: Path, metres: float) -> None:
    with rasterio.open(source) as image:
        bands, profile = image.read(), image.profile
    profile["transform"] = rasterio.Affine.translation(metres, 0) @ profile["transform"]
    with rasterio.open(path, "w", **profile) as image:
        image.write(bands)


def fuse(sites: Sites, images: list[dict], method: str) -> lakeshore.Results:
    catalog = sites.folder() / "catalog.yaml"
    catalog.write_text(json.dumps({"images": images, "products": {"fusion": {"method": method}}}))
    return lakeshore.run(catalog, catalog.with_name("out"), client=sites.client)


def main() -> None:
    with real_sites(__doc__) as sites:
        data, score = sites.shared / "data", sites.tool("score.py")["clusters"]
        pairs = {
            reference: [{"path": str(data / f"imagery/{name}.tif"), "bands": SATELLITE} for name in names]
            for reference, names in PAIRS.items()
        }
        park = park_images(data)
        move(Path(park[-1]["path"]), moved := sites.work / "moved.tif", 2)
        for method in ("default", "paper"):
            for reference, images in pairs.items():
                results = fuse(sites, images, method)
                files = [results.folder / date["clusters_map"] for date in results.summary["fusion"]["dates"]]
                accuracy = [
                    float(score(file, data / f"imagery/{reference}.tif")["accuracy"]) for file in files
                ]
                changed = float(np.mean(np.not_equal(*covers(results))))
                say(method=method, site=reference, accuracy=accuracy, changed=changed)
            say(method=method, site="park", **park_change(covers(fuse(sites, park, method))))

            for rows in FELLED:
                felled = fell(data, later := sites.folder() / "2015-09-09.tif", rows)
                images = [pairs["si_reference"][0], {"path": str(later), "bands": SATELLITE}]
                before, after = covers(fuse(sites, images, method))[:, : felled.shape[0], : felled.shape[1]]
                found = float(np.mean(((before == TREES) & (after == OTHER))[felled]))
                elsewhere = float(np.mean((before != after)[~felled]))
                say(method=method, site="felled", share=felled.mean(), found=found, elsewhere=elsewhere)
            images = [park[-1], park[-1] | {"path": str(moved), "date": "2021-07-01"}]
            before, after = covers(fuse(sites, images, method))
            say(method=method, site="moved", changed=float(np.mean((before != after)[before * after > 0])))


if __name__ == "__main__":
    main()
