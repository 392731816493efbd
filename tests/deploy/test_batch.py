"""Runs through a batch system."""

import re
import shutil
import time
from pathlib import Path

import pytest
from dask_jobqueue.pbs import PBSJob

from benchmarks import faults
from lakeshore.config.schema import ClusterEntry
from lakeshore.engine.cluster.batch import job_options
from lakeshore.io.storage import read_json
from tests import servers
from tests.surveys import assert_same_results, write_field

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def slurm():
    if not (
        all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))) and servers.can_unshare("--uts")
    ):
        pytest.skip("SLURM and munge are not installed, or this user is not root")
    with servers.slurm_node() as node:
        yield node


@pytest.mark.slow
def test_a_run_through_slurm_with_a_cancelled_job_is_the_local_one(slurm, cli, scheduler, tmp_path):
    faults.prepare(tmp_path, 8, "--scheduler", scheduler)
    environment, ask = slurm
    environment["PATH"] = f"{servers.BIN}:{environment['PATH']}"
    keys = ("jobs=1", "cores=2", "interface=lo", "queue=short", "hours=0.5")
    options = [*faults.RUN[2:], *(word for key in keys for word in ("--set", f"cluster.{key}"))]
    assert "Submitted" in ask("sbatch", DEPLOY / "slurm.sh", "in", *options)
    servers.wait_for(lambda: [*Path("out/.lakeshore").glob("sources/*")])
    (first,) = ask("squeue", "--noheader", "--name=lakeshore", "--format=%i").split()
    ask("scancel", "--full", "--signal=KILL", first)
    servers.wait_for(lambda: time.sleep(0.5) or not ask("squeue", "--noheader"), 150)
    assert read_json(Path("out/run.json"))["status"] == "complete", Path("lakeshore-1.log").read_text()
    assert len([*Path("lakeshore-jobs").glob("*.err")]) == 2
    assert "tls://127.0.0.1" in Path(f"lakeshore-jobs/lakeshore-{first}.err").read_text()
    assert_same_results("out", "clean")


def test_what_slurm_refuses_is_passed_on(slurm, refusal, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm[0]["SLURM_CONF"])
    write_field("a.laz")
    options = ("--set", "cluster.queue=none", "--set", "cluster.interface=lo")
    assert "invalid partition" in refusal("run", "a.laz", "--cluster", "slurm", *options)


def test_a_pbs_job_has_one_thread_a_process_and_retires_early(cli):
    options = job_options(ClusterEntry(kind="pbs", cores=8, hours=2, queue="long"))
    options = {key: value for key, value in options.items() if not re.match("sched|shared|security", key)}
    script = PBSJob("tls://127.0.0.1:1", "a", config_name="pbs", **options).job_script()
    for words in (
        "#PBS -q long",
        "walltime=02:00:00",
        "ncpus=8",
        "--nthreads 1",
        "--nworkers 8",
        "--lifetime 6600s",
    ):
        assert words in script


def test_no_text_of_a_catalog_runs_in_a_job_script(refusal):
    message = refusal("run", "a.laz", "--cluster", "slurm", "--set", 'cluster.queue="a\\ntouch b"')
    assert "cannot stand in a job script" in message
