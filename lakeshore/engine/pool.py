"""Tasks handed to Dask a few at a time, so that the graph and the scratch space stay small."""

import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from lakeshore.errors import UnreadableFileError

_DEPTH = 2  # tasks in flight for each thread: one running and one ready
_RECOUNT_SECONDS = 5.0

Failure = Callable[[Exception], None]


class Pool:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._finished = as_completed(loop=client.loop)
        self._handlers: dict[Future, tuple[Callable[[Any], None], Failure | None]] = {}
        self._threads, self._counted = 0, -_RECOUNT_SECONDS

    @property
    def threads(self) -> int:
        """Counted again from time to time, since workers come and go."""
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return self._threads

    @property
    def busy(self) -> bool:
        return bool(self._handlers)

    @property
    def has_room(self) -> bool:
        return len(self._handlers) < _DEPTH * max(self.threads, 1)

    def submit(
        self, name: str, task: Callable[[], Any], then: Callable[[Any], None], failed: Failure | None = None
    ) -> None:
        """`failed` hears of an unreadable file or a task that takes its worker down. All else is raised."""
        future = self.client.submit(task, key=f"{name}-{uuid.uuid4().hex}")
        self._handlers[future] = (then, failed)
        self._finished.add(future)

    def wait(self) -> None:
        """Handle the next task to finish."""
        future = next(self._finished)
        then, failed = self._handlers.pop(future)
        try:
            result = future.result()
        except (UnreadableFileError, KilledWorker, MemoryError) as error:
            if failed is None:
                raise
            failed(error)
        else:
            then(result)
        finally:
            future.release()

    def make_room(self) -> None:
        while not self.has_room:
            self.wait()

    def drain(self) -> None:
        while self.busy:
            self.wait()

    def gather(self, name: str, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        results: dict[int, Any] = {}
        for number, task in enumerate(tasks):
            self.make_room()
            self.submit(name, task, partial(results.__setitem__, number))
        self.drain()
        return [results[number] for number in sorted(results)]

    def abandon(self) -> None:
        """Withdraw the tasks in flight from a scheduler that outlives this run."""
        if self._handlers and self.client.status == "running":
            self.client.cancel(list(self._handlers))
        self._handlers.clear()
