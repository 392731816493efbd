from functools import partial
from types import SimpleNamespace

from lakeshore.engine.job import Job
from lakeshore.engine.progress import Progress
from lakeshore.engine.rasters import update_tiles
from lakeshore.products.base import Stage


def test_tiles_share_tasks_and_one_that_fails_is_lost_alone():
    submitted, tiles = [], dict.fromkeys(((n, 0) for n in range(40)), "new")

    def compute(tile):
        if tile == (5, 0):
            raise MemoryError

    def submit(name, task, then, failed):
        submitted.append(task)
        try:
            then(task())
        except MemoryError as error:
            failed(error)

    pool = SimpleNamespace(threads=1, submit=submit, make_room=list, drain=list)
    done = {"own": {}}
    canvas = SimpleNamespace(
        done=done,
        tile_size=10,
        cube=None,
        markers=SimpleNamespace(commit=lambda *_: None),
        keep_only=lambda *_: None,
        reload=lambda _: None,
        is_finished=lambda stage, tile: tile in done[stage],
    )
    job = Job(pool, Progress(), canvas, None, SimpleNamespace(holds=lambda *_: False), {}, {}, {})
    update_tiles(job, Stage("own", (), None), "", tiles, lambda tile: partial(compute, tile))
    assert (set(job.failed_tiles), job.pending) == ({(5, 0)}, {})
    assert canvas.done["own"].keys() == tiles.keys() - {(5, 0)}
    assert len(submitted) == 10 + 4
