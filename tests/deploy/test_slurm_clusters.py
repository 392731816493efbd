"""Jobs that go to other clusters of SLURM, against mocks of sbatch, squeue and scancel."""

import os
import sys

import dask
import dask_jobqueue  # noqa: F401 (it must load its defaults before a test sets one of them)
import pytest

from lakeshore.config.schema import ClusterEntry
from lakeshore.engine.cluster import batch
from tests import servers

JOBS = ClusterEntry(kind="slurm", jobs=2, cores=1, interface="lo")
# A cluster is a folder, and a job a file in it. Each cluster counts its jobs from 1, and sbatch takes the one
# with the fewest. Options override SLURM_CLUSTERS, which overrides SBATCH_CLUSTERS and the script.
COMMANDS = """
import os, re, sys

command, words = os.path.basename(sys.argv[0]), " ".join(sys.argv[1:])
script = open(sys.argv[-1]).read() if command == "sbatch" else ""
os.chdir(os.path.dirname(sys.argv[0]))

def option(text):
    return (found := re.search(r"(?:--clusters[= ]|-M ?)(\\S+)", text)) and found[1]

named = option(words) or os.environ.get("SLURM_CLUSTERS")
if command == "sbatch":
    named = named or os.environ.get("SBATCH_CLUSTERS") or option(script)
clusters = named.split(",") if named else ["home"]
if command == "sbatch":
    cluster = min(clusters, key=lambda name: len(os.listdir(name)))
    number = len(os.listdir(cluster)) + 1
    open(f"{cluster}/{number}", "w").write("PENDING")
    print("You have 900 hours left.")
    if "--parsable" in script:
        print(f"{number};{cluster}" if named else number)
    else:
        print(f"Submitted batch job {number}" + (f" on cluster {cluster}" if named else ""))
elif command == "scancel":
    for cluster in clusters:
        if os.path.exists(job := f"{cluster}/{sys.argv[-1]}"):
            open(job, "w").write("CANCELLED")
else:
    for cluster in clusters:
        if os.path.exists(f"{cluster}.down"):
            sys.exit("slurm_load_jobs error: Unable to contact slurm controller")
        if named:
            print("CLUSTER:", cluster)  # even with --noheader, unlike SLURM, as a site's wrapper may
        for number in os.listdir(cluster):
            if open(f"{cluster}/{number}").read() == os.environ.get("SQUEUE_STATES", "PENDING"):
                print(number)
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The folder of the mocks. The user has an unrelated job with the number 1 on the cluster `home`."""
    for name in ("sbatch", "squeue", "scancel"):
        (tmp_path / name).write_text(f"#!{sys.executable} -IS\n{COMMANDS}")
        (tmp_path / name).chmod(0o755)
    for name in ("home", "north", "south"):
        (tmp_path / name).mkdir()
    (tmp_path / "home/1").write_text("PENDING")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    monkeypatch.setattr(batch, "_POLL_SECONDS", 0)
    return tmp_path


def submit(pool, count):
    """Have so many jobs, one after the other, without waiting for the adaptive scaling."""
    cluster = pool.client.cluster
    cluster._adaptive.stop()
    for jobs in range(1, count + 1):
        cluster.scale(jobs=jobs)
        servers.wait_for(lambda n=jobs: sum(bool(job.job_id) for job in [*cluster.workers.values()]) >= n, 20)


def kept(pool):
    """The numbers of the jobs that the pool still counts on, once it has asked the queues."""
    pool._monitor()
    cluster = pool.client.cluster
    return [job.job_id for name, job in [*cluster.workers.items()] if name in cluster.worker_spec]


def states(site):
    return {f"{job.parent.name}/{job.name}": job.read_text() for job in site.glob("*/[0-9]")}


@pytest.mark.parametrize(
    ("directives", "variable", "job"),
    [
        (["--clusters=north"], None, "north/1"),
        (["--parsable"], "SBATCH_CLUSTERS", "north/1"),
        ([], "SLURM_CLUSTERS", "north/1"),
        (["--parsable"], None, "home/2"),
    ],
)
def test_a_job_is_watched_and_cancelled_on_its_own_cluster(site, monkeypatch, directives, variable, job):
    if variable:
        monkeypatch.setenv(variable, "north,home")
    with dask.config.set({"jobqueue.slurm.job-extra-directives": directives}), batch.batch_pool(JOBS) as pool:
        submit(pool, 1)
        assert kept(pool) == [job[-1]]
    assert states(site) == {"home/1": "PENDING", job: "CANCELLED"}


def test_jobs_of_one_number_on_two_clusters_are_told_apart(site, monkeypatch):
    monkeypatch.setenv("SBATCH_CLUSTERS", "north,south")
    with batch.batch_pool(JOBS) as pool:
        submit(pool, 2)
        (site / "north/1").write_text("FAILED")
        (site / "north.down").touch()
        assert kept(pool) == ["1", "1"]
        (site / "north.down").unlink()
        assert kept(pool) == ["1"] and states(site)["south/1"] == "PENDING"
    assert states(site)["south/1"] == "CANCELLED" and states(site)["home/1"] == "PENDING"
