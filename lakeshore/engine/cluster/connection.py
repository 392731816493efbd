"""Connects a run to its workers: a local cluster, the jobs of a batch system, or the user's scheduler."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from lakeshore.config.schema import Catalog
from lakeshore.engine.cluster.batch import batch_pool
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.cluster.startup import (
    WARMUP,
    WORKER_ENVIRONMENT,
    environment,
    ignoring_interrupts,
    start_method,
)
from lakeshore.errors import LakeshoreError

_log = logging.getLogger(__name__)

WORKER_MEMORY = 1.5e9  # bytes that a worker stays under
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_START_METHOD = "distributed.worker.multiprocessing-method"
_LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",  # Dask's watch on itself would take a twentieth of a core
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.limit": "1h",  # the decoder holds the GIL, which Dask would report as a stall
    "distributed.scheduler.worker-ttl": None,  # a local worker's death is seen by its nanny
    # Dask would close for good a worker that is restarting 15 s after an earlier crash.
    "distributed.deploy.lost-worker-timeout": "365d",
    "distributed.scheduler.allowed-failures": 0,  # the pool tries again, and finds the task to blame
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}


def default_workers() -> int:
    """One worker for each core, or fewer if the memory does not hold so many."""
    return max(1, min(CPU_COUNT, int(MEMORY_LIMIT // WORKER_MEMORY)))


@contextmanager
def connect(catalog: Catalog, client: Client | None) -> Iterator[Pool]:
    """Yield a pool on the user's `client`, else on the catalog's cluster or scheduler, else a local one."""
    with ExitStack() as stack:
        if client:
            pool = Pool(client, monitor=lambda: None)  # its workers are the user's to look after
        elif catalog.cluster:
            pool = stack.enter_context(batch_pool(catalog.cluster))
        elif catalog.scheduler:
            # A lost scheduler gets a message of ours, in the place of Dask's tracebacks.
            for logger in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
            pool = Pool(stack.enter_context(_remote(catalog.scheduler)))
        else:
            pool = Pool(stack.enter_context(local_client(catalog.workers or default_workers())))
        stack.callback(pool.abandon)
        _log.info("Connected to the scheduler at %s.", pool.client.scheduler.address)
        yield pool


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Start a cluster on this machine, with every port on loopback, and yield its client.

    Each worker process has one thread, since the LAZ decoder holds the GIL.
    """
    with ExitStack() as stack:
        stack.enter_context(environment({}))  # Dask sets the workers' variables here too
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS | {_START_METHOD: start_method()}))
        stack.enter_context(_hiding_the_script())
        with ignoring_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                scheduler_sync_interval=60,
                preload=[WARMUP],
                memory_limit=0,  # tasks bound their own memory, and hand Dask nothing to spill
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        yield client


@contextmanager
def _hiding_the_script() -> Iterator[None]:
    """Hide the user's script from new workers, which would import it and, without a main guard, run it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


def _remote(address: str) -> Client:
    try:
        timeout = dask.config.get("distributed.comm.timeouts.connect")  # Dask's default is long for a typo
        return Client(
            address, timeout=_CONNECT_SECONDS if timeout == "30s" else timeout, set_as_default=False
        )
    except (OSError, ValueError, TypeError) as error:
        raise LakeshoreError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one, correct the address "
            "(as in tcp://HOST:8786), or leave --scheduler out to run on this machine."
        ) from None


def current_client() -> Client | None:
    """The Dask client that the user has started in this process, if any."""
    try:
        return Client.current()
    except ValueError:
        return None
