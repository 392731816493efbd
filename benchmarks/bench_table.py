"""The rows that `bench.py` measures, and the table of their medians."""

import re
from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple


class Row(NamedTuple):
    job: str
    seconds: float
    against: str
    yardstick: float  # its seconds
    target: float | None = None  # the largest ratio
    worker: float | None = None  # GB at its peak
    agreement: str = ""


def table(rows: list[Row]) -> Iterator[str]:
    """Yield the lines of a table in Markdown. A job with several rows gets their median and range."""
    yield "| Job | Seconds | Against | Ratio | Target | Worker | Results |"
    yield "|---|---|---|---|---|---|---|"
    jobs = defaultdict(list)
    for row in rows:
        jobs[row.job, row.against].append(row)
    for runs in jobs.values():
        row, ratios = runs[0], [one.seconds / one.yardstick for one in runs]
        seconds, yardstick = (median(getattr(one, name) for one in runs) for name in ("seconds", "yardstick"))
        spread = f" ({min(ratios):.3g}–{max(ratios):.3g})" if len(runs) > 1 else ""
        target = (
            f"{row.target:g}: {'met' if median(ratios) <= row.target else '**missed**'}" if row.target else ""
        )
        worker = f"{max(one.worker or 0 for one in runs):.2f} GB" if row.worker else ""
        cells = (
            row.job,
            f"{seconds:.3g}",
            f"{row.against}, {yardstick:.3g} s",
            f"{median(ratios):.3g}{spread}",
        )
        yield re.sub(" +", " ", f"| {' | '.join((*cells, target, worker, row.agreement))} |")
