"""The land cover of simulated landscapes and of real ones, and the wetland map that stands on it."""

import runpy
from pathlib import Path

import laspy
import numpy as np
import pytest
import yaml
from distributed import Client
from matplotlib.figure import Figure

import lakeshore
from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.morphology import all_around, enlarged, shrunk
from lakeshore.products.cover.cells import CoverCells
from lakeshore.products.cover.layers import BUILDING, OPEN_LAND, TREES, WATER, WETLAND
from lakeshore.products.cover.offsets import strip_offsets
from lakeshore.products.cover.water import find_water
from lakeshore.products.wetland.presets import PAPER
from lakeshore.simulation import countryside
from lakeshore.simulation.fieldwork import write_plots
from lakeshore.simulation.survey import ORIGIN
from tests.scenes import hectares, scan, warnings_with
from tests.surveys import (
    CALIBRATED,
    assert_same_results,
    results,
    rewrite,
    strip_classes,
    values_at,
    write_las,
)

Y, X = np.mgrid[3:227, 3:277].reshape(2, -1) + 0.5


def within(x, y, west, south, east, north):
    return (x > west) & (x < east) & (y > south) & (y < north)


@pytest.fixture(scope="module")
def lowland(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("lowland")
    countryside.write_countryside(folder / "a.laz", density=6, seed=3)
    with Client(scheduler, set_as_default=False) as client:
        return lakeshore.run(folder / "a.laz", folder / "out", settings={"reader": "laspy"}, client=client)


def shares(out, where):
    found = values_at(out, "cover.tif", X[where], Y[where], ORIGIN)
    return np.bincount(found, minlength=6) / len(found)


@pytest.mark.parametrize(
    ("place", "true"),
    [
        ("lake", WATER),
        ("canal", WATER),
        ("reed", WETLAND),
        *((name, OPEN_LAND) for name in ("pasture", "maize", "wheat", "ploughed", "street")),
    ],
)
def test_each_place_has_its_cover(lowland, place, true):
    where = within(X, Y, *countryside.PLACES[place].grown(-1)) & (countryside.willow_at(X, Y) == 0)
    assert shares(lowland.folder, where)[true] > 0.96


def test_houses_are_buildings_and_willows_trees(lowland):
    assert shares(lowland.folder, countryside.roof_at(X, Y) > 0)[BUILDING] > 0.97
    assert shares(lowland.folder, countryside.roof_at(X, Y) == 0)[BUILDING] < 0.004
    willow, in_reed = countryside.willow_at(X, Y) > 0, Y < 65
    assert shares(lowland.folder, willow)[TREES] > 0.85  # the map's cells cut the edges of their crowns
    assert shares(lowland.folder, in_reed)[TREES] == pytest.approx(willow[in_reed].mean(), rel=0.1)


def test_no_land_is_water_and_no_garden_or_young_forest_is_wetland(lowland):
    assert shares(lowland.folder, ~countryside.is_water(X, Y))[WATER] < 0.001
    assert shares(lowland.folder, within(X, Y, 0, 149, 280, 215))[WETLAND] < 0.005
    assert shares(lowland.folder, np.abs(Y - 100) < 6)[TREES] < 0.02  # under the power line


def test_the_wetland_map_follows_the_cover_and_is_drawn_with_it(lowland):
    cover = lowland.read("cover/classes").values
    mapped, fine = lowland.read("wetland/classes").values, enlarged(cover, 2)
    differs = mapped != np.array([0, 1, 10, 2, 1, 1])[fine]
    assert (mapped[differs] == 1).all() and not (differs & all_around(fine == WETLAND, 1)).any()
    assert (fine[differs] == WETLAND).all()  # only its outermost metre may be left out
    assert [Path(entry["file"]).name for entry in lowland.summary["maps"]] == ["wetland.tif", "cover.tif"]
    legend = lowland.plot(ax=Figure().subplots()).get_legend()
    names = ["Tree", "Wetland of undetermined genus", "Water", "Open land", "Building"]
    assert [text.get_text() for text in legend.get_texts()] == names
    page = (lowland.folder / "report.html").read_text("utf-8")
    layers = page[page.index('<g class="overlays">') :]
    assert layers.index("Wetland vegetation and land cover") < layers.index("Land cover")
    confidence = lowland.read("cover/confidence").values
    assert (np.isfinite(confidence) == (cover > 0)).all() and np.nanmedian(confidence) > 0.8


def test_why_tells_what_a_crop_lacks(lowland):
    maize, house = (lowland.why(ORIGIN[0] + x, ORIGIN[1] + y).cover for x, y in ((100, 118), (45, 172)))
    assert (maize.gives, house.gives) == ("Open land", "Building")
    assert "as even as a crop" in maize.rule
    assert maize.values["above_water"] == pytest.approx(-countryside.WATER_LEVEL, abs=0.15)


def test_tiling_never_shows(run, lowland):
    run(lowland.folder.parent / "a.laz", "--tile-size", 110)
    assert_same_results("out", lowland.folder)


def test_voids_are_told_apart(run, cli):
    x, y = np.random.default_rng(0).uniform(0, (200, 140), (280_000, 2)).round(2).T
    pond = np.hypot(x - 40, y - 100)
    z = np.where(pond < 15, -1, np.minimum((pond - 18) / 3, 0)) + 0.002 * x * (pond > 15)
    z -= 0.8 * np.clip(2.5 - np.abs(y - 30), 0, 1)  # the banks of a ditch
    z += 20 * within(x, y, 90, 60, 120, 80) + 8 * within(x, y, 130, 50, 170, 85)
    voids = {
        WATER: np.abs(y - 30) < 1.2,
        0: within(x, y, 130, 110, 200, 140),  # a notch
        OPEN_LAND: within(x, y, 90, 80, 120, 87),  # the shadow of a tower
        BUILDING: within(x, y, 140, 60, 160, 75),  # a dark patch of roof
    }
    kept = ~np.logical_or.reduce(list(voids.values()))
    write_las("a.laz", x[kept], y[kept], z[kept] + np.random.default_rng(1).normal(0, 0.02, kept.sum()))
    run("a.laz", "--products", "cover")
    found = values_at("out", "cover.tif", x.clip(0, 199.9), y.clip(0.1, 140))
    for true, void in voids.items():
        assert np.mean(found[void] == true) > 0.75, true
    assert np.mean(found[pond < 14] == WATER) > 0.95  # it has lost no echo
    assert not (found[(pond > 18) & (np.abs(y - 30) > 3)] == WATER).any()
    assert cli("why", "out", 500_040, 5_200_100).out.startswith("Water\ncover: Water, since it is level")


@pytest.mark.parametrize("south", [20, 21])
def test_a_ditch_shows_in_the_open_and_between_crowns_if_it_fills_a_cell(run, south):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, (60, 40), (40_000, 2)).round(2).T
    aside = np.abs(y - south - 1)
    in_crown = (x > 30) & (aside < 8) & (random.random(len(x)) < 0.7)
    z = np.where(in_crown, random.uniform(5, 9, len(x)), -0.8 * np.clip(2.5 - aside, 0, 1))
    write_las("a.laz", *(values[aside > 1] for values in (x, y, z)))
    run("a.laz", "--products", "cover")
    found = values_at("out", "cover.tif", np.arange(5, 28), np.full(23, south + 0.5))
    assert (found == WATER).all()
    if south == 20:
        assert (values_at("out", "cover.tif", np.arange(32, 55), np.full(23, south + 0.5)) == WATER).all()


