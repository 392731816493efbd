"""The manifests on a real API server, with Kubernetes' own controllers and the Dask operator's."""

import json
import os
import shutil
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from lakeshore.io.storage import read_json
from tests import servers
from tests.deploy.kubernetes import command_of, control_plane, variant_in
from tests.surveys import assert_same_results

PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl")
MISSING = ", ".join(name for name in PROGRAMS if not shutil.which(name))
pytestmark = [
    pytest.mark.skipif(bool(MISSING), reason=f"not on the PATH: {MISSING} (see deploy/README.md)"),
    pytest.mark.slow,
    pytest.mark.timeout(600),
]


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp("control_plane")) as plane:
        yield plane


class Node:
    """Does a kubelet's work: starts each new pod as a process, and reports how it ends."""

    def __init__(self, kubectl, namespace, folder, variables, stack):
        self.kubectl, self.namespace, self.folder, self.stack = kubectl, namespace, folder, stack
        self.variables, self.processes, self.ended = variables, {}, {}

    def update(self):
        resources = self.kubectl.objects(self.namespace, "pods,configmaps")
        for pod in (item for item in resources if item["kind"] == "Pod"):
            name = pod["metadata"]["name"]
            if name not in self.processes:
                words, environment = command_of(pod["spec"], resources, self.folder / name, self.variables)
                log = self.stack.enter_context((self.folder / f"{name}.log").open("w"))
                process = servers.started(*words, cwd=self.folder / name, env=environment, stderr=log)
                self.processes[name] = self.stack.enter_context(process)
                self.kubectl.set_status(pod, {"phase": "Running"})
            elif name not in self.ended and (code := self.processes[name].poll()) is not None:
                self.ended[name] = code
                state = {"terminated": {"exitCode": code if code >= 0 else 128 - code}}
                container = {"name": pod["spec"]["containers"][0]["name"], "state": state}
                phase = "Failed" if code else "Succeeded"
                self.kubectl.set_status(pod, {"phase": phase, "containerStatuses": [container]})

    def until(self, condition):
        return servers.wait_for(lambda: time.sleep(0.2) or self.update() or condition(), 240)

    def live(self, job):
        return [process for name, process in self.processes.items() if job in name and name not in self.ended]

    def outcomes(self):
        """Complete or Failed for each Job, once all have ended."""
        jobs = self.kubectl.objects(self.namespace, "jobs")
        ended = {
            job["metadata"]["name"].removeprefix("lakeshore-"): condition["type"]
            for job in jobs
            for condition in job["status"].get("conditions", ())
            if condition["type"] in ("Complete", "Failed")
        }
        return len(ended) == len(jobs) and ended


@pytest.mark.parametrize("volume", [False, True])
@pytest.mark.parametrize("variant", ["plain", "operator"])
def test_the_server_accepts_every_variant_without_a_warning(kubectl, tmp_path, variant, volume):
    namespace = kubectl.namespace(f"{variant}-{volume}".lower())
    strictly = "--dry-run=server", "--validate=strict", "--warnings-as-errors"
    kubectl("apply", "-n", namespace, "-k", variant_in(tmp_path, variant, volume), *strictly)


def plain_node(kubectl, namespace, folder, points, stack):
    """Apply the plain manifests with two workers."""
    jobs = variant_in(folder, "plain") / "jobs.yaml"
    jobs.write_text(jobs.read_text().replace("parallelism: 8", "parallelism: 2"))
    catalog = {"points": str(points), "output": "there", "reader": "laspy"}
    (folder / "c.yaml").write_text(json.dumps(catalog | {"products": {"wetland": {"rules": "paper"}}}))
    variables = {"POD_IP": servers.LOOPBACK, "SCHEDULER_HOST": servers.LOOPBACK}
    variables |= {"SCHEDULER_PORT": str(servers.free_port()), "CATALOG": str(folder / "c.yaml")}
    kubectl("apply", "-n", kubectl.namespace(namespace), "-k", jobs.parent)
    return Node(kubectl, namespace, folder, variables, stack)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGTERM], ids=["crash", "eviction"])
