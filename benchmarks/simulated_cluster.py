"""A simulation: hundreds of workers map a country, but each task only waits as long as it would work.

The client's code, the Dask scheduler and the Dask workers are real, and so are the files of finished work.
The point files are empty, and no layer gets a value. So it shows whether the client and the scheduler keep
up, and says nothing of a shared disk or a network. Linux only.
"""

import argparse
import asyncio
import json
import logging
import math
import multiprocessing
import os
import random
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil
from country import write_strip
from distributed import Client, Scheduler, Worker

from lakeshore.api.planning import planned
from lakeshore.api.requests import load_request
from lakeshore.config.inputs import scan
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.connection import _LOCAL_SETTINGS
from lakeshore.engine.point_run import run_point_pipelines
from lakeshore.engine.progress import Progress
from lakeshore.engine.shuffle import partitions
from lakeshore.engine.shuffle.partitions import ShuffledSpan
from lakeshore.engine.shuffle.spill_files import Destinations, Partitions, SpillFiles
from lakeshore.engine.shuffle.spills import Spill
from lakeshore.engine.stages import flown, maps, tiles
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.shard_store import TileResult
from lakeshore.engine.state.status import StatusWriter
from lakeshore.grid.points import STEPS
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.inspection import Inspection

_SIDE, _DENSITY, _TILE = 1000, 17, 500  # metres of a file, its points/m², and metres of a tile
_CORNER = 50_000, 350_000
# Seconds of a worker for a million points in the default run, on a slow core.
_DECODING, _PULSES, _FROM_POINTS, _FROM_RASTERS, _MAPS = 0.59, 0.06, 0.21, 0.12, 0.095
_RASTER_STAGES, _MAP_CELLS = 4, 6.55  # that share their time; and the cells of all maps in a square metre
_SPREAD = 0.25  # of the logarithm of a task's time
_IN_A_PROCESS, _RESTART = 60, 5  # workers; and seconds until one that has crashed is back
_QUIET = {"distributed.admin.system-monitor.interval": "1h", "distributed.admin.tick.interval": "1h"}
_forked = multiprocessing.get_context("fork")