@pytest.mark.parametrize(("slope", "true"), [(0, 1), (0.001, 0)])
def test_a_vast_level_surface_is_water_though_it_loses_no_echo(slope, true):
    one, none = np.ones((490, 490), np.uint16), np.zeros((490, 490), np.uint16)
    z = (np.random.default_rng(0).normal(0, 0.05, one.shape) + slope * np.arange(490)).astype(np.float32)
    cells = CoverCells(one, none, none, none, 0 * z, z, z, z * np.nan, none, one > 0, z)
    assert find_water(cells)[0].mean() == pytest.approx(true, abs=0.01)


def test_a_level_meadow_above_a_lake_is_not_joined_to_it():
    random, east = np.random.default_rng(0), np.broadcast_to(np.arange(120), (60, 120))
    echoes = (random.random(east.shape) < np.select([east < 57, east < 60], [0.2, 0], 1)).astype(np.uint16)
    z = np.where(echoes, 0.5 * (east >= 60) + random.normal(0, 0.01, east.shape), np.nan).astype(np.float32)
    ground, none = enlarged(shrunk(np.fmin, z, 2), 2), 0 * echoes
    water = find_water(
        CoverCells(echoes, none, none, none, 0 * z, z, z, z * np.nan, none, east >= 0, ground)
    )[0]
    assert water[:, :50].all() and not water[:, 66:].any()


def test_a_strips_offset_is_found_though_the_terrain_has_taken_one_of_its_echoes():
    x, y = np.random.default_rng(0).integers(10 * STEPS, size=(2, 400), dtype=np.int32)
    strip = np.arange(400, dtype=np.uint16) % 2
    points = {
        "x": x,
        "y": y,
        "z": (strip * 0.5 * STEPS).astype(np.int32),
        "source_id": strip,
        "time": 0.0 * x,
    }
    heights = np.where(np.arange(400) == 1, 0, 0.5 * strip).astype(np.float32)
    np.testing.assert_allclose(strip_offsets(PointWindow(points, {}, 10), heights), 0.5 * strip)


