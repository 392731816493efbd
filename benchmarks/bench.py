"""The table of docs/performance.md: lakeshore against decoding alone, and beside each peer that is installed.

Linux only. A peer's time is shown only once its result agrees with lakeshore's.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import NamedTuple

import graph_cuts
from agreement import DisagreementError, require, same_highest, same_layers, same_metrics, same_trees
from forest_area import time_rewriting
from inputs import Inputs
from peers import WORKERS
from throughput import time_decoding, time_run

HERE = Path(__file__).parent
COMPATIBLE = ("--set", "products.structure.compatible=true")
PAPER = ("--set", "products.wetland.rules=paper")
DECODING = "decoding"
_MODULES = {
    "PDAL": "pdal",
    "lasR": "pylasr",
    "whitebox": "whitebox_workflows",
    "laserchicken": "laserchicken",
}
_MODULES |= {"GCO": "gco", "PyMaxflow": "maxflow"}
_SAME_ENERGY = 0.002
_BARE_CLUSTER = f"""
from distributed import Client, LocalCluster
hidden = dict(dashboard_address=None, scheduler_kwargs=dict(dashboard_address="127.0.0.1:0"))
cluster = LocalCluster(n_workers={WORKERS}, threads_per_worker=1, host="127.0.0.1", **hidden)
with cluster, Client(cluster):
    pass
