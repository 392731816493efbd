"""Brings single results, such as fits and maps, up to date by having the workers compute the stale ones.

Each has a fingerprint of what it is made from, which is compared with its marker. Tiles are brought up to
date in the same way, but in batches, by `tile_tasks`.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.state.markers import Markers
from lakeshore.engine.state.output import Output

_log = logging.getLogger(__name__)

Task = Callable[[], Mapping[str, Any]]
"""Runs on a worker, and returns the JSON for its marker."""


@dataclass(frozen=True)
class Update:
    """A request to bring one stage up to date: its parts, their fingerprints and how to compute each."""

    title: str  # for the progress bar
    stage: str
    fingerprints: Mapping[str, str]
    task: Callable[[str], Task]  # called on the client, for stale parts alone


@dataclass(frozen=True)
class StageRunner:
    """The workers, progress and folders of a run that holds the output's lock. It lives on the client."""

    pool: Pool
    progress: Progress
    output: Output
    scratch: Path

    def update(self, markers: Markers, update: Update, done: Mapping[str, str] | None = None) -> list[str]:
        """Compute the stale parts, and return them. `done` has the stored fingerprints, if already loaded."""
        wanted, stage = update.fingerprints, update.stage
        if done is None:
            done = {name: marker.fingerprint for name, marker in markers.load(stage).items()}
        stale = [part for part in wanted if done.get(part) != wanted[part]]
        _log.debug("%s: %d of %d parts are up to date.", stage, len(wanted) - len(stale), len(wanted))
        if stale:
            self.progress.start(update.title, len(stale))
        tasks = (partial(_compute, markers, stage, part, wanted[part], update.task(part)) for part in stale)
        self.pool.gather(stage, tasks, lambda *_: self.progress.advance(1))
        return stale


def _compute(markers: Markers, stage: str, part: str, state: str, task: Task) -> None:
    """On a worker: compute a part, and mark it as finished."""
    markers.write(stage, part, state, task())
    _log.debug("%s: finished %s.", stage, part)
