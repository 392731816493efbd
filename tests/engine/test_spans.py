from collections import Counter
from types import SimpleNamespace

import pytest

from lakeshore.engine.shuffle import spans
from lakeshore.engine.shuffle.partitions import Partition, ShuffledPulses, ShuffledSpan
from lakeshore.engine.shuffle.spills import Spill
from tests import servers


@pytest.mark.parametrize("failing", ["shuffle", "pulses", "join"])
def test_a_failure_is_told_once_after_the_last_task_and_leaves_no_scratch(tmp_path, monkeypatch, failing):
    monkeypatch.setattr(spans, "PULSES_AT_ONCE", 1)

    def spill(name):
        (tmp_path / name).touch()
        return Spill(tmp_path / name, 5, {})

    def span(period):
        partitions, key = [Partition((0, 0), True, "points", spill(f"points{period}"))], (1, period)
        kept = spill(f"pulses{period}"), spill(f"footprint{period}").path
        return ShuffledSpan(
            period,
            partitions,
            None,
            None,
            Counter(),
            Counter(),
            Counter(),
            (0, 0),
            *kept,
            [key],
            {key: slice(0, 5)},
        )

    tasks, told, error = [], [], MemoryError()
    pool = SimpleNamespace(submit=lambda name, _task, then, failed: tasks.append((name, then, failed)))
    collector = spans.SpanCollector(pool, None, SimpleNamespace(span_counts=[5, 5]), frozenset(), told.append)
    collector.add(error if failing == "shuffle" else span(0))
    assert not told
    collector.add(span(1))
    for number, (name, then, failed) in enumerate(tasks):
        assert not told
        if name == failing and number != 1:
            failed(error)
        else:
            then(ShuffledPulses([Partition((0, 0), True, "dropouts", spill(f"marks{number}"))], Counter()))
    assert told == [error]
    assert len(tasks) == {"shuffle": 0, "pulses": 2, "join": 3}[failing]
    servers.wait_for(lambda: not list(tmp_path.iterdir()))
