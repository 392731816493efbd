import runpy
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio

import lakeshore
from tests.surveys import results, rewrite, strip_classes, values_at, write_las

TERRAIN = ("--products", "terrain")


def slope(x, y):
    return 200 + 0.2 * x + 0.05 * y


def scatter(side, density=4, seed=0):
    return np.random.default_rng(seed).uniform(0, side, (2, int(side * side * density))).round(2)


def within(x, y, west, south, east, north):
    return (x > west) & (x < east) & (y > south) & (y < north)


def error_of(out, truth, side, margin=5):
    y, x = np.mgrid[margin : side - margin : 0.5, margin : side - margin : 0.5].reshape(2, -1) + 0.25
    return values_at(out, "terrain.tif", x, y) - truth(x, y)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_slope_goes_on_under_buildings_of_every_kind(run, labelled):
    x, y = scatter(150)
    roofs = {
        (10, 10, 80, 70): 225.0,  # a hall, dug into the slope
        (95, 20, 125, 60): 237 - 0.4 * abs(x - 110),
        (20, 100, 50, 130): 218 + 6 * within(x, y, 28, 108, 42, 122),
        (100, 100, 104.5, 102): slope(x, y) + 1.4,
    }
    inside = [within(x, y, *box) for box in roofs]
    z = np.select(inside, list(roofs.values()), slope(x, y))
    write_las("a.laz", x, y, z, classification=np.where(np.any(inside, axis=0) | (not labelled), 1, 2))
    summary = run("a.laz", *TERRAIN)
    assert np.abs(error_of("out", slope, 150)).max() < 0.2
    assert np.abs(error_of("out", slope, 150)).mean() < 0.01
    assert any("found by filtering" in text for text in summary["warnings"]) != labelled
    tops = lakeshore.open_cube("out")["terrain/ndsm"].sel(
        x=slice(500_039, 500_041), y=slice(5_200_041, 5_200_039)
    )
    assert float(tops.mean()) == pytest.approx(225 - slope(40, 40), abs=0.1)


def test_the_filter_keeps_a_steep_hill_and_a_terrace_and_drops_false_low_echoes(run):
    def land(x, y):
        return 30 * np.exp(-(np.hypot(x - 60, y - 60) ** 2) / 1200) + 2.0 * (x > 130)

    x, y = scatter(180)
    write_las("a.laz", x, y, land(x, y) - 20 * (np.arange(len(x)) % 3000 == 0))
    run("a.laz", *TERRAIN)
    error = error_of("out", land, 180)
    assert np.mean(np.abs(error) < 0.15) > 0.99
    assert error.min() > -2.1


@pytest.mark.slow
def test_wide_roofs_leave_no_trace_and_a_plateau_stays_whatever_the_tiles(run):
    def land(x, y):
        beyond = np.clip((x - 500) / 10, 0, 6)  # the plateau's level, which a slope leads up to
        return 50 + 0.02 * y + np.where(within(x, y, 340, 60, 600, 200), 6, beyond)

    x, y = np.random.default_rng(0).uniform(0, (620, 480), (150_000, 2)).round(2).T
    warehouse = within(x, y, 30, 30, 230, 230)
    along, across = (x - 250) * 0.96 + (y - 360) * 0.28, (y - 360) * 0.96 - (x - 250) * 0.28
    greenhouse = (np.abs(along) < 190) & (np.abs(across) < 45)
    roofs = [58.6 + 3 * within(x, y, 100, 100, 130, 120), land(x, y) + 4 + np.abs(across % 4 - 2) / 2]
    write_las("a.laz", x, y, np.select([warehouse, greenhouse], roofs, land(x, y)))
    run("a.laz", *TERRAIN)
    at_cliff = within(x, y, 335, 55, 565, 205) & ~within(x, y, 345, 65, 600, 195)
    error = values_at("out", "terrain.tif", x, y + 1e-3) - land(x, y)
    assert np.abs(error[warehouse | greenhouse]).max() < 0.15
    assert np.abs(error[~at_cliff & within(x, y, 3, 3, 617, 477)]).max() < 0.3
    assert values_at(
        "out", "ground_distance.tif", np.array([130, 300]), np.array([130, 130])
    ) == pytest.approx([100, 0], abs=2.5)
    tops = lakeshore.open_cube("out")["terrain/ndsm"].sel(
        x=slice(500_140, 500_150), y=slice(5_200_140, 5_200_130)
    )
    assert float(tops.mean()) == pytest.approx(5.9, abs=0.5)
    run("a.laz", *TERRAIN, "--tile-size", 250, out="tiled")
    for name, (values, *_) in results("out").items():
        np.testing.assert_array_equal(values, results("tiled")[name][0], name)


