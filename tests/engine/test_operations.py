"""Faults, signals, the status, and one run at a time. benchmarks/faults.py has more seeds."""

import json
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from benchmarks import faults
from lakeshore import LakeshoreError
from lakeshore.engine.progress import Progress
from lakeshore.engine.shuffle import sweep
from lakeshore.engine.stages import tiles
from lakeshore.engine.state import lease
from lakeshore.engine.state.output import Output
from lakeshore.engine.state.status import StatusWriter
from lakeshore.io.storage import locate, read_json, write_json
from tests import servers
from tests.surveys import assert_same_results, map_at, write_field


@pytest.fixture(scope="module")
def survey(tmp_path_factory, scheduler):
    faults.prepare(folder := tmp_path_factory.mktemp("faults"), 2, "--scheduler", scheduler)
    return folder


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)
    monkeypatch.setattr(lease, "PATIENCE", 1.5)


@pytest.mark.parametrize("kind", ["scheduler", "s3"])
@pytest.mark.slow
def test_after_a_fault_a_rerun_equals_a_clean_run(survey, scheduler, s3, kind):
    """A killed worker, a killed client and a full disk have tests of their own."""
    assert faults.trial(survey, kind, 4, "--scheduler", scheduler)[0] == 2


@pytest.mark.parametrize(("seed", "fault"), list(enumerate([403, 500, "missing"])))
@pytest.mark.slow
def test_an_outage_of_a_store_leaves_the_maps_as_they_are(survey, s3, seed, fault):
    """tests/engine/test_outages.py has disks and web servers, and benchmarks/faults.py a silent store."""
    assert faults.outage_trial(survey, "s3", fault, seed)[0] in (2, 3)


@pytest.mark.slow
def test_a_live_run_shows_its_tiles_keeps_others_out_and_stops_on_sigterm(survey, run, report, refusal, cli):
    command = (*faults.RUN, survey / "in", "-o", "out", "--scheduler")
    with (
        servers.dask_processes(1) as (address, _),
        servers.started(*command, address, stderr=subprocess.PIPE, text=True) as process,
    ):
        servers.wait_for(lambda: [*Path("out/.lakeshore").glob("sources/*")])
        workers = [child for child in psutil.Process().children(recursive=True) if address in child.cmdline()]
        for child in workers[0].children():
            child.suspend()
        status = servers.wait_for(lambda: (now := report("status", "out"))["tiles"] and now)
        assert status["state"] == "running" and status["tiles"]["pending"] == len(status["pending"]) > 0
        assert "Pending: (500000, " in cli("status", "out").out
        assert "Another run" in refusal("run", survey / "in")
        process.send_signal(signal.SIGTERM)
        assert "Stopped." in process.communicate(timeout=60)[1]
    assert process.returncode == 143 and report("status", "out")["state"] == "stopped"
    assert not Path("out/.lakeshore/scratch").exists()
    run(*faults.RUN[2:], survey / "in")
    assert_same_results("out", survey / "clean")
    assert report("status", "out")["tiles"] == {"done": 2, "failed": 0, "pending": 0}


def test_a_store_is_held_while_its_run_lives_and_no_longer(s3, quick):
    output = Output(locate("s3://lake/held"))
    with output.claim():
        held = read_json(output.lease)
        with pytest.raises(LakeshoreError, match="Another run"), output.claim():
            pytest.fail("two runs hold one output")
    write_json(output.lease, held | {"machine": "one that has burnt down", "time": time.time()})
    with output.claim():
        assert read_json(output.lease)["token"] != held["token"]
    assert not output.lease.exists()


def test_a_run_that_has_lost_its_lease_stops(tmp_path, quick):
    output = Output(tmp_path)
    with (
        pytest.raises(LakeshoreError, match="taken over"),
        (writer := StatusWriter(output, Progress())).claim(None),
    ):
        servers.wait_for(lambda: write_json(output.lease, {"token": "theirs"}) or writer.advance(0), 20)
    assert read_json(output.lease) == {"token": "theirs"}


def test_a_run_that_was_killed_shows_as_dead(report, refusal):
    assert "No run has begun" in refusal("status", "out")
    with StatusWriter(Output(Path("out")), Progress()).claim(None):
        running = Path("out/.lakeshore/status.json").read_text()
    Path("out/.lakeshore/status.json").write_text(running)
    assert (json.loads(running)["state"], report("status", "out")["state"]) == ("running", "died")


@pytest.mark.parametrize(("fits", "status"), [(1_000_000, 0), (0, 3)])
def test_a_tile_that_is_too_dense_is_split_or_fails_by_name(run, report, monkeypatch, fits, status):
    def compute(shuffle, jobs, window_points):
        if any(column % 2 for (column, _), *_ in jobs) and window_points > fits:
            raise MemoryError
        return tiles.compute_from_points(shuffle, jobs, window_points)

    monkeypatch.setattr(sweep, "compute_from_points", compute)
    write_field("a.laz", 30, 0)
    run("a.laz", "--tile-size", 50, status=status)
    assert map_at("out", 40, 20) and bool(map_at("out", 60, 20)) == (status == 0)
    found = report("status", "out")
    assert found["tiles"]["failed"] == len(found["failures"]) == status // 3
    assert all("(500050, 5200000)" in text and "memory" in text for text in found["failures"])
