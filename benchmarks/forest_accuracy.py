"""The forest mask and defoliation against simulated truth, and the mask of real photographs."""

import json
from pathlib import Path

import laspy
import numpy as np
import rasterio

import lakeshore
from benchmarks.fusion_sites import NAIP
from benchmarks.real_sites import real_sites, say
from lakeshore.api.demo import write_woods
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.woods import Woods

TOWN = "fr_town_77055_627760"
_LEAST_PIXELS = 50  # of a crown in the mask
_TREES, _NOISE = 5, (7, 18, 65, 66)  # classes


def simulated_figures(out: Path, woods: Woods, crowns: Path) -> dict[str, float]:
    """Each tree that is not in `crowns` is rated by the mean of its pixels in the map."""
    with rasterio.open(out / "maps/defoliation.tif") as image:
        percent = image.read(1)
    mask, truth = ~np.isnan(percent), woods.trees["defoliation"]
    crown = mask & (woods.tree >= 0)
    counts, sums = (np.bincount(woods.tree[crown], weights, len(truth)) for weights in (None, percent[crown]))
    counts[[int(line.split(",")[0][1:]) for line in crowns.read_text().splitlines()[1:]]] = 0
    rated = counts >= _LEAST_PIXELS
    errors = sums[rated] / counts[rated] - truth[rated]
    return {
        "lit_accuracy": np.mean(mask == woods.lit),
        "crown_accuracy": np.mean(mask == (woods.tree >= 0)),
        "dead_kept": np.mean(mask[woods.lit & (truth[woods.tree] == 100)]),
        "crowns": int(rated.sum()),
        "r2": np.corrcoef(truth[rated] + errors, truth[rated])[0, 1] ** 2,
        "r2_one_to_one": 1 - np.mean(errors**2) / truth[rated].var(),
        "bias": errors.mean(),
    }


def town_images(data: Path) -> list[dict]:
    colour, infrared = (str(data / "imagery" / f"{TOWN}_{kind}.tif") for kind in ("rgb", "irc"))
    return [{"path": colour, "infrared": {"path": infrared, "band": 1}}]


def town_figures(out: Path, data: Path) -> dict[str, float]:
    """In cells of 1 m, each of the class of its highest point."""
    cloud = laspy.read(data / "tiles" / f"{TOWN}.laz")
    cloud = cloud[~np.isin(cloud.classification, _NOISE)]
    with rasterio.open(out / "maps/forest_mask.tif") as image:
        mask, place = image.read(1) == 1, image.transform
    x, y = rasterio.transform.xy(place, *np.indices(mask.shape).reshape(2, -1))
    cells, members = np.unique(np.floor(x) + 1j * np.floor(y), return_inverse=True)
    shares = np.bincount(members, mask.ravel()) / np.bincount(members)
    cloud = cloud[np.argsort(cloud.z)]
    tops = dict(zip(np.floor(cloud.x) + 1j * np.floor(cloud.y), np.array(cloud.classification), strict=True))
    classes = np.array([tops.get(cell, 0) for cell in cells])
    mask, classes = shares[classes > 0] > 0.5, classes[classes > 0]
    trees, plants = classes == _TREES, np.isin(classes, (3, 4, _TREES))
    return {
        "accuracy": np.mean(mask == trees),
        "precision": np.mean(trees[mask]),
        "recall": np.mean(mask[trees]),
        "accuracy_all_vegetation": np.mean(mask == plants),
    }


def main() -> None:
    with real_sites(__doc__) as sites:
        data = sites.shared / "data"

        def run(images: object, points: tuple = (), **forest: object) -> Path:
            catalog = sites.folder() / "catalog.yaml"
            catalog.write_text(
                json.dumps({"images": images, "points": points, "products": {"forest": forest}})
            )
            return lakeshore.run(catalog, catalog.with_name("out"), client=sites.client).folder

        for seed in range(1, 6):
            woods = write_woods(folder := sites.folder(), Bounds(0, 0, 480, 360), seed)
            field = dict.fromkeys(("end_members", "crowns"), str(crowns := folder / "survey/crowns.csv"))
            marks = {"dead_trees": str(folder / "survey/dead.csv")}
            for name, keys in {
                "default": field,
                "paper": field | {"method": "paper"},
                "marks": marks,
            }.items():
                out = run(str(folder / "survey/photograph.tif"), **keys)
                say(site=f"simulated {seed}", method=name, **simulated_figures(out, woods, crowns))
        for method in ("default", "paper"):
            say(site="town", method=method, **town_figures(run(town_images(data), method=method), data))
            out = run(town_images(data), (str(data / "tiles" / f"{TOWN}.laz"),), method=method)
            say(site="town with its lidar", method=method, **town_figures(out, data))
            for path in sites.files("imagery/us_naip_*_2020.tif"):
                out = run([{"path": str(path), "bands": NAIP}], method=method)
                with rasterio.open(out / "maps/forest_mask.tif") as mask:
                    say(site=path.stem, method=method, forest=np.mean(mask.read(1) == 1))


if __name__ == "__main__":
    main()
