"""Shows a run on the terminal: its progress as it goes, and its result and status as lines of text."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic
from typing import Any

from lakeshore.calibration.advice import describe_origins
from lakeshore.engine.progress import Progress
from lakeshore.io.summary import earlier_products, undetermined_classes
from lakeshore.report.tables import hectares, range_text, simulated_label
from lakeshore.text import display_path

_MOST_PENDING = 20
_ADVICE = dict.fromkeys(("stopped", "died", "failed"), ". Repeat its command to go on.")
_LINE_SECONDS = 15.0


def result_lines(
    folder: Path, summary: dict[str, Any], of_products: Sequence[tuple[list[str], list[str]]]
) -> list[str]:
    """Lay out a run's summary. `of_products` has each product's further lines and map files."""
    lines: list[str] = []
    label = simulated_label(summary)
    for entry in summary["maps"]:
        lines.append(f"{entry['title']}{label}, in hectares:")
        width = max(len(item["name"]) for item in entry["classes"])
        for item in entry["classes"]:
            if item["hectares"]:
                lines.append(f"  {item['name']:<{width}} {hectares(item['hectares']):>12}")
        if names := undetermined_classes(summary, Path(entry["file"])):
            lines.append(f"  Not determined: {', '.join(names)}.")
    surfaces = [entry for entry in summary["surfaces"] if entry["shown"]]
    lines += [f"{entry['title']}{label}: {range_text(entry)}." for entry in surfaces]
    lines += [line for more, _ in of_products for line in more]
    kept, seconds = summary["tiles"] - summary["tiles_computed"], summary["timings"]["total"]
    lines.append(
        f"Read {summary['points_read']:,} points in {seconds:,.1f} s. "
        f"Tiles: {summary['tiles_computed']:,} computed from points, {kept:,} kept."
        if summary["tiles"]
        else f"Finished in {seconds:,.1f} s."
    )
    for name, product in earlier_products(summary).items():
        lines.append(f"From an earlier run: {name} ({product['started']}, {product['status']}).")
    for fit in summary["calibration"]:
        lines.append(f"Calibrated. Sensor position: {describe_origins(fit['echoes'])}.")
    files = [entry["file"] for entry in (*summary["maps"], *summary["polygons"], *surfaces)]
    for file in (*files, *(file for _, more in of_products for file in more)):
        lines.append(f"Map:    {display_path(folder) / file}")
    if more := len(summary["surfaces"]) - len(surfaces):
        lines.append(f"        and {more} more in {display_path(folder) / 'maps'}")
    lines.append(f"Report: {display_path(folder) / 'report.html'}")
    return [*lines, f"QGIS:   {display_path(folder) / 'maps.qgs'}"]


def status_lines(record: dict[str, Any]) -> list[str]:
    """Lay out the status that `read_status` returns."""
    state, step = record["state"], f"{record['step']}, {record['step_done']:.0%}"
    lines = [f"Run:   {state}" + ("" if "complete" in state else f" at: {step}") + _ADVICE.get(state, "")]
    lines += [f"Cause: {record['reason']}"] if record["reason"] else []
    lines.append(f"Time:  started {record['started']}, last heard of {record['updated']}")
    if tiles := record["tiles"]:
        lines.append("Tiles: {done:,} done, {failed:,} failed, {pending:,} pending".format(**tiles))
    for name, product in record["products"].items():
        lines.append(f"Holds: {name}, {product['status']}, from the run of {product['started']}")
    for tile in record["pending"][:_MOST_PENDING]:
        lines.append("Pending: ({}, {}) to ({}, {}), {reason}".format(*tile["bounds"], **tile))
    return [*lines, *(f"Failed: {text}" for text in record["failures"])]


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
