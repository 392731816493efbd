"""Collects the shuffled spans of a long point file on the client, and submits the tasks that finish the file.

A file's points may be in any order, so no span alone can tell a missing pulse from one that is stored in
another span. The pulse streams are therefore found once all spans are decoded, a period at a time, each from
all the spans that hold a part of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.shuffle.partitions import (
    PulseSpills,
    Shuffle,
    ShuffledPulses,
    ShuffledSource,
    ShuffledSpan,
    discard_partitions,
    join_spans,
    joint_bounds,
    shuffle_periods,
)
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import discard

PULSES_AT_ONCE = 3_000_000  # pulses for one task, which holds the stream rows that it finds among them


@dataclass
class SpanCollector:
    """Waits for all spans of one source, and then submits `shuffle_periods` and `join_spans` for it.

    `then` is called once: with the whole source, or with the first error when none of its tasks is left.
    """

    pool: Pool
    shuffle: Shuffle
    source: Source
    skip: frozenset[Tile]
    then: Callable[[ShuffledSource | Exception], None]
    _spans: list[ShuffledSpan] = field(default_factory=list)
    _from_pulses: list[ShuffledPulses] = field(default_factory=list)
    _errors: list[Exception] = field(default_factory=list)
    _pulse_tasks: int = 0  # those still running

    def add(self, result: ShuffledSpan | Exception) -> None:
        """Take the result of one span's task. The last one starts the tasks for the pulse streams."""
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._spans.append(result)
        if len(self._spans) + len(self._errors) < len(self.source.span_counts):
            return
        groups, bounds = [] if self._errors else list(_grouped(self._spans)), joint_bounds(self._spans) or ()
        self._pulse_tasks = len(groups)
        for pulse_spills in groups:
            task = partial(shuffle_periods, self.shuffle, pulse_spills, bounds, self.skip)
            self.pool.submit("pulses", task, self._periods_shuffled, self._periods_shuffled)
        if not groups:
            self._join()

    def _periods_shuffled(self, result: ShuffledPulses | Exception) -> None:
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._from_pulses.append(result)
        self._pulse_tasks -= 1
        if not self._pulse_tasks:
            self._join()

    def _join(self) -> None:
        for span in self._spans:
            if span.pulses:
                discard(span.pulses.path)
        if self._errors:
            self._finish(self._errors[0])
        else:
            task = partial(join_spans, self.shuffle, self.source, self._spans, self._from_pulses)
            self.pool.submit("join", task, self._finish, self._finish)

    def _finish(self, result: ShuffledSource | Exception) -> None:
        for span in self._spans:
            if span.footprint:
                discard(span.footprint)
        if isinstance(result, Exception):
            discard_partitions(partition for part in self._from_pulses for partition in part.partitions)
            discard_partitions(partition for span in self._spans for partition in span.partitions)
        self.then(result)


def _grouped(spans: Sequence[ShuffledSpan]) -> Iterator[PulseSpills]:
    """Group the periods of a source into tasks of about `PULSES_AT_ONCE` pulses."""
    pulse_spills: dict[Any, list[tuple[Any, slice]]] = defaultdict(list)
    for span in spans:
        for key, rows in span.rows.items():
            pulse_spills[key].append((span.pulses, rows))
    group, held = {}, 0
    for key in sorted({key for span in spans for key in span.periods}):
        group[key] = pulse_spills[key]
        held += sum(rows.stop - rows.start for _, rows in pulse_spills[key])
        if held >= PULSES_AT_ONCE:
            yield group
            group, held = {}, 0
    if group:
        yield group