def test_the_producers_classes_decide_what_the_signs_cannot(run):
    x, y = np.random.default_rng(0).uniform(0, 60, (2, 20_000)).round(2)
    kinds = [y < 15, within(x, y, 5, 30, 25, 50), within(x, y, 35, 30, 55, 50)]
    z = np.select(kinds, [0, np.random.default_rng(1).uniform(6, 9, len(x)), 6], 0)
    write_las("a.laz", x, y, z, classification=np.select(kinds, [9, 6, 17], 2))
    run("a.laz", "--products", "cover")
    found = values_at("out", "cover.tif", np.array([30, 15, 45]), np.array([5, 40, 40]))
    assert found.tolist() == [WATER, BUILDING, OPEN_LAND]


def test_a_genus_needs_a_closed_stand_and_the_rules_wavelength(run):
    cloud = scan()
    cloud.write("summer.laz")
    summer = run("summer.laz", *CALIBRATED)
    assert hectares(summer)[3:9].sum() > 0.18 and not warnings_with(summer, "no genus")
    infrared = run("summer.laz", *CALIBRATED, "--set", "wavelength=1550")
    assert hectares(infrared)[2:9].sum() == 0 and warnings_with(infrared, "1550", "undetermined")
    fallen = (cloud["classification"] == 4) & (np.random.default_rng(0).random(len(cloud)) < 0.8)
    cloud.having(z=np.where(fallen, 41.3 + 0.02 * (95 - cloud["y"]), cloud["z"])).write("spring.laz")
    spring = run("spring.laz", *CALIBRATED, out="spring")
    assert hectares(spring)[3:9].sum() == 0 and hectares(spring)[9] > 0.18
    assert warnings_with(spring, "no genus", "winter")


def test_the_papers_rules_and_saved_ones_need_no_cover(run):
    scan().write("a.laz")
    paper = run("a.laz", "--set", "products.wetland.rules=paper")
    assert (
        list(paper["products"]) == ["wetland"]
        and paper["maps"][0]["classes"][0]["name"] == "Water or artificial"
    )
    Path("mine.yaml").write_text(PAPER.read_text("utf-8").replace("tree_ndsm", "cover_trees"), "utf-8")
    saved = run("a.laz", "--set", "products.wetland.rules=mine.yaml")
    assert (list(saved["products"]), saved["maps"]) == (["wetland"], paper["maps"])


def test_rules_can_name_the_cover(run):
    scan().write("a.laz")
    classes = {
        name: {"code": code, "name": name, "colour": "#000000"} for code, name in ((1, "rest"), (2, "high"))
    }
    rule = {"class": "high", "when": "cover_building > 0.5 and cover_height > 5"}
    stages = [{"name": "roofs", "cell": 1, "rules": [rule], "otherwise": "rest"}]
    rules = {"version": 1, "density": 1, "no_echo": "rest", "classes": classes, "stages": stages}
    Path("mine.yaml").write_text(yaml.safe_dump(rules))
    assert hectares(run("a.laz", "--set", "products.wetland.rules=mine.yaml"))[1] == pytest.approx(
        0.0288, abs=0.003
    )


@pytest.mark.slow
def test_an_outage_of_the_points_or_the_rules_leaves_the_maps(run, cli):
    cloud = scan()
    cloud[cloud["x"] < 40].write("in/west.laz")
    cloud[cloud["x"] >= 40].write("in/east.laz")
    cli("rules")
    options = ("in", "--set", "products.wetland.rules=rules.yaml", "--tile-size", 60)
    run(*options)
    before = results("out")
    for lost in map(Path, ("rules.yaml", "in/east.laz")):
        content = lost.read_bytes()
        lost.unlink() if lost.suffix == ".yaml" else lost.write_bytes(content[:2000])
        assert lost.name in run(*options, status=3)["failures"][0]
        assert_same_results(before, "out")
        lost.write_bytes(content)


@pytest.mark.slow
def test_tuning_stands_on_the_cover_with_either_method(run, cli, shore):
    run(shore, *CALIBRATED)
    write_plots(Path("plots.csv"), Bounds(350, 60, 470, 350), 40)
    for options in (
        ["-o", "fitted.yaml"],
        ["-o", "tree.yaml", "--tree"],
        ["-o", "paper.yaml", "--rules", "paper"],
    ):
        reply = cli("tune", "out", "plots.csv", "--folds", 2, *options)
        assert reply.status == 0, reply.err
        summary = run(shore, *CALIBRATED, "--set", f"products.wetland.rules={options[1]}")
        assert ("cover" in summary["products_made"]) == ("paper" not in options)
        assert np.count_nonzero(hectares(summary)) > 3


