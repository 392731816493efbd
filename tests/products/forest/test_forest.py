"""Forest health on a simulated photograph, and on real ones."""

import csv
import json
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from scipy import ndimage

import lakeshore
from benchmarks.forest_accuracy import simulated_figures, town_figures, town_images
from lakeshore.engine.stages import images as image_stages
from lakeshore.simulation.survey import ORIGIN
from lakeshore.simulation.woods import write_photograph
from tests.images import read_map, write_image
from tests.surveys import polygons, square, write_las, write_vectors

MEMBERS = {"bright": [199, 110, 115, 91], "dark": [197, 75, 80, 61], "dead": [163, 140, 131, 111]}
PHOTOGRAPH, CROWNS = "survey/photograph.tif", "survey/crowns.csv"
FIELD = {"end_members": CROWNS, "crowns": CROWNS}

pytestmark = pytest.mark.usefixtures("woods")


def catalog(*images, points=(), **forest):
    content = {"images": images or [PHOTOGRAPH], "points": points, "products": {"forest": forest}}
    Path("catalog.yaml").write_text(json.dumps(content))
    return "catalog.yaml"


def plot(west, south, side):
    return square(west, south, side, ORIGIN)


def cut(path, woods, west, east, gain=1.0):
    """Columns of the photograph."""
    grid = woods.grid._replace(west=west * woods.grid.cell, columns=east - west)
    write_photograph(Path(path), grid, np.rint(woods.bands[..., west:east] * gain).astype(np.uint8))
    return path


@pytest.mark.slow
def test_the_mask_and_the_defoliation_of_other_crowns_beat_the_papers(run, woods):
    record = run(catalog(**FIELD))["forest"]
    figures = simulated_figures(Path("out"), woods, Path(CROWNS))
    assert min(figures["lit_accuracy"], figures["crown_accuracy"], figures["dead_kept"]) > 0.89
    assert figures["r2"] >= 0.86 and figures["crowns"] > 300 and abs(figures["bias"]) < 2
    percent, classes = read_map("defoliation"), read_map("defoliation_class")
    assert (np.nanmin(percent), np.nanmax(percent)) == (0, 100)
    hectares = [np.sum(classes == code) * 0.09 / 1e4 for code in range(5)]
    assert [item["hectares"] for item in record["damage"]] == pytest.approx(hectares)
    assert "Dying and dead" in Path("out/report.html").read_text("utf-8")
    assert run("catalog.yaml")["forest"]["blocks_computed"] == 0


@pytest.mark.slow
def test_the_papers_procedure_has_no_correction_for_shade(run, woods):
    record = run(catalog(method="paper", **FIELD))["forest"]
    figures = simulated_figures(Path("out"), woods, Path(CROWNS))
    assert figures["lit_accuracy"] > 0.97 and figures["bias"] > 2
    assert record["groups"][0]["light"] is None
    np.testing.assert_array_equal(read_map("forest_mask") == 1, ~np.isnan(read_map("defoliation")))


@pytest.mark.slow
def test_without_end_members_the_mask_is_made_and_the_rest_is_asked_for(run, woods):
    run(catalog(**FIELD))
    summary = run(catalog(compartments="survey/compartments.csv"))
    assert "products.forest.end_members" in summary["warnings"][0]
    assert np.mean(read_map("forest_mask") == woods.lit) > 0.89
    assert not Path("out/maps/defoliation.tif").exists()
    assert "not evaluated: no end members" in polygons("out", "compartments")["status"]


@pytest.mark.parametrize(("gain", "dtype"), [(16, np.uint16), (1 / 512, np.float32)])
@pytest.mark.slow
def test_the_scale_of_the_numbers_does_not_show(run, refusal, woods, gain, dtype):
    run(catalog(**FIELD))
    write_photograph(Path("other.tif"), woods.grid, (np.rint(woods.bands) * gain).astype(dtype))
    run(catalog("other.tif", **FIELD), out="other")
    np.testing.assert_array_equal(read_map("forest_mask"), read_map("forest_mask", "other"))
    np.testing.assert_allclose(read_map("defoliation"), read_map("defoliation", "other"), atol=0.11)
    assert "8-bit" in refusal("run", catalog("other.tif", preset="photographs-4-24"))


@pytest.mark.slow
def test_image_tiles_leave_no_seam(run, monkeypatch):
    settings = FIELD | {"segment_cell": 0.6, "scale": 15, "photographs": {"*": {"grow": 1}}}
    run(catalog(**settings), "--tile-size", 1000)
    monkeypatch.setattr(image_stages, "IMAGE_TILE", 256)
    assert run("catalog.yaml", "--tile-size", 50, out="cut")["forest"]["blocks"] == 12
    differs = read_map("forest_mask") != read_map("forest_mask", "cut")
    assert differs.mean() < 0.001
    assert not differs[:, 510:514].any() and not differs[510:514].any()


