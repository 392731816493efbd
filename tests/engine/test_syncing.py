"""The order of writes and syncs: whatever a power cut spares, no marker vouches for data that it took."""

import errno
import json
import os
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


def is_chunk(path):
    return "cube.zarr" in path.parts and path.parent.parent.name == "c"


def is_marker(path):
    return path.parents[2].name == "tiles" or path.parents[1].name == "markers"


def unsynced_chunks(events):
    """For each event, the files and folders of the chunks that have changed and are not yet on the disk."""
    waiting = set()
    for event in events:
        yield event, set(waiting)
        if event.kind == "sync":
            waiting.discard(event.path)
        elif is_chunk(event.path) and event.path.name.isdecimal():
            waiting |= {event.path.parent, *([event.path] if event.kind == "replace" else [])}


def check_order(events):
    """Returns the number of markers that have called a tile or an image tile finished."""
    finished, withdrawn, synced = 0, set(), set()
    for event, waiting in unsynced_chunks(events):
        name = event.path.name
        if event.kind == "sync":
            synced.add(event.path)
            withdrawn.discard(event.path)
        elif event.kind == "replace" and event.content == b'"unfinished"\n':
            withdrawn.add(event.path.parent)
        elif is_marker(event.path) and name[0].isdecimal():
            assert not waiting, f"{event.path} was changed before {waiting} reached the disk"
            finished += event.kind == "replace"
        elif is_chunk(event.path):
            assert not withdrawn, f"{event.path} was changed while an old marker may still vouch for it"
        elif event.kind == "replace" and name.endswith((".tif", "zarr.json", "run.json", "inputs.json")):
            assert event.source in synced, f"{event.path} replaced the earlier file before it was on the disk"
    return finished


def test_chunks_reach_the_disk_before_their_markers_and_maps_before_the_summary(events, client):
    for n in range(3):
        write_field(f"in/{n}.laz", west=50 * n, start=1000.0 * (n + 1))
    lakeshore.run("in", "out", settings={"tile_size": 50, "reader": "laspy"}, client=client)
    assert check_order(events) == 3 * 5  # tiles, and stages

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
    assert (
        check_order(events) == 2 * 5 - 1
    )  # the noise filter looks into a second tile, whose flown area stays
    assert any(event.kind == "unlink" and is_chunk(event.path) for event in events)


def test_a_task_syncs_the_chunks_of_all_its_layers_in_one_batch(events, client):
    write_field("a.laz")
    lakeshore.run("a.laz", "out", settings={"tile_size": 50, "reader": "laspy"}, client=client)
    kinds = [event.kind for event in events if is_chunk(event.path) and event.path.name.isdecimal()]
    first_batch = kinds.index("sync")
    assert first_batch > 5 and kinds[first_batch : 2 * first_batch] == ["sync"] * first_batch


def test_image_tiles_reach_the_disk_before_their_markers(events, client):
    write_image(f"{FIRST}.tif", render(quarters()))
    lakeshore.run({"images": f"{FIRST}.tif", "products": {"fusion": {"clusters": 4}}}, "out", client=client)
    assert check_order(events) >= 3


def test_the_check_of_the_order_notices_a_missing_sync(events, client):
    write_field("a.laz")
    lakeshore.run("a.laz", "out", settings={"reader": "laspy"}, client=client)
    skipped = next(event for event in events if event.kind == "sync" and is_chunk(event.path))
    with pytest.raises(AssertionError, match="reached the disk"):
        check_order([event for event in events if event != skipped])


def test_markers_and_chunks_that_a_power_cut_has_emptied_are_computed_again(run):
    write_field("a.laz", side=80)
    run("a.laz", "--tile-size", 40)
    shutil.copytree("out", "whole")
    next(Path("out/.lakeshore/tiles").glob("*/wetland-features/12500_130001")).write_bytes(b"")
    Path("out/cube.zarr/wetland/dsm/c/0/0").write_bytes(b"")
    next(Path("out/.lakeshore/sources").glob("*.json")).write_bytes(b"")
    assert run("a.laz")["tiles_computed"] == 1
    chunk = "cube.zarr/wetland/dsm/c/0/0"
    assert Path("out", chunk).read_bytes() == Path("whole", chunk).read_bytes()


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
