"""Builds the manifests, runs their pods as processes, and starts a control plane on loopback."""

import json
import os
import re
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import pytest
import yaml
from distributed import Security

from tests import servers

FOLDER = Path(__file__).parents[2] / "deploy" / "kubernetes"


def variant_in(folder, variant, volume=False):
    """A copy of one variant, edited as the manual says."""
    file = shutil.copytree(FOLDER, folder / "manifests") / variant / "kustomization.yaml"
    file.write_text(file.read_text().replace("# components", "components" if volume else "#"))
    return file.parent


def build(folder):
    if not shutil.which("kubectl"):
        pytest.skip("kubectl is not installed")
    return list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", folder])))


def definitions():
    """The folder of the operator's custom resource definitions."""
    try:
        wheel = distribution("dask-kubernetes")
    except PackageNotFoundError:
        pytest.skip("dask-kubernetes is not installed")
    (file,) = (path for path in wheel.files if path.match("crds/daskjob.yaml"))
    return Path(file.locate()).parent


def command_of(pod, resources, folder, overrides):
    """The words and the environment of a pod's container, with its ConfigMaps mounted under `folder`."""
    (container,) = pod["containers"]
    maps = {item["metadata"]["name"]: item["data"] for item in resources if item["kind"] == "ConfigMap"}
    variables = {"TMPDIR": str(folder)}
    for source in container["envFrom"]:
        variables |= maps[source["configMapRef"]["name"]] if "configMapRef" in source else {}
    variables |= {item["name"]: item["value"] for item in container.get("env", ()) if "value" in item}
    variables |= overrides
    words = [re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], word) for word in container["args"]]
    folder.mkdir()
    volumes = {
        item["name"]: maps[item["configMap"]["name"]] for item in pod["volumes"] if "configMap" in item
    }
    for mount in container["volumeMounts"]:
        for name, text in volumes.get(mount["name"], {}).items():
            (folder / name).write_text(text)
            words = [word.replace(f"{mount['mountPath']}/{name}", str(folder / name)) for word in words]
    return [str(servers.BIN / words[0]), *words[1:]], os.environ | variables


class ControlPlane:
    """Asks the API server of `control_plane`, and no other."""

    def __init__(self, config):
        self.config = config

    def attempt(self, *words):
        command = [
            "kubectl",
            f"--kubeconfig={self.config}",
            f"--cache-dir={self.config.parent}/cache",
            *words,
        ]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True)

    def __call__(self, *words):
        reply = self.attempt(*words)
        assert reply.returncode == 0, reply.stderr
        return reply.stdout

    def objects(self, namespace, kinds):
        return json.loads(self("get", kinds, "-n", namespace, "-o", "json"))["items"]

    def namespace(self, name):
        """Make a namespace that admits only pods of the strictest security standard."""
        self("create", "namespace", name)
        levels = (f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn"))
        self("label", "namespace", name, *levels)
        servers.wait_for(lambda: self.objects(name, "serviceaccounts"))
        return name

    def set_status(self, pod, status):
        place = pod["metadata"]["name"], "-n", pod["metadata"]["namespace"]
        self("patch", "pod", *place, "--subresource=status", "-p", json.dumps({"status": status}))


@contextmanager
def control_plane(home):
    """etcd, the API server with the operator's definitions, and the controllers. There is no node."""
    custom, token = definitions(), secrets.token_hex()
    store, peer = (f"http://{servers.LOOPBACK}:{servers.free_port()}" for _ in range(2))
    address = f"https://{servers.LOOPBACK}:{(port := servers.free_port())}"
    (home / "accounts.key").write_text(Security.temporary().tls_client_key)
    (home / "tokens.csv").write_text(f"{token},tester,1,system:masters\n")
    cluster = {"server": address, "certificate-authority": str(home / "apiserver.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    kubectl = ControlPlane(home / "config")
    kubectl.config.write_text(json.dumps(config))
    processes = []
    with ExitStack() as stack:

        def start(program, **options):
            flags = (f"--{name.replace('_', '-')}={value}" for name, value in options.items())
            log = stack.enter_context((home / f"{program}.log").open("w"))
            processes.append(stack.enter_context(servers.started(program, *flags, stderr=log)))

        start(
            "etcd",
            data_dir=home / "etcd",
            listen_client_urls=store,
            advertise_client_urls=store,
            listen_peer_urls=peer,
            initial_advertise_peer_urls=peer,
            initial_cluster=f"default={peer}",
        )
        start(
            "kube-apiserver",
            etcd_servers=store,
            bind_address=servers.LOOPBACK,
            advertise_address=servers.LOOPBACK,
            endpoint_reconciler_type="none",  # which would refuse a loopback address
            secure_port=port,
            cert_dir=home,
            token_auth_file=home / "tokens.csv",
            service_account_issuer=address,
            service_account_key_file=home / "accounts.key",
            service_account_signing_key_file=home / "accounts.key",
            service_cluster_ip_range="10.0.0.0/24",
        )
        servers.wait_for(
            lambda: servers.listens(port) and kubectl.attempt("get", "--raw=/readyz").stdout == "ok"
        )
        kubectl("create", "-f", custom)
        kubectl("wait", "--for=condition=Established", "--all", "customresourcedefinitions")
        start(
            "kube-controller-manager",
            kubeconfig=kubectl.config,
            secure_port=0,
            leader_elect="false",
            controllers="job,deployment,replicaset,serviceaccount,garbagecollector",
        )
        sockets = [link for process in processes for link in process.net_connections()]
        assert {link.laddr.ip for link in sockets if link.status == "LISTEN"} == {servers.LOOPBACK}
        yield kubectl