@pytest.mark.slow
def test_the_user_corrects_the_mask(run):
    named = run(catalog())["forest"]["photographs"][0]["classes"]
    before, codes = read_map("forest_mask") == 1, lakeshore.open_cube("out")["forest/isodata"].values
    assert len(named) == 9 and np.bincount(codes.ravel())[1:].min() >= 100
    assert named[0]["reason"] == "in shade"

    for pixels, move in ((1, ndimage.maximum_filter), (-1, ndimage.minimum_filter)):
        run(catalog(photographs={"PHOTO*": {"grow": pixels}}))
        np.testing.assert_array_equal(read_map("forest_mask"), move(before, 3))
    run(catalog(photographs={"photograph": {"classes": {1: "crown", 9: "other"}}}))
    np.testing.assert_array_equal(read_map("forest_mask"), (before | (codes == 1)) & (codes != 9))

    write_vectors("out.gpkg", [plot(0, 150, 60)])
    write_vectors("in.gpkg", [plot(180, 0, 60)])
    run(catalog(exclude="out.gpkg", include="in.gpkg"))
    after = read_map("forest_mask")
    assert before[:200, :200].any() and not after[:200, :200].any()
    assert before[-200:, -200:].mean() < 0.05 < 0.3 < after[-200:, -200:].mean()


@pytest.mark.slow
def test_examples_name_the_classes(run, woods):
    row, column = np.argwhere(ndimage.binary_erosion(woods.lit, iterations=8))[0]
    write_vectors("seen.gpkg", [plot(column * 0.3, 210 - row * 0.3, 1.2)], **{"class": ["Other"]})
    named = run(catalog(examples="seen.gpkg"))["forest"]["photographs"][0]["classes"]
    assert {item["name"] for item in named if item["reason"] == "as in the examples"} == {"other"}
    assert read_map("forest_mask")[row - 4 : row, column : column + 4].mean() < 0.2


@pytest.mark.slow
def test_lidar_removes_what_is_low_and_its_trees_get_their_defoliation(run, woods):
    y, x = (axis[::2, ::2].ravel() for axis in np.meshgrid(*woods.grid.centres(), indexing="ij"))
    z = np.where(y > 150, 0, woods.heights[::2, ::2].ravel())  # felled since the photograph
    ground = np.arange(0, len(x), 7)
    x, y, z = np.r_[x, x[ground]], np.r_[y, y[ground]], np.r_[z, 0 * ground]
    write_las("points.las", x, y, z, origin=ORIGIN[:2], classification=np.where(z > 0, 5, 2))
    path = catalog(points=["points.las"], end_members=MEMBERS, dead_trees="survey/dead.csv")
    record = run(path, "--products", "forest,trees")["forest"]
    mask, dead = read_map("forest_mask"), read_map("dead_trees")
    assert record["lidar"] and np.mean(mask[210:] == woods.lit[210:]) > 0.94
    assert mask[:190].mean() < 0.005 and dead[:190].mean() < 0.001 < dead[210:].mean()  # but for the marks

    crowns, tops = (
        polygons("out", "tree_defoliation"),
        geopandas.read_file("out/maps/trees.gpkg", layer="tops"),
    )
    tops = tops.set_index("id").loc[crowns["id"]].geometry
    rows, columns = ((way / 0.3).astype(int) for way in (ORIGIN[1] + 210 - tops.y, tops.x - ORIGIN[0]))
    truth, rated = woods.trees["defoliation"][woods.tree[rows, columns]], ~np.isnan(crowns["defoliation"])
    errors = (crowns["defoliation"] - truth)[rated]
    assert rated.sum() == sum(record["trees"]["classes"]) > 150
    assert abs(np.median(errors)) < 5 and np.median(np.abs(errors)) < 8
    assert np.median(crowns["dead_percent"][truth == 100]) > 30 > crowns["dead_percent"][truth < 30].mean()


@pytest.mark.slow
def test_groups_have_their_own_fit_and_priority_decides_the_overlap(run, woods):
    images = cut("west.tif", woods, 0, 400), cut("east.tif", woods, 300, 800, gain=0.7)
    dim = {name: [0.7 * value for value in spectrum] for name, spectrum in MEMBERS.items()}
    settings = {"end_members": MEMBERS, "groups": {"dim": {"end_members": dim}}}
    run(catalog(end_members=MEMBERS), out="whole")
    for priority, seam in ((0, 400), (1, 300)):
        corrections = {"east": {"group": "dim", "priority": priority}}
        record = run(catalog(*images, photographs=corrections, **settings))["forest"]
        numbers = lakeshore.open_cube("out")["forest/photograph"].values
        assert np.flatnonzero(np.diff(numbers[0])).tolist() == [seam - 1]
        assert np.nanmean(np.abs(read_map("defoliation") - read_map("defoliation", "whole"))) < 1.5
    assert {group["name"]: group["method"] for group in record["groups"]} == {
        "": "two-point",
        "dim": "two-point",
    }


