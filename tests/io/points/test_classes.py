"""What classes, flags, return numbers and dates are taken to mean, on a simulated landscape."""

import datetime
from collections import Counter

import numpy as np
import pytest

import lakeshore
from lakeshore.grid.classes import Meaning
from lakeshore.io.points.classes import FEW_GROUND, GROUND_ON_TOP, HAS_GROUND, ONLY_GROUND
from lakeshore.io.points.conversion import Conversion, convert
from lakeshore.io.points.header import read_header
from lakeshore.io.points.readers import READERS
from lakeshore.io.points.selection import Selection, dates_of
from tests.scenes import BARE, LAKE, REED, hectares, scan, terrain_error, warnings_with
from tests.surveys import CALIBRATED, assert_same_results

ALL = (
    *CALIBRATED,
    "--products",
    "wetland,structure",
    "--set",
    "products.structure={percentiles: [], bands: []}",
)
HIGHEST, PENETRATION = "structure/max_normalized_height", "structure/pulse_penetration_ratio"


@pytest.fixture(scope="module")
def cloud():
    return scan(seed=3)


def converted(path, reader="laspy", **selection):
    decoded = READERS[reader](path, read_header(path, 1 << 30).spans[0], [])
    return convert(
        decoded, Conversion(selection=Selection(**selection)), counts=(counts := Counter())
    ), counts


def layer(name, out="out"):
    return lakeshore.open_cube(out)[name].values[::-1]


def recoded(cloud, codes):
    return cloud.having(classification=[codes.get(code, code) for code in cloud["classification"]])


@pytest.mark.slow
def test_wires_and_what_lies_under_water_change_no_map(run, cloud):
    run(cloud.write("clean/a.laz"), *ALL, out="clean/out")
    wires = cloud[abs(cloud["y"] - 55) < 0.3].having(z=58.0, classification=14)
    lake = cloud[cloud["y"] > LAKE]
    under = [
        lake.having(z=lake["z"] - depth, classification=code, return_number=2, number_of_returns=2)
        for depth, code in ((1, 45), (3, 40))
    ]
    delivered = recoded(cloud, {9: 41, 2: 8}) + wires + under[0] + under[1]
    assert not run(delivered.write("a.laz"), *ALL)["warnings"]
    assert_same_results("clean/out", "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    "marked", [{"classification": 12, "point_format": 1}, {"classification": 1, "overlap": 1}]
)
def test_an_unclassified_second_strip_is_no_vegetation(run, cloud, reader, marked):
    marked = dict(marked)
    point_format = marked.pop("point_format", 6)
    first = cloud.having(overlap=0) if "overlap" in marked else cloud
    second = first.having(gps_time=cloud["gps_time"] + 512, point_source_id=4, **marked)
    summary = run((first + second).write("a.laz", point_format=point_format), *ALL, "--reader", reader)
    assert summary["points_mapped"] == 2 * len(cloud)
    assert layer(PENETRATION)[BARE // 10 : REED // 10].min() == 1
    assert np.isnan(layer(HIGHEST)[1, 6])  # the house
    without = run("a.laz", *ALL, "--reader", reader, "--set", "ignore_flags=overlap")
    assert without["survey_quality"]["left_out"] == {"the overlap flag": len(cloud)}


@pytest.mark.slow
def test_a_producers_codes_are_mapped_and_can_be_explained(run, cloud):
    run(cloud.write("clean/a.laz"), *ALL, out="clean/out")
    summary = run(recoded(cloud, {4: 23, 5: 23, 6: 65}).write("a.laz"), *ALL)
    assert warnings_with(summary, "Class 23", "classes: {vegetation: 23}", "a.laz")
    np.testing.assert_array_equal(layer(HIGHEST), layer(HIGHEST, "clean/out"))
    assert not run("a.laz", *ALL, "--set", "classes={vegetation: 23, building: 65}")["warnings"]
    assert_same_results("clean/out", "out")


def test_a_code_has_one_meaning(refusal, cloud):
    assert "class 3 is both" in refusal(
        "run", cloud.write("a.laz"), "--set", "classes={ground: 3, wire: [3]}"
    )


@pytest.mark.slow
def test_swapped_classes_are_not_believed_and_the_key_mends_them(run, cloud):
    swapped = cloud.having(classification=np.where(np.isin(cloud["classification"], (2, 9)), 1, 2))
    (warning,) = run(swapped.write("a.laz"), *ALL)["warnings"]
    assert "implausible" in warning and terrain_error("out") < 0.3
    assert not run("a.laz", *ALL, "--set", "classes=" + warning.partition("classes: ")[2][:28])["warnings"]
    assert terrain_error("out") < 0.3


@pytest.mark.parametrize(
    ("label", "verdict"),
    [
        (lambda c, luck: c["classification"], HAS_GROUND),
        (lambda c, luck: np.full(len(c), 2), GROUND_ON_TOP),
        (lambda c, luck: np.where(c["classification"] == 4, 2, 1), GROUND_ON_TOP),
        (lambda c, luck: np.where(luck < 0.0005, 2, 1), FEW_GROUND),
        (lambda c, luck: np.where(luck < 0.01, 2, 0), FEW_GROUND),
    ],
)
def test_a_ground_class_is_judged(tmp_path, cloud, label, verdict):
    classes = label(cloud, np.random.default_rng(0).random(len(cloud)))
    points, counts = converted(path := cloud.having(classification=classes).write(tmp_path / "a.laz"))
    assert counts[verdict] == len(cloud)
    assert (points["meaning"] == Meaning.GROUND).any() == (verdict == HAS_GROUND)
    assert converted(path, meanings=((2, "ground"),))[1][HAS_GROUND]


def test_scatter_under_the_ground_casts_no_doubt_on_its_class(tmp_path):
    cloud = scan(10)
    noisy = cloud + cloud.moved(4000, np.random.default_rng(0).uniform(-30, 30, 4000))
    single = noisy.having(return_number=1, number_of_returns=1)
    assert converted(single.write(tmp_path / "a.laz"))[1][HAS_GROUND]


def test_sparse_true_ground_under_a_forest_is_believed(tmp_path):
    forest = scan(30)
    forest = forest[(forest["x"] < 44) & (forest["y"] < 33)]
    rare = (forest["classification"] == 5) | (np.random.default_rng(0).random(len(forest)) < 0.01)
    assert converted(forest[rare].write(tmp_path / "a.laz"))[1][HAS_GROUND]


@pytest.mark.slow
def test_a_tower_class_all_over_the_land_is_not_believed(run, cloud):
    wood = recoded(cloud[(cloud["x"] < 44) & (cloud["y"] < 33)], {5: 15})
    assert warnings_with(run(wood.write("a.laz"), *ALL), "Class 15", "power line")
    assert np.nanmin(layer(HIGHEST)[:3, :4]) > 10


@pytest.mark.parametrize("code", [2, 0])
def test_a_bare_earth_delivery_is_named(run, tmp_path, cloud, code):
    bare = cloud[np.isin(cloud["classification"], (2, 9))].having(classification=code)
    assert warnings_with(run(bare.write("a.laz")), "only ground", "a.laz")
    assert not converted(cloud.having(classification=code).write(tmp_path / "b.laz"))[1][ONLY_GROUND]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda c: {"return_number": np.where(c["number_of_returns"] == 1, 0, c["return_number"])},
        lambda c: {"return_number": c["return_number"] - 1},
        lambda c: {"number_of_returns": 0},
        lambda c: {"return_number": 0, "number_of_returns": 0},
    ],
)
def test_return_numbers_are_repaired_from_the_gps_time(tmp_path, cloud, reader, spoil):
    points, _ = converted(cloud.having(**spoil(cloud)).write(tmp_path / "a.laz"), reader)
    np.testing.assert_array_equal(points["return_number"], cloud["return_number"])
    np.testing.assert_array_equal(points["echo_count"], cloud["number_of_returns"])


