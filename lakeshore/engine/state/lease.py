"""Keeps two runs from writing to one output at once, even from different machines.

An object store has no locks, and those of a network disk cannot be trusted. So the run that holds the lease
rewrites a small file every few seconds. Another run watches for that heartbeat, and no two clocks need agree.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import read_json, write_json

HEARTBEAT, PATIENCE = 3.0, 45.0  # seconds between renewals, and without one before a run counts as dead
_LONG_AGO = 3600  # seconds; no clock is wrong by so much, so an older lease needs no watching


def is_held(path: Path, watch: bool = True) -> bool:
    """Whether a live run holds the lease. This may watch for a heartbeat for up to `PATIENCE` seconds.

    Without `watch`, the answer comes at once, and trusts this machine's clock.
    """
    if (first := read_json(path)) is None or _has_died(first):
        return False
    if (age := time.time() - first["time"]) > _LONG_AGO or not watch:
        return age < PATIENCE
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 6)
        if (now := read_json(path)) != first:
            return now is not None
    path.unlink(missing_ok=True)
    return False


def busy(folder: Path) -> LakeshoreError:
    """The error for an output that another run is writing to."""
    return LakeshoreError(f"Another run is writing to {folder}. Wait for it, or stop it.")


@contextmanager
def holding(path: Path, folder: Path, on_heartbeat: Callable[[bool], None]) -> Iterator[None]:
    """Hold the lease at `path` during the `with` block, and renew it from a thread. Raise if it is taken.

    `on_heartbeat` is told each time whether the lease is still ours: a run that was frozen for long may have
    lost it.
    """
    if is_held(path):
        raise busy(folder)
    lease = {"token": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid()}
    ended = threading.Event()

    def is_ours() -> bool:
        return (read_json(path) or lease)["token"] == lease["token"]

    def renew() -> None:
        write_json(path, lease | {"time": time.time()}, synced=False)

    def keep_renewing() -> None:
        while not ended.wait(HEARTBEAT):
            with suppress(OSError):  # the run itself will meet the same fault, and report it
                if ours := is_ours():
                    renew()
                on_heartbeat(ours)

    renew()
    if not is_ours():
        raise busy(folder)
    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        with suppress(OSError):
            if is_ours():
                path.unlink(missing_ok=True)


def _has_died(lease: dict[str, Any]) -> bool:
    """Whether the lease belongs to a process on this machine that has ended."""
    try:
        return lease["machine"] == _machine() and psutil.Process(lease["pid"]).status() == "zombie"
    except psutil.NoSuchProcess:
        return True


def _machine() -> str:
    """Identify this machine, so that two runs get the same text only if they share their process ids."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            Path("/proc/self/ns/pid").readlink().name,
        ]
    return " ".join(parts)
