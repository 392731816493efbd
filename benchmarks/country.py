"""Map a simulated archive of very many small tiles on real workers, and measure the client. Linux only.

What a country asks of the client depends on its number of files and tiles, and hardly on their points. So the
files are of 40 × 40 m, and the tiles of 20 m.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import laspy
import numpy as np
import pyproj

from lakeshore.engine.cluster.connection import local_client
from lakeshore.io.points.header import SIMULATOR

_WIDTH, _HEIGHT, _TILE = 40, 40, 20  # metres
_CORNER = 150_000, 450_000
_SPEED = 5  # metres a second, so that a file takes about as long to fly as a real one
_OPTIONS = ("--tile-size", str(_TILE), "--reader", "laspy")


def write_strip(folder: Path, columns: int, row: int) -> None:
    """A row of files at 1 point/m², over meadows with woods and with lakes that give no echo."""
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.add_crs(pyproj.CRS("EPSG:28992"))
    header.system_identifier, header.offsets = SIMULATOR, np.array([*_CORNER, 0.0])
    random = np.random.default_rng(row)
    for column in range(columns):
        x, y = (values.ravel() + 0.5 for values in np.mgrid[:_WIDTH, :_HEIGHT])
        x, y = x + column * _WIDTH, y + row * _HEIGHT
        land = (np.sin(x / 170) * np.sin(y / 130) < 0.9) | (y % _HEIGHT < 1) | (y % _HEIGHT > _HEIGHT - 1)
        x, y = x[land], y[land]
        plants = np.where(np.sin(x / 23) * np.sin(y / 31) > 0.6, 15, 0.1) * random.random(len(x))
        cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(x), header=header))
        cloud.x, cloud.y, cloud.z = x + _CORNER[0], y + _CORNER[1], x / 500 + plants
        cloud.gps_time = 3e8 + row * 1e4 + x / _SPEED + y % _HEIGHT * 1e-5
        for name, value in {"point_source_id": row + 1, "return_number": 1, "number_of_returns": 1}.items():
            cloud[name] = np.full(len(x), value)
        cloud.write(folder / f"{row}_{column}.laz", laz_backend=laspy.LazBackend.Lazrs)


def write_archive(folder: Path, tiles: int) -> Path:
    """A square of at least so many tiles. It is kept for the next time."""
    side = math.sqrt(tiles) * _TILE
    if not folder.exists():
        (partial_folder := folder.with_suffix(".partial")).mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor() as processes:
            write = partial(write_strip, partial_folder, math.ceil(side / _WIDTH))
            list(processes.map(write, range(math.ceil(side / _HEIGHT))))
        partial_folder.rename(folder)
    return folder


def measure(*arguments: object, out: Path | None = None) -> dict[str, float]:
    """Run a command of lakeshore. Its first tile is the first that a worker has stored in `out`."""
    began, figures = time.perf_counter(), {}
    with subprocess.Popen(
        [sys.executable, "-m", "lakeshore", *map(str, arguments)], stdout=sys.stderr
    ) as run:
        while out and not os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            if any(out.glob(".lakeshore/tiles/*/commits/*/[!.]*")) or any(
                out.glob(".lakeshore/tiles/*/*.json")
            ):
                figures["first_tile_s"] = time.perf_counter() - began
                break
            time.sleep(0.1)
        _, status, used = os.wait4(run.pid, 0)
    if status:
        sys.exit(f"lakeshore {arguments[0]} has failed.")
    seconds = {"seconds": time.perf_counter() - began, "client_cpu_s": used.ru_utime + used.ru_stime}
    return figures | seconds | {"client_gb": used.ru_maxrss / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tiles", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work")
    parser.add_argument("--options", default="--products wetland --set products.wetland.rules=paper")
    asked = parser.parse_args()
    for tiles in asked.tiles:
        archive = write_archive(asked.work / f"country-{tiles}", tiles)
        out = asked.work / f"country-{tiles}-{time.time():.0f}"
        with local_client(2) as client:
            given = archive, *_OPTIONS, *asked.options.split(), "--scheduler", client.scheduler.address
            began = time.process_time()
            figures = measure("run", *given, "-o", out, out=out)
            figures["scheduler_cpu_s"] = time.process_time() - began
            summary = json.loads((out / "run.json").read_bytes())
            figures |= {"tiles": summary["tiles"], "files": sum(path.is_file() for path in out.rglob("*"))}
            figures["client_ms_a_tile"] = 1000 * figures["client_cpu_s"] / summary["tiles"]
            steps = {"run": figures, "its steps": summary["timings"]}
            steps["rerun"] = measure("run", *given, "-o", out)
            steps["plan"] = measure("plan", *given)
        for name, found in steps.items():
            print(tiles, name, json.dumps({key: round(value, 2) for key, value in found.items()}), flush=True)


if __name__ == "__main__":
    main()
