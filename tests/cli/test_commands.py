import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import typer
from rich.progress import Progress

from lakeshore.api.demo import demo_catalog
from lakeshore.cli.commands import app
from lakeshore.report import progress
from tests.surveys import PAPER_RULES, assert_same_results, write_field


@pytest.mark.slow
def test_the_demo_maps_all_nine_classes_and_says_that_it_is_simulated(cli, run):
    reply = cli("demo", "--workers", 2)
    assert reply.status == 0, reply.err
    assert "(simulated)" in reply.out
    assert "Simulated survey" in Path("demo/report.html").read_text("utf-8")
    with rasterio.open("demo/maps/wetland.tif") as image, rasterio.open("demo/survey/truth.tif") as truth:
        mapped, true = image.read(1), truth.read(1)
    assert set(np.unique(true)) == set(range(1, 10)) <= set(np.unique(mapped))
    assert f"{np.mean((mapped == true)[mapped > 0]):.0%}" in reply.out
    assert np.mean((mapped > 2) == (true > 2)) > 0.95

    Path("catalog.yaml").write_text(demo_catalog("demo"))
    assert run("catalog.yaml", out="demo")["points_decoded"] == 0


def test_the_top_level_catalog_is_the_demos():
    assert (Path(__file__).parents[2] / "catalog.yaml").read_text("utf-8") == demo_catalog("demo")


@pytest.mark.parametrize("folder", ["2024", "a: #b [é]", "no"])
@pytest.mark.slow
def test_init_writes_a_catalog_that_runs_from_anywhere(cli, run, folder):
    write_field(f"{folder}/deep/A.LAZ", crs=None)
    assert "no CRS in A.LAZ" in cli("init", folder).out
    assert cli("init", folder, "--crs", "EPSG:32633", "-o", "work/catalog.yaml").status == 0
    run("work/catalog.yaml")
    run(folder, "--crs", "EPSG:32633", out="direct")
    assert_same_results("direct", "out")


def test_plan_describes_the_run_and_writes_nothing(cli, scheduler):
    write_field("a.laz", side=101)
    reply = cli("plan", "a.laz", "--tile-size", 45, "--scheduler", scheduler)
    for text in (
        "10,201 points",
        "EPSG:32633",
        "100 by 100 m",
        "1.02 points/m2",
        "9 of 50 m",
        "Memory:",
        "Disk:",
    ):
        assert text in reply.out
    assert "No reflectance" in reply.err
    assert not Path("out").exists()


def test_plan_forecasts_the_files_of_a_run(cli, run, scheduler):
    for n in range(12):
        write_field(f"in/{n}.laz", west=n % 4 * 330, south=n // 4 * 330, side=10, start=1000.0 * (n + 1))
    options = ("in", "--tile-size", 20, "--set", "largest_map=800", *PAPER_RULES)
    said = cli("plan", *options, "--scheduler", scheduler).out
    run(*options)
    forecast = int(re.search(r"Writes: +about (\d+) files and folders", said)[1])
    assert 1 <= forecast / len(list(Path("out").rglob("*"))) < 1.4


def test_run_json_records_the_run(run):
    run(write_field("a.laz"), "--set", "products.wetland.thresholds.tree_ndsm=4")
    summary = json.loads(Path("out/run.json").read_text())
    assert summary["points_read"] == summary["points_decoded"] == 1600
    assert summary["inputs"] == [
        {"path": str(Path("a.laz").resolve()), "points": 1600, "points_mapped": 1600}
    ]
    assert summary["methods"]["wetland"]["rules"]["thresholds"]["tree_ndsm"] == 4
    assert {"lakeshore", "zarr", "laspy"} <= summary["versions"].keys()
    assert summary["timings"]["total"] >= summary["timings"]["points"]
    assert "class 10" in summary["warnings"][-1]
    assert not summary["simulated"]


def test_a_log_gets_lines_with_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "monotonic", iter([0, 1, 30]).__next__)
    with progress.showing_progress() as shown:
        shown.start("Mapping", 8)
        shown.advance(1)
        shown.advance(1)
    assert capsys.readouterr().err[20:] == "Mapping: 25%, 0:01:30 left\n"  # after the date and time


def test_the_bar_fills_once_over_a_whole_run(run, shore, monkeypatch):
    filled, update = [], Progress.update

    def noting(bar, task, **changes):
        update(bar, task, **changes)
        filled.append(bar.tasks[0].completed)

    monkeypatch.setattr(Progress, "update", noting)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(shore, "--tile-size", 100)
    assert filled == sorted(filled) and filled[-1] == pytest.approx(1)
    assert np.diff(filled).max() < 0.4  # for decoding one of the two files


def test_help_loads_no_heavy_library():
    reply = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lakeshore", "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--tile-size" in reply.stdout
    assert "numpy" not in reply.stderr


def test_the_help_of_each_command_has_an_example_and_loads_no_library(cli):
    for name in typer.main.get_command(app).commands:
        assert re.search(rf"^ +lakeshore {name} \S", cli(name, "--help").out, re.MULTILINE), name
    program = "import sys, lakeshore.cli.commands; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program])
    assert not {b"numpy", b"dask", b"pydantic"} & set(loaded.split())
