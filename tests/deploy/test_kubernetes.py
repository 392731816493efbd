"""The manifests against their schemas, and their commands as processes. No cluster is involved."""

import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from distributed import Client, Security

from lakeshore.api.requests import load_request
from lakeshore.engine.cluster.startup import WORKER_ENVIRONMENT
from tests import servers
from tests.surveys import assert_same_results

FOLDER = Path(__file__).parents[2] / "deploy" / "kubernetes"


def build(folder):
    if not shutil.which("kubectl"):
        pytest.skip("kubectl is not installed")
    return list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", folder])))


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

    try:
        wheel = distribution("dask-kubernetes")
    except PackageNotFoundError:
        pytest.skip("dask-kubernetes is not installed")
    (file,) = (path for path in wheel.files if path.match("crds/daskjob.yaml"))
    schema = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    close(spec := schema["properties"]["spec"])
    return spec


@pytest.mark.parametrize("volume", [False, True])
@pytest.mark.parametrize("variant", ["plain", "operator"])
def test_the_manifests_are_valid(tmp_path, variant, volume):
    file = shutil.copytree(FOLDER, tmp_path / "k") / variant / "kustomization.yaml"
    file.write_text(file.read_text().replace("# components", "components" if volume else "#"))
    resources = build(file.parent)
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
        assert ("data" in mounts) == (volume and name != "scheduler")
    assert load_request([str(FOLDER / "base/catalog.yaml")]).output.scheme == "s3"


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
    variables = (
        settings | here | {"CATALOG": str(tmp_path / "c.yaml")} | (write_tls(tmp_path / "tls") if tls else {})
    )
    with ExitStack() as stack:
        processes = {}
        for name, spec in pods(resources).items():
            words = [
                re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], argument)
                for argument in spec["containers"][0]["args"]
            ]
            Path(name).mkdir()
            environment = os.environ | variables | {"TMPDIR": str(tmp_path / name)}
            process = servers.started(servers.BIN / words[0], *words[1:], cwd=name, env=environment)
            processes[name] = stack.enter_context(process)
        assert processes["run"].wait(150) == 0
        if tls:
            with pytest.raises(OSError, match=r"(?i)connect|closed"):
                Client(f"tcp://{servers.LOOPBACK}:{port}", timeout=1)
    run("c.yaml")
    assert_same_results("out", "there")
