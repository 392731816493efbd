"""The order of writes and syncs: whatever a power cut spares, no marker vouches for data that it took."""

import errno
import json
import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from distributed import Client

import lakeshore
from lakeshore.io import storage
from tests.images import FIRST, quarters, render, write_image
from tests.servers import LOOPBACK
from tests.surveys import write_field


class Event(NamedTuple):
    kind: str  # sync, replace or unlink
    path: Path
    source: Path | None = None  # of a replacement
    content: bytes = b""


@pytest.fixture(scope="module")
def client():
    """One worker in this process, so that its calls are seen too, in their order."""
    options = {"protocol": "tcp://", "host": LOOPBACK, "set_as_default": False, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client:
        yield client


@pytest.fixture
def events(cli, monkeypatch):
    seen, (fsync, replace, unlink) = [], (os.fsync, os.replace, os.unlink)

    def syncing(descriptor):
        fsync(descriptor)
        seen.append(Event("sync", Path(f"/proc/self/fd/{descriptor}").readlink()))

    def replacing(source, target):
        content = Path(source).read_bytes()
        replace(source, target)
        seen.append(Event("replace", Path(target).absolute(), Path(source).absolute(), content))

    def unlinking(path, **options):
        unlink(path, **options)
        seen.append(Event("unlink", Path(path).absolute()))

    if not Path("/proc/self/fd").is_dir():
        pytest.skip("no /proc, which names the file of a descriptor")
    for name, spy in {"fsync": syncing, "replace": replacing, "unlink": unlinking}.items():
        monkeypatch.setattr(os, name, spy)
    return seen


def is_shard(path):
    return "cube.zarr" in path.parts and path.parent.parent.name == "c" and path.name.isdecimal()


def is_commit(path):
    return path.parents[1].name == "commits" and not path.name.startswith(".")


def holds_markers(path):
    return re.fullmatch(r"-?\d+_-?\d+\.json", path.name)


def check_order(events):
    """Returns the number of times that a shard's markers were written."""
    written, synced, commits, unsynced = 0, set(), set(), set()  # the last are folders with changed entries
    for kind, path, source, _ in events:
        if kind == "sync":
            synced.add(path)
            unsynced.discard(path)
            continue
        kept = is_shard(path) or is_commit(path) or path.name.endswith((".tif", ".json"))
        if kind == "replace" and kept and not path.name.startswith(("status.json", "lease")):
            assert source in synced, f"{path} replaced the earlier file before it had reached the disk"
        if is_commit(path) and kind == "replace":
            commits.add(path)
        elif is_commit(path):
            assert not unsynced - {path.parent}, f"{path} was deleted before {unsynced} reached the disk"
            commits.remove(path)
            continue
        elif holds_markers(path):
            assert not unsynced, f"{path} was changed before {unsynced} reached the disk"
            written += 1
        elif is_shard(path):
            assert commits and not unsynced & {commit.parent for commit in commits}, f"{path} has no commit"
        else:
            continue
        unsynced.add(path.parent)
    return written


def test_chunks_reach_the_disk_before_their_markers_and_maps_before_the_summary(events, client):
    for n in range(3):
        write_field(f"in/{n}.laz", west=50 * n, start=1000.0 * (n + 1))
    lakeshore.run("in", "out", settings={"tile_size": 50, "reader": "laspy"}, client=client)
    assert check_order(events) >= 3  # the point stages, the flown area and the rules

    out = Path("out").absolute()
    order = [(event.kind, event.path) for event in events]
    written = [order.index(("replace", out / name)) for name in ("maps/wetland.tif", "run.json")]
    recorded = order.index(("replace", out / ".lakeshore/maps/wetland.tif.json"))
    assert written[0] < order.index(("sync", out / "maps"), written[0]) < recorded < written[1]
    complete = next(n for n, event in enumerate(events) if b'"state": "complete"' in event.content)
    assert order.index(("sync", out), written[1]) < complete

    events.clear()
    write_field("in/0.laz", seed=5)
    Path("in/1.laz").unlink()
    lakeshore.run("in", "out", settings={"reader": "laspy"}, client=client)
    assert check_order(events) >= 4  # and the erasing of a tile


def test_image_tiles_reach_the_disk_before_their_markers(events, client):
    write_image(f"{FIRST}.tif", render(quarters()))
    lakeshore.run({"images": f"{FIRST}.tif", "products": {"fusion": {"clusters": 4}}}, "out", client=client)
    assert check_order(events) >= 3


def test_the_check_of_the_order_notices_a_missing_sync(events, client):
    write_field("a.laz")
    lakeshore.run("a.laz", "out", settings={"reader": "laspy"}, client=client)
    for is_kind in (is_shard, is_commit, holds_markers):
        changed = next(event for event in events if event.kind == "replace" and is_kind(event.path))
        for skipped in (changed.source, changed.path.parent):
            with pytest.raises(AssertionError, match=r"reached the disk|has no commit"):
                check_order([event for event in events if event != Event("sync", skipped)])


def test_tiles_whose_markers_and_coverages_were_emptied_are_computed_again(run):
    write_field("a.laz", side=80)
    run("a.laz", "--tile-size", 40)
    shutil.copytree("out", "whole")
    for file in (*Path("out/.lakeshore/tiles").glob("*/*.json"), *Path("out/.lakeshore/sources").iterdir()):
        file.write_bytes(b"")
    Path("out/cube.zarr/wetland/dsm/c/0/0").write_bytes(b"")
    assert run("a.laz")["tiles_computed"] == 4
    shard = "cube.zarr/wetland/dsm/c/0/0"
    assert Path("out", shard).read_bytes() == Path("whole", shard).read_bytes()


@pytest.mark.parametrize("code", [errno.EINVAL, errno.EIO])
def test_a_disk_that_cannot_sync_is_used_and_one_that_fails_to_keeps_the_earlier_file(
    tmp_path, monkeypatch, code
):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    storage.write_json(file := tmp_path / "a.json", "earlier")
    monkeypatch.setattr(os, "fsync", refuse)
    if code == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            storage.write_json(file, "later")
    else:
        storage.write_json(file, "later")
    assert json.loads(file.read_text()) == ("earlier" if code == errno.EIO else "later")
    assert [*tmp_path.iterdir()] == [file]
