"""Runs a list of independent tasks, on workers or in the calling process."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress

Gather = Callable[[str, Sequence[Callable[[], Any]]], list[Any]]
"""Given a title for the progress bar and the tasks, returns their results in order."""


def gather(
    pool: Pool | None, progress: Progress, title: str, tasks: Sequence[Callable[[], Any]]
) -> list[Any]:
    """With its first two arguments filled in, this is a `Gather`. Without a pool the tasks run here."""
    progress.start(title, len(tasks))
    if pool:
        return pool.gather(re.sub(r"\W+", "_", title.lower()), tasks, lambda *_: progress.advance(1))
    results = []
    for task in tasks:
        results.append(task())
        progress.advance(1)
    return results
