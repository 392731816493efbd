from functools import partial

import pytest

from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.runner import StageRunner, Update
from lakeshore.engine.stages.tile_tasks import TileTasks
from lakeshore.engine.state.finished_tiles import FinishedTiles
from lakeshore.engine.state.markers import UNFINISHED, Markers
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Bounds
from tests.engine.pools import HEIGHT, SerialPool, filled, new_store


@pytest.fixture
def runner():
    return StageRunner(SerialPool(), Progress(), None, None)


def test_only_parts_with_another_fingerprint_are_computed_and_the_details_of_all_are_kept(runner, tmp_path):
    def update(**fingerprints):
        return runner.update(
            markers, Update("", "stage", fingerprints, lambda part: partial(dict, part=part))
        )

    markers = Markers(tmp_path)
    assert update(a="1", b="1") == ["a", "b"]
    assert update(a="1", b="2", c="1") == ["b", "c"]
    (tmp_path / "stage/c").write_bytes(b"")
    assert markers.read("stage", "c").fingerprint == UNFINISHED
    assert update(a="1", b="2", c="1") == ["c"]
    assert markers.read("stage", "a") == ("1", {"part": "a"})


def test_a_part_whose_task_fails_is_not_marked(runner, tmp_path):
    def compute():
        raise MemoryError

    markers = Markers(tmp_path)
    with pytest.raises(MemoryError):
        runner.update(markers, Update("", "stage", {"a": "new"}, lambda _: compute))
    assert markers.read("stage", "a").fingerprint == UNFINISHED


def test_tiles_share_tasks_and_one_that_fails_is_lost_alone(tmp_path):
    def compute(batch):
        for tile in batch:
            if tile == (0, 2):
                raise MemoryError
            yield filled(tile, 7)

    def ended(batch, error):
        errors.update(dict.fromkeys(batch, error))

    tiles, errors = TileSet.under(Bounds(10, 10, 630, 150), 20), {}
    finished = FinishedTiles(pool := SerialPool(), store := new_store(tmp_path))
    tasks = TileTasks(finished, "stage", tiles, lambda batch: partial(compute, batch), ended)
    tasks.run_all()
    assert errors.keys() == set(tiles)
    assert [tile for tile in errors if errors[tile]] == [(0, 2)]
    assert finished.of("stage").tiles == FinishedTiles(pool, store).of("stage").tiles == tiles - {(0, 2)}
    assert len(store.cube.chunks(HEIGHT)) == len(tiles) - 1 == 255
    assert pool.names.count("pack") <= 2 and len(pool.names) < len(tiles) / 2
    assert not store.pending()
