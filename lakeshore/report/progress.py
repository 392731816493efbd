"""Shows the progress of a command on standard error: as a bar on a terminal, and as lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from time import monotonic
from typing import Any

from lakeshore.engine.progress import Progress

_LINE_SECONDS = 15.0


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Yield a `Progress` that shows on stderr: as a bar on a terminal, and else as a line now and then."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        "left",
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, speed_estimate_period=600
    ) as bar:
        yield _Bar(bar)


class _Bar(Progress):
    """One bar for a whole run, in which each step fills its allotted share of what is left.

    A command that allots nothing gets the whole bar for each of its steps.
    """

    def __init__(self, bar: Any) -> None:
        self._bar, self._task = bar, bar.add_task("Starting", total=None)
        self._share: float | None = None
        self._end, self._per_work = 0.0, 0.0  # of the current step, in parts of the bar
        self._filled = 0.0

    def allot(self, share: float) -> None:
        self._share = share

    def start(self, title: str, total: float) -> None:
        if self._share is None or not self._end:
            self._bar.reset(self._task, total=1)
            self._bar.advance(self._task, 0)  # the time left is reckoned from this first sample
            self._end = 0.0
        self._filled, length = self._end, (1 - self._end) * (self._share or 1)
        self._end, self._per_work = self._end + length, length / (total or 1)
        self._bar.update(self._task, description=title, completed=self._filled)

    def advance(self, work: float) -> None:
        self._filled = min(self._filled + work * self._per_work, self._end)
        self._bar.update(self._task, completed=self._filled)

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False)


class _Lines(Progress):
    """Prints progress as lines, for a log. A step that is over before its first line is due stays silent."""

    def start(self, title: str, total: float) -> None:
        self._title, self._total, self._done = title, total, 0.0
        self._began = self._printed = monotonic()

    def advance(self, work: float) -> None:
        self._done += work
        now = monotonic()
        if now - self._printed >= _LINE_SECONDS and 0 < self._done < self._total:
            left = timedelta(seconds=round((now - self._began) * (self._total / self._done - 1)))
            stamp = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
            self.say(f"{stamp} {self._title}: {self._done / self._total:.0%}, {left} left")
            self._printed = now

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)
