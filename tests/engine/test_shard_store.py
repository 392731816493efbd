from dataclasses import replace

import numpy as np
import pytest

from lakeshore import LakeshoreError
from lakeshore.engine.state import shard_store
from lakeshore.engine.state.finished_tiles import FinishedTiles, pack_commits
from lakeshore.grid.tile_sets import TileSet
from lakeshore.io.storage import files_in
from tests.engine.pools import COVER, HEIGHT, SerialPool, filled, new_store

SHARD, ONE, OTHER = (0, 15), (3, 4), (9, 0)


@pytest.fixture
def store(tmp_path):
    store = new_store(tmp_path)
    results = [filled(ONE, 3, counts={"noise": 2}, table=np.arange(4)), filled(OTHER, 5, counts={"noise": 9})]
    store.pack(SHARD, [store.commit(SHARD, [result]) for result in results])
    return store


def stored(store):
    """For each marked tile: its fingerprint, and a cell of each layer."""
    return {
        tile: (state, *(store.cube.read(layer, tile)[0, 0] for layer in (HEIGHT, COVER)))
        for tile, state in FinishedTiles(SerialPool(), store).of("stage").items()
    }


def test_a_pack_changes_the_tiles_of_its_commits_and_keeps_the_others(store):
    name = store.commit(SHARD, [filled(ONE, 7, counts={"noise": 1})])
    assert stored(store) == {ONE: (3, 3, 3), OTHER: (5, 5, 5)}
    assert store.read_table("stage", ONE).tolist() == [0, 1, 2, 3]
    for _ in range(2):  # as when the first attempt's answer is lost
        assert store.pack(SHARD, [name])["stage"].counts == {"noise": 10}
    assert stored(store) == {ONE: (7, 7, 7), OTHER: (5, 5, 5)}
    assert store.read_table("stage", ONE) is None
    assert [file.name for file in files_in(store.folder)] == ["0_15.json"]


@pytest.mark.parametrize("step", ["sync", "write_json", "remove_files"])
def test_the_next_run_finishes_a_pack_that_was_cut_off(store, monkeypatch, step):
    def die(*_):
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(shard_store, step, die)
        store.pack(SHARD, [store.commit(SHARD, [filled(ONE, 7)])])
    pack_commits(SerialPool(), later := replace(store, run="second"))
    assert stored(later) == {ONE: (7, 7, 7), OTHER: (5, 5, 5)}
    assert not later.pending()


def test_a_damaged_commit_stops_its_own_run_and_is_passed_over_by_the_next(store):
    name = store.commit(SHARD, [filled(ONE, 7)])
    (store.commits / name).write_bytes(b"")
    with pytest.raises(LakeshoreError, match="Check the disk"):
        store.pack(SHARD, [name])
    pack_commits(SerialPool(), replace(store, run="second"))
    assert stored(store)[ONE] == (3, 3, 3)


def test_erasing_takes_chunks_counts_and_tables_along(store):
    finished = FinishedTiles(SerialPool(), store)
    finished.erase({"stage": TileSet.of([ONE])}, [HEIGHT, COVER])
    assert stored(store) == {OTHER: (5, 5, 5)}
    assert np.isnan(store.cube.read(HEIGHT, ONE)).all() and store.read_table("stage", ONE) is None
    assert finished.counts("stage") == {"noise": 9}
    finished.erase({"stage": TileSet.of([OTHER])}, [HEIGHT, COVER])
    assert not store.cube.shard_files(HEIGHT)
