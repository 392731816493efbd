from collections import Counter
from types import SimpleNamespace

import pytest

from lakeshore.engine import joining
from lakeshore.engine.routing import Parcel, RoutedSpan
from lakeshore.engine.spills import Spill
from tests import servers


@pytest.mark.parametrize("failing", ["route", "dropouts", "join"])
def test_a_failure_is_told_once_after_the_last_task_and_leaves_no_scratch(tmp_path, monkeypatch, failing):
    monkeypatch.setattr(joining, "PULSES_AT_ONCE", 1)

    def spill(name):
        (tmp_path / name).touch()
        return Spill(tmp_path / name, 5, {})

    def span(period):
        parcels, key = [Parcel((0, 0), True, "points", spill(f"points{period}"))], (1, period)
        kept = spill(f"pulses{period}"), spill(f"footprint{period}").path
        return RoutedSpan(parcels, None, Counter(), Counter(), (0, 0), *kept, [key], {key: slice(0, 5)})

    tasks, told, error = [], [], MemoryError()
    pool = SimpleNamespace(submit=lambda name, _task, then, failed: tasks.append((name, then, failed)))
    joiner = joining.Joiner(pool, None, SimpleNamespace(span_counts=[5, 5]), frozenset(), told.append)
    joiner.add(error if failing == "route" else span(0))
    assert not told
    joiner.add(span(1))
    for number, (name, then, failed) in enumerate(tasks):
        assert not told
        if name == failing and number != 1:
            failed(error)
        else:
            then([Parcel((0, 0), True, "dropouts", spill(f"marks{number}"))])
    assert told == [error]
    assert len(tasks) == {"route": 0, "dropouts": 2, "join": 3}[failing]
    servers.wait_for(lambda: not list(tmp_path.iterdir()))
