"""Products that are run one after the other into one folder: each stays whole, and the output knows all."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import lakeshore
from lakeshore.api.demo import write_woods
from lakeshore.cli import main
from lakeshore.engine import point_run
from lakeshore.grid.tiles import Bounds
from lakeshore.products import PRODUCTS
from lakeshore.simulation.survey import ORIGIN
from tests.surveys import EAST, NORTH, map_files, polygons, results, square, write_field, write_vectors

COMPATIBLE = ("--products", "structure", "--set", "products.structure.compatible=true")
TITLES = {
    "wetland": "Wetland vegetation",
    "terrain": "Terrain",
    "trees": "stems a hectare",
    "urban": "Urban vegetation",
    "floodplain": "Floodplain herbs",
    "structure": "maps/structure_",
    "fusion": "Land cover",
    "forest": "Forest mask",
}


@pytest.fixture
def fields(cli):
    return [write_field(f"in/{n}.laz", west=100 * n, seed=n, start=1000.0 * (n + 1)) for n in range(2)]


def layers_of(product, out="out"):
    return {name: found for name, found in results(out).items() if name.startswith(f"{product}/")}


def assert_same_layers(before, after):
    assert before and before.keys() == after.keys()
    for name, (values, transform) in before.items():
        assert transform == after[name][1], name
        np.testing.assert_array_equal(values, after[name][0], err_msg=name)


def test_a_second_product_leaves_the_first_with_its_record_and_its_commands(cli, run, report, fields):
    first = run("in", "--set", "products.wetland.thresholds.tree_ndsm=0.3")
    reasons = cli("why", "out", EAST + 20, NORTH + 20).out
    second = run(fields[0], *COMPATIBLE)
    assert cli("why", "out", EAST + 20, NORTH + 20).out == reasons and "tree_ndsm = 0.3" in reasons
    assert second["products_made"] == ["structure"]
    assert second["products"]["wetland"] == first["products"]["wetland"]
    assert [len(product["inputs"]) for product in second["products"].values()] == [1, 2]
    assert (second["maps"], second["bounds"]) == (first["maps"], first["bounds"])
    assert list(report("status", "out")["products"]) == ["structure", "wetland"]
    shown = repr(lakeshore.Results("out"))
    assert "Wetland vegetation" in shown and "From an earlier run: wetland" in shown
    assert run("in", "--set", "products.wetland.thresholds.tree_ndsm=0.3")["points_decoded"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "second",
    [
        ("in/0.laz",),
        ("far.laz",),
        ("in", "--area", f"{EAST},{NORTH},{EAST + 20},{NORTH + 20}"),
        ("in", "--tile-size", 70),
        ("in", "--set", "products.structure.cell=30"),  # which does not divide the tiles
    ],
)
def test_the_first_product_keeps_its_extent_and_its_area(cli, run, fields, second):
    write_field("far.laz", west=-300, south=500)
    area = ("--area", f"{EAST + 10},{NORTH},{EAST + 135},{NORTH + 40}")
    run("in", "--tile-size", 50, *area)
    before, window = layers_of("wetland"), lakeshore.Results("out").read("wetland/classes").values
    run(*COMPATIBLE, *second)
    assert_same_layers(before, layers_of("wetland"))
    np.testing.assert_array_equal(lakeshore.Results("out").read("wetland/classes"), window)
    assert "Wetland" in cli("why", "out", EAST + 120, NORTH + 20).out
    run(*COMPATIBLE, *second, out="alone")
    assert_same_layers(layers_of("structure", "alone"), layers_of("structure"))
    assert map_files("alone").items() <= map_files("out").items()

    run("in/1.laz")
    run("in/1.laz", out="clean")
    assert_same_layers(layers_of("wetland", "clean"), layers_of("wetland"))


def test_the_problems_of_an_earlier_run_stay_with_its_product(run, fields):
    Path("bad.laz").write_bytes(b"LASF")
    run("in", "bad.laz", status=3)
    assert run("in", *COMPATIBLE)["failures"] == []
    assert "bad.laz" in lakeshore.Results("out").products["wetland"]["failures"][0]
    assert "Left out of the run that made wetland" in Path("out/report.html").read_text("utf-8")
    assert json.loads(Path("out/item.json").read_text())["properties"]["lakeshore:status"] == "incomplete"


def test_another_product_does_not_pass_a_stopped_one_as_finished(cli, run, refusal, fields, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    run("in")
    with monkeypatch.context() as patch:
        patch.setattr(point_run, "run_flown_stage", stop)
        run("in", "--set", "products.wetland.thresholds.tree_ndsm=1", status=130)
    assert any("wetland was stopped" in text for text in run("in", *COMPATIBLE)["warnings"])
    assert "has not finished" in refusal("why", "out", EAST + 20, NORTH + 20)
    run("in")
    assert cli("why", "out", EAST + 20, NORTH + 20).status == 0


def test_another_crs_says_which_products_have_left_the_cube(run, fields):
    run("in")
    summary = run("in", *COMPATIBLE, "--target-crs", "EPSG:32634")
    assert list(summary["products"]) == ["structure"] and Path("out/maps/wetland.tif").exists()
    assert any("no longer holds wetland" in text for text in summary["warnings"])


@pytest.mark.parametrize("deleted", ["maps", ".lakeshore"])
def test_a_second_product_runs_whatever_was_deleted_of_the_first(cli, run, fields, deleted):
    run("in")
    shutil.rmtree(f"out/{deleted}")
    assert "wetland" in run("in", *COMPATIBLE)["products"]
    assert cli("why", "out", EAST + 20, NORTH + 20).status == 0


@pytest.mark.slow
def test_a_terrain_from_fewer_files_is_announced_and_not_used_for_plots(cli, run, refusal, fields):
    write_vectors("plots.gpkg", [square(110, 10)])
    run("in", "--products", "floodplain")
    assert any(
        "lacks some files of terrain, cover, floodplain" in text for text in run(fields[0])["warnings"]
    )
    assert cli("herb-table", "out", "plots.gpkg").status == 0
    run(fields[0], "--products", "terrain")
    assert "Run floodplain again" in refusal("herb-table", "out", "plots.gpkg", "-o", "again.csv")


@pytest.mark.slow
def test_a_run_without_calibration_leaves_the_calibrated_layers_and_tracks(cli, run, town, mapped_town):
    shutil.copytree(mapped_town, "out")
    before = layers_of("survey")
    run(town / "survey")
    assert "survey/amplitude" in before
    assert_same_layers(before, layers_of("survey"))
    run(town / "catalog.yaml", "--products", "terrain", "--set", "calibration.attenuation=0.5")
    assert cli("profile", "out", polygons("out")["id"][0]).status == 0


@pytest.fixture(scope="module")
def site(town, tmp_path_factory):
    """The simulated town under a photograph, with a catalog for every product, and field plots."""
    folder = tmp_path_factory.mktemp("site")
    write_woods(folder / "woods", Bounds(0, 0, 120, 90))
    shutil.copytree(town / "survey", folder / "survey")
    content = yaml.safe_load((town / "catalog.yaml").read_text())
    content["images"] = {"path": "woods/survey/photograph.tif", "date": "2020-06-01"}
    content["products"] = {
        "fusion": {"cell": 2, "clusters": 3, "prior": None},
        "forest": {"canopy_height": None},
    }
    (folder / "catalog.yaml").write_text(yaml.safe_dump(content))
    plots = [square(x, y, 10, ORIGIN) for x in range(5, 110, 20) for y in range(5, 80, 20)]
    write_vectors(folder / "plots.gpkg", plots, **{"class": ["tree", "water"] * (len(plots) // 2)})
    return folder


@pytest.fixture(scope="module")
def alone(site, scheduler):
    """Gives the output of one product, which is not to be changed."""

    def output(product):
        if not (out := site / product).exists():
            options = "--products", product, "--scheduler", scheduler, "--reader", "laspy"
            with pytest.raises(SystemExit) as ended:
                main(["run", str(site / "catalog.yaml"), "-o", str(out), *options])
            assert not ended.value.code
        return out

    return output


def commands_of(product, site):
    plots, layer = (
        site / "plots.gpkg",
        min(lakeshore.Results("out").layers.filter(like=f"{product}/", axis=0).index),
    )
    yield "export", "out", layer, "-o", f"{product}.tif"
    if product == "wetland":
        yield "why", "out", ORIGIN[0] + 50, ORIGIN[1] + 50
        yield "signatures", "out", plots, "--layers", "ndsm"
        yield "tune", "out", plots, "--folds", 2
    elif product == "urban":
        yield "profile", "out", polygons("out")["id"][0]
    elif product == "floodplain":
        yield "herb-table", "out", plots
    elif product == "fusion":
        yield "sample", "out/maps/landcover_2020-06-01.tif", "--per-class", 2


# The cover comes with urban and floodplain. The trees bring the canopy, and have a few pairs of their own.
NAMED = [name for name in PRODUCTS if name not in ("cover", "canopy", "trees")]
WITH_TREES = [("trees", "wetland"), ("urban", "trees"), ("trees", "forest")]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (one, NAMED[(i + step) % len(NAMED)])
        for i, one in enumerate(NAMED)
        for step in range(1, len(NAMED) // 2 + 1)
    ]
    + WITH_TREES,
)
@pytest.mark.slow
def test_any_two_products_share_a_folder(cli, run, site, alone, first, second):
    """Every pair in one order, so that each product is as often the first as the second."""
    shutil.copytree(alone(first), "out")
    summary = run(site / "catalog.yaml", "--products", second)
    page, item = Path("out/report.html").read_text("utf-8"), json.loads(Path("out/item.json").read_text())
    for product in (first, second):
        assert_same_layers(layers_of(product, alone(product)), layers_of(product))
        assert map_files(alone(product)).keys() <= map_files("out").keys()
        files = summary["products"][product]["files"]
        assert files and {Path(file).name for file in files} <= item["assets"].keys()
        assert TITLES[product] in page and product in item["properties"]["lakeshore:products"]
        assert product != "forest" or "Figure: Forest mask" in page
        for command in commands_of(product, site):
            assert (reply := cli(*command)).status == 0, (command, reply.err)
