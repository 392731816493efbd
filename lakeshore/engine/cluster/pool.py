"""Hands tasks to Dask a few at a time, so that the task graph and the scratch space stay small."""

import logging
import math
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from lakeshore.engine.logs import collecting_log
from lakeshore.errors import LakeshoreError, UnreadableFileError, without_causes

_log = logging.getLogger(__name__)

_DEPTH = 3  # tasks in flight for each thread, so that it has work while the client fetches a result
_RECOUNT_SECONDS = 5.0
_RESTART_SECONDS = 120.0
_RETRIES = 2
_MOST_TASKS = 30_000
_GONE = (
    "The scheduler went away or cancelled this run. Finished tiles are kept: repeat the command once the "
    "cluster is back."
)

Failure = Callable[[Exception], None]


class _Submission(NamedTuple):
    """A task with its callbacks, and the number of times that its worker has died under it."""

    name: str
    task: Callable[[], Any]
    then: Callable[[Any], None]
    failed: Failure | None
    aside: bool = False
    crashes: int = 0


@dataclass(frozen=True)
class _Result:
    """A task's return value and log. Dask pickles this whole, but would take a dict or a list apart."""

    value: Any
    log: list[logging.LogRecord]  # what the task has logged on its worker


class Pool:
    """Submits tasks to a Dask client, and calls back with their results.

    The callbacks run in the caller's thread, inside `wait` and the methods that use it, so they need no
    locks.
    """

    def __init__(self, client: Client, capacity: int = 0, monitor: Callable[[], None] | None = None) -> None:
        """A cluster that grows with its work has a `capacity` in threads, and a `monitor` to call often."""
        self.client, self._capacity, self._monitor = client, capacity, monitor
        self._finished: SimpleQueue[Future] = SimpleQueue()
        self._running: dict[Future, _Submission] = {}
        self._retries: list[_Submission] = []
        self._threads, self._counted = 0, -math.inf
        self._last_had_workers = time.monotonic()

    @property
    def threads(self) -> int:
        """The number of worker threads. It is counted again from time to time, since workers come and go."""
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            with self._connected():
                self._threads, self._counted = sum(self.client.nthreads().values()), time.monotonic()
            self._last_had_workers = self._counted if self._threads else self._last_had_workers
            if self._monitor:
                self._monitor()
        return self._threads

    @property
    def busy(self) -> bool:
        return bool(self._running or self._retries)

    @property
    def has_room(self) -> bool:
        """Whether to submit another task now. A task that is tried again after a crash must run alone."""
        alone = self._retries or any(entry.crashes for entry in self._running.values())
        return not alone and len(self._running) < min(
            _DEPTH * max(self.threads, self._capacity, 1), _MOST_TASKS
        )

    def submit(
        self,
        name: str,
        task: Callable[[], Any],
        then: Callable[[Any], None],
        failed: Failure | None = None,
        *,
        aside: bool = False,
    ) -> None:
        """Start a task, and have `then` called with its result.

        `failed` is called instead if the task meets an unreadable file or keeps taking its worker down.
        Without it those errors are raised, as all others are. Only `drain(everything=True)` waits for a task
        that runs `aside`.
        """
        self._launch(_Submission(name, task, then, failed, aside))

    def wait(self) -> None:
        """Wait for the next task to finish, and call its callback.

        Dask blames every task that a dead worker held, so each of those is tried again by itself.
        """
        if not self._running:
            self._launch(self._retries.pop())
        future = self._next_finished()
        entry = self._running.pop(future)
        try:
            result = self._fetch(future)
        except (UnreadableFileError, KilledWorker, MemoryError) as error:
            if not isinstance(error, UnreadableFileError) and entry.crashes < _RETRIES:
                _log.info(
                    "A task of '%s' stopped its worker (%r). It is tried again alone.", entry.name, error
                )
                self._retries.append(entry._replace(crashes=entry.crashes + 1))
            elif entry.failed:
                entry.failed(error)
            elif isinstance(error, UnreadableFileError):
                raise
            else:
                raise LakeshoreError(
                    f"The step '{entry.name}' keeps stopping its worker, most likely for lack of memory. "
                    "Run again with fewer workers."
                ) from None
        except CancelledError:
            raise LakeshoreError(_GONE) from None
        else:
            for record in result.log:
                logging.getLogger(record.name).handle(record)
            entry.then(result.value)
        finally:
            future.release()

    def make_room(self) -> None:
        """Handle finished tasks until another may be submitted."""
        while not self.has_room:
            self.wait()

    def drain(self, everything: bool = False) -> None:
        """Wait for all tasks. Those that run `aside` are waited for only with `everything`."""
        while self._retries or any(everything or not entry.aside for entry in self._running.values()):
            self.wait()

    def settle(self) -> None:
        """Wait for the tasks still in flight after one has met an unreadable file, as others may too."""
        while self.busy:
            with suppress(UnreadableFileError):
                self.wait()

    def gather(
        self, name: str, tasks: Iterable[Callable[[], Any]], each: Callable[[int, Any], object] | None = None
    ) -> list[Any]:
        """Run tasks, and return their results in order. `each` gets a task's number and result as it ends."""
        results: dict[int, Any] = {}

        def done(number: int, result: Any) -> None:
            results[number] = result
            if each:
                each(number, result)

        for number, task in enumerate(tasks):
            self.make_room()
            self.submit(name, task, partial(done, number))
        self.drain()
        return [results[number] for number in sorted(results)]

    def abandon(self) -> None:
        """Withdraw the tasks in flight from a scheduler that outlives this run."""
        if self._running and self.client.status == "running":
            with suppress(OSError, CancelledError):
                self.client.cancel(list(self._running))
        self._running.clear()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn the many kinds of error that Dask raises when its scheduler is gone into one message."""
        try:
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise LakeshoreError(_GONE) from None

    def _launch(self, entry: _Submission) -> None:
        with self._connected():
            future = self.client.submit(
                partial(_run_task, entry.task, _log.getEffectiveLevel()),
                key=f"{entry.name}-{uuid.uuid4().hex}",
            )
        self._running[future] = entry
        future.add_done_callback(self._finished.put)

    def _next_finished(self) -> Future:
        while True:
            try:
                return self._finished.get(timeout=_RECOUNT_SECONDS)
            except Empty:
                self._require_workers()

    def _fetch(self, future: Future) -> _Result:
        """Fetch a task's result. This may take long: one whose worker has just died is computed again."""
        while True:
            try:
                return future.result(timeout=_RECOUNT_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                self._require_workers()
            except CommClosedError:
                raise LakeshoreError(_GONE) from None

    def _require_workers(self) -> None:
        """Raise if a local cluster has long had no workers. Any other cluster may still be joined by some."""
        no_workers = not self.threads and time.monotonic() - self._last_had_workers > _RESTART_SECONDS
        if no_workers and self.client.cluster is not None and not self._monitor:
            raise LakeshoreError(
                "Every worker has stopped and none starts again, most likely for lack of memory. "
                "Finished tiles are kept: repeat the command with fewer workers."
            ) from None


def _run_task(task: Callable[[], Any], level: int) -> _Result:
    """On a worker: run a task and collect its log.

    An error for the user is cut from its causes, since a cause that cannot be pickled would hide it.
    """
    try:
        with collecting_log(level) as records:
            return _Result(task(), records)
    except (LakeshoreError, OSError) as error:
        bare = error
    raise without_causes(bare)
