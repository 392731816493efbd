"""Dead trees from a few marks, on a simulated photograph and on real ones."""

import json
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely

import lakeshore
from benchmarks import dead_trees as real
from benchmarks.forest_accuracy import simulated_figures
from lakeshore.engine.stages import images as image_stages
from lakeshore.grid.rasters import RasterGrid
from lakeshore.products.forest.dead.mapping import find_centres
from lakeshore.simulation.survey import ORIGIN
from lakeshore.simulation.woods import write_photograph
from tests.images import read_map
from tests.surveys import polygons, square, write_vectors

MARKS, FINDS = "survey/dead.csv", "out/maps/dead_trees.gpkg"

pytestmark = pytest.mark.usefixtures("woods")


def catalog(dead_trees=MARKS, images="survey/photograph.tif", **forest):
    content = {"images": str(images), "products": {"forest": forest | {"dead_trees": dead_trees}}}
    Path("catalog.yaml").write_text(json.dumps(content))
    return "catalog.yaml"


def points_on(woods, loss, count):
    """On the crowns in plainest view that have lost so many per cent."""
    shown = np.bincount(woods.tree[woods.lit], minlength=len(woods.trees["x"]))
    rows = np.argsort(-shown * (woods.trees["defoliation"] == loss))[:count]
    return list(shapely.points(woods.trees["x"][rows] + ORIGIN[0], woods.trees["y"][rows] + ORIGIN[1]))


def loss_under(woods):
    return np.where(woods.lit, woods.trees["defoliation"][woods.tree], np.nan)


@pytest.mark.slow
def test_marks_alone_give_dead_crowns_their_counts_and_defoliation(run, woods):
    write_vectors("stands.gpkg", [square(0, 0, 120, ORIGIN), square(900, 0, 30, ORIGIN)])
    summary = run(catalog(compartments="stands.gpkg"))
    record, dead, loss = summary["forest"]["dead_trees"], read_map("dead_trees") == 1, loss_under(woods)
    assert summary["warnings"] == [] and record["marks"] == 10
    assert dead[loss == 100].mean() > 0.6 and dead[loss < 50].mean() < 0.01
    assert read_map("forest_mask")[dead].all()

    crowns = geopandas.read_file(FINDS)
    assert (
        len(crowns) == record["crowns"] == pytest.approx(np.sum(woods.trees["defoliation"] == 100), rel=0.3)
    )
    assert crowns["id"].is_unique and crowns.is_valid.all() and crowns["marked"].sum() >= 10
    assert crowns.area.sum() == pytest.approx(dead.sum() * 0.09) == record["hectares"] * 1e4
    stands = polygons("out", "compartments")
    inside = (crowns["x"] < ORIGIN[0] + 120) & (crowns["y"] < ORIGIN[1] + 120)
    np.testing.assert_array_equal(stands["dead_trees"], [inside.sum(), np.nan])
    assert stands["dead_hectares"][0] == pytest.approx(dead[-400:, :400].sum() * 0.09 / 1e4, abs=1e-4)

    figures = simulated_figures(Path("out"), woods, Path("survey/crowns.csv"))
    assert figures["r2"] > 0.8 and abs(figures["bias"]) < 6
    assert "Figure: Dead trees" in Path("out/report.html").read_text("utf-8")
    assert run("catalog.yaml")["forest"]["blocks_computed"] == 0

    run(catalog(None))
    assert not list(Path("out/maps").glob("dead*"))


@pytest.mark.slow
def test_image_tiles_leave_no_seam_and_an_area_cuts_the_maps(run, monkeypatch):
    run(catalog())
    monkeypatch.setattr(image_stages, "IMAGE_TILE", 256)
    run(catalog(), out="cut")
    whole, cut = (lakeshore.open_cube(out)["forest"] for out in ("out", "cut"))
    for name in ("dead_score", "dead_crowns", "dead_trees"):
        np.testing.assert_array_equal(whole[name], cut[name])
    outlines = (geopandas.read_file(f"{out}/maps/dead_trees.gpkg").normalize() for out in ("out", "cut"))
    assert len({tuple(sorted(shapes.to_wkt(rounding_precision=2))) for shapes in outlines}) == 1

    corners = np.add([(30, 60), (150, 60), (30, 180)], ORIGIN[:2])
    write_vectors("area.gpkg", [area := shapely.Polygon(corners)])
    assert run(catalog(), "--area", "area.gpkg", out="part")["forest"]["dead_trees"]["marks"] == 10
    part, inside = read_map("dead_trees", "part"), np.tri(400, k=-1, dtype=bool)
    assert (part[inside.T] == 255).all() and (read_map("forest_mask", "part")[inside.T] == 255).all()
    np.testing.assert_array_equal(part[inside], read_map("dead_trees")[100:500, 100:500][inside])
    crowns = geopandas.read_file("part/maps/dead_trees.gpkg")
    assert len(crowns) and crowns.intersects(area).all()


