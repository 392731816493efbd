"""Collects the shuffled spans of a long point file on the client, and submits the tasks that finish the file.

A file's points may be in any order, so no span alone can tell a missing pulse from one that is stored in
another span. The pulse streams are therefore found once all spans are decoded, a period at a time, each from
all the spans that hold a part of it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.shuffle.partitions import (
    Shuffle,
    ShuffledPulses,
    ShuffledSource,
    ShuffledSpan,
    group_periods,
    join_spans,
    joint_bounds,
    scratch_names,
    shuffle_periods,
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
    _spans: list[ShuffledSpan] = field(default_factory=list)
    _from_pulses: list[ShuffledPulses] = field(default_factory=list)
    _errors: list[Exception] = field(default_factory=list)
    _ended: int = 0  # spans
    _pulse_tasks: int = 0  # those still running

    def add(self, count: int, result: Sequence[ShuffledSpan] | Exception) -> None:
        """Take the result of a task of `count` spans. The last one starts the tasks for the pulse streams."""
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._spans += result
        self._ended += count
        if self._ended < len(self.source.span_counts):
            return
        groups, bounds = [] if self._errors else list(group_periods(self._spans)), joint_bounds(self._spans)
        self._pulse_tasks = len(groups)
        for pulse_spills in groups:
            task = partial(shuffle_periods, self.shuffle, pulse_spills, bounds or (), self.destinations)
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
        if self._errors:
            self._finish(self._errors[0])
        else:
            task = partial(join_spans, self.shuffle, self.source, self._spans, self._from_pulses)
            self.pool.submit("join", task, self._finish, self._finish)

    def _finish(self, result: ShuffledSource | Exception) -> None:
        if isinstance(result, Exception):
            self.discard(scratch_names(self._spans, self._from_pulses))
        else:
            self.discard(name for span in self._spans for name in span.interim_files)
        self.then(result)
