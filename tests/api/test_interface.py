"""The public Python interface."""

import pkgutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import laspy
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from distributed import Client
from matplotlib import pyplot
from matplotlib.figure import Figure

import lakeshore
from lakeshore import LakeshoreError
from lakeshore.grid.tiles import Bounds
from lakeshore.query import windows
from lakeshore.simulation.fieldwork import write_checks
from lakeshore.simulation.survey import ORIGIN
from tests.surveys import EAST, NORTH, square, write_field, write_las, write_vectors

SETTINGS = {"reflectance.scale": 0.004, "tile_size": 50, "reader": "laspy"}
WEST, SOUTH = ORIGIN[:2]
WINDOW = (WEST + 352, SOUTH + 113, WEST + 471, SOUTH + 277)


@pytest.fixture(scope="module")
def client(scheduler):
    with Client(scheduler, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def results(shore, client, tmp_path_factory):
    return lakeshore.run(shore, tmp_path_factory.mktemp("api"), settings=SETTINGS, client=client)


def cut(array, box):
    return array.sel(x=slice(box[0], box[2]), y=slice(box[3], box[1]))


def test_every_public_name_is_documented():
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
    for name in set(lakeshore.__all__) - {"__version__"}:
        assert getattr(lakeshore, name).__doc__ and f"`{name}" in manual, name


@pytest.mark.slow
def test_a_plain_script_may_run_without_a_guard(cli):
    write_field("a.laz")
    Path("script.py").write_text("import lakeshore\nprint(lakeshore.run('a.laz', settings={'workers': 1}))")
    assert subprocess.check_output([sys.executable, "script.py"], text=True).count("Read 1,600 points") == 1


def test_a_catalog_may_be_a_dict_and_the_plan_is_typed(results, shore, client):
    found = lakeshore.plan({"points": shore, "products": ["Wetland"]}, results, client=client)
    assert (found.files, found.points) == (2, results.summary["points_read"]) and found.tiles > 4
    assert lakeshore.status(results).state == "complete"
    with pytest.raises(LakeshoreError, match="Did you mean 'tile_size'"):
        lakeshore.run(shore, settings={"tile_sise": 1}, client=client)


def test_a_window_is_the_cubes_and_a_large_one_is_sampled(results, monkeypatch):
    whole = results.cube["wetland/sigma_z"].load()
    window = results.read("wetland/sigma_z", WINDOW)
    np.testing.assert_array_equal(window, cut(whole, WINDOW))
    assert window.rio.bounds() == WINDOW and window.rio.crs == whole.rio.crs
    plain = xr.open_zarr(results.folder / "cube.zarr", group="wetland")["sigma_z"]
    np.testing.assert_array_equal(cut(plain.rename(x_100cm="x", y_100cm="y"), WINDOW), window)

    coarse = results.read("wetland/sigma_z", WINDOW, largest=33)
    np.testing.assert_array_equal(coarse[:32, :23], window[2::5, 2::5][:32, :23])
    reads, read = [], windows.Cube.read_part
    monkeypatch.setattr(windows, "MOST_CHUNKS", 4)
    monkeypatch.setattr(
        windows.Cube, "read_part", lambda *arguments: reads.append(arguments) or read(*arguments)
    )
    assert (
        results.read("wetland/sigma_z").size >= len(reads) > 0 and len(reads) <= 9 < results.summary["tiles"]
    )
    with pytest.raises(LakeshoreError, match="miss the map"):
        results.read("wetland/dsm", (0, 0, 5, 5))


def test_a_class_map_is_drawn_with_its_legend(results):
    axes = results.plot(bounds=WINDOW, ax=Figure().subplots())
    names = {item["code"]: item["name"] for item in results.cube["wetland/classes"].attrs["classes"]}
    present = [names[code] for code in np.unique(results.read("wetland/classes", WINDOW)) if code]
    shown = [text.get_text() for text in axes.get_legend().get_texts()]
    assert [name for name in shown if name not in ("Water", "Open land")] == present[1:] != shown
    assert "wetland/ndsm" in results.cube._repr_html_() and "<pre" in results._repr_html_()


def test_why_gives_the_rule_and_the_values_behind_every_class(results, cli):
    classes = results.read("wetland/classes")
    names = {item["code"]: item["name"] for item in classes.attrs["classes"]}
    for code in np.unique(classes):
        for row, column in np.argwhere(classes.values == code)[::997][:3]:
            found = results.why(x := float(classes.x[column]), y := float(classes.y[row]))
            assert found.name == names.get(code) and "overruled" not in (found.remark or "")
            assert not found.steps or found.steps[-1].gives == found.name
            if code == 2:
                (step,), tree = found.steps, (x, y)
                assert (step.rule, found.cover.gives) == ("cover_trees > 0.5", "Trees and shrubs")
                assert step.values["sigma_z"] == pytest.approx(
                    float(results.cube["wetland/sigma_z"].sel(x=x, y=y)), nan_ok=True
                )
    assert "cover_trees = 1" in cli("why", results.folder, *tree).out


@pytest.mark.slow
def test_a_trial_gives_what_a_run_with_that_threshold_would(results, shore, client, tmp_path):
    trial = results.try_thresholds(WINDOW, plot=False, tree_ndsm=2)
    settings = SETTINGS | {"products.wetland.thresholds.tree_ndsm": 2, "area": WINDOW}
    other = lakeshore.run(shore, tmp_path, settings=settings, client=client)
    for column, run in (("before", results), ("after", other)):
        counts = np.bincount(run.read("wetland/classes", WINDOW).values.ravel(), minlength=11)[1:]
        np.testing.assert_allclose(trial[column], counts / 1e4)
    assert trial.after["Tree"] > trial.before["Tree"]

    # The cube of that run reaches beyond its area, and neither a trial nor `why` may show what lies there.
    np.testing.assert_allclose(other.try_thresholds(plot=False).before, trial.after)
    beyond = WINDOW[0] - 0.5, WINDOW[1] + 50
    assert results.why(*beyond).name
    assert other.why(*beyond).name is None and "outside the area" in other.why(*beyond).remark


def test_statistics_are_those_of_the_cells_in_each_polygon(results, cli):
    shapes = [shapely.box(*WINDOW), square(0, 0)]
    write_vectors("zones.gpkg", shapes, "EPSG:4326", name=["shore", "far"])
    table, values = (
        results.statistics("zones.gpkg", "wetland/sigma_z"),
        results.read("wetland/sigma_z", WINDOW),
    )
    expected = [values.count() / 1e4, values.mean(), values.std(), values.min(), values.max()]
    np.testing.assert_allclose(table.iloc[0, 1:].astype(float), expected, rtol=1e-4)
    assert table.name[1] == "far" and table.hectares[1] == 0 and np.isnan(table["mean"][1])
    trees = float((results.read("wetland/classes", WINDOW) == 2).sum()) / 1e4
    assert results.statistics(shapes).Tree[0] == pytest.approx(trees) != 0


def test_statistics_take_the_layer_that_their_error_asks_for(results, tmp_path):
    path = tmp_path / "zones.gpkg"
    for name, side in (("small", 10), ("large", 20)):
        box = shapely.box(*WINDOW[:2], WINDOW[0] + side, WINDOW[1] + side)
        gpd.GeoDataFrame(geometry=[box], crs="EPSG:32633").to_file(path, layer=name)
    with pytest.raises(LakeshoreError, match=r"Name one with Plots\(layer=\)"):
        results.statistics(path)
    assert results.statistics(lakeshore.Plots(path, layer="large")).hectares[0] == pytest.approx(0.04)


def test_statistics_of_no_polygon_are_an_empty_table(results):
    table = results.statistics([], "wetland/dsm")
    assert table.empty and list(table) == ["hectares", "mean", "sd", "min", "max"]


def test_a_trial_draws_both_maps_with_one_legend(results):
    results.try_thresholds(WINDOW, tree_ndsm=2)
    figure = pyplot.gcf()
    pyplot.close(figure)
    panels = [(axes.get_title(), axes.get_legend() is not None) for axes in figure.axes]
    assert panels == [("Before", False), ("After", True)]


def test_a_tilde_in_an_output_is_the_home_folder(results, shore, cli, monkeypatch, tmp_path):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    lakeshore.sample(results, "~/visit.csv", per_class=2)
    lakeshore.write_catalog(shore, "~/catalog.yaml")
    results.explore(bounds=WINDOW).save("~/map.html")
    assert {"visit.csv", "catalog.yaml", "map.html"} <= {file.name for file in home.iterdir()}
    assert not Path("~").exists()


def test_statistics_keep_the_columns_and_index_of_a_geodataframe(results):
    zones = gpd.GeoDataFrame({"owner": ["a"], "mean": [7]}, geometry=[shapely.box(*WINDOW)], crs="EPSG:32633")
    zones = zones.set_axis(["north"]).to_crs(3035)
    table = results.statistics(zones, "wetland/dsm")
    assert isinstance(table, gpd.GeoDataFrame) and table.crs == zones.crs
    assert table.loc["north", ["owner", "mean_input"]].tolist() == ["a", 7]
    assert table.loc["north", "mean"] == pytest.approx(
        np.nanmean(results.read("wetland/dsm", WINDOW)), rel=1e-4
    )


def test_a_profile_has_the_points_of_its_band(cli, client):
    x, y = np.mgrid[0.5:20, 0.5:20].reshape(2, -1)
    results = lakeshore.run(write_las("a.laz", x, y, x / 10), client=client)
    points = results.points([(EAST + 12, NORTH + 5), (EAST + 2, NORTH + 5)], width=2)
    assert len(points) == 20
    np.testing.assert_allclose(points.z, (12 - points.distance) / 10)
    with pytest.raises(LakeshoreError, match="No point lies"):
        results.points([(0, 0), (1, 1)])


def test_field_work_gives_typed_results(results, cli, report):
    write_checks(Path("checks.csv"), Bounds(350, 120, 470, 280), [], 60)
    found = lakeshore.assess(results, lakeshore.Plots("checks.csv", column="class"), design="simple")
    assert found.figures == report("assess", results.folder, "checks.csv", "--design", "simple")
    assert found.overall_accuracy == pytest.approx(np.trace(found.matrix) / 60)
    assert set(lakeshore.sample(results, "s.csv", per_class=2).figures["points"].values()) == {2}
    results.export("wetland/dsm", "dsm.tif")
    with rasterio.open("dsm.tif") as image:
        np.testing.assert_array_equal(image.read(1), results.cube["wetland/dsm"])


def test_a_product_of_ones_own_gets_its_halo_and_follows_its_code(cli, client):
    def around(times):
        def compute(points, shape):
            counts = np.bincount(points["cell"], minlength=shape[0] * shape[1]).reshape(shape)
            return {"north": times * np.roll(counts, 1, axis=0)}

        return lakeshore.Product("mine", compute, {"north": "1"}, halo=10)

    write_field("a.laz")
    for times, computed in ((1, 4), (1, 0), (2, 4)):
        results = lakeshore.run("a.laz", products=around(times), settings={"tile_size": 20}, client=client)
        assert results.summary["tiles_computed"] == computed
        np.testing.assert_array_equal(results.read("mine/north"), np.outer([0, 1, 1, 1], [100 * times] * 4))
    assert Path("out/maps/mine_north.tif").exists()
    for product, cause in (
        (("mine", lambda *_: {}), "must return a dict with 'a'"),
        (("wetland", max), "another name"),
    ):
        with pytest.raises(LakeshoreError, match=cause):
            lakeshore.run("a.laz", products=lakeshore.Product(*product, {"a": "m"}), client=client)


def test_a_product_of_ones_own_gets_the_attributes_that_it_asks_for(cli, client):
    asked = ["intensity", "time", "scan_angle", "tree_id", "number_of_returns", "height"]

    def excess(points, shape):
        """Less the true value of each, since a layer is float32."""
        true = {"time": 2e8 + 0.25, "tree_id": 2**31 + 1}
        return {name: np.full(shape, (points[name] - true.get(name, 0)).max()) for name in asked}

    x, y = np.mgrid[0.5:10, 0.5:10].reshape(2, -1)
    given = {
        "intensity": 900,
        "gps_time": 2e8 + 0.25 - np.arange(100) / 1e4,
        "scan_angle": -500,
        "number_of_returns": 3,
    }
    given |= {"z": 50 + 4 * (x == y), "classification": np.where(x == y, 5, 2), "point_format": 6}
    write_las("in/a.laz", x, y, extra=[laspy.ExtraBytesParams("Tree_ID", "u4")], Tree_ID=2**31 + 1, **given)
    write_las("in/b.laz", x + 100, y, **given)
    product = lakeshore.Product("mine", excess, dict.fromkeys(asked, "1"), attributes=asked)
    results = lakeshore.run("in", products=product, settings={"tile_size": 20}, client=client)
    found = {name: results.read(f"mine/{name}").values[0] for name in asked}
    np.testing.assert_allclose([row[0] for row in found.values()], [900, 0, -3, 0, 3, 4], atol=1e-3)
    assert np.isnan(found["tree_id"][10]) and found["intensity"][10] == 900
    assert any("'tree_id' in b.laz" in text for text in results.warnings)
    with pytest.raises(LakeshoreError, match="Did you mean 'Tree_ID'"):
        lakeshore.run("in", products=replace(product, attributes=["treeid"]), client=client)


@pytest.mark.parametrize(("noise_filter", "lowest"), [(True, 50), (False, 10)])
def test_a_minimal_product_gets_fewer_arrays_and_no_noise(noise_filter, lowest, cli, client):
    def describe(points, shape):
        return {"arrays": np.full(shape, len(points)), "lowest": np.full(shape, points["z"].min())}

    x, y = np.mgrid[0.25:60:0.5, 0.25:60:0.5].reshape(2, -1)
    write_las("in/a.laz", x, y, z=np.where((x == 30.25) & (y == 30.25), 10.0, 50.0))
    product = lakeshore.Product("mine", describe, {"arrays": "1", "lowest": "m"}, minimal=True)
    results = lakeshore.run("in", products=product, settings={"noise_filter": noise_filter}, client=client)
    assert results.read("mine/arrays").max() == 5 and results.read("mine/lowest").min() == lowest
    assert ("survey/point_density" in results.layers.index) == noise_filter
    fuller = replace(product, attributes=["reflectance"])
    results = lakeshore.run("in", "fuller", products=fuller, settings={"noise_filter": False}, client=client)
    assert results.read("mine/arrays").max() == 9


def test_no_module_takes_the_place_of_a_public_name_once_it_is_imported():
    modules = {module.name for module in pkgutil.iter_modules(lakeshore.__path__)}
    assert "simulation" in modules and not modules & set(lakeshore.__all__)
