"""Brings a stage up to date by having the workers compute its stale parts.

A stage is split into parts: tiles, image tiles, fits or maps. Each part has a fingerprint of what it is made
from. The runner compares that with the part's marker, and has the workers compute those that differ. Point
stages commit in the same way, but `shuffle.sweep` decides when, since their tiles must wait for files.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.state.markers import Computed, Markers, Part
from lakeshore.engine.state.output import Output
from lakeshore.grid.tiles import Tile

_log = logging.getLogger(__name__)

AnyPart = TypeVar("AnyPart", Tile, str)
Task = Callable[[], Computed]

_LEAST_TASKS = 8  # for each worker, before parts may share a task


@dataclass(frozen=True)
class Update(Generic[AnyPart]):
    """A request to bring one stage up to date: its parts, their fingerprints and how to compute each."""

    title: str  # for the progress bar
    stage: str
    fingerprints: Mapping[AnyPart, str]
    task: Callable[[AnyPart], Task]  # called on the client, for stale parts alone
    batch: int = 1  # light parts share a task, up to so many
    started: Callable[[Sequence[AnyPart]], None] = lambda _: None
    # Called as each part ends, with its error if it has failed. Without this function an error ends the run.
    ended: Callable[[AnyPart, Exception | None], None] | None = None


@dataclass(frozen=True)
class StageRunner:
    """The workers, progress and folders of a run that holds the output's lock. It lives on the client."""

    pool: Pool
    progress: Progress
    output: Output
    scratch: Path

    def update(
        self, markers: Markers, update: Update[AnyPart], done: Mapping[AnyPart, str] | None = None
    ) -> list[AnyPart]:
        """Compute the stale parts, and return them. `done` has the stored fingerprints, if already loaded."""
        wanted, stored = update.fingerprints, dict[Any, str](done or {})
        if done is None:
            stored = {name: marker.fingerprint for name, marker in markers.load(update.stage).items()}
        stale = [part for part in wanted if stored.get(part) != wanted[part]]
        _log.debug("%s: %d of %d parts are up to date.", update.stage, len(wanted) - len(stale), len(wanted))

        def finished(parts: Sequence[AnyPart], error: Exception | None) -> None:
            if error and len(parts) > 1:  # one by one, to find the part that causes it
                for part in parts:
                    submit([part])
                return
            self.progress.advance(len(parts))
            if update.ended:
                for part in parts:
                    update.ended(part, error)

        def submit(parts: Sequence[AnyPart]) -> None:
            update.started(parts)
            tasks = [(part, wanted[part], update.task(part)) for part in parts]
            then = partial(finished, parts)
            task = partial(compute_and_commit, markers, update.stage, tasks)
            self.pool.submit(update.stage, task, then, then if update.ended else None)

        if stale:
            self.progress.start(update.title, len(stale))
        size = min(len(stale) // (_LEAST_TASKS * max(self.pool.threads, 1)) + 1, update.batch)
        for start in range(0, len(stale), size):
            self.pool.make_room()
            submit(stale[start : start + size])
        self.pool.drain()
        return stale


def compute_and_commit(markers: Markers, stage: str, tasks: Sequence[tuple[Part, str, Task]]) -> None:
    """On a worker: compute a few parts, each with its fingerprint, and sync them in one batch."""
    markers.commit([(stage, part, fingerprint, task()) for part, fingerprint, task in tasks])
    _log.debug("%s: finished %s.", stage, ", ".join(str(part) for part, *_ in tasks))
