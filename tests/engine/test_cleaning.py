"""Noise, doubled points and split pulses, in whole runs on a simulated landscape."""

import numpy as np
import pytest

import lakeshore
from lakeshore.engine import scanning
from lakeshore.engine.shuffle import sweep
from tests.scenes import ORIGIN, REED, hectares, scan, terrain_error, warnings_with
from tests.surveys import CALIBRATED, assert_same_results, results

BOTH = (*CALIBRATED, "--products", "wetland,terrain")
LIMITS = ("survey/noise_floor", "survey/noise_ceiling")
DIE_BACK = 7  # its place in the legend


@pytest.fixture(scope="module")
def cloud():
    return scan()


@pytest.fixture(scope="module")
def noise(cloud):
    mist = cloud[np.hypot(cloud["x"] - 38, cloud["y"] - 58) < 7]
    mist = mist.having(z=np.random.default_rng(1).normal(260, 6, len(mist)), classification=1)
    open_land = cloud[(cloud["y"] > 42) & (cloud["y"] < 115) & (abs(cloud["x"] - 40) < 36)]
    return open_land.moved(6, -7.0) + open_land.moved(4, 55.0, seed=1) + mist


def test_noise_is_counted_and_changes_no_map(run, tmp_path, cloud, noise):
    run(cloud.write("clean/a.laz"), *BOTH, out="clean/out")
    summary = run((cloud + noise).write("noisy/a.laz"), *BOTH)
    assert summary["survey_quality"]["noise"] == {"low": 6, "high": len(noise) - 6}
    assert summary["points_mapped"] == len(cloud) and not summary["warnings"]
    assert_same_results("clean/out", "out", ignore=(*LIMITS, "wetland/dropouts", "survey/flown"))
    page = (tmp_path / "out/report.html").read_text()
    assert "Survey quality" in page and "Removed as low noise" in page

    line = [(ORIGIN[0] + 40, ORIGIN[1]), (ORIGIN[0] + 40, ORIGIN[1] + 120)]
    assert len(lakeshore.Results("out").points(line, width=100)) == len(cloud)

    unfiltered = run("noisy/a.laz", *BOTH, "--set", "noise_filter=false")
    assert unfiltered["survey_quality"]["noise"] is None
    assert unfiltered["points_mapped"] == len(cloud) + len(noise)
    assert np.nanmax(results("out")["terrain/ndsm"][0]) > 200
    assert run("noisy/a.laz", *BOTH)["survey_quality"] == summary["survey_quality"]
    assert run("noisy/a.laz", *BOTH)["survey_quality"] == summary["survey_quality"]  # with no tile computed


@pytest.mark.slow
def test_photon_noise_leaves_the_terrain_true_whatever_the_tiles_and_files(run, monkeypatch):
    cloud = scan(10, seed=7)
    noisy = (cloud + cloud.moved(900, np.random.default_rng(8).uniform(-24, 24, 900))).having(
        classification=1
    )
    whole = run(noisy.write("one/a.laz"), *BOTH, out="whole")
    assert terrain_error("whole") < 0.3
    noisy[noisy["x"] < 43].write("two/west.laz")
    noisy[noisy["x"] > 36].write("two/east.laz")
    monkeypatch.setattr(sweep, "WINDOW_POINTS", 25_000)
    cut = run("two", *BOTH, "--tile-size", 50)
    assert cut["survey_quality"]["noise"] == whole["survey_quality"]["noise"]
    assert_same_results("whole", "out", ignore=("survey/flown",))


@pytest.mark.slow
def test_compatible_metrics_keep_the_noise_beside_a_product_that_does_not(run, cloud, noise):
    compatible = ("--set", "products.structure.compatible=true", "--products", "structure,terrain")
    run((cloud + noise).write("a.laz"), *compatible)
    layers = lakeshore.open_cube("out")
    assert layers["structure/max_normalized_height"].max() > 200
    assert layers["terrain/ndsm"].max() < 18


@pytest.mark.slow
def test_a_tile_of_nothing_but_wires_is_mapped(run, cloud):
    wires = cloud[abs(cloud["y"] - 50) < 0.3]
    wires = wires.having(x=wires["x"] + 100, z=70.0, classification=14, gps_time=wires["gps_time"] + 50)
    run((cloud + wires).write("a.laz"), "--products", "wetland,urban,floodplain,structure", "--tile-size", 60)
    assert lakeshore.open_cube("out")["terrain/ndsm"].max() < 18


@pytest.mark.slow
@pytest.mark.parametrize("spans", [1, 3])
def test_points_doubled_in_one_file_count_once(run, monkeypatch, cloud, spans):
    run(cloud.write("clean/a.las"), *BOTH, out="clean/out")
    monkeypatch.setattr(scanning, "SPAN_POINTS", 2 * len(cloud) // spans + 1)
    summary = run((cloud + cloud[cloud["y"] > 20]).write("a.las"), *BOTH, "--tile-size", 50)
    assert summary["points_mapped"] == len(cloud)
    assert summary["survey_quality"]["doubled"] == np.count_nonzero(cloud["y"] > 20)
    assert_same_results("clean/out", "out")


def by_class(cloud):
    return np.digitize(cloud["classification"], [3, 5]) % 2


def as_octree(cloud):
    quarter = 1 + (cloud["x"] > 40) + 2 * (cloud["y"] > 80)
    return np.where(np.random.default_rng(5).random(len(cloud)) < 0.35, 0, quarter)


@pytest.mark.slow
@pytest.mark.parametrize("split", [by_class, as_octree])
def test_split_pulses_give_the_true_dropouts_and_no_others(run, cloud, split):
    clean = run(cloud.write("clean/a.laz"), *BOTH, out="clean/out")
    assert hectares(clean)[DIE_BACK] > 0.04
    for part in np.unique(parts := split(cloud)):
        cloud[parts == part].write(f"split/{part}.laz")
    summary = run("split", *BOTH)
    assert not summary["warnings"] and summary["survey_quality"]["files_sharing_pulses"] == parts.max() + 1
    np.testing.assert_allclose(hectares(summary), hectares(clean), atol=0.003)
    found, true = (results(out)["wetland/dropouts"][0] for out in ("out", "clean/out"))
    assert not found[true == 0].any() and found.sum() == pytest.approx(true.sum(), rel=0.03)
    assert terrain_error("out") < 0.3
    run("split", *BOTH, "--tile-size", 30, out="small")
    assert_same_results("out", "small")


@pytest.mark.parametrize("kept", [0.4, 0.8])
def test_a_thinned_file_is_mapped_without_dropouts_and_says_so(run, cloud, kept):
    summary = run(cloud[np.random.default_rng(2).random(len(cloud)) < kept].write("thin.laz"), *CALIBRATED)
    assert warnings_with(summary, "thinned", "dropouts are not counted", "thin.laz")
    assert hectares(summary)[DIE_BACK] == 0


def test_a_plot_of_die_back_reed_alone_is_not_called_thinned(run):
    cloud = scan(16)
    summary = run(cloud[(cloud["x"] < 30) & (abs(cloud["y"] - REED - 12) < 12)].write("a.laz"), *CALIBRATED)
    assert not warnings_with(summary, "thinned") and hectares(summary)[DIE_BACK] > 0.04
