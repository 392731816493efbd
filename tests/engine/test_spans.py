from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from lakeshore.engine.shuffle import partitions, spans
from lakeshore.engine.shuffle.partitions import ShuffledPart, ShuffledSpan
from lakeshore.engine.shuffle.spill_files import Partitions, SpillFiles
from lakeshore.engine.shuffle.spills import Spill


@pytest.mark.parametrize("failing", ["shuffle", "pulses", "join"])
def test_a_failure_is_told_once_after_the_last_task_and_leaves_no_scratch(monkeypatch, failing):
    monkeypatch.setattr(partitions, "PULSES_AT_ONCE", 1)

    def file(name):
        scratch.add(name)
        return name

    def written(name):
        return Partitions(None, None, [SpillFiles(file(name), None, None, {(0, 0): [file(f"{name}-large")]})])

    def span(period):
        counts, key = [Counter()] * 3, (1, period)
        kept = Spill(Path(file(f"pulses{period}")), 5, {}), Path(file(f"footprint{period}"))
        decoded = ShuffledSpan(period, None, None, *counts, (0, 0), *kept, [key], {key: slice(0, 5)})
        return ShuffledPart([decoded], written(f"points{period}"), Counter())

    tasks, told, scratch, error = [], [], set(), MemoryError()
    pool = SimpleNamespace(submit=lambda name, _task, then, failed: tasks.append((name, then, failed)))
    source = SimpleNamespace(span_counts=[5, 5])
    collector = spans.SpanCollector(pool, None, source, None, scratch.difference_update, told.append)
    collector.add(1, error if failing == "shuffle" else span(0))
    assert not told
    collector.add(1, span(1))
    for number, (name, then, failed) in enumerate(tasks):
        assert not told and scratch
        if name == failing and number != 1:
            failed(error)
        else:
            then(ShuffledPart([], written(f"marks{number}"), Counter()))
    assert told == [error]
    assert len(tasks) == {"shuffle": 0, "pulses": 2, "join": 3}[failing]
    assert not scratch
