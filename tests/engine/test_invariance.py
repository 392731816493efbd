"""Tile size, workers, reader, and the way points are split over files never show in a result."""

import laspy
import numpy as np
import pytest

from lakeshore.engine import scanning
from lakeshore.engine.shuffle import partitions, sweep
from tests.surveys import CALIBRATED, assert_same_results, merge_files, results, write_field, write_las


@pytest.mark.parametrize("size", [30, 130])
def test_tile_size(run, shore, size):
    run(shore, *CALIBRATED, out="whole")
    summary = run(shore, *CALIBRATED, "--tile-size", size)
    assert summary["tiles"] > 3
    assert summary["points_decoded"] == summary["points_read"] > 50_000
    assert len(np.unique(results("out")["map"][0])) > 6
    assert_same_results("whole", "out")


@pytest.mark.slow
def test_one_worker_or_two(cli, run, shore):
    run(shore, *CALIBRATED, "--tile-size", 100, out="two")
    assert cli("run", shore, *CALIBRATED, "--tile-size", 100, "--workers", 1, "-o", "one").status == 0
    assert_same_results("one", "two")


def test_reader(run, shore, pdal):
    run(shore, *CALIBRATED)
    assert run(shore, *CALIBRATED, "--reader", pdal, out="pdal")["settings"]["reader"] == "pdal"
    assert_same_results("out", "pdal")


@pytest.mark.slow
def test_points_on_tile_edges_and_nearly_empty_tiles(run):
    y, x = (values.ravel() for values in np.mgrid[0:60.1:1.25, 0:60.1:1.25])
    x, y = np.append(x, [100, 119.99, -20, 140]), np.append(y, [100, 0, -20, 59.99])
    z = np.random.default_rng(0).uniform(0, 2, len(x))
    write_las("a.laz", x, y, z, gps_time=5 + np.arange(len(x)) * 1e-4, intensity=70)
    for size in (20, 30, 500, 100_000):
        run("a.laz", *CALIBRATED, "--tile-size", size, out=f"{size}")
    assert_same_results("20", "500")
    assert_same_results("30", "500")
    assert_same_results("100000", "500")
    assert np.isfinite(results("20")["wetland/dsm"][0]).sum() == 25 * 25 + 4


def test_strips_in_one_shuffled_file_that_is_read_in_spans(run, shore, monkeypatch):
    merge_files("ordered.las", sorted(shore.iterdir()))
    merge_files("shuffled.las", sorted(shore.iterdir()), order=np.random.default_rng(0).permutation)
    run("ordered.las", *CALIBRATED, out="ordered")
    monkeypatch.setattr(scanning, "SPAN_POINTS", 20_000)
    monkeypatch.setattr(partitions, "PULSES_AT_ONCE", 10_000)
    run("shuffled.las", *CALIBRATED, "--tile-size", 100)
    assert np.nansum(results("out")["wetland/dropouts"][0]) > 500
    assert_same_results("ordered", "out")


def test_a_crowded_tile_is_computed_in_parts(run, shore, monkeypatch):
    run(shore, *CALIBRATED, out="whole")
    monkeypatch.setattr(sweep, "WINDOW_POINTS", 15_000)
    run(shore, *CALIBRATED)
    assert_same_results("whole", "out")


def test_a_lake_across_a_file_border_is_water(run):
    cloud = laspy.read(write_field("whole.laz", side=200))
    x, y = cloud.x - cloud.header.offsets[0], cloud.y - cloud.header.offsets[1]
    land = np.hypot(x - 100, y - 100) > 70
    for name, kept in {"whole": land, "part_1": land & (x < 100), "part_2": land & (x >= 100)}.items():
        cloud[np.asarray(kept)].write(f"{name}.laz")
    run("whole.laz", out="whole")
    run("part_*.laz", "--tile-size", 30)
    assert (results("out")["map"][0][60:140, 60:140] == 1).all()
    assert_same_results("whole", "out", ignore=["wetland/dropouts"])


@pytest.mark.slow
def test_four_real_files_against_one(run, data):
    files = sorted((data / "tiles").glob("ca_bc_forest_*.laz"))
    scale = ("--set", "reflectance.scale=0.002")
    run(merge_files("merged.las", files), *scale, out="merged")
    run(*files, *scale, "--tile-size", 170)
    merged, split = results("merged"), results("out")
    assert_same_results(merged, split, ignore=["wetland/dropouts"])

    (one, transform), (other, _) = merged["wetland/dropouts"], split["wetland/dropouts"]
    rows, _ = np.nonzero(~np.isclose(one, other, rtol=0, atol=0, equal_nan=True))
    northings = transform.f + transform.e * (rows + 0.5)
    borders = np.array([laspy.open(file).header.mins[1] for file in files[1:]])
    assert np.abs(northings[:, None] - borders).min(axis=1).max(initial=0) < 15
