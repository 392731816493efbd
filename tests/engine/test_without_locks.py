"""Outputs on disks that have no file locks, or locks that hold on one machine only."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyogrio
import pytest
import shapely

from lakeshore.engine.state import lease
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.io.locks import lacks_locks
from lakeshore.io.storage import read_json, write_json
from lakeshore.io.vectors.writing import Batch, write_layers, writing_geopackage

fcntl = pytest.importorskip("fcntl")

ELSEWHERE = {"token": "theirs", "machine": "another node", "pid": 1}
# Loaded ahead of the C library, so that SQLite is refused too.
REFUSING_LIBRARY = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/fcntl.h>

int flock(int file, int operation) { errno = ENOSYS; return -1; }

int fcntl64(int file, int command, void *argument) {
    if (command == F_GETLK || command == F_SETLK || command == F_SETLKW) return flock(file, command);
    return ((int (*)(int, int, ...)) dlsym(RTLD_NEXT, "fcntl"))(file, command, argument);
}

int fcntl(int file, int command, void *argument) { return fcntl64(file, command, argument); }
"""
KILLED_RUN = """
import os, sys, pathlib, numpy
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.writing import write_points
from lakeshore.products.forest.dead.marks import require_no_verdicts

with Output(folder := pathlib.Path(sys.argv[1])).claim():
    columns = {"id": numpy.arange(2), "verdict": numpy.array(["", "dead"], object)}
    write_points(path := folder / "plots.gpkg", numpy.ones(2), numpy.ones(2), "EPSG:28992", columns, {})
    assert read_features(VectorFile(path), "EPSG:28992").columns["id"] == ["0", "1"]
    try:
        require_no_verdicts(path)
    except LakeshoreError:
        os.kill(os.getpid(), 9)
    sys.exit("The verdicts would have been overwritten.")
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.02)


def answer_locks(monkeypatch, code):
    """Every lock fails with this errno. With None every lock is granted, as to two nodes of some disks."""

    def lock(*_):
        if code:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", lock)
    monkeypatch.setattr(fcntl, "lockf", lock)


def winners(output, runs=4):
    """Start runs at one moment. Each that gets the output keeps it until all have their answer."""
    start, end = threading.Barrier(runs), threading.Barrier(runs)

    def attempt(_):
        start.wait(20)
        try:
            with output.claim():
                end.wait(20)
                return True
        except LakeshoreError as error:
            end.wait(20)
            assert "Another run" in str(error)
            return False

    with ThreadPoolExecutor(runs) as threads:
        return sum(threads.map(attempt, range(runs)))


@pytest.fixture
def slow_disk(monkeypatch):
    """Writes take long enough for every run to have found the lease free."""
    monkeypatch.setattr(lease, "write_json", lambda *a, **k: time.sleep(0.01) or write_json(*a, **k))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EPERM, None])
def test_of_runs_that_start_at_one_moment_one_gets_the_output(tmp_path, monkeypatch, slow_disk, code):
    answer_locks(monkeypatch, code)
    assert winners(output := Output(tmp_path)) == 1
    assert {file.name for file in output.state.iterdir()} <= (set() if code else {"lock"})


def test_of_runs_that_wait_for_a_dead_one_one_takes_over(tmp_path, monkeypatch, slow_disk):
    answer_locks(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr(lease, "PATIENCE", 0.5)
    write_json((output := Output(tmp_path)).lease, ELSEWHERE | {"time": time.time()})
    assert winners(output) == 1


def test_a_run_that_was_killed_during_its_turn_is_waited_for_and_cleared(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "PATIENCE", 0.2)
    output, began = Output(tmp_path), time.monotonic()
    write_json(request := output.state / "lease-request-1.json", ELSEWHERE | {"time": time.time()})
    with output.claim():
        assert time.monotonic() - began >= 0.2 and not request.exists()


def test_a_request_that_a_power_cut_has_left_empty_holds_up_no_run(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "PATIENCE", 1e6)
    (output := Output(tmp_path)).state.mkdir()
    (request := output.state / "lease-request-1.json").touch()
    with output.claim():
        assert not request.exists()


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EACCES])
def test_a_lease_that_is_just_being_replaced_is_read_again(tmp_path, monkeypatch, code):
    write_json(path := tmp_path / "lease.json", ELSEWHERE | {"time": time.time()})
    faults = [OSError(code, os.strerror(code))]

    def read(file):
        if faults:
            raise faults.pop()
        return read_json(file)

    monkeypatch.setattr(lease, "read_json", read)
    assert lease.is_held(path, watch=False)


def test_a_killed_run_has_used_geopackages_and_holds_up_no_other(tmp_path, monkeypatch):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("refusing SQLite its locks needs Linux and a C compiler")
    library, output = tmp_path / "refusing.so", Output(tmp_path / "out")
    command = ["cc", "-shared", "-fPIC", "-o", library, "-x", "c", "-", "-ldl"]
    subprocess.run(command, input=REFUSING_LIBRARY, text=True, check=True)
    variables = os.environ | {"LD_PRELOAD": str(library)}
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, output.folder], env=variables)
    assert killed.returncode == -signal.SIGKILL and output.lease.exists()
    assert pyogrio.raw.read(output.folder / "plots.gpkg")[3][0].tolist() == [0, 1]
    answer_locks(monkeypatch, errno.ENOSYS)
    (output.state / "lock").touch()  # as an earlier release leaves it
    monkeypatch.setattr(lease, "PATIENCE", 1e6)
    with output.claim():
        assert read_json(output.lease)["pid"] == os.getpid()


def test_a_geopackage_that_the_disk_has_cut_short_replaces_nothing(tmp_path, monkeypatch):
    answer_locks(monkeypatch, errno.ENOLCK)
    shapes = shapely.to_wkb(shapely.points([1.0], [2.0]))
    write_layers(path := tmp_path / "a.gpkg", [Batch("a", "Point", shapes, {"id": np.ones(1)})], "EPSG:28992")
    whole = path.read_bytes()
    with pytest.raises(OSError, match="cannot be written"), writing_geopackage(path) as draft:
        draft.write_bytes(whole[:-4096])
    assert path.read_bytes() == whole and not pyogrio.get_gdal_config_option("SQLITE_USE_OGR_VFS")


def test_a_file_that_another_has_locked_is_on_a_disk_with_locks(tmp_path):
    with (path := tmp_path / "a").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert not lacks_locks(path) and not lacks_locks(tmp_path)
