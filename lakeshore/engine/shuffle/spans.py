"""A source of several spans, from the last of them being routed to its record.

A file may be in any order, so no span alone can tell a lost pulse from one stored elsewhere. Its dropouts are
found a period at a time, each from all the spans that hold a part of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.shuffle.partitions import (
    Holders,
    Partition,
    Shuffle,
    ShuffledSource,
    ShuffledSpan,
    discard_partitions,
    join_spans,
    joint_bounds,
    shuffle_periods,
)
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import discard

PULSES_AT_ONCE = 3_000_000  # of one task, which holds their marks


@dataclass
class SpanCollector:
    """`then` hears of the whole source, or of the first error once no task of it is left."""

    pool: Pool
    shuffle: Shuffle
    source: Source
    skip: frozenset[Tile]
    then: Callable[[ShuffledSource | Exception], None]
    _spans: list[ShuffledSpan] = field(default_factory=list)
    _marks: list[Partition] = field(default_factory=list)
    _errors: list[Exception] = field(default_factory=list)
    _marking: int = 0  # tasks

    def add(self, result: ShuffledSpan | Exception) -> None:
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._spans.append(result)
        if len(self._spans) + len(self._errors) < len(self.source.span_counts):
            return
        groups, bounds = [] if self._errors else list(_grouped(self._spans)), joint_bounds(self._spans) or ()
        self._marking = len(groups)
        for holders in groups:
            task = partial(shuffle_periods, self.shuffle, holders, bounds, self.skip)
            self.pool.submit("pulses", task, self._marked, self._marked)
        if not groups:
            self._join()

    def _marked(self, result: list[Partition] | Exception) -> None:
        if isinstance(result, Exception):
            self._errors.append(result)
        else:
            self._marks += result
        self._marking -= 1
        if not self._marking:
            self._join()

    def _join(self) -> None:
        for span in self._spans:
            if span.pulses:
                discard(span.pulses.path)
        if self._errors:
            self._finish(self._errors[0])
        else:
            task = partial(join_spans, self.shuffle, self.source, self._spans, self._marks)
            self.pool.submit("join", task, self._finish, self._finish)

    def _finish(self, result: ShuffledSource | Exception) -> None:
        for span in self._spans:
            if span.footprint:
                discard(span.footprint)
        if isinstance(result, Exception):
            discard_partitions(
                [*self._marks, *(partition for span in self._spans for partition in span.partitions)]
            )
        self.then(result)


def _grouped(spans: Sequence[ShuffledSpan]) -> Iterator[Holders]:
    holders: dict[Any, list[tuple[Any, slice]]] = defaultdict(list)
    for span in spans:
        for key, rows in span.rows.items():
            holders[key].append((span.pulses, rows))
    group, held = {}, 0
    for key in sorted({key for span in spans for key in span.periods}):
        group[key] = holders[key]
        held += sum(rows.stop - rows.start for _, rows in holders[key])
        if held >= PULSES_AT_ONCE:
            yield group
            group, held = {}, 0
    if group:
        yield group
