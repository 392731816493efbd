import math
import struct
from pathlib import Path

import numpy as np
import pytest

from lakeshore.engine import scanning
from lakeshore.engine.shuffle import sweep
from lakeshore.engine.stages import tiles
from tests.surveys import (
    CALIBRATED,
    EAST,
    NORTH,
    assert_same_results,
    map_at,
    results,
    write_field,
    write_las,
)


def set_bounds(path, west, south, east, north):
    with Path(path).open("r+b") as stream:
        stream.seek(179)
        stream.write(struct.pack("<4d", east, west, north, south))


@pytest.mark.parametrize(
    "bounds",
    [
        (0, 0, 0, 0),
        (math.nan,) * 4,
        (0, 0, EAST + 200, NORTH + 200),
        (EAST + 60, NORTH, EAST + 70, NORTH + 10),
        (EAST - 900, NORTH - 900, EAST + 900, NORTH + 900),
        (EAST + 5000, NORTH, EAST + 5060, NORTH + 60),
    ],
)
def test_wrong_header_bounds_change_nothing(run, bounds):
    for number in range(3):
        write_field(f"in/{number}.laz", west=60 * number, side=60, start=1000.0 * (number + 1))
    run("in", out="right")
    set_bounds("in/1.laz", *bounds)
    run("in", "--tile-size", 40)
    assert_same_results("right", "out")
    assert run("in")["points_decoded"] == 0


def test_a_lone_file_without_bounds_is_decoded_once_and_named(cli, run, scheduler):
    set_bounds(write_field("a.laz"), 0, 0, 0, 0)
    summary = run("a.laz")
    assert summary["points_decoded"] == 1600
    assert any("bounds are wrong" in text and "a.laz" in text for text in summary["warnings"])
    assert "(39 by 39 m)" in cli("plan", "a.laz", "--scheduler", scheduler).out


def test_files_without_usable_points_are_passed_over(run):
    write_field("in/good.laz")
    write_las("in/none.las", [], [], crs="EPSG:4326")
    write_field("in/noise.laz", west=900, classification=7)
    summary = run("in")
    assert summary["bounds"] == [EAST, NORTH, EAST + 40, NORTH + 40]
    assert all(name in " ".join(summary["warnings"]) for name in ("none.las", "noise.laz"))


def test_a_truncated_file_is_named_and_the_rest_is_mapped(cli, run, scheduler):
    for number in range(3):
        write_field(f"in/{number}.laz", west=40 * number, start=1000.0)
    whole = Path("in/1.laz").read_bytes()
    Path("in/1.laz").write_bytes(whole[:-900])
    reply = cli("run", "in", "--scheduler", scheduler)
    assert reply.status == 3
    assert "1.laz is truncated" in reply.err
    assert "1.laz is truncated" in Path("out/report.html").read_text("utf-8")
    assert [map_at("out", x, 20) for x in (20, 60, 100)] == [10, 0, 10]

    Path("in/1.laz").write_bytes(whole)
    assert run("in")["status"] == "complete"
    assert map_at("out", 60, 20) == 10


@pytest.mark.parametrize(
    ("reader", "filler"), [("laspy", b"\0"), ("pdal", b"\0"), ("laspy", b"\xff")], indirect=["reader"]
)
@pytest.mark.slow
def test_damage_that_shows_only_in_decoding_loses_that_file_alone(run, reader, filler, monkeypatch):
    """Zeros make a decoder raise. Ones crash lazrs, and its worker with it."""
    monkeypatch.setattr(scanning, "SPAN_POINTS", 50_000)
    write_field("in/good.laz", west=-40)
    path = write_field("in/bad.laz", side=330, point_format=6)
    content = bytearray(path.read_bytes())
    content[len(content) // 3 : -200] = filler * (len(content) - 200 - len(content) // 3)
    path.write_bytes(content)
    summary = run("in", "--reader", reader, status=3)
    run("in/good.laz", out="good")
    assert "bad.laz" in summary["failures"][0]
    assert_same_results("good", "out")


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
@pytest.mark.slow
def test_a_damaged_file_takes_none_of_the_small_ones_in_its_task_with_it(run, filler, monkeypatch):
    monkeypatch.setattr(sweep, "_LEAST_TASKS", 1)
    monkeypatch.setattr(sweep, "_RAMP", 0.1)
    paths = [
        write_field(f"in/{n}.laz", west=60 * n, side=60, start=100.0 * n + 1, point_format=6)
        for n in range(6)
    ]
    content = bytearray(paths[1].read_bytes())
    content[len(content) // 3 : -200] = filler * (len(content) - 200 - len(content) // 3)
    paths[1].write_bytes(content)
    (failure,) = run("in", status=3)["failures"]
    assert "1.laz" in failure
    monkeypatch.setattr(sweep, "_BATCH_POINTS", 0)
    run(paths[0], *paths[2:], out="good")
    assert_same_results("good", "out")


def test_a_tile_that_fails_is_named_and_left_as_nodata_until_a_run_succeeds(run, monkeypatch):
    write_field("a.laz", side=80)
    compute = tiles.compute_from_points

    def short_of_memory(shuffle, jobs, window_points):
        if any(tile == (EAST // 40, NORTH // 40) for tile, *_ in jobs):
            raise MemoryError
        return compute(shuffle, jobs, window_points)

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "compute_from_points", short_of_memory)
        summary = run("a.laz", "--tile-size", 40, status=3)
    assert f"({EAST}, {NORTH}) to ({EAST + 40}, {NORTH + 40})" in summary["failures"][0]
    assert [map_at("out", 20, 20), map_at("out", 60, 20)] == [0, 10]
    assert run("a.laz")["tiles_computed"] == 1
    assert map_at("out", 20, 20) == 10


def test_an_outlier_does_not_stretch_the_map(run):
    y, x = (values.ravel() for values in np.mgrid[0:20, 0:20])
    write_las("a.las", np.append(x, -EAST), np.append(y, -NORTH))
    summary = run("a.las")
    assert summary["bounds"] == [EAST, NORTH, EAST + 20, NORTH + 20]
    assert any("Stray" in text for text in summary["warnings"])


def test_without_gps_time_the_run_maps_what_it_can_and_says_why(run):
    write_field("a.las", point_format=0)
    summary = run("a.las", *CALIBRATED)
    assert np.isnan(results("out")["wetland/dropouts"][0]).all()
    assert map_at("out", 20, 20) == 10
    assert any("GPS time" in text for text in summary["warnings"])