@pytest.mark.slow
def test_compartments_have_their_mean_or_are_not_evaluated(run):
    shapes = [plot(0, 150, 60), plot(210, 0, 30), plot(900, 0, 30)]
    write_vectors("stands.gpkg", shapes, "EPSG:4326", name=["=1+1", "field", "<b>far</b>"])
    record = run(catalog(compartments="stands.gpkg", **FIELD))["forest"]
    rows = list(csv.DictReader(Path("out/maps/compartments.csv").read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", "field", "<b>far</b>"]
    mean = np.nanmean(read_map("defoliation")[:200, :200])
    assert float(rows[0]["defoliation"]) == pytest.approx(mean, abs=0.01)
    assert [(row["status"], row["defoliation"]) for row in rows[1:]] == [
        ("not evaluated: no forest", ""),
        ("not evaluated: outside the photographs", ""),
    ]
    stored = polygons("out", "compartments")
    assert stored["name"][0] == "=1+1" and stored["defoliation"][0] == float(rows[0]["defoliation"])
    assert sum(item["count"] for item in record["compartments"]["classes"]) == 1


@pytest.mark.slow
def test_a_crown_outside_is_named_and_left_out(run):
    outside = f'far,40,,EPSG:32633,"{plot(900, 0, 5).wkt}"\n'
    Path("more.csv").write_text(Path(CROWNS).read_text("utf-8") + outside, "utf-8")
    summary = run(catalog(end_members=CROWNS, crowns="more.csv"), status=3)
    assert "outside the photographs" in summary["failures"][0] and "far" in summary["failures"][0]
    assert summary["forest"]["groups"][0]["fit"]["crowns"] == 38


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"end_members": MEMBERS | {"dead": [198, 92.5, 97.5, 76]}}, "collinear"),
        (
            {"end_members": {name: [v / 500 for v in bands] for name, bands in MEMBERS.items()}},
            "another scale",
        ),
        ({"end_members": MEMBERS, "crowns": "far.gpkg"}, "lies outside the photographs"),
        ({"end_members": MEMBERS, "crowns": "few.gpkg"}, "needs 5 crowns"),
        ({"end_members": MEMBERS, "preset": "photographs-4-24"}, "Remove one"),
        ({"photographs": {"nothing": {"grow": 1}}}, "matches none"),
        ({"photographs": {"*": {"classes": {12: "crown"}}}}, "no class 12"),
        ({"groups": {"late": {}}}, "no photograph is in the group"),
    ],
)
def test_bad_settings_name_their_cause(refusal, scheduler, settings, cause):
    write_vectors("far.gpkg", [plot(900, 0, 5)], defoliation=[30])
    write_vectors("few.gpkg", shapely.buffer([plot(20, 150, 9), plot(40, 150, 9)], 1), defoliation=[30, 50])
    assert cause in refusal("run", catalog(**settings), "--scheduler", scheduler)


def test_three_bands_are_refused(refusal, scheduler, woods):
    write_image("colour.tif", woods.bands[:3].astype(np.uint8))
    message = refusal("run", catalog("colour.tif"), "--scheduler", scheduler)
    assert "3 of the four bands" in message and "infrared" in message


@pytest.mark.parametrize("name", ["a", "b", "c"])
@pytest.mark.slow
def test_real_forests_keep_what_is_lit_and_green(run, data, name):
    path = data / "imagery" / f"us_naip_forest_{name}_2020.tif"
    run(catalog({"path": str(path), "bands": {"red": 1, "green": 2, "blue": 3, "nir": 4}}))
    mask = read_map("forest_mask") == 1
    with rasterio.open(path) as image:
        red, nir = image.read([1, 4], out_shape=mask.shape).astype(float)
    assert 0.25 < mask.mean() < 0.7
    assert mask[nir < np.percentile(nir, 15)].mean() < 0.05
    assert np.mean((nir > red)[mask]) > 0.98


@pytest.mark.slow
def test_a_real_park_loses_its_lawn_and_a_real_forest_its_clearing(run, data):
    def mask_of(name):
        path = data / "imagery" / f"us_naip_{name}_2020.tif"
        run(catalog({"path": str(path), "bands": {"red": 1, "green": 2, "blue": 3, "nir": 4}}), out=name)
        return read_map("forest_mask", name) == 1

    park, forest = mask_of("park_lake"), mask_of("forest_a")
    assert 0.2 < park.mean() < 0.35 and forest.mean() > 0.4
    assert park[120:150, 35:70].mean() < 0.1 and forest[100:170, :50].mean() < 0.05


def test_a_real_town_with_its_infrared_in_another_file(run, data):
    run(catalog(*town_images(data)))
    figures = town_figures(Path("out"), data)
    assert figures["precision"] > 0.85 and figures["accuracy"] > 0.7
