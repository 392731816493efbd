"""Starts Dask workers as jobs of SLURM or PBS, through dask-jobqueue, and replaces the jobs that end."""

import logging
import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security, Status

from lakeshore.config.schema import ClusterEntry
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.cluster.startup import WORKER_ENVIRONMENT
from lakeshore.errors import LakeshoreError
from lakeshore.text import one_line

LOGS = "lakeshore-jobs"  # in the working folder
_POLL_SECONDS = 10.0
_MOST_FAILED_STARTS = 4  # times in a row that jobs may end with no worker left
_MARGIN = 600  # seconds before the wall time at which workers retire, at most
# "Submitted batch job 7 on cluster north", or "7;north" with --parsable. The name comes only with --clusters.
_SUBMITTED = re.compile(r"^(?:Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$", re.MULTILINE)


@contextmanager
def batch_pool(batch: ClusterEntry) -> Iterator[Pool]:
    """Yield a pool whose workers are batch jobs. Their number grows with the work, up to `batch.jobs`."""
    try:
        import dask_jobqueue

        kind: Any = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[batch.kind]
        Path(LOGS).mkdir(exist_ok=True)
        options = job_options(batch)
    except ImportError as error:
        raise LakeshoreError(f"A batch system needs {error.name}. Install lakeshore[cluster].") from None
    with ExitStack() as stack:
        # _JobMonitor replaces jobs. Dask does so only for those of one worker that have started.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"}))
        job, refusals = _noting_refusals(_noting_cluster(kind.job_cls))
        try:
            cluster = stack.enter_context(kind(job_cls=job, silence_logs=logging.CRITICAL, **options))
        except (OSError, RuntimeError, ValueError) as error:
            raise _refused(error.__cause__ or error) from None
        cluster.adapt(
            minimum_jobs=1, maximum_jobs=batch.jobs, interval="2s", wait_count=150, target_duration="1s"
        )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Pool(client, batch.jobs * batch.cores, _JobMonitor(cluster, batch.kind, refusals))


def job_options(batch: ClusterEntry) -> dict[str, Any]:
    """Build the arguments of the dask-jobqueue cluster. The rest come from Dask's `jobqueue` settings."""

    def configured(key: str) -> list[str]:
        return list(dask.config.get(f"jobqueue.{batch.kind}.{key}", None) or ())

    seconds = 60 * math.ceil(batch.hours * 60)
    margin = min(_MARGIN, seconds // 4)
    given = dask.config.get("distributed.comm.tls.ca-file", None)
    return {
        "cores": batch.cores,
        "processes": batch.cores,
        "memory": f"{batch.cores * batch.memory:g} GB",
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:00",
        "queue": batch.queue,
        "account": batch.account,
        "interface": batch.interface,
        "job_name": "lakeshore",
        "python": shlex.quote(sys.executable),
        "log_directory": LOGS,
        "shared_temp_directory": str(Path(LOGS).absolute()),
        # Without TLS, any user of the machine could run code through the scheduler.
        "security": Security() if given else Security.temporary(),
        "scheduler_options": dict(dask.config.get(f"jobqueue.{batch.kind}.scheduler-options", None) or {})
        | {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "job_extra_directives": configured("job-extra-directives") + (["-V"] if batch.kind == "pbs" else []),
        "job_script_prologue": [
            *(['cd "$PBS_O_WORKDIR"'] if batch.kind == "pbs" else []),
            *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
            *configured("job-script-prologue"),
        ],
        "worker_extra_args": [
            *("--lifetime", f"{seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *configured("worker-extra-args"),
        ],
    }


def _noting_cluster(base: Any) -> Any:
    """Return a job subclass that knows to which of SLURM's clusters it went, and is cancelled there.

    Each cluster numbers its own jobs, so on another the same number may be an unrelated job of the user's.
    """

    class Job(base):
        slurm_cluster: str | None = None

        def _job_id_from_submit_output(self, out: str) -> str:
            if self.config_name != "slurm" or not (found := _SUBMITTED.findall(out)):
                return super()._job_id_from_submit_output(out)
            number, cluster = found[-1]  # a site's wrapper may print lines of its own first
            if cluster:
                self.slurm_cluster = cluster
                self.cancel_command = f"{base.cancel_command} {shlex.quote(f'--clusters={cluster}')}"
            return number

    return Job


def _noting_refusals(base: Any) -> tuple[Any, list[BaseException]]:
    """Return a job subclass, and the list that collects its submission errors, which Dask would only log."""
    refusals: list[BaseException] = []

    class Job(base):
        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                refusals.append(error)
                self.status = Status.failed

    return Job, refusals


def _refused(error: BaseException) -> LakeshoreError:
    said = one_line(str(error).rpartition("stderr:")[2])
    return LakeshoreError(f"No job can be submitted ({said}). Check the keys under 'cluster'.")


class _JobMonitor:
    """Forgets the jobs that have ended, so that the adaptive scaling submits others."""

    def __init__(self, cluster: Any, kind: str, refusals: list[BaseException]) -> None:
        self._cluster, self._kind, self._refusals, self._accepted = cluster, kind, refusals, False
        self._polled, self._failed_starts = time.monotonic(), 0

    def __call__(self) -> None:
        self._accepted |= any(job.job_id for job in list(self._cluster.workers.values()))
        if self._refusals and not self._accepted:  # later ones may be a passing limit of the queue
            raise _refused(self._refusals[0])
        if time.monotonic() - self._polled < _POLL_SECONDS:
            return
        self._polled = time.monotonic()
        working = {str(worker["name"]) for worker in list(self._cluster.scheduler_info["workers"].values())}
        working |= {name.rpartition("-")[0] for name in working}  # the job of each in a group
        idle = {name: job for name, job in list(self._cluster.workers.items()) if name not in working}
        if ended := self._ended(idle):
            self._failed_starts += 1
            self._cluster.sync(self._cluster.scale_down, ended)
        self._failed_starts *= not working
        if self._failed_starts >= _MOST_FAILED_STARTS and self._refusals:
            raise _refused(self._refusals[-1])
        if self._failed_starts >= _MOST_FAILED_STARTS:
            raise LakeshoreError(
                f"Job after job ends without a worker. Their logs in {LOGS} say why: often the nodes cannot "
                "reach this machine, and cluster.interface must name their network."
            )

    def _ended(self, jobs: dict[str, Any]) -> list[str]:
        """The names of the jobs that were refused or have left their queue. A silent queue keeps its jobs."""
        ended = [name for name, job in jobs.items() if job.status == Status.failed]
        submitted = {name: job for name, job in jobs.items() if job.job_id}
        queues = {place: self._queued(place) for place in {job.slurm_cluster for job in submitted.values()}}
        for name, job in submitted.items():
            if (queued := queues[job.slurm_cluster]) is not None and job.job_id not in queued:
                ended.append(name)
        return ended

    def _queued(self, slurm_cluster: str | None) -> set[str] | None:
        """The numbers of the jobs that wait or run. None when the batch system does not answer."""
        command = ["qstat"]
        if self._kind == "slurm":  # --all adds hidden partitions, and jobs that a federation has moved
            command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
            command += [f"--clusters={slurm_cluster}"] if slurm_cluster else []
        # A user's own defaults for squeue, such as SQUEUE_PARTITION, would hide jobs.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        try:
            listing = subprocess.run(
                command, env=variables, capture_output=True, text=True, timeout=60, check=True
            ).stdout
        except (OSError, subprocess.SubprocessError):
            return None
        return set(re.findall(r"^\s*(\d+)", listing, re.MULTILINE))  # not headings, such as "CLUSTER: north"
