"""The manifests against their schemas, and their commands as processes. No cluster is involved."""

import json
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from distributed import Client, Security

from lakeshore.api.requests import load_request
from lakeshore.engine.cluster.startup import WORKER_ENVIRONMENT
from tests import servers
from tests.deploy.kubernetes import FOLDER, build, command_of, definitions, variant_in
from tests.surveys import assert_same_results


def pods(resources):
    specs = [resource["spec"]["template"]["spec"] for resource in resources if resource["kind"] == "Job"]
    for job in (resource["spec"] for resource in resources if resource["kind"] == "DaskJob"):
        specs += [job["job"]["spec"], *(part["spec"] for part in job["cluster"]["spec"].values())]
    return {spec["containers"][0]["name"]: spec for spec in specs}


def daskjob_schema():
    """Made strict, since the server would drop an unknown key without a word."""

    def close(node):
        if isinstance(node, dict):
            list(map(close, node.values()))
            if node.get("type") == "object" and "properties" in node:
                node.setdefault("additionalProperties", False)

    file = definitions() / "daskjob.yaml"
    schema = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    close(spec := schema["properties"]["spec"])
    return spec


@pytest.mark.parametrize("volume", [False, True])
@pytest.mark.parametrize("variant", ["plain", "operator"])
def test_the_manifests_are_valid(tmp_path, variant, volume):
    resources = build(variant_in(tmp_path, variant, volume))
    for resource in resources:
        if resource["kind"] == "DaskJob":
            jsonschema.validate(resource["spec"], daskjob_schema())
        else:
            kubernetes_validate.validate(resource, "1.33", strict=True)
    assert pods(resources).keys() == {"run", "scheduler", "worker"}
    for name, spec in pods(resources).items():
        (container,) = spec["containers"]
        assert container["image"] == "lakeshore:latest" and spec["securityContext"]["runAsNonRoot"]
        mounts = {mount["name"] for mount in container["volumeMounts"]}
        assert mounts == {item["name"] for item in spec["volumes"]}
        assert (
            ("data" in mounts) == ("fsGroup" in spec["securityContext"]) == (volume and name != "scheduler")
        )
    assert load_request([str(FOLDER / "base/catalog.yaml")]).output.scheme == "s3"


def test_the_service_has_the_ports_that_the_operator_looks_up_by_name():
    job = yaml.safe_load((FOLDER / "operator/daskjob.yaml").read_text())
    scheduler = job["spec"]["cluster"]["spec"]["scheduler"]
    opened = {port["name"]: port["containerPort"] for port in scheduler["spec"]["containers"][0]["ports"]}
    served = {port["name"]: opened[port["targetPort"]] for port in scheduler["service"]["ports"]}
    assert served == {"tcp-comm": 8786, "http-dashboard": 8787}


@pytest.mark.slow
def test_a_worker_joins_the_next_scheduler_and_does_not_succeed_when_evicted(tmp_path):
    """A Job replaces no pod once one has succeeded."""
    resources, port = build(FOLDER / "plain"), servers.free_port()
    here = {"POD_IP": servers.LOOPBACK, "SCHEDULER_HOST": servers.LOOPBACK, "SCHEDULER_PORT": str(port)}
    with ExitStack() as stack:

        def start(role, name):
            words, environment = command_of(pods(resources)[role], resources, tmp_path / name, here)
            return stack.enter_context(servers.started(*words, env=environment))

        def wait_for_the_worker():
            with Client(f"{servers.LOOPBACK}:{port}", timeout=60, set_as_default=False) as client:
                client.wait_for_workers(1, 60)

        first, worker = start("scheduler", "first"), start("worker", "worker")
        wait_for_the_worker()
        servers.kill(first)
        second = start("scheduler", "second")
        wait_for_the_worker()
        worker.terminate()
        second.terminate()
        assert worker.wait(60) == second.wait(60) == 143


def write_tls(folder):
    """The Secret that docs/clusters.md describes."""
    keys = Security.temporary()
    folder.mkdir()
    (folder / "cert.pem").write_text(keys.tls_ca_file)
    (folder / "key.pem").write_text(keys.tls_client_key)
    files = {"cert": str(folder / "cert.pem"), "key": str(folder / "key.pem")}
    tls = {"ca-file": files["cert"], **dict.fromkeys(("scheduler", "worker", "client"), files)}
    comm = {"default-scheme": "tls", "require-encryption": True, "tls": tls}
    (folder / "tls.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
    return {"DASK_CONFIG": str(folder)}


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "tls"), [("plain", False), ("operator", True)])
def test_their_commands_map_a_survey(run, shore, tmp_path, variant, tls):
    resources, port = build(FOLDER / variant), servers.free_port()
    (settings,) = (
        resource["data"] for resource in resources if resource["metadata"]["name"] == "lakeshore-settings"
    )
    assert settings.items() >= {name: str(value) for name, value in WORKER_ENVIRONMENT.items()}.items()
    catalog = {"points": str(shore), "output": "there", "reader": "laspy"}
    Path("c.yaml").write_text(json.dumps(catalog | {"products": {"wetland": {"rules": "paper"}}}))
    here = {"POD_IP": servers.LOOPBACK, "SCHEDULER_HOST": servers.LOOPBACK, "SCHEDULER_PORT": str(port)}
    here |= {"DASK_WORKER_NAME": "the-operators-name"}
    http_port = servers.free_port()
    variables = (
        settings | here | {"CATALOG": str(tmp_path / "c.yaml")} | (write_tls(tmp_path / "tls") if tls else {})
    )
    with ExitStack() as stack:
        processes = {}
        for name, spec in pods(resources).items():
            words, environment = command_of(spec, resources, tmp_path / name, variables)
            words = [word.replace(":8787", f":{http_port}") for word in words]
            process = servers.started(*words, cwd=name, env=environment)
            processes[name] = stack.enter_context(process)
        assert processes["run"].wait(150) == 0
        if variant == "plain":
            assert processes["scheduler"].wait(60) == processes["worker"].wait(60) == 0
        else:  # as the operator scales down, to delete the Deployments of these names
            address = f"http://{servers.LOOPBACK}:{http_port}/api/v1/retire_workers"
            with urllib.request.urlopen(address, b'{"n": 1}', 60) as reply:
                assert [worker["name"] for worker in json.load(reply).values()] == ["the-operators-name"]
        if tls:
            with pytest.raises(OSError, match=r"(?i)connect|closed"):
                Client(f"tcp://{servers.LOOPBACK}:{port}", timeout=1)
    run("c.yaml")
    assert_same_results("out", "there")
