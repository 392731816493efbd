from collections import defaultdict
from dataclasses import dataclass

import pytest

from lakeshore.io import remote
from lakeshore.io.network import retries, stores


@dataclass
class Clock:
    now: float = 0.0

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The time of the retries, which passes only in their pauses. No server has been seen yet."""
    clock = Clock()
    monkeypatch.setattr(retries, "sleep", clock.sleep)
    monkeypatch.setattr(retries, "monotonic", lambda: clock.now)
    monkeypatch.setattr(remote, "SERVERS", defaultdict(retries.Server))
    monkeypatch.setattr(stores, "_PUBLIC", set())
    monkeypatch.delenv(retries.OUTAGE_VARIABLE)
    return clock