"""


class Row(NamedTuple):
    job: str
    seconds: float
    against: str
    yardstick: float  # its seconds
    target: float | None = None  # the largest ratio
    worker: float | None = None  # GB at its peak
    agreement: str = ""


class Bench:
    """Each public method gives the rows of one part of the table."""

    def __init__(self, inputs: Inputs, folder: Path) -> None:
        self.inputs, self.folder = inputs, folder
        self._latest: dict[Path, float] = {}

    def tiles(self) -> Iterator[Row]:
        survey = self.inputs.tiles()
        yield self._mapped("The default run", survey, "cover,wetland", target=2.2)
        yield (first := self._mapped("`wetland`", survey, "wetland", *PAPER, target=1.5))
        yield self._mapped("`structure`, compatible", survey, "structure", *COMPATIBLE, target=1.5)
        both = self._mapped("Both", survey, "wetland,structure", *COMPATIBLE, *PAPER, target=1.9)
        for alone in ("wetland", "structure"):
            same_layers(self.folder / alone, self.folder / "wetland,structure")
        yield both._replace(agreement="equal to each alone")
        change = (*PAPER, "--set", "products.wetland.thresholds.tree_ndsm=4")
        seconds = self._run(survey, "wetland", *change)["seconds"]
        yield Row("`wetland`, new threshold", seconds, "its first run", first.seconds, 0.15)

    def strip(self) -> Iterator[Row]:
        options = (*PAPER, "--set", "reflectance.scale=0.004")
        yield self._mapped(
            "`wetland`, long strip (simulated)", self.inputs.strip(), "wetland", *options, target=3
        )

    def small(self) -> Iterator[Row]:
        for number in range(5):
            bare = _timed("-c", _BARE_CLUSTER)
            run = self._run(self.inputs.real("data/shore/ca_quebec_lakes.laz"), f"small_{number}", *PAPER)
            yield Row("`wetland`, 73,000 points", run["seconds"], "a bare cluster", bare, 2)

    def pdal(self) -> Iterator[Row]:
        if _installed("PDAL"):
            survey = self.inputs.tiles()
            self._run(survey, "laspy", *PAPER)
            read = self._beside_decoding(
                "PDAL, reading alone", survey, partial(self._job, "pdal", "read", survey)
            )
            run = self._run(survey, "pdal", "--reader", "pdal", *PAPER)
            agreement = same_layers(self.folder / "laspy", self.folder / "pdal")
            yield read
            yield Row(
                "`wetland` through PDAL",
                run["seconds"],
                "PDAL's reading",
                read.seconds,
                1.4,
                run["worker_gb"],
                agreement,
            )

    def products(self) -> Iterator[Row]:
        unlabelled = ("--set", "products.terrain.ground=filter")
        yield self._mapped("`terrain`", self.inputs.tiles(), "terrain")
        yield self._mapped("`structure`, above the terrain", self.inputs.tiles(), "structure")
        yield self._mapped("`floodplain`", self.inputs.tiles(), "floodplain")
        yield self._mapped("`urban`, ground by filtering", self.inputs.town(), "urban", *unlabelled)

    def imagery(self) -> Iterator[Row]:
        for name, catalog, target in (
            ("fusion", self.inputs.images(), None),
            ("forest", self.inputs.photograph(), 4),
        ):
            images = [*catalog.parent.glob("image_*.tif"), *catalog.parent.glob("survey/photograph.tif")]
            rewriting, run = sum(map(time_rewriting, images)), self._run(catalog, name)
            yield Row(
                f"`{name}` (simulated)", run["seconds"], "rewriting", rewriting, target, run["worker_gb"]
            )

    def peers(self) -> Iterator[Row]:
        survey = shutil.copytree(self.inputs.tiles(), self.folder / "survey")  # lasR writes its index here
        tools = {"highest": ("lasR", "PDAL", "whitebox"), "metrics": ("lasR",)}
        for job, (title, check) in _shared_jobs(survey).items():
            if not (installed := list(filter(_installed, tools[job]))):
                continue
            yield self._beside_decoding(
                f"{title}: lakeshore", survey, partial(self._job, "lakeshore", job, survey)
            )
            if job == "metrics":
                self._job("lasr", "index", survey)
            for tool in installed:
                row = self._beside_decoding(
                    f"{title}: {tool}", survey, partial(self._job, tool.lower(), job, survey)
                )
                folders = (self.folder / f"{name}_{job}" for name in ("lakeshore", tool.lower()))
                yield row._replace(agreement=check(*folders))

    def trees(self) -> Iterator[Row]:
        survey = shutil.copytree(self.inputs.tiles(), self.folder / "survey")
        yield (ours := self._mapped("`canopy` and `trees`", survey, "canopy,trees"))
        if _installed("lasR"):
            self._job("lasr", "index", survey)
            theirs = self._job("lasr", "trees", survey)
            agreement = same_trees(self.folder / "canopy,trees", self.folder / "lasr_trees")
            yield Row(ours.job, ours.seconds, "lasR", theirs, 1, ours.worker, agreement)

    def lidr(self) -> Iterator[Row]:
        if _installed("lidR"):
            survey = shutil.copytree(self.inputs.fewer_tiles(), self.folder / "survey")
            self._job("lidr", "index", survey)
            for job, (title, check) in _shared_jobs(survey).items():
                ours, theirs = (self._job(tool, job, survey) for tool in ("lakeshore", "lidr"))
                agreement = check(self.folder / f"lakeshore_{job}", self.folder / f"lidr_{job}")
                yield Row(f"{title}, 45 million points", ours, "lidR", theirs, None, None, agreement)

    def laserchicken(self) -> Iterator[Row]:
        if _installed("laserchicken"):
            from laserfarm_agreement import compare

            file = self.inputs.real("data/tiles/ca_bc_forest_1.laz")
            ours = self._run(file, "chicken", "--products", "structure", *COMPATIBLE)["seconds"]
            with redirect_stdout(sys.stderr):  # its chatter would stand above the table
                seconds, same = compare(file, self.folder / "chicken")
            share = sum(map(sum, same.values())) / sum(map(len, same.values()))
            agreement = require(share >= 0.99, f"{share:.2%} of values equal")
            yield Row("`structure`, 0.5 million points", ours, "laserchicken", seconds, None, None, agreement)

    def cuts(self) -> Iterator[Row]:
        solvers = {"GCO": graph_cuts.with_gco, "PyMaxflow": graph_cuts.with_pymaxflow}
        costs = graph_cuts.patchy_costs()
        for peer in filter(_installed, solvers):
            for beta, lead in ((0.1, 10), (1, 3)):
                (ours, a), (theirs, b) = graph_cuts.race(costs, beta, solvers[peer])
                agreement = require(abs(a / b - 1) < _SAME_ENERGY, f"energy {a / b - 1:+.3%}")
                target = 1 / lead if peer == "GCO" else None
                yield Row(
                    f"`alpha_expansion`, β = {beta} (simulated)", ours, peer, theirs, target, None, agreement
                )

    def _mapped(
        self, job: str, survey: Path, products: str, *options: str, target: float | None = None
    ) -> Row:
        run: dict[str, float] = {}

        def work() -> float:
            run.update(self._run(survey, products, "--products", products, *options))
            return run["seconds"]

        return self._beside_decoding(job, survey, work)._replace(target=target, worker=run["worker_gb"])

    def _beside_decoding(self, job: str, survey: Path, work: Callable[[], float]) -> Row:
        """A machine's speed drifts, so the yardstick is the mean of a decoding before and one after."""
        files = sorted(survey.glob("*.laz"))
        before, seconds = self._latest.get(survey) or time_decoding(files, WORKERS), work()
        self._latest = {survey: time_decoding(files, WORKERS)}
        return Row(job, seconds, DECODING, (before + self._latest[survey]) / 2)

    def _run(self, source: Path, name: str, *options: str) -> dict[str, float]:
        return time_run(
            source, self.folder / name, ["--workers", str(WORKERS), "--reader", "laspy", *options]
        )

    def _job(self, tool: str, job: str, survey: Path) -> float:
        return _timed(HERE / "peers.py", tool, job, survey, self.folder / f"{tool}_{job}")


