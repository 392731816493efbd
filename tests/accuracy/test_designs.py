"""`assess` weights the plots as they were drawn, also after the map has changed."""

import json
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import lakeshore
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.fieldwork import write_checks, write_plots
from tests.surveys import CALIBRATED, EAST, NORTH, write_map

NAMES = {1: "Water", 2: "Reed"}
COLUMNS = np.arange(100)
TRUTH = np.tile(np.where(COLUMNS < 70, 1, 2), (100, 1))  # 30 ha of reed in 100
SAMPLED = np.tile(np.where(COLUMNS < 90, 1, 2), (100, 1))  # finds a third of it
TUNED = np.tile(np.where(COLUMNS < 75, 1, 2), (100, 1))


@pytest.fixture
def checks(cli):
    """200 points of each class of sampled.tif, with their true class."""
    for name, codes in {"sampled.tif": SAMPLED, "tuned.tif": TUNED}.items():
        write_map(name, codes, NAMES)
    lakeshore.sample("sampled.tif", "blank.csv", per_class=200)
    table = pd.read_csv("blank.csv")
    return table.assign(**{"class": [NAMES[TRUTH[0, int((x - EAST) // 10)]] for x in table["x"]]})


def reed(assessment):
    return assessment.classes.loc["Reed"].to_dict() | assessment.areas.loc["Reed"].to_dict()


@pytest.mark.parametrize("dropped", [[], ["stratum", "stratum_ha"], ["stratum", "stratum_ha", "mapped"]])
def test_a_stratified_sample_is_weighted_by_area_everywhere(cli, checks, dropped):
    checks.drop(columns=dropped).to_csv("checks.csv", index=False)
    missed = ((checks["mapped"] == "Water") & (checks["class"] == "Reed")).sum() / 200
    reply = cli("assess", "sampled.tif", "checks.csv", "-o", "accuracy")
    record = json.loads(Path("accuracy/assessment.json").read_bytes())
    assert record["overall_accuracy"] == approx(1 - 0.9 * missed)
    assert record["unweighted"]["overall_accuracy"] == approx(1 - 0.5 * missed)
    assert f"overall accuracy {1 - 0.9 * missed:.2%} (95% interval" in reply.out
    assert "Assumed: a random sample in each" in reply.out
    row = pd.read_csv("accuracy/classes.csv").iloc[1]
    assert row["producers_accuracy"] == approx(0.1 / (0.1 + 0.9 * missed))
    assert row["producers_accuracy_low"] < 1 / 3 < row["producers_accuracy_high"] < 0.5


def test_the_user_may_state_the_design(checks):
    assessment = lakeshore.assess("sampled.tif", checks, design="simple")
    assert assessment.design == "simple"
    assert assessment.overall_accuracy == approx((checks["class"] == checks["mapped"]).mean())
    with pytest.raises(lakeshore.LakeshoreError, match="Did you mean 'stratified'"):
        lakeshore.assess("sampled.tif", checks, design="stratifed")


def test_a_changed_map_is_judged_in_the_strata_that_were_sampled(checks):
    before, after = (reed(lakeshore.assess(name, checks)) for name in ("sampled.tif", "tuned.tif"))
    assert after["estimated_hectares"] == approx(before["estimated_hectares"])
    assert after["interval"][0] < 30 < after["interval"][1]
    assert after["producers_accuracy_interval"][0] < 25 / 30 < after["producers_accuracy_interval"][1]
    bare = checks[["x", "y", "class"]]
    assert reed(lakeshore.assess("tuned.tif", bare, strata="sampled.tif"))["interval"] == approx(
        after["interval"]
    )


def test_strata_without_their_areas_are_estimated_with_a_warning(checks):
    assessment = lakeshore.assess("tuned.tif", checks.drop(columns=["stratum", "stratum_ha"]))
    assert reed(assessment)["estimated_hectares"] == approx(30, abs=3)
    assert any("--strata" in text for text in assessment.warnings)


def test_two_areas_for_one_stratum_are_refused(checks):
    checks.loc[5, "stratum_ha"] *= 2
    with pytest.raises(lakeshore.LakeshoreError, match="A stratum needs one area"):
        lakeshore.assess("sampled.tif", checks)


def test_the_judged_plots_keep_their_place_and_can_be_assessed_again(checks):
    first = lakeshore.assess("tuned.tif", checks, "accuracy")
    judged = pd.read_csv("accuracy/judged.csv")
    for name in ("x", "y", "longitude", "latitude"):
        np.testing.assert_allclose(judged[name], checks[name], rtol=0, atol=1e-6)
    assert lakeshore.assess("tuned.tif", "accuracy/judged.csv").overall_accuracy == first.overall_accuracy


def test_frames_stand_for_files(checks):
    points = gpd.points_from_xy(checks["x"], checks["y"], crs="EPSG:32633")
    frame = gpd.GeoDataFrame(checks[["class", "stratum", "stratum_ha"]], geometry=points).to_crs(3035)
    wanted = lakeshore.assess("sampled.tif", checks)
    assert lakeshore.assess("sampled.tif", frame).figures["classes"] == wanted.figures["classes"]
    matrix = wanted.matrix.assign(hectares=[90, 10], notes=["by boat", ""])
    assert lakeshore.assess(matrix).overall_accuracy == approx(wanted.overall_accuracy)


def test_waypoints_come_back_with_the_class_in_their_comment(checks):
    lakeshore.sample("sampled.tif", "visit.gpx", per_class=200)
    classes = iter(checks["class"])
    filled = re.sub("</name>", lambda _: f"</name><cmt>{next(classes)}</cmt>", Path("visit.gpx").read_text())
    Path("visit.gpx").write_text(filled)
    found, wanted = (lakeshore.assess("tuned.tif", plots) for plots in ("visit.gpx", checks))
    assert found.design == "strata" and found.figures["classes"] == wanted.figures["classes"]


def test_a_class_name_is_no_formula_and_no_markup_in_a_sample(cli):
    name = "=1+1<b>&"
    write_map("map.tif", [[1, 1]], {1: name})
    for file in ("s.xlsx", "s.gpx", "s.csv"):
        lakeshore.sample("map.tif", file)
    cells = [cell for row in openpyxl.load_workbook("s.xlsx").active for cell in row if cell.value == name]
    assert [cell.data_type for cell in cells] == ["s"] * 4
    assert "<b>" not in Path("s.gpx").read_text() and ",=1" not in Path("s.csv").read_text()
    filled = pd.read_csv("s.csv").assign(**{"class": 1})
    assert lakeshore.assess("map.tif", filled).areas.loc[name, "estimated_hectares"] == approx(0.02)


def test_plots_that_tuned_a_map_are_named_when_they_judge_it(cli, run, shore):
    area, settings = Bounds(350, 120, 470, 280), (*CALIBRATED, "--set")
    write_checks(Path("checks.csv"), area, write_plots(Path("plots.csv"), area, 16), 30)
    run(shore, *settings, "products.wetland.rules=paper")
    assert cli("tune", "out", "plots.csv", "--folds", 2).status == 0
    run(shore, *settings, "products.wetland.rules=tuned.yaml")
    shutil.copy("plots.csv", "renamed.csv")
    assert "were tuned on" in cli("assess", "out", "renamed.csv").err
    assert "were tuned on" not in cli("assess", "out", "checks.csv").err


def test_a_grid_counts_every_point_the_same(checks):
    lakeshore.sample("sampled.tif", "grid.csv", spacing=50)
    grid = pd.read_csv("grid.csv")
    grid["class"] = TRUTH[((grid["y"] - NORTH) // 10).astype(int), ((grid["x"] - EAST) // 10).astype(int)]
    assessment = lakeshore.assess("tuned.tif", grid)
    assert (assessment.design, assessment.overall_accuracy) == ("simple", approx(0.95))
