"""Sets up how worker processes start. It imports no library, so the command line can use it first of all.

A spawned worker imports everything for itself, once the client has. The command line instead has one fork
server import it all at the same time as the client. A program that calls lakeshore gets none, since the
server would outlive the call and keep the environment of its start.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

WORKER_ENVIRONMENT = {
    # Dask's default hands each freed array back to the system, and the next must be faulted in again.
    "MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "MALLOC_MMAP_THRESHOLD_": 32 << 20,
    "MALLOC_ARENA_MAX": 1,  # the heaps of other threads are handed back whatever the threshold
    # A task hands Dask nothing to spill, so a worker that paused for memory would never go on.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": False,
    "DASK_DISTRIBUTED__ADMIN__TICK__LIMIT": "1h",
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS", "RAYON")},
}
WARMUP = "lakeshore.engine.cluster.warmup"
_servers: list[Any] = []


def start_method() -> str:
    """The multiprocessing start method for local workers."""
    return "forkserver" if _servers else "spawn"


@contextmanager
def fork_server(*modules: str) -> Iterator[None]:
    """Run a server that imports the libraries and forks the workers. Use this once in a process.

    It imports `modules` too. This does nothing except on Linux, since only there are the libraries known
    to survive a fork.
    """
    if sys.platform == "linux":
        from multiprocessing import forkserver

        import psutil

        # Before Python 3.13 the server would look for the libraries in the working folder.
        paths = {"PYTHONSAFEPATH": 1, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        forkserver.set_forkserver_preload([WARMUP, *modules])
        # Without a server, as when TMPDIR is too long for a socket, the workers are spawned.
        with suppress(OSError), environment(WORKER_ENVIRONMENT | paths), ignoring_interrupts():
            forkserver.ensure_running()
            _servers.extend(p for p in psutil.Process().children() if "forkserver" in str(p.cmdline()))
    try:
        yield
    finally:
        while _servers:
            with suppress(psutil.Error):
                _servers.pop().kill()  # it may still be importing, and holds the command's output open


@contextmanager
def environment(variables: Mapping[str, object]) -> Iterator[None]:
    """Set environment variables during the `with` block. Whatever the block itself sets is undone too."""
    before = dict(os.environ)
    os.environ.update({name: str(value) for name, value in variables.items()})
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def ignoring_interrupts() -> Iterator[None]:
    """Ignore Ctrl-C while workers start. They inherit that, and the client alone then stops them in order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
