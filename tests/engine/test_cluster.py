import os
import time
from functools import partial

import psutil
import pytest
from distributed import Client, Future, KilledWorker

import lakeshore
from lakeshore.engine.cluster import pool as pool_module
from lakeshore.engine.cluster.connection import local_client
from lakeshore.engine.cluster.pool import Pool
from lakeshore.errors import LakeshoreError
from tests import servers


def test_the_local_cluster_listens_on_loopback_alone(scheduler):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [
        c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"
    ]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}


def test_a_pool_keeps_few_tasks_in_flight(scheduler):
    with Client(scheduler, set_as_default=False) as client:
        pool, done, ahead = Pool(client), [], []
        for number in range(30):
            pool.make_room()
            pool.submit("square", partial(pow, number, 2), done.append)
            ahead.append(number + 1 - len(done))
        pool.drain()
    assert sorted(done) == [number**2 for number in range(30)]
    assert max(ahead) == 6


def test_work_that_the_scheduler_gives_up_ends_in_a_message(scheduler):
    with Client(scheduler, set_as_default=False) as client:
        pool = Pool(client)
        pool.submit("nap", partial(time.sleep, 1), print)
        client.cancel([Future(key, client) for key in list(client.futures)])
        with pytest.raises(LakeshoreError, match="repeat the command"):
            pool.drain()


def test_a_run_of_wetland_makes_no_worker_load_the_clients_libraries(shore, tmp_path):
    """A worker stands still while it imports the module of a task."""
    with local_client(1) as client:
        lakeshore.run(shore / "strip_1.laz", tmp_path, client=client, settings={"reader": "laspy"})
        (loaded,) = client.run(lambda: list(__import__("sys").modules)).values()
    assert "lakeshore.engine.stages.tiles" in loaded
    assert not {"zarr", "xarray", "matplotlib"} & set(loaded)


@pytest.mark.slow
def test_a_task_that_takes_its_worker_down_fails_alone():
    with local_client(1) as client:
        pool, failures = Pool(client), []
        pool.submit("crash", partial(os._exit, 1), failures.append, failures.append)
        others = pool.gather("square", [partial(pow, 3, 2)])
        pool.drain()
    assert [type(failure) for failure in failures] == [KilledWorker]
    assert others == [9]


def test_a_suspect_does_not_hold_up_the_other_workers(scheduler, tmp_path):
    def suspect():
        """Short of memory at first. The second time it ends only once another task has run beside it."""
        if not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            raise MemoryError
        (tmp_path / "again").touch()
        return servers.wait_for((tmp_path / "other").exists, 20)

    with Client(scheduler, set_as_default=False) as client:
        pool, ended = Pool(client), []
        pool.submit("suspect", suspect, ended.append)
        pool.wait()
        pool.submit("nothing", int, int, aside=True)
        servers.wait_for((tmp_path / "again").exists)
        pool.gather("other", [(tmp_path / "other").touch])
        pool.drain(everything=True)
    assert ended == [True]


def test_a_local_cluster_that_has_lost_every_worker_does_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr(pool_module, "_RECOUNT_SECONDS", 0.05)
    monkeypatch.setattr(pool_module, "_RESTART_SECONDS", 0.1)
    with local_client(0) as client, pytest.raises(LakeshoreError, match="Every worker has stopped"):
        Pool(client).gather("square", [partial(pow, 3, 2)])
