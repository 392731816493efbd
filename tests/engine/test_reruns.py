"""A rerun does only what is missing or stale, and ends where a fresh run would."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import rasterio

from lakeshore.io.bundles import read_bundle_index
from tests.surveys import CALIBRATED, PAPER_RULES, assert_same_results, results, snapshot, write_field

SMALL = ("--tile-size", 50)
TALLER = ("--set", "products.wetland.thresholds.tree_ndsm=1.3")


@pytest.fixture
def row(cli):
    """Three files, too far apart to share a tile."""
    return [
        write_field(f"in/{n}.laz", west=100 * n + 10, south=10, side=30, start=1000.0 * (n + 1))
        for n in range(3)
    ]


def test_nothing_is_done_twice(run, row):
    run("in", *SMALL)
    stamp = Path("out/maps/wetland.tif").stat().st_mtime_ns
    again = run("in")
    assert (again["points_decoded"], again["tiles_computed"], again["settings"]["tile_size"]) == (0, 0, 50)
    assert Path("out/maps/wetland.tif").stat().st_mtime_ns == stamp


def test_a_changed_threshold_reads_no_point(run, row):
    run("in", *SMALL)
    before = results("out")["map"][0]
    assert run("in", *SMALL, *TALLER)["points_decoded"] == 0
    run("in", *TALLER, out="fresh")
    assert (results("out")["map"][0] != before).any()
    assert_same_results("fresh", "out")


def test_edited_rules_change_cells_and_legend_without_reading_a_point(cli, run, row):
    run("in", *SMALL)
    cli("rules", "-o", "mine.yaml")
    text = Path("mine.yaml").read_text("utf-8")
    for edited, cell in (
        (text.replace("#a9cbe8", "#000001"), 1),
        (text.replace("cell: 1\n", "cell: 5\n"), 2.5),
    ):
        Path("mine.yaml").write_text(edited, "utf-8")
        assert run("in", "--set", "products.wetland.rules=mine.yaml")["points_decoded"] == 0
        with rasterio.open("out/maps/wetland.tif") as image:
            assert image.res == (cell, cell)
            assert (image.colormap(1)[1] == (0, 0, 1, 255)) == (cell == 1)


@pytest.mark.parametrize(
    ("change", "decoded"),
    [
        (lambda: write_field("in/1.laz", west=110, south=10, side=20, seed=5), 400),
        (lambda: write_field("in/new.laz", west=-300, south=-200, side=20, start=9000.0), 400),
        (lambda: write_field("in/new.laz", west=20, south=20, side=10, start=9000.0), 1000),
        (lambda: Path("in/1.laz").unlink(), 0),
        (lambda: Path("in/2.laz").unlink(), 0),
        (lambda: shutil.rmtree("out/maps"), 0),
        (lambda: shutil.rmtree("out/cube.zarr/wetland/classes"), 0),
        (lambda: shutil.rmtree("out/cube.zarr/wetland/dsm"), 2700),
        (lambda: shutil.rmtree("out/cube.zarr"), 2700),
        (lambda: shutil.rmtree("out/.lakeshore"), 2700),
    ],
)
def test_only_what_a_change_touches_is_read(run, row, change, decoded):
    run("in", *SMALL)
    change()
    assert run("in", *SMALL)["points_decoded"] == decoded
    run("in", out="fresh")
    assert_same_results("fresh", "out")


@pytest.mark.parametrize("settings", [CALIBRATED, ("--tile-size", 70), ("--target-crs", "EPSG:32634")])
def test_settings_that_change_the_features_are_applied(run, row, settings):
    run("in", *SMALL)
    assert run("in", *settings)["points_decoded"] == 2700
    run("in", *settings, out="fresh")
    assert_same_results("fresh", "out")


def test_an_output_folder_can_be_moved(run, row):
    run("in", *SMALL, out="first")
    Path("first").rename("out")
    assert run("in")["points_decoded"] == 0


def finished_tiles(stage="wetland-features"):
    """The tiles of a stage that a commit or a shard's markers hold."""
    folder, found = Path("out/.lakeshore/tiles"), set()
    with suppress(FileNotFoundError):
        for file in folder.glob("*/commits/*/[!.]*"):
            markers = (read_bundle_index(file) or {}).get("markers", ())
            found |= {f"{column}_{row}" for name, column, row, *_ in markers if name == stage}
    for file in folder.glob("*/[!.]*.json"):
        found |= json.loads(file.read_text())["stages"].get(stage, {}).keys()
    return found


@pytest.mark.slow
def test_a_killed_run_keeps_its_tiles_and_ends_the_same(run, shore):
    arguments = [str(shore), *CALIBRATED, *PAPER_RULES, "--tile-size", "30", "--reader", "laspy"]
    total = run(*arguments, out="whole")["tiles"]
    moments = [
        lambda: Path("out/cube.zarr").exists(),
        lambda: len(finished_tiles()) >= total // 3,
        lambda: finished_tiles("wetland-rules"),
    ]
    kept = set()
    for reached in moments:
        command = [sys.executable, "-m", "lakeshore", "run", *arguments, "-o", "out", "--workers", "1"]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while not reached():
            assert process.poll() is None, "the run ended before it could be killed"
            time.sleep(0.01)
        for member in (*process.children(recursive=True), process):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
        assert kept <= finished_tiles()
        kept = finished_tiles()

    assert len(kept) == total
    assert run(*arguments)["tiles_computed"] == 0
    assert_same_results("whole", "out")
    assert {file.relative_to("out") for file in snapshot("out")} == {
        f.relative_to("whole") for f in snapshot("whole")
    }


def test_a_kill_between_taking_out_the_old_cube_and_putting_in_the_new_loses_nothing(run, row):
    run("in", *SMALL)
    Path("out/cube.zarr").rename("out/.lakeshore/new-cube")
    Path("out/.lakeshore/staged").touch()
    assert run("in")["points_decoded"] == 0
