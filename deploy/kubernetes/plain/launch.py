"""Starts the run, the scheduler or a worker in its pod, and ends it with the status that its Job needs.

    python launch.py run CATALOG [OPTIONS OF lakeshore run] | scheduler | worker

`dask worker` and `dask scheduler` also exit with success when the scheduler is lost or their pod is evicted,
and a Job replaces no pod once one has succeeded. Here they succeed only when the run is over. The run says so
to the scheduler, and the scheduler to the workers.
"""

import asyncio
import os
import signal
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from distributed import Client, Nanny, Scheduler

ADDRESS = f"{os.environ['SCHEDULER_HOST']}:{os.environ['SCHEDULER_PORT']}"
OVER = "lakeshore_run_is_over"  # a key of the scheduler's metadata, and the message to the workers
FINISHED = (0, 3)  # exit statuses of lakeshore after which the Job does not try again
TERMINATED = 128 + signal.SIGTERM
WAIT_FOR_RUN, WAIT_FOR_SCHEDULER, WAIT_FOR_ANSWER = 3600, 600, 30  # seconds
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def run(arguments: list[str]) -> None:
    """Map the survey, and tell the scheduler if no further attempt will follow."""
    from lakeshore.cli import main

    try:
        main(["run", *arguments, "--scheduler", ADDRESS])
    except SystemExit as ending:
        if (ending.code or 0) in FINISHED:
            # The maps are done, so a scheduler that has just gone must not fail the Job.
            with suppress(OSError), Client(ADDRESS, timeout=WAIT_FOR_ANSWER) as client:
                client.set_metadata(OVER, True)
        raise


async def scheduler() -> None:
    """Serve until the run is over or has long been absent, and then tell the workers."""
    host, port = os.environ["POD_IP"], int(os.environ["SCHEDULER_PORT"])
    async with Scheduler(host=host, port=port, **NO_DASHBOARD) as server:
        run_seen = time.monotonic()
        while not server.get_metadata([OVER], False) and time.monotonic() - run_seen < WAIT_FOR_RUN:
            await asyncio.sleep(0.2)
            if server.client_comms:
                run_seen = time.monotonic()
        with suppress(TimeoutError):
            message = server.broadcast(msg={"op": OVER}, nanny=True, on_error="ignore")
            await asyncio.wait_for(message, WAIT_FOR_ANSWER)


async def worker() -> None:
    """Work for one scheduler after another until the run is over. Raise if none answers.

    The pod stays, since a Job would wait for minutes before it replaced so many at once.
    """
    over = asyncio.Event()
    while not over.is_set():
        nanny = Nanny(
            ADDRESS,
            host=os.environ["POD_IP"],
            nthreads=1,
            memory_limit=1.0,  # all of the pod's, which Dask's default would divide by the cores of the node
            death_timeout=WAIT_FOR_SCHEDULER,
            **NO_DASHBOARD,
        )
        nanny.handlers[OVER] = lambda: over.set()
        async with nanny:
            await nanny.finished()


async def until_terminated(serve: Callable[[], Awaitable[None]]) -> int:
    """Return the exit status of `serve`, which SIGTERM closes in order."""
    task = asyncio.ensure_future(serve())
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    try:
        await task
    except asyncio.CancelledError:
        return TERMINATED
    return 0


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run", *arguments]:
            run(arguments)
        case ["scheduler"]:
            sys.exit(asyncio.run(until_terminated(scheduler)))
        case ["worker"]:
            sys.exit(asyncio.run(until_terminated(worker)))
        case _:
            sys.exit(__doc__)