PARTS = [name for name in vars(Bench) if not name.startswith("_")]


def _shared_jobs(survey: Path) -> dict[str, tuple[str, Callable[[Path, Path], str]]]:
    """The title of each job of peers.py, and the check of two tools' results."""
    return {
        "highest": ("Highest point", partial(same_highest, survey=survey)),
        "metrics": ("12 metrics", same_metrics),
    }


def _timed(*arguments: object) -> float:
    began = time.perf_counter()
    ended = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if ended.returncode:
        sys.exit(ended.stderr)
    return time.perf_counter() - began


def _installed(peer: str) -> bool:
    if peer == "lidR":
        probe = ("Rscript", "-e", "library(lidR); library(future)")
        return bool(shutil.which(probe[0])) and not subprocess.run(probe, capture_output=True).returncode
    return find_spec(_MODULES[peer]) is not None


def _compile(inputs: Inputs, folder: Path) -> None:
    """A small run of each product, so that no time includes the compiling of its kernels."""
    points = (
        "run",
        inputs.real("data/tiles/fr_town_77050_627755.laz"),
        "-o",
        folder / "points",
        "--products",
    )
    for arguments in (
        (*points, "wetland,urban,floodplain,structure,trees", "--set", "products.terrain.ground=filter"),
        (*points, "structure", *COMPATIBLE, *("--reader", "laspy")),
        ("demo", "-o", folder / "shore"),
        ("demo", "--forest", "-o", folder / "forest"),
    ):
        _timed("-m", "lakeshore", *arguments)


def table(rows: list[Row]) -> Iterator[str]:
    """Of the medians, where a job has several rows."""
    yield "| Job | Seconds | Against | Ratio | Target | Worker | Results |"
    yield "|---|---|---|---|---|---|---|"
    jobs = defaultdict(list)
    for row in rows:
        jobs[row.job, row.against].append(row)
    for runs in jobs.values():
        row, ratios = runs[0], [one.seconds / one.yardstick for one in runs]
        seconds, yardstick = (median(getattr(one, name) for one in runs) for name in ("seconds", "yardstick"))
        spread = f" ({min(ratios):.3g}–{max(ratios):.3g})" if len(runs) > 1 else ""
        target = (
            f"{row.target:.2g}: {'met' if median(ratios) <= row.target else '**missed**'}"
            if row.target
            else ""
        )
        worker = f"{max(one.worker or 0 for one in runs):.2f} GB" if row.worker else ""
        cells = (
            row.job,
            f"{seconds:.3g}",
            f"{row.against}, {yardstick:.3g} s",
            f"{median(ratios):.3g}{spread}",
        )
        yield re.sub(" +", " ", f"| {' | '.join((*cells, target, worker, row.agreement))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument(
        "--work", type=Path, default=HERE / "work", help="for the inputs, and 6 GB of results"
    )
    parser.add_argument(
        "--shared", type=Path, default=HERE.parents[1] / "shared", help="with data/ and tools/"
    )
    asked = parser.parse_args()
    inputs, rows, faults = Inputs(asked.work.resolve(), asked.shared.resolve()), list[Row](), []
    inputs.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=inputs.work) as folder:
        _compile(inputs, Path(folder))
    for part in asked.only * asked.repeats:
        with tempfile.TemporaryDirectory(dir=inputs.work) as folder:
            try:
                for row in getattr(Bench(inputs, Path(folder)), part)():
                    rows.append(row)
                    print(list(table([row]))[-1], file=sys.stderr, flush=True)
            except DisagreementError as error:
                faults.append(
                    f"The results of '{part}' disagree, so its further times are not shown: {error}."
                )
    print(*table(rows), sep="\n")
    if missing := [peer for peer in (*_MODULES, "lidR") if not _installed(peer)]:
        print(f"\nNot installed, so not run: {', '.join(missing)}.")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