@pytest.mark.slow
def test_a_stored_model_serves_a_photograph_of_another_exposure_and_colour(run, refusal, woods):
    run(catalog())
    gains = np.array([11, 10.5, 9, 10])[:, None, None]
    write_photograph(Path("next.tif"), woods.grid, (np.rint(woods.bands) * gains).astype(np.uint16))
    record = run(catalog("out/maps/dead_trees_model.json", "next.tif"), out="next")["forest"]
    first, second = read_map("dead_trees") == 1, read_map("dead_trees", "next") == 1
    assert 2 * np.sum(first & second) / (first.sum() + second.sum()) > 0.9
    assert not record["dead_trees"]["fitted"] and record["damage"]

    model = json.loads(Path("out/maps/dead_trees_model.json").read_text("utf-8"))
    for change, cause in (
        ({"format_version": 2}, "Upgrade lakeshore"),
        ({"terms": {"nir": [0, 1, 0, 0]}}, "not those of a fitted model"),
        ({"threshold": 7}, "threshold"),
    ):
        Path("model.json").write_text(json.dumps(model | change))
        assert cause in refusal("run", catalog({"model": "model.json"}), "--workers", 1)


@pytest.mark.slow
def test_verdicts_correct_the_next_run_and_are_never_overwritten(run, refusal, woods):
    run(catalog())
    before, crowns = Path("out/maps/dead_trees_model.json").read_text("utf-8"), geopandas.read_file(FINDS)
    wrong = crowns[~crowns["marked"]].nsmallest(2, "score")
    crowns.loc[wrong.index, "verdict"] = "Not dead"
    crowns.loc[crowns[~crowns["marked"]]["score"].idxmax(), "verdict"] = "dead"
    crowns.to_file(FINDS, layer="crowns")
    assert "holds your verdicts" in refusal("run", catalog(), "-o", "out", "--workers", 1)

    shutil.move(FINDS, "checked.gpkg")
    record = run(catalog({"path": MARKS, "corrections": "checked.gpkg"}))["forest"]["dead_trees"]
    assert (record["marks"], record["refuted"]) == (11, 2)
    assert geopandas.read_file(FINDS).intersection(wrong.union_all()).area.sum() < 0.01
    assert Path("out/maps/dead_trees_model.json").read_text("utf-8") != before


@pytest.mark.slow
def test_a_few_bad_marks_are_named_and_left_out_and_a_refusal_keeps_the_maps(run, refusal, scheduler, woods):
    shapes = [*points_on(woods, 100, 5), *points_on(woods, 0, 1), shapely.Point(ORIGIN[0] + 900, ORIGIN[1])]
    write_vectors("marks.gpkg", shapes, "EPSG:4326", name=[*"abcde", "green", "far"])
    summary = run(catalog("marks.gpkg"))
    outside, few, healthy = summary["warnings"]
    assert "outside the images" in outside and "far" in outside and "too few" in few
    assert "healthy tree" in healthy and "green" in healthy
    assert summary["forest"]["dead_trees"]["marks"] == 5
    assert not geopandas.read_file(FINDS).intersects(shapes[5]).any()

    write_vectors("green.gpkg", points_on(woods, 0, 5))
    assert "healthy trees" in refusal("run", catalog("green.gpkg", cell=0.6), "--scheduler", scheduler)
    np.testing.assert_array_equal(lakeshore.Results("out").read("forest/dead_trees"), read_map("dead_trees"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("two.gpkg", "too few marks: 2"),
        ("far.gpkg", "lies outside the images"),
        ("green.gpkg", "5 of 5 marks look like healthy trees"),
        ("stand.gpkg", "over 100 m wide"),
        ("line.gpkg", "no point or polygon"),
        ({"path": MARKS, "model": "model.json"}, "give either 'path'"),
        ({"path": MARKS, "corrections": "unsure.gpkg"}, "'perhaps' is no verdict"),
        ({"path": MARKS, "corrections": "two.gpkg"}, "no column 'verdict'"),
    ],
)
def test_bad_marks_name_their_cause(refusal, scheduler, woods, settings, cause):
    write_vectors("two.gpkg", points_on(woods, 100, 2))
    write_vectors("far.gpkg", [square(900, north, 5, ORIGIN) for north in range(0, 50, 10)])
    write_vectors("green.gpkg", points_on(woods, 0, 5))
    write_vectors("stand.gpkg", [square(0, 0, 150, ORIGIN)])
    write_vectors("line.gpkg", [square(0, 0, 5, ORIGIN).boundary])
    write_vectors("unsure.gpkg", points_on(woods, 100, 1), verdict=["perhaps"])
    assert cause in refusal("run", catalog(settings), "--scheduler", scheduler)


def test_crowns_that_touch_have_a_centre_each_and_so_has_a_speck():
    rows, columns = np.indices((30, 40))
    dead = (np.hypot(rows - 12, columns - 10) < 5.5) | (np.hypot(rows - 12, columns - 20) < 5.5)
    dead[19, 10] = True
    centres = find_centres(dead, 3.0, RasterGrid(0, 0, 0.6, *dead.shape))
    assert np.transpose(centres).tolist() == [[12, 10], [12, 20], [19, 10]]


@pytest.mark.slow
def test_real_dead_crowns_are_found_and_stay_in_the_mask(run, data):
    """Four of the twelve scenes, two of each half."""
    found = []
    for scene in real.scenes(data)[:4]:
        summary = run(catalog(str(real.marks_of(scene)), scene), out=scene.stem)
        assert summary["forest"]["dead_trees"]["marks"] == 10
        found.append(real.figures(Path(scene.stem), scene))
    assert np.mean([figures["f1"] for figures in found]) > 0.58
    assert min(figures["unmarked_in_mask"] for figures in found) > 0.85
