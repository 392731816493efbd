"""Repeats failed requests, waits out a server's outage, and stops waiting for a server that stays down.

Each process keeps its own record of each server.
"""

import errno
import math
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from random import uniform
from time import monotonic, sleep
from typing import TypeVar

from lakeshore.errors import LakeshoreError
from lakeshore.io.network.failures import UnavailableError, as_os_error

OUTAGE_VARIABLE = "LAKESHORE_OUTAGE_SECONDS"
OUTAGE = 90.0  # seconds for which a request is repeated, unless that variable says otherwise
LONGEST_RETRY_AFTER = 300.0  # seconds for all attempts of a request together, or the outage if longer
_SHORT_PAUSES = 3  # how many of the pauses follow any failure
_BUSY = (429, 502, 503, 504)  # statuses that show a right address, though nothing has been had from it yet
_DOWN_AFTER = 5  # requests in a row that have failed for good
_WAITS_APART = 10  # outage lengths from a wait in vain to the next, since a single file may always fail

Result = TypeVar("Result")


@dataclass
class Server:
    """What this process has seen of a web server or a bucket. Times are those of `monotonic`."""

    has_answered: bool = False
    failures: int = 0  # requests in a row that have failed for good
    next_wait: float = -math.inf  # before this, no request waits for the end of an outage
    next_request: float = -math.inf  # before this, requests fail without being sent

    def note_answer(self) -> None:
        self.has_answered, self.failures, self.next_request = True, 0, -math.inf

    @property
    def is_down(self) -> bool:
        return self.failures >= _DOWN_AFTER

    def is_worth_waiting_for(self, failure: OSError) -> bool:
        """Whether a failure looks like an outage, and not like a mistyped address."""
        is_there = self.has_answered or getattr(failure, "status", None) in _BUSY
        return is_there and monotonic() >= self.next_wait


SERVERS: dict[str, Server] = defaultdict(Server)


def repeat(request: Callable[[], Result], name: str, server: Server, pauses: Sequence[float]) -> Result:
    """Make a request to the address `name` until it succeeds, or raise an OSError.

    The first three `pauses` follow any failure but a second time-out. A fourth is repeated during an outage.
    """
    if (began := monotonic()) < server.next_request:
        raise OSError(errno.EIO, "The request failed (it was not sent, since the server keeps failing)", name)
    short, long, timeouts = pauses[:_SHORT_PAUSES], pauses[_SHORT_PAUSES:], 0
    for attempt in count():
        sent = monotonic()
        try:
            result = request()
        except Exception as error:
            if (known := as_os_error(error, name)) is None:
                raise
            failure = known
        else:
            server.note_answer()
            return result
        # Failures are raised outside the handler, so that they hold none of the client's objects.
        if not isinstance(failure, UnavailableError | TimeoutError):
            server.note_answer()
            raise failure
        timeouts += isinstance(failure, TimeoutError)
        waited, asked = monotonic() - began, getattr(failure, "retry_after", 0)
        if server.is_down or (asked and waited + asked > max(LONGEST_RETRY_AFTER, _outage())):
            break
        if attempt < len(short) and timeouts < 2:
            sleep(max(short[attempt], asked))
        elif not (long and server.is_worth_waiting_for(failure)):
            break
        elif waited < _outage():
            sleep(max(long[0] * uniform(0.5, 1), asked))  # so that the workers do not all return at once
        else:
            server.next_wait = monotonic() + _WAITS_APART * _outage()
            break
    server.failures += 1
    if server.is_down:  # a failure that comes at once costs nothing, so only a slow one holds back the rest
        silence = monotonic() - sent if isinstance(failure, TimeoutError) else 0
        server.next_request = monotonic() + max(3 * silence, min(asked, LONGEST_RETRY_AFTER))
    raise failure


def _outage() -> float:
    text = os.environ.get(OUTAGE_VARIABLE, "").strip()
    if text and not text.isdecimal():
        raise LakeshoreError(f"{OUTAGE_VARIABLE} is '{text}'. Give whole seconds, such as 600.")
    return float(text or OUTAGE)
