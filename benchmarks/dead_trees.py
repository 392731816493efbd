"""Find the dead crowns of twelve real photographs from ten marks each, and score them against the labels.

Prints a line of JSON for each scene, and the means of each half. The marks are given as they are, then as a
user might: as points, as boxes, and five or three alone. Then ten finds are corrected, each scene gets the
model of the one before, and the mask is made without marks.
"""

import json
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import shapely
from rasterio.features import rasterize

import lakeshore
from benchmarks.real_sites import Sites, real_sites, say

BESIDE_MARKS = 1.2  # metres that score.py leaves out
FORMS = {
    "polygons": lambda shapes: shapes,
    "points": shapely.point_on_surface,
    "boxes": shapely.envelope,
    "five": lambda shapes: shapes[:5],
    "three": lambda shapes: shapes[:3],
}


def scenes(data: Path) -> list[Path]:
    """The photographs. The constants were chosen on the first, the third and so on."""
    return [Path(str(path).replace("_dead.", ".")) for path in sorted(data.glob("dead_trees/*_dead.tif"))]


def marks_of(scene: Path) -> Path:
    return scene.with_name(f"{scene.stem}_marked.geojson")


def figures(out: Path, scene: Path, checked: tuple = ()) -> dict[str, float]:
    """As `score.py dead`, with the precision, the recall, and the share of the labels in the mask."""
    with rasterio.open(scene.with_name(f"{scene.stem}_dead.tif")) as labels:
        truth, marks = labels.read(1) > 0, geopandas.read_file(marks_of(scene)).buffer(BESIDE_MARKS)
        judged = (
            rasterize(
                [*marks, *shapely.buffer(checked, BESIDE_MARKS)], truth.shape, transform=labels.transform
            )
            == 0
        )
    with (
        rasterio.open(out / "maps/dead_trees.tif") as one,
        rasterio.open(out / "maps/forest_mask.tif") as two,
    ):
        found, mask = (one.read(1) == 1) & judged, two.read(1) == 1
    hits, labelled = np.sum(found & truth), np.sum(truth & judged)
    return {
        "f1": 2 * hits / (found.sum() + labelled),
        "precision": hits / max(found.sum(), 1),
        "recall": hits / labelled,
        "in_mask": mask[truth].mean(),
        "unmarked_in_mask": mask[truth & judged].mean(),
    }


def run(sites: Sites, scene: Path, **forest: object) -> Path:
    catalog = sites.folder() / "catalog.yaml"
    catalog.write_text(json.dumps({"images": str(scene), "products": {"forest": forest}}))
    return lakeshore.run(catalog, catalog.with_name("out"), client=sites.client).folder


def with_marks(sites: Sites, scene: Path, form: str) -> Path:
    marks, file = geopandas.read_file(marks_of(scene)), sites.folder() / "marks.gpkg"
    geopandas.GeoSeries(FORMS[form](marks.geometry.to_numpy()), crs=marks.crs).to_file(file)
    return run(sites, scene, dead_trees=str(file))


def corrected(sites: Sites, scene: Path, out: Path) -> list[dict[str, float]]:
    """The figures before and after the labels have judged ten of the finds, away from those ten."""
    crowns, file = geopandas.read_file(out / "maps/dead_trees.gpkg"), sites.folder() / "checked.gpkg"
    crowns = crowns[~crowns["marked"]].sample(frac=1, random_state=0)[:10]
    with rasterio.open(scene.with_name(f"{scene.stem}_dead.tif")) as labels:
        dead = [value > 0 for (value,) in labels.sample(crowns[["x", "y"]].to_numpy())]
    crowns.assign(verdict=np.where(dead, "dead", "not dead")).to_file(file)
    again = run(sites, scene, dead_trees={"path": str(marks_of(scene)), "corrections": str(file)})
    return [figures(folder, scene, tuple(crowns.geometry)) for folder in (out, again)]


def say_means(form: str, rows: list[dict[str, float]]) -> None:
    for half, part in (("chosen on", rows[::2]), ("held out", rows[1::2]), ("all", rows)):
        say(marks=form, scenes=half, **{key: float(np.mean([row[key] for row in part])) for key in rows[0]})


def main() -> None:
    with real_sites(__doc__) as sites:
        photographs, score = scenes(sites.shared / "data"), sites.tool("score.py")["dead"]
        outputs = [with_marks(sites, scene, "polygons") for scene in photographs]
        for scene, out in zip(photographs, outputs, strict=True):
            labels = scene.with_name(f"{scene.stem}_dead.tif")
            scorer = score(out / "maps/dead_trees.tif", labels, marks_of(scene))["f1"]
            say(scene=scene.stem, scorer=scorer, **figures(out, scene))
        say_means("polygons", list(map(figures, outputs, photographs)))
        for form in list(FORMS)[1:]:
            say_means(form, [figures(with_marks(sites, scene, form), scene) for scene in photographs])
        pairs = [corrected(sites, *pair) for pair in zip(photographs, outputs, strict=True)]
        for form, rows in zip(("before ten verdicts", "after them"), zip(*pairs, strict=True), strict=True):
            say_means(form, list(rows))
        models = np.roll([str(out / "maps/dead_trees_model.json") for out in outputs], 1).tolist()
        applied = (run(sites, s, dead_trees={"model": m}) for s, m in zip(photographs, models, strict=True))
        say_means("another scene's model", list(map(figures, applied, photographs)))
        say_means("none", [mask_alone(run(sites, scene), scene) for scene in photographs])


def mask_alone(out: Path, scene: Path) -> dict[str, float]:
    with rasterio.open(scene.with_name(f"{scene.stem}_dead.tif")) as labels:
        truth = labels.read(1) > 0
    with rasterio.open(out / "maps/forest_mask.tif") as mask:
        return {"in_mask": np.mean(mask.read(1)[truth] == 1)}


if __name__ == "__main__":
    main()
