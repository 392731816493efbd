"""Hands tasks to Dask a few at a time, so that the task graph and the scratch space stay small."""

import asyncio
import logging
import math
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, cast

from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from lakeshore.engine.cluster.calls import Call, Result, has_begun, run_call
from lakeshore.errors import LakeshoreError, UnreadableFileError

_log = logging.getLogger(__name__)

_DEPTH = 3  # tasks in flight for each thread, so that it has work while the client fetches a result
_RECOUNT_SECONDS = 5.0
_RESTART_SECONDS = 120.0
_RETRIES = 2  # of a task that has stopped its worker
_MOST_TASKS, _MOST_UNSENT = 30_000, 32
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


class Pool:
    """Submits tasks to a Dask client, and calls back with their results.

    The callbacks run in the caller's thread, inside `wait` and the methods that use it, so they need no
    locks.
    """

    def __init__(self, client: Client, capacity: int = 0, monitor: Callable[[], None] | None = None) -> None:
        """A cluster that grows with its work has a `capacity` in threads, and a `monitor` to call often."""
        self.client, self._capacity, self._monitor = client, capacity, monitor
        self._finished: SimpleQueue[tuple[str, Result | BaseException]] = SimpleQueue()
        self._running: dict[str, _Submission] = {}  # by key
        self._unsent: list[str] = []  # they go to the scheduler together, once the client has to wait
        self._futures: dict[str, Future] = {}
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
    def planned_threads(self) -> int:
        """The number of threads to cut the work for: those that there are, or that there may be."""
        return max(self.threads, self._capacity, 1)

    @property
    def busy(self) -> bool:
        return bool(self._running)

    @property
    def has_room(self) -> bool:
        """Whether to submit another task now."""
        return len(self._running) < min(_DEPTH * self.planned_threads, _MOST_TASKS)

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
        self._queue(_Submission(name, task, then, failed, aside))
        if aside:
            self._send()

    def wait(self) -> None:
        """Wait for the next task to finish, and call its callback."""
        key, outcome = self._next_finished()
        entry = self._running.pop(key)
        if isinstance(outcome, Result):
            for record in outcome.log:
                logging.getLogger(record.name).handle(record)
            entry.then(outcome.value)
        elif isinstance(outcome, KilledWorker | MemoryError):
            self._crashed(key, entry, outcome)
        elif isinstance(outcome, UnreadableFileError) and entry.failed:
            entry.failed(outcome)
        elif isinstance(outcome, CancelledError | asyncio.CancelledError | CommClosedError):
            raise LakeshoreError(_GONE)
        else:
            raise outcome

    def make_room(self) -> None:
        """Handle finished tasks until another may be submitted."""
        while not self.has_room:
            self.wait()

    def drain(self, everything: bool = False) -> None:
        """Wait for all tasks. Those that run `aside` are waited for only with `everything`."""
        while any(everything or not entry.aside for entry in self._running.values()):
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

        count = 0
        for count, task in enumerate(tasks, 1):
            self.make_room()
            self.submit(name, task, partial(done, count - 1))
        while len(results) < count:
            self.wait()
        return [results[number] for number in sorted(results)]

    def abandon(self) -> None:
        """Withdraw the tasks in flight from a scheduler that outlives this run."""
        if (futures := list(self._futures.copy().values())) and self.client.status == "running":
            with suppress(OSError, CancelledError):
                self.client.cancel(futures)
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

    def _crashed(self, key: str, entry: _Submission, error: Exception) -> None:
        """Try a task again as a suspect, or give it up. A suspect that had not begun is not to blame."""
        with self._connected():
            to_blame = not entry.crashes or isinstance(error, MemoryError) or has_begun(self.client, key)
        if entry.crashes + to_blame <= _RETRIES:
            _log.info("A task of '%s' has lost its worker (%r). It is tried again.", entry.name, error)
            self._queue(entry._replace(crashes=entry.crashes + to_blame))
        elif entry.failed:
            entry.failed(error)
        else:
            raise keeps_crashing(entry.name)

    def _queue(self, entry: _Submission) -> None:
        self._running[key := f"{entry.name}-{uuid.uuid4().hex}"] = entry
        self._unsent.append(key)
        if len(self._unsent) >= min(self._threads, _MOST_UNSENT):
            self._send()

    def _send(self) -> None:
        keys, self._unsent, level = self._unsent, [], _log.getEffectiveLevel()
        entries = {key: self._running[key] for key in keys}
        calls = [Call(entry.task, level, key if entry.crashes else None) for key, entry in entries.items()]
        with self._connected():
            futures = self.client.map(run_call, calls, key=keys, pure=False) if keys else []
            for key, future in zip(keys, futures, strict=True):
                self._futures[key] = future
                cast(Any, self.client.loop).add_callback(self._fetch, key, future)

    async def _fetch(self, key: str, future: Future) -> None:
        """In Dask's event loop: fetch a result. One whose worker has just died thus holds up no other."""
        outcome: Result | BaseException
        try:
            outcome = await self.client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            outcome = error if self.client.status == "running" else CancelledError()
        self._futures.pop(key).release()
        self._finished.put((key, outcome))

    def _next_finished(self) -> tuple[str, Result | BaseException]:
        if self._finished.empty():
            self._send()
        while True:
            try:
                return self._finished.get(timeout=_RECOUNT_SECONDS)
            except Empty:
                self._require_workers()

    def _require_workers(self) -> None:
        """Raise if a local cluster has long had no workers. Any other cluster may still be joined by some."""
        no_workers = not self.threads and time.monotonic() - self._last_had_workers > _RESTART_SECONDS
        if no_workers and self.client.cluster is not None and not self._monitor:
            raise LakeshoreError(
                "Every worker has stopped and none starts again, most likely for lack of memory. "
                "Finished tiles are kept: repeat the command with fewer workers."
            ) from None


def keeps_crashing(step: str) -> LakeshoreError:
    return LakeshoreError(
        f"The step '{step}' keeps stopping its worker, most likely for lack of memory. "
        "Run again with fewer workers."
    )