class Waiting:
    """Stands in for the work of each kind of task. Every wait that ends is added to a file."""

    def __init__(self, folder: Path) -> None:
        write_strip(folder, 1, 0)
        (self._scan,) = scan.scan_files([(folder / "0_0.laz", None)], 1, False)
        self._log = os.open(folder / "waits", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def install(self) -> None:
        scan._scan = self._scanned
        scan.read_header = lambda path, span_points: (path, span_points)
        partitions._shuffle_span = self._shuffle_span
        partitions._merged_footprint = _footprint
        partitions._shuffle_periods = self._shuffle_periods
        partitions.writing_partitions = lambda *given: nullcontext(_Partitioner(given[-1]))
        tiles._compute_tile = self._compute_tile
        tiles.compute_from_rasters = self._compute_from_rasters
        flown.compute_flown = self._compute_flown
        maps.write_mosaic = self._write_mosaic

    def _wait(self, seconds_a_million: float, square_metres: float) -> None:
        spread = random.lognormvariate(-(_SPREAD**2) / 2, _SPREAD)
        time.sleep(seconds := seconds_a_million * square_metres * _DENSITY / 1e6 * spread)
        os.write(self._log, np.array([time.time(), seconds]).tobytes())

    def _scanned(self, asked: tuple[Path, int], *_: Any) -> scan.HeaderScan:
        (path, span), count = asked, _SIDE**2 * _DENSITY
        row, column = map(int, path.stem.split("_"))
        west, south = _CORNER[0] + column * _SIDE, _CORNER[1] + row * _SIDE
        box = Bounds(west, south, west + _SIDE - 0.01, south + _SIDE - 0.01)
        header = replace(self._scan.header, path=path, count=count, bounds=box, first_point=box[:2])
        spans = tuple(min(span, count - first) for first in range(0, count, span))
        return replace(self._scan, header=header, span_counts=spans, bounds=box)

    def _shuffle_span(self, shuffle: Any, partitioner: Any, source: Source, number: int) -> ShuffledSpan:
        self._wait(_DECODING, (count := source.span_counts[number]) / _DENSITY)
        partitioner.add(source.bounds, max(halo for _, halo in shuffle.contents.values()))
        counts = Counter(points=count, untimed=0, outliers=0, onward=0, later=0)
        found = number, Inspection(), source.bounds, counts, Counter(), Counter(), (0, 0)
        pulses, period = Spill(shuffle.scratch / _name(), count, {}), (1, number)
        return ShuffledSpan(*found, pulses, None, [period], {period: slice(0, count)})

    def _shuffle_periods(self, shuffle: Any, partitioner: Any, groups: Any, bounds: Bounds) -> Counter[str]:
        pulses = sum(rows.stop for group in groups for listed in group.values() for _, rows in listed)
        self._wait(_PULSES, pulses / _DENSITY)
        partitioner.add(bounds, shuffle.halo)
        return Counter()

    def _compute_tile(self, _: Any, tile: Any, stages: Any, *__: Any) -> list[TileResult]:
        self._wait(_FROM_POINTS, _TILE**2)
        return [TileResult(stage.name, tile, state, {}) for stage, state in stages]

    def _compute_from_rasters(self, _: Any, stage: Any, wanted: Any) -> Iterator[TileResult]:
        self._wait(_FROM_RASTERS / _RASTER_STAGES, len(wanted.tiles) * _TILE**2)
        return (TileResult(stage.name, tile, state, {}) for tile, state in wanted.items())

    def _compute_flown(self, _: Any, wanted: Any, __: Any) -> Iterator[TileResult]:
        return self._compute_from_rasters(None, flown.FLOWN_STAGE, wanted)

    def _write_mosaic(self, cube: Any, layer: Any, path: Path, sheet: Any = None) -> dict[int, int]:
        box = (sheet or cube.map_grid(layer)).bounds
        self._wait(_MAPS / layer.cell**2 / _MAP_CELLS, box.width * box.height)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        return {}


class _Partitioner:
    """Names a bundle for all tiles within the halo. Each span also leaves a file for every tile inside."""

    def __init__(self, destinations: Destinations) -> None:
        self._planned, self._spans, self._halo = destinations.planned, 0, 0

    def add(self, box: Bounds, halo: int) -> None:
        self._box, self._spans, self._halo = box, self._spans + 1, max(self._halo, halo)

    @property
    def result(self) -> Partitions:
        reached, inside = (TileSet.under(self._box.grown(halo), _TILE) for halo in (self._halo, 0))
        own = {tile: [_name() for _ in range(self._spans)] for tile in inside}
        return Partitions(reached, inside, [SpillFiles(_name(), reached & self._planned, inside, own)])


def _name() -> str:
    return os.urandom(16).hex()


def _footprint(spans: Sequence[ShuffledSpan]) -> np.ndarray:
    """Each row of files is one strip, which takes 15 s for a file."""
    west, south, east, north = (round(edge * STEPS) for edge in spans[0].bounds)
    strip, moment = south // (_SIDE * STEPS), west // (_SIDE * STEPS) * 60
    return np.array([(strip, moment + 30 * (x == east), x, y) for x in (west, east) for y in (south, north)])


def serve_scheduler(ports: Any) -> None:
    async def serve() -> None:
        async with Scheduler(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0") as scheduler:
            ports.put(scheduler.address)
            await scheduler.finished()

    asyncio.run(serve())


def serve_workers(address: str, count: int, waiting: Waiting) -> None:
    async def serve() -> None:
        options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        workers = [await Worker(address, **options) for _ in range(count)]
        await workers[0].finished()

    waiting.install()
    asyncio.run(serve())


def crash_workers(address: str, waiting: Waiting, every: float, crashes: Any) -> None:
    """Keep one worker in a process of its own, and kill that again and again."""
    while True:
        if not (pid := os.fork()):
            serve_workers(address, 1, waiting)
        time.sleep(random.uniform(0.5, 1.5) * every)
        psutil.Process(pid).kill()
        os.waitpid(pid, 0)
        with crashes.get_lock():
            crashes.value += 1
        time.sleep(_RESTART)


def map_country(folder: Path, client: Client) -> dict[str, float]:
    """The steps of a run up to its maps. The report would find no values to show."""
    options = {"tile_size": _TILE, "reader": "laspy"}
    request = load_request([str(folder / "in")], folder / "out", options=options)
    with (
        planned(replace(request, client=client), Progress()) as plan,
        (progress := StatusWriter(plan.output, Progress())).claim(None) as scratch,
    ):
        plan.save_headers()
        plan.choose_tile_size()
        runner = StageRunner(plan.connect(), progress, plan.output, scratch)
        outcome = run_point_pipelines(runner, plan.points, InputHistory())
    assert not outcome.unreadable and not outcome.failed_tiles
    return {
        "tiles": outcome.tiles_computed,
        **{f"{step}_s": value for step, value in outcome.seconds.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=500)
    parser.add_argument("--points", type=float, default=700e9)
    parser.add_argument("--crashing", type=int, default=5, help="workers that each crash about once a minute")
    asked = parser.parse_args()
    logging.disable(logging.ERROR)
    dask.config.set(_LOCAL_SETTINGS | _QUIET)
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as work:
        folder = Path(work)
        (folder / "in").mkdir()
        for row, column in np.ndindex((round(math.sqrt(asked.points / _DENSITY) / _SIDE),) * 2):
            (folder / f"in/{row}_{column}.laz").touch()
        waiting, ports, crashes = Waiting(folder), _forked.Queue(), _forked.Value("i")
        (scheduler := _forked.Process(target=serve_scheduler, args=(ports,))).start()
        try:
            address, steady = ports.get(), asked.workers - asked.crashing
            for first in range(0, steady, _IN_A_PROCESS):
                count = min(_IN_A_PROCESS, steady - first)
                _forked.Process(target=serve_workers, args=(address, count, waiting)).start()
            for _ in range(asked.crashing):
                _forked.Process(target=crash_workers, args=(address, waiting, 60, crashes)).start()
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(steady)
                began, used, crashes.value = time.time(), time.process_time(), 0
                figures = map_country(folder, client)
                seconds = time.time() - began
            figures |= {"seconds": seconds, "crashes": crashes.value}
            figures["client_cpu_s"] = time.process_time() - used
            figures["client_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            figures["scheduler_cpu_s"] = sum(psutil.Process(scheduler.pid).cpu_times()[:2])
        finally:
            for process in psutil.Process().children(recursive=True):
                process.kill()
        ends, waits = np.fromfile(folder / "waits").reshape(-1, 2).T
    figures["busy"] = waits.sum() / (asked.workers * seconds)
    print("Simulated:", json.dumps({key: round(value, 3) for key, value in figures.items()}))
    edges = began + np.linspace(0, seconds, 41)
    shares = [
        (np.minimum(ends, b) - np.maximum(ends - waits, a)).clip(0).sum() / (b - a)
        for a, b in pairwise(edges)
    ]
    print("Busy workers, in each fortieth of the run:", *(round(share) for share in shares))


if __name__ == "__main__":
    main()
