"""Runs one task of the pool on a worker: with its log collected, and by itself if it is a suspect.

Dask blames every task that a dead worker held, even one that only waited there. So a suspect has its worker
to itself, and tells the scheduler when it begins. The other workers go on as before.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import Client, get_worker
from distributed.protocol import pickle
from distributed.utils import sync

from lakeshore.engine.logs import collecting_log
from lakeshore.errors import LakeshoreError, without_causes

_BEGUN = "lakeshore-suspects"  # the key in the scheduler's metadata


@dataclass(frozen=True)
class Result:
    """A task's return value and log. Dask pickles this whole, but would take a dict or a list apart."""

    value: Any
    log: list[logging.LogRecord]  # what the task has logged on its worker


class Call:
    """A task on its way to a worker. It is pickled here, so that the scheduler only passes it on."""

    def __init__(self, task: Callable[[], Any], log_level: int, suspect: str | None) -> None:
        """A task that may have stopped a worker before has its Dask key as `suspect`."""
        self.pickled, self.log_level, self.suspect = pickle.dumps(task), log_level, suspect


def run_call(call: Call) -> Result:
    """On a worker: run a task and collect its log.

    An error for the user is cut from its causes, since a cause that cannot be pickled would hide it.
    """
    worker = get_worker()
    try:
        with _threads.setdefault(worker.id, _Threads()).using(alone=bool(call.suspect)):
            if call.suspect:
                sync(worker.loop, worker.scheduler.set_metadata, keys=[_BEGUN, call.suspect], value=True)
            with collecting_log(call.log_level) as records:
                return Result(pickle.loads(call.pickled)(), records)
    except (LakeshoreError, OSError) as error:
        bare = error
    raise without_causes(bare)


def has_begun(client: Client, suspect: str) -> bool:
    """On the client: whether the suspect with this key had begun to run."""
    return bool(client.get_metadata([_BEGUN, suspect], False))


class _Threads:
    """Lets the tasks on one worker's threads run side by side, except for one that must run alone."""

    def __init__(self) -> None:
        self._entrance, self._changed, self._running = threading.Lock(), threading.Condition(), 0

    @contextmanager
    def using(self, alone: bool) -> Iterator[None]:
        with self._entrance:
            with self._changed:
                self._changed.wait_for(lambda: not (alone and self._running))
                self._running += not alone
            if alone:
                yield
                return
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


_threads: dict[str, _Threads] = {}  # by worker, since several may share a process
