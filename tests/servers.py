"""Servers on the loopback interface: S3, a proxy that fails, a web server, Dask and SLURM."""

import getpass
import http.client
import itertools
import os
import random
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import fsspec
import psutil

LOOPBACK = "127.0.0.1"
SECRET = "a-dummy-secret-key"
BIN = Path(sys.executable).parent
_SLURM = """\
ClusterName=test
SlurmctldHost=localhost
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
KillWait=2
NodeName=localhost CPUs=4 RealMemory=16000
PartitionName=short Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextmanager
def started(*command, **options):
    """A process that ends with the block, and its children with it."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(list(map(str, command)), **quiet | options)
    try:
        yield process
    finally:
        kill(process)


def kill(process):
    with suppress(psutil.NoSuchProcess):
        for member in (*process.children(recursive=True), process):
            with suppress(psutil.NoSuchProcess):
                member.kill()
    psutil.wait_procs([process], 5)


def can_unshare(*flags):
    return (
        shutil.which("unshare")
        and not subprocess.run(["unshare", *flags, "true"], capture_output=True).returncode
    )


def s3_environment(port):
    return {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "LAKESHORE_OUTAGE_SECONDS": "0",  # or each server that a test leaves down would be waited for
        "NO_PROXY": LOOPBACK,
    }


@contextmanager
def s3_server(endpoint):
    port = urlsplit(endpoint).port
    with started(BIN / "moto_server", "-H", LOOPBACK, "-p", port):
        wait_for(lambda: listens(port))
        system = fsspec.filesystem("s3", endpoint_url=endpoint, use_listings_cache=False)
        system.mkdir("lake")
        yield system


@contextmanager
def serving(handler, tls=None):
    """`tls` is an SSLContext, for https."""
    server = ThreadingHTTPServer((LOOPBACK, 0), handler)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    try:
        yield f"{'https' if tls else 'http'}://{LOOPBACK}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def failing_proxy(endpoint, after, share, seed=0):
    """Fails this share of the requests that follow the first `after`: before or after they take effect."""
    draw, count = random.Random(seed), itertools.count(1)
    return proxy(
        endpoint,
        lambda _: draw.choice([503, "lost"]) if next(count) > after and draw.random() < share else None,
    )


def outage_proxy(endpoint, faults):
    """Fails the requests whose path or query holds a key of `faults`, a dict that the caller may change."""
    return proxy(
        endpoint, lambda path: next((fault for text, fault in [*faults.items()] if text in path), None)
    )


def proxy(endpoint, fault_of):
    """`fault_of` gives a request's fault by its path: None, a status, "lost" for its reply, or "silent"."""

    class Proxy(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            fault, self.close_connection = fault_of(self.path), True
            status, headers, content = fault, [("Content-Length", "0")], b""
            if fault == "silent":
                self.rfile.read(1)  # until the client gives up
                return
            if fault in (None, "lost"):
                link = http.client.HTTPConnection(LOOPBACK, urlsplit(endpoint).port)
                link.request(
                    self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
                )
                reply = link.getresponse()
                status, headers, content = reply.status, reply.getheaders(), reply.read()
            if fault != "lost":
                self.send_response_only(status)
                for name, value in dict(headers, Connection="close").items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = relay

    return Proxy


@contextmanager
def web_share(folder):
    """The address of a folder on the web, and the faults of `outage_proxy` for it."""
    faults = {}
    with serving(web_folder(folder, [])) as origin, serving(outage_proxy(origin, faults)) as address:
        yield address, faults


def web_folder(folder, log, fail_every=0):
    """Serves files with ranges. `log` takes each request's path and the bytes sent."""

    class Files(SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=str(folder))

        def do_GET(self):
            file = Path(self.translate_path(self.path))
            if fail_every and len(log) % fail_every == fail_every - 1:
                log.append((self.path, 0))
                return self.send_error(503)
            if not (
                file.is_file() and (asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""))
            ):
                log.append((self.path, file.stat().st_size if file.is_file() else 0))
                return super().do_GET()
            content = file.read_bytes()[int(asked[1]) : int(asked[2]) + 1]
            log.append((self.path, len(content)))
            self.send_response(206)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            return self.wfile.write(content)

        def log_message(self, *_):
            pass

    return Files


@contextmanager
def dask_processes(workers):
    """The scheduler's address and its process."""
    port, quiet = free_port(), ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
    with ExitStack() as stack:
        scheduler = stack.enter_context(started(BIN / "dask", "scheduler", "--port", port, *quiet))
        address = f"tcp://{LOOPBACK}:{port}"
        stack.enter_context(
            started(BIN / "dask", "worker", address, "--nworkers", workers, "--nthreads", 1, *quiet)
        )
        wait_for(lambda: listens(port))
        yield address, scheduler


@contextmanager
def slurm_node():
    """The environment for its commands. SLURM listens on its host's name, which is made localhost."""
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (home / "munge.key").write_bytes(secrets.token_bytes(128))
        ports = free_port(), free_port()
        (home / "slurm.conf").write_text(_SLURM.format(home=home, user=getpass.getuser(), ports=ports))
        environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf")}
        files = (
            f"--{name}={home}/munge.{name.partition('-')[0]}"
            for name in ("socket", "key-file", "pid-file", "seed-file")
        )
        stack.enter_context(started("munged", "--foreground", "--force", *files))
        wait_for((home / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            command = "unshare", "--uts", "sh", "-c", f"hostname localhost && exec {daemon} -D"
            process = stack.enter_context(started(*command, env=environment))
            bound = wait_for(
                lambda member=process: [c.laddr.ip for c in member.net_connections() if c.status == "LISTEN"]
            )
            assert set(bound) == {LOOPBACK}

        def ask(*command):
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

        wait_for(lambda: "idle" in ask("sinfo"))
        try:
            yield environment, ask
        finally:
            ask("scancel", "--me", "--full", "--signal=KILL")