def test_a_roof_wider_than_allowed_for_stays(run):
    x, y = scatter(150, density=1)
    write_las("a.laz", x, y, 8.0 * within(x, y, 25, 25, 125, 125))
    run("a.laz", *TERRAIN, "--set", "products.terrain.widest_building=60")
    assert values_at("out", "terrain.tif", 75, 75) == pytest.approx(8)


def test_a_quarrys_benches_stay_and_a_bridge_goes(run):
    def land(x, y):
        return 148 - 8 * np.clip((x - 60) // 14, 0, 3) - 4 * within(x, y, 130, -1, 170, 250)

    x, y = scatter(200, density=1)
    deck = within(x, y, 130, 70, 170, 82)
    write_las("a.laz", x, y, np.where(deck, 124, land(x, y)))
    run("a.laz", *TERRAIN)
    error = np.abs(values_at("out", "terrain.tif", x, y + 1e-3) - land(x, y))
    assert np.mean(error[~deck] < 0.3) > 0.98
    assert error[deck & (np.abs(x - 150) < 10)].max() < 0.5


def test_the_terrain_stays_under_dense_reed(run):
    x, y = scatter(60, density=12)
    random = np.random.default_rng(1)
    reed = within(x, y, 10, 10, 50, 50) & (random.random(len(x)) > 0.06)
    write_las("a.laz", x, y, random.normal(0, 0.02, len(x)) + reed * random.uniform(0.1, 2.5, len(x)))
    run("a.laz", *TERRAIN)
    error = error_of("out", lambda x, y: 0, 60, margin=12)
    assert error.mean() < 0.06
    assert np.mean(error < 0.2) > 0.98


@pytest.mark.parametrize("labelled", [True, False])
def test_a_canal_lies_at_the_foot_of_its_quays_and_a_gap_on_a_slope_is_no_pond(run, labelled):
    def land(x, y):
        return 12 + 0.1 * np.maximum(y - 90, 0)

    x, y = scatter(160, density=5)
    empty = (np.abs(y - 40 - 0.1 * x) < 7) | within(x, y, 60, 110, 90, 135)
    along = np.arange(60, 100, 0.8)  # only this stretch of one wall gave echoes
    walls = along, 33.1 + 0.1 * along, 10 + 2 * (0.618 * along % 1)
    x, y, z = np.hstack([np.stack([x, y, land(x, y)])[:, ~empty], walls])
    write_las("a.laz", x, y, z, classification=np.where(labelled & (z >= 12), 2, 1))
    run("a.laz", *TERRAIN)
    along = np.arange(10.0, 150)
    for aside in (-3, 0, 3):
        assert values_at("out", "terrain.tif", along, 40 + 0.1 * along + aside) == pytest.approx(10, abs=0.1)
    assert values_at("out", "terrain.tif", along, 50 + 0.1 * along) == pytest.approx(12, abs=0.05)
    assert values_at("out", "terrain.tif", 75, 130) == pytest.approx(land(75, 130), abs=0.1)


def test_a_river_without_echoes_falls_with_its_banks(run):
    x, y = scatter(200, density=2)
    bank = np.abs(y - 100) - 12
    write_las("a.laz", x[bank > 0], y[bank > 0], (0.01 * x + 0.2 * bank)[bank > 0], classification=2)
    run("a.laz", *TERRAIN)
    along = np.arange(10.0, 190)
    assert values_at("out", "terrain.tif", along, 100 + 0 * along) == pytest.approx(0.01 * along, abs=0.55)


@pytest.mark.slow
def test_a_wide_lake_is_level_whatever_the_tiles_and_what_was_not_flown_is_nodata(run):
    y, x = np.mgrid[0:400, 0:400].reshape(2, -1) + 0.5
    shore = np.hypot(x - 200, y - 200) - 150
    kept = (shore > 0) & (x + y < 700)
    time = 100 + y / 60 + x / 50_000
    write_las("a.laz", x[kept], y[kept], 50 + 0.1 * shore[kept], classification=2, gps_time=time[kept])
    run("a.laz", *TERRAIN)
    assert np.abs(values_at("out", "terrain.tif", x[shore < -10], y[shore < -10]) - 50).max() < 0.3
    assert np.isfinite(values_at("out", "terrain.tif", x[x + y < 700], y[x + y < 700])).all()
    assert np.isnan(values_at("out", "terrain.tif", 390, 390))
    run("a.laz", *TERRAIN, "--tile-size", 70, out="tiled")
    np.testing.assert_array_equal(results("out")["terrain/dtm"][0], results("tiled")["terrain/dtm"][0])


def test_a_lake_with_steep_shores_has_no_step_far_out(run):
    x, y = scatter(640, density=0.5)
    shore = np.hypot(x - 320, y - 320) - 290
    kept = shore > 0
    write_las("a.laz", x[kept], y[kept], 50 + 0.4 * np.minimum(shore[kept], 20), classification=2)
    run("a.laz", *TERRAIN)
    assert np.abs(values_at("out", "terrain.tif", x[shore < -10], y[shore < -10]) - 50).max() < 0.3
    assert values_at("out", "ground_distance.tif", 320, 320) == 250


def test_files_with_and_without_a_ground_class_join(run):
    x, y = scatter(90)
    roof = within(x, y, 25, 25, 65, 65)
    for name, part in {"known.laz": y < 20, "roof.laz": within(x, y, 30, 30, 60, 60)}.items():
        write_las(
            name, x[part], y[part], (slope(x, y) + 9 * roof)[part], classification=np.where(roof, 6, 2)[part]
        )
    rest = (y >= 20) & ~within(x, y, 30, 30, 60, 60)
    write_las("raw.laz", x[rest], y[rest], (slope(x, y) + 9 * roof)[rest])
    (warning,) = run("*.laz", *TERRAIN)["warnings"]
    assert "raw.laz, roof.laz" in warning
    assert np.abs(error_of("out", slope, 90)).max() < 0.2


def test_a_wrong_ground_class_can_be_overruled_and_a_missing_one_is_named(run):
    x, y = scatter(50)
    write_las("a.laz", x, y, 5.0 * within(x, y, 20, 20, 30, 30), classification=2)
    run("a.laz", *TERRAIN)
    assert values_at("out", "terrain.tif", 25, 25) == pytest.approx(5)
    run("a.laz", *TERRAIN, "--set", "products.terrain.ground=filter")
    assert values_at("out", "terrain.tif", 25, 25) == 0
    summary = run("a.laz", *TERRAIN, "--set", "products.terrain={ground: class, classes: 8}")
    assert "terrain there is missing" in summary["warnings"][-1]
    assert np.isnan(values_at("out", "terrain.tif", 25, 25))


@pytest.mark.slow
def test_urban_stands_on_the_catalogs_terrain_also_when_one_of_its_keys_is_set(run):
    write_las("a.laz", *scatter(10))
    Path("c.yaml").write_text("points: a.laz\nproducts: {terrain: {ground: filter}, urban: {}}")
    summary = run("c.yaml", "--products", "urban", "--set", "products.terrain.cell=2")
    assert (summary["methods"]["terrain"]["ground"], summary["surfaces"][0]["cell_size"]) == ("filter", 2)


def test_another_cell_size_reads_no_point(run, refusal):
    x, y = scatter(40)
    write_las("a.laz", x, y, slope(x, y), classification=2)
    run("a.laz", *TERRAIN)
    assert run("a.laz", *TERRAIN, "--set", "products.terrain.cell=2")["points_read"] == 0
    with rasterio.open("out/maps/terrain.tif") as image:
        assert image.res == (2, 2)
    assert values_at("out", "terrain.tif", 21, 21) == pytest.approx(slope(21, 21), abs=0.01)
    assert "0.5, 1, 2" in refusal("run", "a.laz", *TERRAIN, "--set", "products.terrain.cell=0.7")


@pytest.mark.parametrize(
    ("pattern", "least"),
    [
        ("urban/fr_house*", 0.98),
        ("urban/nl_delft*east*", 0.98),
        ("shore/ca_quebec*", 0.98),
        ("formats/nz_compound_crs.laz", 0.9),
    ],
)
def test_real_ground_is_found_without_its_class(run, data, pattern, least):
    (source,) = data.glob(pattern)
    run(rewrite(source, "raw.laz", strip_classes), *TERRAIN, "--crs", "EPSG:28992")
    cloud = laspy.read(source)
    heights = np.asarray(cloud.z) - values_at(
        "out", "terrain.tif", np.asarray(cloud.x), np.asarray(cloud.y) + 1e-4, (0, 0)
    )
    classes = np.asarray(cloud.classification)
    assert np.mean(np.abs(heights[classes == 2]) <= 0.3) >= least
    assert np.sum(heights[classes == 6] > 1) >= 0.95 * np.sum(classes == 6)


@pytest.mark.parametrize(("sample", "least"), [(53, 0.6), (41, 0.88)])
def test_the_quarry_and_the_false_echoes_of_the_isprs_test(run, data, sample, least):
    source = data / "ground" / f"isprs_samp{sample}.laz"
    run(rewrite(source, "raw.laz", strip_classes), *TERRAIN)
    scorer = runpy.run_path(data.parent / "tools" / "score.py")
    assert scorer["ground"]("out/maps/terrain.tif", source)["kappa"] >= least