def test_a_tree_is_not_learnt_from_the_plots_that_are_held_out(report, lowland):
    places = [("Typha", 20, 30), ("Typha", 20, 120), *(("Tree", x, 85) for x in (20, 40))]
    rows = [f"{name},{ORIGIN[0] + x},{ORIGIN[1] + y}" for name, x, y in places]
    Path("plots.csv").write_text("\n".join(["class,x,y", *rows]))
    classes = report("tune", lowland.folder, "plots.csv", "--tree", "--folds", 2)["classes"]
    typha = next(item for item in classes if item["name"] == "Typha")
    assert (typha["fitted"], typha["cross_validated"]) == (0.5, 0)  # one of its plots is in the wetland


def test_a_normalised_meadow_is_not_the_water_in_its_ditch(run):
    x, y = np.mgrid[0.25:100:0.5, 0.25:100:0.5].reshape(2, -1)
    hedge, ditch = (
        np.maximum(np.abs(x - 50), np.abs(y - 50)) > 44,
        (np.abs(y - 51) < 1) & (np.abs(x - 50) < 15),
    )
    z = hedge * np.random.default_rng(0).choice([0, 5, 6, 7], len(x))
    write_las("a.laz", x, y, z, classification=np.select([z > 0, ditch], [5, 9], 2))
    assert warnings_with(run("a.laz", "--products", "cover"), "normalised")
    assert values_at("out", "cover.tif", np.full(3, 50), np.array([20, 51, 80])).tolist() == [4, WATER, 4]


def test_a_product_of_ones_own_named_cover_is_left_alone(run, refusal, scheduler):
    scan().write("a.laz")
    own = lakeshore.Product("cover", lambda points, shape: {"classes": np.ones(shape)}, {"classes": "1"})
    with Client(scheduler, set_as_default=False) as client:
        mapped = lakeshore.run("a.laz", "out", products=["wetland", own], client=client)
    assert mapped.summary["methods"]["wetland"]["rules"]["thresholds"]["tree_ndsm"] == 3.5
    assert warnings_with(run("a.laz"), "of your own", "paper")
    assert np.nanmin(mapped.read("cover/classes")) == np.nanmax(mapped.read("cover/classes")) == 1
    assert "of your own" in refusal("run", "a.laz", "-o", "out", "--products", "cover")


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        "shore/ca_quebec*",
        "shore/nl_biesbosch*",
        "shore/nl_open_water*",
        "shore/fr_river*",
        "tiles/fr_town*",
        "urban/nl_delft*",
    ],
)
def test_real_sites_without_their_classes(run, data, files):
    files = sorted(data.glob(files))
    for file in files:
        rewrite(file, f"raw/{file.name}", strip_classes)
    run(
        "raw",
        "--products",
        "cover",
        *["--crs", "EPSG:28992"] * files[0].name.startswith(("nl_open", "nl_delft")),
    )
    figures = runpy.run_path(data.parent / "tools/score.py")["cover"]("out/maps/cover.tif", *files)
    assert figures.pop("land_as_water") <= 0.02 and figures.pop("wetland_share") <= 0.01
    assert len(figures) >= 2 and min(figures.values()) >= 0.9


@pytest.mark.slow
def test_a_real_marsh_without_its_classes(run, data):
    files = sorted(data.glob("marsh/*.laz"))[1::2]
    for file in files:
        rewrite(file, f"raw/{file.name}", strip_classes)
    summary = run("raw", "--crs", "EPSG:28992", "--tile-size", 100)
    assert (
        min(runpy.run_path(data.parent / "tools/score.py")["marsh"]("out/maps/cover.tif", *files).values())
        >= 0.93
    )
    assert hectares(summary)[3:9].sum() < 0.02 * hectares(summary)[9] and warnings_with(summary, "no genus")


@pytest.mark.slow
def test_a_real_town_with_a_twentieth_of_its_pulses(run, data):
    files = sorted(data.glob("tiles/fr_town*"))
    Path("raw").mkdir()
    for file in files:
        cloud = laspy.read(rewrite(file, f"raw/{file.name}", strip_classes))
        times, pulses = np.unique(cloud.gps_time, return_inverse=True)
        cloud[(np.random.default_rng(0).random(len(times)) < 0.05)[pulses]].write(f"raw/{file.name}")
    run("raw", "--products", "cover")
    figures = runpy.run_path(data.parent / "tools/score.py")["cover"]("out/maps/cover.tif", *files)
    assert figures["building"] > 0.92 and figures["trees"] > 0.87