def test_workers_outlast_their_scheduler_and_all_jobs_end_with_the_run(kubectl, run, shore, tmp_path, fault):
    with ExitStack() as stack:
        node = plain_node(kubectl, fault.name.lower(), tmp_path, shore, stack)
        node.until(Path("there/.lakeshore/status.json").exists)
        with Client(f"{servers.LOOPBACK}:{node.variables['SCHEDULER_PORT']}", set_as_default=False) as client:
            client.wait_for_workers(2, 120)
        workers = node.live("worker")
        if fault == signal.SIGTERM:
            workers.pop().send_signal(fault)
        node.live("scheduler")[0].send_signal(fault)
        node.until(lambda: any("scheduler" in name for name in node.ended))
        assert node.until(node.outcomes) == dict.fromkeys(("run", "scheduler", "worker"), "Complete")
        assert [worker.returncode for worker in workers] == [0] * len(workers)
        for job in ("run", "scheduler", *(["worker"] if fault == signal.SIGTERM else [])):
            assert sum(bool(code) for name, code in node.ended.items() if f"-{job}-" in name) == 1
    run("c.yaml")
    assert_same_results("out", "there")


def test_a_run_that_lacks_some_input_is_not_repeated(kubectl, shore, tmp_path):
    strips = shutil.copytree(shore, tmp_path / "strips")
    (strips / "strip_2.laz").write_bytes(b"LASF")
    with ExitStack() as stack:
        node = plain_node(kubectl, "incomplete", tmp_path, strips, stack)
        assert node.until(node.outcomes) == {"run": "Failed", "scheduler": "Complete", "worker": "Complete"}
        assert [code for name, code in node.ended.items() if "-run-" in name] == [3]
    assert read_json(tmp_path / "there/run.json")["status"] == "incomplete"


def selects(selector, pod):
    return selector.items() <= pod["metadata"]["labels"].items()


def test_the_operator_makes_a_cluster_that_fits_together_and_removes_it(kubectl, tmp_path):
    if not shutil.which("kopf"):
        pytest.skip("the operator needs the kopf of a full install of dask-kubernetes on the PATH")
    namespace = kubectl.namespace("operator")
    command = "kopf", "run", "-m", "dask_kubernetes.operator.controller", "--standalone", "-n", namespace

    def objects(kinds):
        return kubectl.objects(namespace, kinds)

    with (
        (tmp_path / "operator.log").open("w") as log,
        servers.started(*command, env=os.environ | {"KUBECONFIG": str(kubectl.config)}, stderr=log),
    ):
        kubectl("apply", "-n", namespace, "-k", variant_in(tmp_path, "operator", volume=True))
        pods = servers.wait_for(lambda: len(found := objects("pods")) == 10 and found)
        policies = {item["metadata"]["name"]: item["spec"] for item in objects("networkpolicies")}
        assert all(selects(policies["lakeshore"]["podSelector"]["matchLabels"], pod) for pod in pods)
        (service,) = objects("services")
        (scheduler,) = (pod for pod in pods if selects(service["spec"]["selector"], pod))
        assert service["metadata"]["name"] == "lakeshore-scheduler"
        assert selects(policies["lakeshore-operator"]["podSelector"]["matchLabels"], scheduler)
        assert [port["name"] for port in service["spec"]["ports"]] == ["tcp-comm", "http-dashboard"]
        others = [pod for pod in pods if pod is not scheduler]
        assert all(pod["spec"]["securityContext"]["fsGroup"] for pod in others)
        (runner,) = (pod for pod in others if selects({"dask.org/component": "job-runner"}, pod))
        workers = [pod for pod in others if pod is not runner]
        maps, names = objects("configmaps"), {"lakeshore-scheduler"}
        for pod in workers:
            words, _ = command_of(pod["spec"], maps, tmp_path / pod["metadata"]["name"], {"POD_IP": ""})
            names.add(words[words.index("--name") + 1])
        assert names == {item["metadata"]["name"] for item in objects("deployments")}
        kubectl.set_status(runner, {"phase": "Succeeded"})
        servers.wait_for(lambda: not objects("daskclusters,deployments,services"))
        servers.wait_for(lambda: objects("daskjobs")[0]["status"]["jobStatus"] == "Successful")
