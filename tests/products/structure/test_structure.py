from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lakeshore
from lakeshore.engine.shuffle import sweep
from tests.surveys import EAST, NORTH, assert_same_results, values_at, write_las

STRUCTURE = ("--products", "structure")
COMPATIBLE = ("--set", "products.structure.compatible=true")
BANDS = {"{}_1": (-99, 1), "1_{}_2": (1, 2), "2_{}_3": (2, 3), "3_{}": (3, 99), "3_{}_4": (3, 4)}
BANDS |= {"4_{}_5": (4, 5), "{}_5": (-99, 5), "5_{}_20": (5, 20), "20_{}": (20, 99)}
HEIGHT = "normalized_height"


@pytest.fixture(scope="module")
def wood(tmp_path_factory):
    """Its file, and x, y, z, height and class. No point lies on a whole metre; the north-east is bare."""
    random, count = np.random.default_rng(0), 30_000
    x, y = random.integers(0, 60, (2, count)) + random.integers(1, 100, (2, count)) / 100
    classes = np.where((x > 50) & (y > 50), 2, random.choice([1, 2], count))
    height = (classes == 1) * (random.uniform(0.2, 5.2, count) ** 2).round(1) + (classes == 1) * 0.03
    z = (100 + 0.05 * x + height).round(2)
    path = write_las(tmp_path_factory.mktemp("wood") / "wood.laz", x, y, z, classification=classes)
    return path, x, y, z, height, classes


def slow_metrics(x, y, z, height, classes):
    plants = classes == 1
    heights, plane = height[plants], np.column_stack([np.ones(len(x)), x, y])[plants]
    layers = np.histogram(heights, int(np.ceil(np.ptp(heights) / 0.5)))[0]
    metrics = {
        "max": heights.max(),
        "mean": heights.mean(),
        "median": np.median(heights),
        "density_absolute_mean": 100 * np.mean(heights > heights.mean()),
        "coeff_var": stats.variation(heights),
        "entropy": stats.entropy(layers, base=2),
        "kurto": stats.kurtosis(heights),
        "skew": stats.skew(heights),
        "std": heights.std(),
        "var": heights.var(),
    } | {f"perc_{p}": np.percentile(heights, p) for p in (25, 50, 75, 95)}
    return (
        {f"{name}_{HEIGHT}": value for name, value in metrics.items()}
        | {
            f"band_ratio_{k.format(HEIGHT)}": np.mean((heights > a) & (heights < b))
            for k, (a, b) in BANDS.items()
        }
        | {"sigma_z": np.std(z[plants] - plane @ np.linalg.lstsq(plane, z[plants])[0])}
        | {"pulse_penetration_ratio": np.mean(classes == 2)}
    )


def metrics_at(out, x, y):
    cube = lakeshore.open_cube(out)
    names = cube["structure"].data_vars
    return {name: float(cube[f"structure/{name}"].sel(x=EAST + x, y=NORTH + y)) for name in names}


def test_compatible_heights_are_above_the_lowest_point_of_each_square_metre(wood, run, reader):
    path, x, y, z, _, classes = wood
    run(path, *STRUCTURE, *COMPATIBLE, "--reader", reader)
    z, squares, lowest = np.rint(z * 100) * 0.01, (x // 1 * 60 + y // 1).astype(int), np.full(3600, np.inf)
    np.minimum.at(lowest, squares, z)
    cell = (x // 10 == 2) & (y // 10 == 3)
    expected = slow_metrics(*(values[cell] for values in (x, y, z, z - lowest[squares], classes)))
    assert len(expected) == 25 == len(list(Path("out/maps").glob("*.tif")))
    assert metrics_at("out", 25, 35) == pytest.approx(expected, rel=1e-6)


def test_heights_are_above_the_terrain_and_a_bare_cell_has_none(wood, run):
    path, *columns = wood
    run(path, *STRUCTURE)
    cell = (columns[0] // 10 == 2) & (columns[1] // 10 == 3)
    assert metrics_at("out", 25, 35) == pytest.approx(
        slow_metrics(*(v[cell] for v in columns)), rel=0.01, abs=0.004
    )
    assert {k: v for k, v in metrics_at("out", 55, 55).items() if np.isfinite(v)} == {
        "pulse_penetration_ratio": 1
    }


def test_points_on_the_surveys_outer_edge_make_no_cells_beyond_it(run):
    x, y = np.mgrid[0:30.1:0.5, 0:20.1:0.5].reshape(2, -1)
    plants = np.arange(len(x)) % 2
    run(write_las("a.laz", x, y, 50 + plants, classification=2 - plants), *STRUCTURE)
    assert lakeshore.open_cube("out")["structure/pulse_penetration_ratio"].count() == 3 * 2


def test_a_compatible_cell_holds_all_four_of_its_edges(run, tmp_path):
    x, y, z = [5.5, 5.5, 10, 10.5, 15.5], [5.5, 5.5, 5.5, 5.5, 5.5], [0, 1, 7, 0, 0]
    run(write_las(tmp_path / "a.laz", x, y, z, classification=1), *STRUCTURE, *COMPATIBLE)
    found = values_at("out", f"structure_max_{HEIGHT}.tif", np.array([5, 15]), np.array([5, 5]))
    assert found.tolist() == [7, 7]


@pytest.mark.parametrize("flags", [COMPATIBLE, (*COMPATIBLE, "--set", "products.structure.cell=15")])
def test_tiling_never_shows_on_a_real_tile(run, data, flags, monkeypatch):
    start = (data / "urban" / "nl_delft_ahn3_east.laz", "--crs", "EPSG:28992", *STRUCTURE, *flags)
    run(*start, "--tile-size", 900, out="whole")
    monkeypatch.setattr(sweep, "WINDOW_POINTS", 20_000)
    assert run(*start, "--tile-size", 90, out="small")["tiles"] >= 4
    assert_same_results("whole", "small")


def test_users_choose_cells_classes_percentiles_and_bands(wood, run):
    path, x, y, _, height, classes = wood
    run(path, *STRUCTURE)
    settings = "products.structure={cell: 20, classes: 1, percentiles: [99.5], bands: [[0.5, 8]]}"
    run(path, "--set", "products={}", "--set", settings)
    found, heights = metrics_at("out", 30, 10), height[(x // 20 == 1) & (y < 20) & (classes == 1)]
    assert len(found) == 14 == len(list(Path("out/maps").glob("structure_*.tif")))
    assert found[f"perc_99.5_{HEIGHT}"] == pytest.approx(np.percentile(heights, 99.5), abs=0.02)
    assert found[f"band_ratio_0.5_{HEIGHT}_8"] == pytest.approx(
        np.mean((heights > 0.5) & (heights < 8)), abs=0.002
    )


def test_a_survey_without_the_vegetation_class_is_told_which_key_to_set(wood, run):
    summary = run(wood[0], *STRUCTURE, *COMPATIBLE, "--set", "products.structure.classes=5")
    assert any("products.structure.classes" in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [("cell=7", "Choose from"), ("bands=[[3, 1]]", "the lower first"), ("classes=[1, 2]", "class 2 as veg")],
)
def test_wrong_settings_are_refused(wood, refusal, setting, message):
    assert message in refusal("run", wood[0], *STRUCTURE, "--set", f"products.structure.{setting}")
