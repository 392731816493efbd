"""The tables of docs/performance.md: lakeshore against decoding alone, and beside each installed peer.

Linux only. A peer's time is shown only once its result agrees with lakeshore's.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import agreement
import graph_cuts
from agreement import DisagreementError, require, same_layers
from bench_table import Row, table
from forest_area import time_rewriting
from inputs import Inputs
from peers import WORKERS
from throughput import time_decoding, time_run

import lakeshore

HERE = Path(__file__).parent
COMPATIBLE = ("--set", "products.structure.compatible=true")
PAPER = ("--set", "products.wetland.rules=paper")
FILTERING = ("--set", "products.terrain.ground=filter")
EVERY_PRODUCT = "terrain,cover,wetland,canopy,trees,structure,urban,floodplain"
DECODING = "decoding"
JOBS = {  # of peers.py, each with its title and the check of two tools' results
    "highest": ("Highest point", agreement.same_highest),
    "metrics": ("Height metrics", agreement.same_metrics),
    "terrain": ("Ground filter and terrain", agreement.same_terrain),
    "canopy": ("Canopy model", agreement.same_canopy),
    "tops": ("Tree tops", agreement.same_tops),
}
_MODULES = {
    "PDAL": "pdal",
    "lasR": "pylasr",
    "whitebox": "whitebox_workflows",
    "laserchicken": "laserchicken",
}
_MODULES |= {"GCO": "gco", "PyMaxflow": "maxflow"}
_SAME_ENERGY = 0.005  # two local optima are this near
_BARE_CLUSTER = f"""
from distributed import Client, LocalCluster
hidden = dict(dashboard_address=None, scheduler_kwargs=dict(dashboard_address="127.0.0.1:0"))
cluster = LocalCluster(n_workers={WORKERS}, threads_per_worker=1, host="127.0.0.1", **hidden)
with cluster, Client(cluster):
    pass