def test_without_time_an_unnumbered_echo_is_a_last_one(run, cloud):
    spoilt = cloud.having(return_number=0, classification=1, gps_time=0.0, number_of_returns=0)
    assert warnings_with(run(spoilt.write("a.laz"), "--products", "terrain"), "Return numbers")
    assert terrain_error("out") < 0.3


def test_the_synthetic_flag_counts_unless_it_is_on_most_of_the_land(tmp_path, cloud, reader):
    luck = np.random.default_rng(0).random(len(cloud))
    shore = cloud[cloud["y"] > LAKE - 10]
    for part, flagged, kept in (
        (cloud, luck < 0.2, False),
        (cloud, luck < 0.7, True),
        (shore, shore["y"] > LAKE, False),
    ):
        path = part.having(synthetic=flagged).write(tmp_path / "a.laz", point_format=3)
        assert len(converted(path, reader)[0]["x"]) == len(part) - (0 if kept else flagged.sum())
        assert len(converted(path, reader, ignore_flags=("synthetic",))[0]["x"]) == len(part) - flagged.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "cause", "key"),
    [
        ({"withheld": 1}, "the withheld flag", "ignore_flags"),
        ({"classification": 7}, "class 7", "ignore_classes"),
    ],
)
def test_what_drops_a_whole_file_is_named(run, refusal, cloud, column, cause, key):
    message = refusal("run", cloud.having(**column).write("survey/a.laz"))
    assert "no usable point" in message and cause in message and key in message
    assert run("survey", "--set", f"{key}=[]")["points_mapped"] == len(cloud)
    cloud.write("survey/b.laz")
    assert warnings_with(run("survey"), cause, key, "a.laz")


@pytest.mark.slow
def test_years_are_named_and_a_period_chooses_one(cli, run, refusal, cloud):
    felled = cloud[cloud["classification"] != 5].years_later(6)
    felled.write("survey/new.laz"), cloud.write("survey/old.laz")
    assert "2017 in old.laz; 2023 in new.laz" in cli("plan", "survey").err
    assert warnings_with(run("survey"), "2017", "2023", "--set period=2023")
    for period, trees in (("2017", True), ("[2023-04, 2023-06-30]", False), ("2010 to 2018", True)):
        summary = run("survey", "--set", f"period={period}")
        assert not warnings_with(summary, "years") and not warnings_with(summary, "left out")
        assert (hectares(summary)[1] > 0.1) == trees
    assert "no usable point from 2019-01-01 to 2019-12-31" in refusal("run", "survey", "--set", "period=2019")
    assert warnings_with(run((cloud + felled).write("both.laz"), out="both"), "2017", "2023")


@pytest.mark.parametrize(
    ("time", "day"),
    [(0.0, None), (345_600.0, None), (3e8, (2021, 3, 17)), (1.3e9, (2021, 3, 17)), (-5e7, (2010, 2, 12))],
)
def test_gps_times_give_their_day(time, day):
    assert dates_of([time]) == [day and datetime.date(*day)]
