"""Seeded faults. After each, no map may be partly written, and a rerun must equal a clean run. Linux only.

Half of them strike a run: a killed process, a full disk or a failing store. The others are outages of the
sources of a finished run, which must leave every map as it is.
"""

import argparse
import os
import random
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from lakeshore.engine.state.output import Output
from lakeshore.engine.state.status import read_status
from lakeshore.io.storage import files_in, locate
from tests import servers
from tests.surveys import (
    CALIBRATED,
    PAPER_RULES,
    assert_same_results,
    map_files,
    results,
    write_field,
    write_stac,
)

KINDS = ("worker", "client", "scheduler", "disk", "s3")
OUTAGES = [("disk", "missing"), *product(("http", "s3"), ("missing", 403, 500, "silent"))]
NAMINGS = ("index", "linked indexes", "files", "folders")
RUN = (str(servers.BIN / "lakeshore"), "run", "--reader", "laspy", "--tile-size", "100", *CALIBRATED)
RUN += PAPER_RULES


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


def outage_trial(folder: Path, where: str, fault: str | int, seed: int, *place: str) -> tuple[int, str]:
    """As `trial`, for a finished run of which some sources, or all, cannot be read."""
    draw, share, out = random.Random(seed), folder / f"share-{seed}", folder / f"outage-{seed}"
    files = sorted((folder / "in").iterdir())
    parts, naming = [f"part{n}" for n in range(len(files))], NAMINGS[seed % len(NAMINGS)]
    for part, file in zip(parts, files, strict=True):
        (share / part).mkdir(parents=True)
        shutil.copy(file, share / part / "points.laz")
        write_stac(share / part / "index.json", ["points.laz"])
    write_stac(share / "files.json", [f"{part}/points.laz" for part in parts])
    write_stac(share / "links.json", [], [f"{part}/index.json" for part in parts])
    # Each entry that is silent takes its time, one after the other.
    lost = draw.sample(parts, 1 if fault == "silent" else draw.randint(1, len(parts)))
    with _served(share, where) as (root, environment, faults):
        inputs = {
            "index": [f"{root}/files.json"],
            "linked indexes": [f"{root}/links.json"],
            "files": [f"{root}/{part}/points.laz" for part in parts],
            "folders": [f"{root}/{part}" for part in parts],
        }[naming]

        def run() -> subprocess.CompletedProcess[str]:
            command = [*RUN, *inputs, "-o", str(out), *(() if where == "s3" else place)]
            return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)

        assert (first := run()).returncode == 0, first.stderr
        maps, layers = map_files(out), results(out)
        faults |= dict.fromkeys(lost, 404 if fault == "missing" else fault)
        for part in lost if where == "disk" else ():
            (share / part).rename(share / f".{part}")
        during = run()
        assert "Traceback" not in during.stderr, during.stderr
        assert during.returncode == (2 if len(lost) == len(parts) else 3), during.stderr
        assert "earlier run" in during.stderr, during.stderr
        assert during.returncode == 2 or all(part in during.stderr for part in lost), during.stderr
        assert map_files(out) == maps
        assert_same_results(layers, out)
        faults.clear()
        for part in lost if where == "disk" else ():
            (share / f".{part}").rename(share / part)
        assert (after := run()).returncode == 0, after.stderr
    assert_same_results(folder / "clean", out)
    assert map_files(out) == map_files(folder / "clean")
    return during.returncode, f"{len(lost)} of {len(parts)} lost, named by {naming}"


@contextmanager
def _served(share: Path, where: str) -> Iterator[tuple[str, dict[str, str], dict[str, str | int]]]:
    """The address of the share, the environment of a run, and the faults of its server."""
    environment, faults = dict(os.environ), dict[str, str | int]()
    if where == "disk":
        yield str(share), environment, faults
    elif where == "http":
        with servers.web_share(share) as (address, faults):
            yield address, environment, faults
    else:
        root = locate(f"s3://lake/{share.parent.name}/{share.name}")
        for file in files_in(share):
            (root / file.relative_to(share)).write_bytes(file.read_bytes())
        with servers.serving(servers.outage_proxy(environment["AWS_ENDPOINT_URL"], faults)) as endpoint:
            yield str(root), environment | {"AWS_ENDPOINT_URL": endpoint, "AWS_MAX_ATTEMPTS": "1"}, faults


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
                victim = draw.choice([child for server in process.children() for child in server.children()])
            orphans = process.children(recursive=True)
            stack.callback(lambda: [servers.kill(orphan) for orphan in orphans])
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
    parser.add_argument("seeds", type=int, nargs="*", default=range(100))
    seeds = parser.parse_args().seeds
    os.environ.update(servers.s3_environment(servers.free_port()))
    with tempfile.TemporaryDirectory() as work, servers.s3_server(os.environ["AWS_ENDPOINT_URL"]):
        prepare(Path(work), 8)
        for seed in seeds:
            began, (turn, is_outage) = time.monotonic(), divmod(seed, 2)
            if is_outage:
                where, fault = OUTAGES[turn % len(OUTAGES)]
                kind, (status, said) = (
                    f"outage, {where} {fault}",
                    outage_trial(Path(work), where, fault, turn),
                )
            else:
                kind = KINDS[turn % len(KINDS)]
                status, said = trial(Path(work), kind, seed)
            print(
                f"{seed} {kind}: equal after {time.monotonic() - began:.0f} s. Status {status}: {said}",
                flush=True,
            )


if __name__ == "__main__":
    main()
