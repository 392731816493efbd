"""One run at a time in an output, from whichever machine. A store has no locks, and a network disk may lie.

The holder rewrites a small file every few seconds. Another run watches it, so no two clocks need agree.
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

BEAT, PATIENCE = 3.0, 45.0  # seconds between signs of life, and without one before the holder counts as dead
_LONG_AGO = 3600  # seconds, which no clock is wrong by


def is_held(path: Path, watch: bool = True) -> bool:
    """Without `watch`, the answer comes at once, and trusts this machine's clock."""
    if (first := read_json(path)) is None or _has_died(first):
        return False
    if (age := time.time() - first["time"]) > _LONG_AGO or not watch:
        return age < PATIENCE
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(BEAT / 6)
        if (now := read_json(path)) != first:
            return now is not None
    path.unlink(missing_ok=True)
    return False


def busy(folder: Path) -> LakeshoreError:
    return LakeshoreError(f"Another run is writing to {folder}. Wait for it, or stop it.")


@contextmanager
def holding(path: Path, folder: Path, on_beat: Callable[[bool], None]) -> Iterator[None]:
    """`on_beat` hears whether the lease is still ours: a run that was frozen for long may have lost it."""
    if is_held(path):
        raise busy(folder)
    own = {"token": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid()}
    ended = threading.Event()

    def is_ours() -> bool:
        return (read_json(path) or own)["token"] == own["token"]

    def renew() -> None:
        write_json(path, own | {"time": time.time()}, synced=False)

    def beat() -> None:
        while not ended.wait(BEAT):
            with suppress(OSError):  # the run itself will meet the same fault, and report it
                if ours := is_ours():
                    renew()
                on_beat(ours)

    renew()
    if not is_ours():
        raise busy(folder)
    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        with suppress(OSError):
            if is_ours():
                path.unlink(missing_ok=True)


def _has_died(holder: dict[str, Any]) -> bool:
    try:
        return holder["machine"] == _machine() and psutil.Process(holder["pid"]).status() == "zombie"
    except psutil.NoSuchProcess:
        return True


def _machine() -> str:
    """Equal where process numbers mean the same."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            Path("/proc/self/ns/pid").readlink().name,
        ]
    return " ".join(marks)