"""


class Bench:
    """Each public method gives the rows of one part of the table."""

    def __init__(self, inputs: Inputs, folder: Path) -> None:
        self.inputs, self.folder = inputs, folder
        self._latest: dict[Path, float] = {}

    def tiles(self) -> Iterator[Row]:
        survey = self.inputs.tiles()
        yield self._mapped("The default run", survey, "cover,wetland", target=2)
        yield (first := self._mapped("`wetland`, `rules: paper`", survey, "wetland", *PAPER, target=1.4))
        change = (*PAPER, "--set", "products.wetland.thresholds.tree_ndsm=4")
        seconds = self._run(survey, "wetland", "--products", "wetland", *change)["seconds"]
        yield Row("The same with a new threshold", seconds, "its first run", first.seconds, 0.15)
        yield self._mapped("`structure`, compatible", survey, "structure", *COMPATIBLE, target=1.35)
        yield self._mapped("`terrain`", survey, "terrain", target=1.7)

    def products(self) -> Iterator[Row]:
        survey = self.inputs.tiles()
        yield self._mapped("`canopy` and `trees`", survey, "canopy,trees", target=2.3)
        yield self._mapped("`floodplain`", survey, "floodplain", target=2.3)
        every = self._mapped("Every product of points", survey, EVERY_PRODUCT, target=3.5)
        yield every._replace(agreement=same_layers(self.folder / "canopy,trees", self.folder / EVERY_PRODUCT))

    def surveys(self) -> Iterator[Row]:
        yield self._mapped("`terrain`, sparse survey", self.inputs.sparse(), "terrain", target=4)
        yield self._mapped("`urban`, town", self.inputs.town(), "urban", *FILTERING, target=2.6)
        options = (*PAPER, "--set", "reflectance.scale=0.004")
        yield self._mapped("`rules: paper`, long strip", self.inputs.strip(), "wetland", *options, target=2.3)

    def small(self) -> Iterator[Row]:
        file = self.inputs.real("data/shore/ca_quebec_lakes.laz")
        bare = _timed("-c", _BARE_CLUSTER)
        run = self._run(file, "small", "--products", "wetland", *PAPER)
        yield Row("`rules: paper`, 73,000 points", run["seconds"], "a bare cluster", bare, 2)
        # A copy of the package without its compiled kernels is as good as a new install.
        package, compiled = Path(lakeshore.__file__).parent, shutil.ignore_patterns("*.nb?")
        shutil.copytree(package, self.folder / "install/lakeshore", ignore=compiled)
        fresh = {"NUMBA_CACHE_DIR": str(self.folder / "kernels"), "PYTHONPATH": str(self.folder / "install")}
        first, second = (
            _timed("-P", "-m", "lakeshore", "run", file, "-o", self.folder / name, variables=fresh)
            for name in ("first", "second")
        )
        yield Row("A first default run, 73,000 points", first, "a second", second)

    def pdal(self) -> Iterator[Row]:
        if _installed("PDAL"):
            survey = self.inputs.tiles()
            self._run(survey, "laspy", "--products", "wetland", *PAPER)
            read = self._beside_decoding(
                "PDAL, reading alone", survey, partial(self._job, "pdal", "read", survey)
            )
            run = self._run(survey, "pdal", "--reader", "pdal", "--products", "wetland", *PAPER)
            same = same_layers(self.folder / "laspy", self.folder / "pdal")
            yield read
            title = "`rules: paper` through PDAL"
            yield Row(title, run["seconds"], "PDAL's reading", read.seconds, 1.25, run["worker_gb"], same)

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

    def highest(self) -> Iterator[Row]:
        jobs = {"highest": ("lasR", "PDAL", "whitebox")}
        yield from self._beside_peers(self.inputs.tiles(), "181 million", jobs)

    def peers(self) -> Iterator[Row]:
        jobs = {
            "metrics": ("lasR", "PDAL"),
            "terrain": ("lasR", "PDAL", "whitebox"),
            "canopy": ("lasR", "PDAL", "whitebox"),
            "tops": ("lasR",),
        }
        yield from self._beside_peers(self.inputs.fewer_tiles(), "45 million", jobs)

    def slow_peers(self) -> Iterator[Row]:
        jobs = dict.fromkeys(JOBS, ("lidR",)) | {"tops": ("lidR", "whitebox")}
        yield from self._beside_peers(self.inputs.four_tiles(), "2.8 million", jobs)

    def laserchicken(self) -> Iterator[Row]:
        if _installed("laserchicken"):
            from laserfarm_agreement import compare

            file = self.inputs.real("data/tiles/ca_bc_forest_1.laz")
            ours = self._run(file, "chicken", "--products", "structure", *COMPATIBLE)["seconds"]
            with redirect_stdout(sys.stderr):  # its chatter would stand above the table
                seconds, same = compare(file, self.folder / "chicken")
            share = sum(map(sum, same.values())) / sum(map(len, same.values()))
            finding = require(share >= 0.99, f"{share:.2%} of values equal")
            yield Row("`structure`, 0.5 million points", ours, "laserchicken", seconds, 1, None, finding)

    def cuts(self) -> Iterator[Row]:
        solvers = {"GCO": graph_cuts.with_gco, "PyMaxflow": graph_cuts.with_pymaxflow}
        costs = graph_cuts.patchy_costs()
        for peer in filter(_installed, solvers):
            for beta in (0.1, 1, 10) if peer == "GCO" else (0.1, 1):
                (ours, a), (theirs, b) = graph_cuts.race(costs, beta, solvers[peer])
                finding = require(abs(a / b - 1) < _SAME_ENERGY, f"energy {a / b - 1:+.3%}")
                target = 0.1 if peer == "GCO" else 1
                yield Row(
                    f"`alpha_expansion`, β = {beta} (simulated)", ours, peer, theirs, target, None, finding
                )

    def _beside_peers(self, source: Path, points: str, jobs: Mapping[str, Sequence[str]]) -> Iterator[Row]:
        """Time each job in lakeshore, and in those of its peers that are installed."""
        survey = shutil.copytree(source, self.folder / "survey")  # lasR and lidR write their index here
        installed = {job: list(filter(_installed, tools)) for job, tools in jobs.items()}
        for tool in {"lasR", "lidR"} & set().union(*installed.values()):
            self._job(tool.lower(), "index", survey)
        for job in filter(installed.get, jobs):
            (title, check), ours = JOBS[job], self._job("lakeshore", job, survey)
            for tool in installed[job]:
                theirs = self._job(tool.lower(), job, survey)
                finding = check(
                    self.folder / f"lakeshore_{job}", self.folder / f"{tool.lower()}_{job}", survey
                )
                yield Row(f"{title}, {points} points", ours, tool, theirs, 1, None, finding)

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


def _timed(*arguments: object, variables: Mapping[str, str] | None = None) -> float:
    began, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **(variables or {})})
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
        (*points, EVERY_PRODUCT, *FILTERING),
        (*points, EVERY_PRODUCT),
        (*points, "structure", *COMPATIBLE, *("--reader", "laspy")),
        ("demo", "-o", folder / "shore"),
        ("demo", "--forest", "-o", folder / "forest"),
    ):
        _timed("-m", "lakeshore", *arguments)
    for job in ("highest", "metrics"):
        _timed(HERE / "peers.py", "lakeshore", job, inputs.four_tiles(), folder / job)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--work", type=Path, default=HERE / "work", help="for the inputs, and 12 GB of results"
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
