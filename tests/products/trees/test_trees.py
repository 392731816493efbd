import runpy
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

import lakeshore
from lakeshore.products.canopy.model import without_pits
from lakeshore.products.trees.detection import CROWN_FORMS, find_trees
from tests.scenes import ORIGIN
from tests.surveys import assert_same_results, polygons, values_at

STEMS = np.mgrid[5.5:44:11, 5.5:33:11].reshape(2, -1).T + ORIGIN  # of `scenes.scan`


def tops_in(canopy, form="narrow", pulses=12):
    echoes = np.maximum(canopy, 0).astype(np.float32)
    canopy = without_pits(echoes, np.ones(echoes.shape, np.uint8))
    trees = find_trees(canopy, echoes, np.full(echoes.shape, pulses), 2, CROWN_FORMS[form])
    return np.argwhere(np.isfinite(trees.heights)).tolist()


def distances(row, column):
    return np.hypot(*(np.indices((80, 80)) - np.reshape([row, column], (2, 1, 1)))) / 2


def test_a_small_tree_is_found_beside_a_tall_one_and_a_pole_is_none():
    canopy = np.maximum(30 - 5 * distances(40, 30), 12 - 4 * distances(40, 42))
    canopy[10, 70] = 9
    assert tops_in(canopy) == [[40, 30], [40, 42]]


@pytest.mark.parametrize("radius", [3, 6, 9])
def test_the_rim_of_a_round_crown_has_no_top(radius):
    across = distances(40, 40) / radius
    assert tops_in((12 + 8 * np.sqrt(np.maximum(1 - across**2, 0))) * (across < 1)) == [[40, 40]]


def test_pulses_that_slip_into_a_crown_do_not_split_it():
    crown, random = (18 - 0.25 * distances(40, 40) ** 2) * (distances(40, 40) < 5), np.random.default_rng(0)
    crown -= 12 * (random.random(crown.shape) < 0.25) * random.random(crown.shape)
    assert len(tops_in(crown, pulses=4)) == 1 < len(tops_in(crown))


def test_the_branches_of_a_broad_crown_are_one_tree_if_the_user_says_so():
    dome = (15 - 0.05 * distances(40, 40) ** 2) * (distances(40, 40) < 6)
    for row, column in ((34, 40), (45, 36), (44, 46)):
        dome += np.maximum(1 - distances(row, column) / 1.5, 0)
    assert len(tops_in(dome)) > 1 == len(tops_in(dome, "broad"))


def test_each_tree_has_one_top_and_one_crown_with_its_id(mapped_scene):
    tops, crowns = (polygons(mapped_scene, "trees", layer) for layer in ("tops", "crowns"))
    assert tops["id"].tolist() == crowns["id"].tolist() and len(set(tops["id"])) == len(tops["id"])
    apart = shapely.distance(tops["shape"][:, None], shapely.points(STEMS))
    assert apart.shape == (12, 12) and apart.min(axis=0).max() < 1.5
    assert ((tops["height"] > 16) & (tops["height"] < 17.1)).all()
    assert shapely.contains(crowns["shape"], tops["shape"]).all() and shapely.is_valid(crowns["shape"]).all()
    np.testing.assert_array_equal(shapely.area(crowns["shape"]), tops["crown_area"])
    np.testing.assert_allclose(np.pi * tops["crown_diameter"] ** 2 / 4, tops["crown_area"], rtol=0.01)
    assert ((tops["crown_diameter"] > 9) & (tops["crown_diameter"] < 12.5)).all()
    across = shapely.bounds(crowns["shape"]) // 50
    assert (across[:, 0] != across[:, 2]).any()  # a tile's edge
    ids = values_at(mapped_scene, "crown_ids.tif", *shapely.get_coordinates(tops["shape"]).T, (0, 0))
    assert ids.tolist() == tops["id"].tolist()
    painted = lakeshore.Results(mapped_scene).cube["trees/id"].values
    assert np.count_nonzero(painted > 0) / 4 == tops["crown_area"].sum()


def test_the_report_gives_the_stems_and_their_heights(mapped_scene):
    page = (mapped_scene / "report.html").read_text("utf-8")
    assert "12 were found. That is 12 stems a hectare on the 0.96 ha flown" in page and "15 to 20 m" in page


def test_tiles_do_not_show_and_an_area_keeps_the_trees_whose_top_is_in_it(run, mapped_scene):
    arguments = (mapped_scene.parent / "survey", "--products", "trees,structure", "--tile-size", 120)
    run(*arguments)
    assert_same_results("out", mapped_scene)
    for out, folder in ((mapped_scene, "one"), ("out", "other")):
        lakeshore.points(out, folder, normalise=True, reclassify=True)
    assert Path("one/west.laz").read_bytes() == Path("other/west.laz").read_bytes()
    plots = gpd.read_file("out/maps/trees.gpkg", layer="crowns")
    assert lakeshore.metrics(mapped_scene, plots).equals(lakeshore.metrics("out", plots))
    whole = polygons("out", "trees", "crowns")
    box = ",".join(map(str, (*ORIGIN, ORIGIN[0] + 20, ORIGIN[1] + 40)))
    assert run(*arguments, "--area", box)["polygons"][0]["count"] == 6
    part = polygons("out", "trees", "crowns")
    assert shapely.equals(part["shape"], whole["shape"][np.isin(whole["id"], part["id"])]).all()


@pytest.mark.slow
def test_real_stems_are_found_whatever_the_tiles(run, data):
    run(data / "trees/fr_chablais_steep.laz", "--products", "trees")
    score = runpy.run_path(data.parent / "tools/score.py")["tops"]
    assert score("out/maps/trees.gpkg", data / "trees/fr_chablais_trees.csv")["f1"] >= 0.72
    run(data / "trees/fr_chablais_steep.laz", "--products", "trees", "--tile-size", 30, out="small")
    assert_same_results("out", "small")
