"""Keeps two runs from writing to one output at once, even from different machines.

An object store has no locks, and those of a network disk cannot be trusted. So the run that holds the lease
rewrites a small file every few seconds. Another run watches for that heartbeat, and no two clocks need agree.
Runs that start at one moment take turns at the lease, by means of plain files too.
"""

import errno
import os
import random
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
_IN_USE = (errno.ESTALE, errno.EACCES)  # what NFS and Windows say of a file that another run has just touched


def is_held(path: Path, watch: bool = True) -> bool:
    """Whether a live run holds the lease. This may watch for a heartbeat for up to `PATIENCE` seconds.

    Without `watch`, the answer comes at once, and trusts this machine's clock.
    """
    if _is_stale(first := _read(path)):
        return False
    if not watch:
        return time.time() - first["time"] < PATIENCE
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 6)
        if (now := _read(path)) != first:
            return now is not None
    with _taking_turns(path):  # another run may have watched too, and have a new lease by now
        if (now := _read(path)) == first:
            path.unlink(missing_ok=True)
    return now not in (first, None)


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
    lease = {"token": uuid.uuid4().hex, **_this_process()}
    ended = threading.Event()

    def is_ours() -> bool:
        return (_read(path) or lease)["token"] == lease["token"]

    def renew() -> None:
        write_json(path, lease | {"time": time.time()}, synced=False)

    def keep_renewing() -> None:
        while not ended.wait(HEARTBEAT):
            with suppress(OSError):  # the run itself will meet the same fault, and report it
                if ours := is_ours():
                    renew()
                on_heartbeat(ours)

    with _taking_turns(path):
        if not _is_stale(_read(path)):
            raise busy(folder)
        renew()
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


@contextmanager
def _taking_turns(path: Path) -> Iterator[None]:
    """Keep other runs from taking or removing the lease during a short `with` block, without a file lock.

    A run writes a request under a name of its own, and then lists the requests. Of two runs at least one sees
    the other's, withdraws its own, and tries again later.
    """
    prefix = f"{path.stem}-request-"
    while True:
        request = path.with_name(f"{prefix}{uuid.uuid4().hex}.json")
        try:
            write_json(request, _this_process() | {"time": time.time()}, synced=False)
            names = {file.name for file in path.parent.iterdir() if file.name.startswith(prefix)}
            names.discard(request.name)
            if not names:
                yield
                return
        finally:
            _remove(request)
        deadline = time.monotonic() + PATIENCE
        for other in map(path.with_name, names):
            while not _is_stale(_read(other)) and time.monotonic() < deadline:
                time.sleep(HEARTBEAT / 60)
            _remove(other)  # if it is still there, its run was killed
        time.sleep(random.SystemRandom().uniform(0, HEARTBEAT / 10))  # two scripts may have set one seed


def _read(path: Path) -> Any:
    return _repeating(lambda: read_json(path))


def _remove(path: Path) -> None:
    _repeating(lambda: path.unlink(missing_ok=True))


def _repeating(action: Callable[[], Any]) -> Any:
    """Call `action`, and again for a moment while it fails because another run is using the same file."""
    for _ in range(10):
        try:
            return action()
        except OSError as error:
            if error.errno not in _IN_USE:
                raise
        time.sleep(HEARTBEAT / 100)
    return action()


def _is_stale(record: dict[str, Any] | None) -> bool:
    """Whether a lease or a request is absent, or can be told without watching to be that of a dead run."""
    return record is None or _has_died(record) or time.time() - record["time"] > _LONG_AGO


def _has_died(record: dict[str, Any]) -> bool:
    """Whether a lease or a request belongs to a process on this machine that has ended."""
    try:
        return record["machine"] == _machine() and psutil.Process(record["pid"]).status() == "zombie"
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


def _this_process() -> dict[str, Any]:
    return {"machine": _machine(), "pid": os.getpid()}


def _machine() -> str:
    """Identify this machine, so that two runs get the same text only if they share their process ids."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            Path("/proc/self/ns/pid").readlink().name,
        ]
    return " ".join(parts)
