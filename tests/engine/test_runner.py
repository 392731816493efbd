from functools import partial
from types import SimpleNamespace

import pytest

from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.runner import StageRunner, Update
from lakeshore.engine.state.markers import UNFINISHED, Computed, Markers


@pytest.fixture
def runner():
    """Its pool runs each task at once, and counts them."""

    def submit(_, task, then, failed):
        pool.tasks += 1
        try:
            result = task()
        except MemoryError as error:
            if failed is None:
                raise
            failed(error)
        else:
            then(result)

    pool = SimpleNamespace(threads=1, tasks=0, submit=submit, make_room=list, drain=list)
    return StageRunner(pool, Progress(), None, None)


def compute(part):
    if part == (5, 0):
        raise MemoryError
    return Computed(details={"part": part})


def test_only_parts_with_another_fingerprint_are_computed_and_the_details_of_all_are_kept(runner, tmp_path):
    def update(**fingerprints):
        return runner.update(markers, Update("", "stage", fingerprints, lambda part: partial(compute, part)))

    markers = Markers(tmp_path)
    assert update(a="1", b="1") == ["a", "b"]
    assert update(a="1", b="2", c="1") == ["b", "c"]
    (tmp_path / "stage/c").write_bytes(b"")  # as after a power cut
    assert markers.read("stage", "c").fingerprint == UNFINISHED
    assert update(a="1", b="2", c="1") == ["c"]
    assert markers.read("stage", "a") == ("1", {"part": "a"})


def test_tiles_share_tasks_and_one_that_fails_is_lost_alone(runner, tmp_path):
    tiles, markers, errors = {(column, 0): "new" for column in range(40)}, Markers(tmp_path), {}
    update = Update("", "stage", tiles, lambda tile: partial(compute, tile), 4, ended=errors.__setitem__)
    runner.update(markers, update, {})
    assert errors.keys() == tiles.keys()
    assert [tile for tile in errors if errors[tile]] == [(5, 0)]
    assert markers.load_tiles("stage").keys() == tiles.keys() - {(5, 0)}
    assert runner.pool.tasks == 10 + 4


def test_a_part_whose_writing_breaks_off_is_unfinished(runner, tmp_path):
    def write():
        raise MemoryError

    markers = Markers(tmp_path)
    markers.commit([("stage", "a", "old", Computed())])
    with pytest.raises(MemoryError):
        runner.update(markers, Update("", "stage", {"a": "new"}, lambda _: lambda: Computed(write)))
    assert markers.read("stage", "a").fingerprint == UNFINISHED
