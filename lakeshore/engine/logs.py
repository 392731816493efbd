"""Sends lakeshore's log records to the output's `run.log`, and from the workers to the client.

Modules use the standard `logging`, with loggers under "lakeshore". A worker keeps the records of a task and
returns them with its result, so they reach the client's handlers on any kind of cluster.
"""

import io
import logging
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

from lakeshore.errors import LakeshoreError, redact
from lakeshore.io.storage import url_of

LOG_FILE = "run.log"

_root = logging.getLogger("lakeshore")
_task = threading.local()  # has `records` in a thread that is running a task


class LogFormatter(logging.Formatter):
    """Formats a line with the time, the level and the module, and removes the passwords from addresses."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


@contextmanager
def collecting_log(level: int) -> Iterator[list[logging.LogRecord]]:
    """On a worker: keep what this thread logs from `level` up, ready to be pickled."""
    if any(isinstance(handler, RunLog) for handler in _root.handlers):  # a worker in the client's process
        yield []
        return
    _install_collector()
    _root.setLevel(min(level, _root.getEffectiveLevel()))
    _task.records = records = list[logging.LogRecord]()
    try:
        yield records
    finally:
        del _task.records


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Send `handler` the records from its level up. The program's other handlers get no more than before."""
    level, propagates = _root.level, _root.propagate
    handlers = [handler, *([_RootForwarder(_root.getEffectiveLevel())] if propagates else [])]
    _root.setLevel(min(handler.level, _root.getEffectiveLevel()))
    _root.propagate = False
    for added in handlers:
        _root.addHandler(added)
    try:
        yield
    finally:
        for added in handlers:
            _root.removeHandler(added)
        _root.setLevel(level)
        _root.propagate = propagates


class RunLog(logging.Handler):
    """The handler that writes `run.log`. Its lines wait in memory until the run may write to its output."""

    def __init__(self) -> None:
        super().__init__(logging.DEBUG)
        self.setFormatter(LogFormatter())
        self._stream: IO[bytes] = io.BytesIO()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the run will meet a full disk itself, and report it
            self._stream.write(f"{self.format(record)}\n".encode("utf-8", "backslashreplace"))

    @contextmanager
    def saving_to(self, folder: Path) -> Iterator[None]:
        """Append to the folder's log during the `with` block. An object store gets the lines at its end."""
        path, waiting = folder / LOG_FILE, self._stream
        waiting.seek(0)
        with tempfile.TemporaryFile() if url_of(path) else path.open("ab", buffering=0) as self._stream:
            self._stream.write(waiting.read())
            try:
                yield
            except BaseException as error:
                _root.info("The run has stopped: %r", error, exc_info=not isinstance(error, LakeshoreError))
                raise
            finally:
                stream, self._stream = self._stream, io.BytesIO()
                if url_of(path):
                    with suppress(OSError):
                        stream.seek(0)
                        path.write_bytes((path.read_bytes() if path.exists() else b"") + stream.read())


class _RootForwarder(logging.Handler):
    """Passes records on to the root logger's handlers."""

    def emit(self, record: logging.LogRecord) -> None:
        if logging.getLogger().hasHandlers():
            logging.getLogger().handle(record)


class _Collector(logging.Handler):
    """Keeps the records of the task that this thread is running, labelled with the host and the process."""

    def emit(self, record: logging.LogRecord) -> None:
        if (records := getattr(_task, "records", None)) is not None:
            plain = {"msg": f"[{socket.gethostname()} {record.process}] {record.getMessage()}", "args": None}
            records.append(logging.makeLogRecord(vars(record) | plain | {"exc_info": None}))


@cache
def _install_collector() -> None:
    _root.addHandler(_Collector())
