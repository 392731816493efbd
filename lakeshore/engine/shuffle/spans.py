"""Collects the shuffled spans of a long point file on the client, and submits the tasks that finish the file.

A file's points may be in any order, so no span alone can tell a missing pulse from one that is stored in
another span. The pulse streams are therefore found once all spans are decoded, a period at a time, each from
all the spans that hold a part of it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.shuffle.partitions import (
    Shuffle,
    ShuffledPart,
    ShuffledSource,
    group_periods,
    interim_files,
    join_spans,
    joint_bounds,
    shuffle_periods,
    spans_of,
)
from lakeshore.engine.shuffle.spill_files import Destinations


@dataclass
class SpanCollector:
    """Waits for all spans of one source, and then submits `shuffle_periods` and `join_spans` for it.

    `then` is called once: with the whole source, or with the first error when none of its tasks is left.
    """

    pool: Pool
    shuffle: Shuffle
    source: Source
    destinations: Destinations
    discard: Callable[[Iterable[str]], None]  # is given the names of the scratch files that may go
    then: Callable[[ShuffledSource | Exception], None]
    groups_in_task: int = 1  # of periods
    _parts: list[ShuffledPart] = field(default_factory=list)
    _errors: list[Exception] = field(default_factory=list)
    _ended: int = 0  # spans
    _pulse_tasks: int = 0  # those still running

    def add(self, count: int, result: ShuffledPart | Exception) -> None:
        """Take the result of a task of `count` spans. The last one starts the tasks for the pulse streams."""
        self._take(result)
        self._ended += count
        if self._ended < len(self.source.span_counts):
            return
        spans, step = spans_of(self._parts), self.groups_in_task
        groups, bounds = [] if self._errors else list(group_periods(spans)), joint_bounds(spans) or ()
        for start in range(0, len(groups), step):
            self._pulse_tasks += 1
            task = partial(
                shuffle_periods, self.shuffle, groups[start : start + step], bounds, self.destinations
            )
            self.pool.submit("pulses", task, self._periods_shuffled, self._periods_shuffled)
        if not groups:
            self._join()

    def _take(self, result: ShuffledPart | Exception) -> None:
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._parts.append(result)

    def _periods_shuffled(self, result: ShuffledPart | Exception) -> None:
        self._take(result)
        self._pulse_tasks -= 1
        if not self._pulse_tasks:
            self._join()

    def _join(self) -> None:
        if self._errors:
            self._finish(self._errors[0])
        else:
            task = partial(join_spans, self.shuffle, self.source, self._parts)
            self.pool.submit("join", task, self._finish, self._finish)

    def _finish(self, result: ShuffledSource | Exception) -> None:
        if isinstance(result, Exception):
            self.discard(name for part in self._parts for name in part.scratch_names)
        else:
            self.discard(interim_files(spans_of(self._parts)))
        self.then(result)
