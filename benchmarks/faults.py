"""Seeded faults. After each, no map may be partly written, and a rerun must equal a clean run. Linux only."""

import argparse
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from lakeshore.engine.journal import read_status
from lakeshore.engine.output import Output
from lakeshore.storage import files_in, locate
from tests import servers
from tests.surveys import CALIBRATED, assert_same_results, write_field

KINDS = ("worker", "client", "scheduler", "disk", "s3")
RUN = (str(servers.BIN / "lakeshore"), "run", "--reader", "laspy", "--tile-size", "100", *CALIBRATED)


def prepare(folder: Path, files: int, *place: str) -> None:
    """A survey in `in`, and its results in `clean`. `place` are the options that say where to run."""
    for n in range(files):
        write_field(folder / f"in/{n}.laz", n // 2 * 99, n % 2 * 99, 99, seed=n, start=1000 * (n + 1))
    subprocess.run([*RUN, folder / "in", "-o", folder / "clean", *place], check=True, capture_output=True)


def trial(folder: Path, kind: str, seed: int, *place: str) -> tuple[int, str]:
    """The exit status of the run that met the fault, and its last words."""
    draw, out = random.Random(seed), folder / f"{kind}-{seed}"
    if kind == "s3":
        out = locate(f"s3://lake/{folder.name}-{seed}")
    command = [*RUN, str(folder / "in"), "-o", str(out)]
    with _faulty(kind, command, out, draw, folder) as process:
        said = process.communicate(timeout=200)[1]
    assert "Traceback" not in said and process.returncode in (0, 2, 3, 143, -signal.SIGKILL), said
    for file in (out / "maps").glob("[!.]*.tif") if process.returncode != 3 else ():
        assert file.read_bytes() == (folder / "clean/maps" / file.name).read_bytes(), file
    if process.returncode and (out / ".lakeshore/status.json").exists():
        assert read_status(Output(out))["state"] != "complete"
    rerun = subprocess.run([*command, *place], capture_output=True, text=True)
    assert rerun.returncode == 0, f"{said}\n{rerun.stderr}"
    assert_same_results(folder / "clean", out)
    return process.returncode, "".join(said.strip().splitlines()[-1:])


@contextmanager
def _faulty(
    kind: str, command: list[str], out: Path, draw: random.Random, folder: Path
) -> Iterator[psutil.Popen]:
    with ExitStack() as stack:
        environment, victim, clean = dict(os.environ), None, files_in(folder / "clean")
        if kind == "scheduler":
            address, victim = stack.enter_context(servers.dask_processes(2))
            command = [*command, "--scheduler", address]
        elif kind == "disk":
            pages = sum(-(-file.stat().st_size // 4096) for file in clean)
            apart = ["--set", f"scratch={folder / 'scratch'}"] * (
                draw.random() < 0.7
            )  # so that it gets further
            command = _on_small_disk([*command, *apart], out, 4096 * round(pages * draw.uniform(0.3, 0.99)))
        elif kind == "s3":
            after, share = draw.randrange(20, 6 * len(clean)), draw.choice([0.03, 1, 1])
            proxy = servers.failing_proxy(environment["AWS_ENDPOINT_URL"], after, share, draw.random())
            environment |= {
                "AWS_ENDPOINT_URL": stack.enter_context(servers.serving(proxy)),
                "AWS_MAX_ATTEMPTS": "1",
            }
        process = stack.enter_context(
            servers.started(*command, env=environment, stderr=subprocess.PIPE, text=True)
        )
        if kind in ("worker", "client", "scheduler"):
            moment = draw.uniform(0.02, 0.9) * len(clean)
            servers.wait_for(lambda: len(files_in(out)) >= moment)
            if kind == "worker":
                victim = draw.choice([own for server in process.children() for own in server.children()])
            orphans = process.children(recursive=True)
            stack.callback(lambda: [servers.kill(own) for own in orphans])
            (victim or process).kill()
        yield process


def _on_small_disk(command: list[str], out: Path, size: int) -> list[str]:
    """The disk lives as long as the command, and then its content stands in its place."""
    out.mkdir()
    disk, saved = shlex.quote(str(out)), shlex.quote(f"{out}-saved")
    script = f"""mount -t tmpfs -o size={size} disk {disk} || exit 1; {shlex.join(command)}; status=$?
        cp -a {disk} {saved} && umount -l {disk} && rmdir {disk} && mv {saved} {disk} && exit $status"""
    return ["unshare", "-rm", "sh", "-c", script]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=range(20))
    seeds = parser.parse_args().seeds
    os.environ.update(servers.s3_environment(servers.free_port()))
    with tempfile.TemporaryDirectory() as work, servers.s3_server(os.environ["AWS_ENDPOINT_URL"]):
        prepare(Path(work), 8)
        for seed in seeds:
            began, kind = time.monotonic(), KINDS[seed % len(KINDS)]
            status, said = trial(Path(work), kind, seed)
            print(
                f"{seed} {kind}: equal after {time.monotonic() - began:.0f} s. Status {status}: {said}",
                flush=True,
            )


if __name__ == "__main__":
    main()
