"""Plan a simulated archive of 50,000 files over 40,000 km². Each has a real header and few points."""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import laspy
import numpy as np
import pyproj

from lakeshore.engine.cluster.connection import local_client

_WIDTH, _HEIGHT, _COLUMNS, _POINTS = 1000, 800, 200, 2000  # metres of a file, files in a row, and its points


def write_archive(folder: Path, count: int) -> None:
    """One file, copied with other offsets and bounds."""
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.add_crs(pyproj.CRS("EPSG:28992"))
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(_POINTS, header=header))
    cloud.x, cloud.y = (np.linspace(0, side - 0.01, _POINTS) for side in (_WIDTH, _HEIGHT))
    cloud.write(path := folder / "0.laz")
    content = path.read_bytes()
    for number in range(count):
        west, south = number % _COLUMNS * _WIDTH + 50_000, number // _COLUMNS * _HEIGHT + 350_000
        figures = [west, south, 0, west + _WIDTH - 0.01, west, south + _HEIGHT - 0.01, south]
        moved = content[:155] + np.array(figures, "<f8").tobytes() + content[211:]
        (folder / f"{number}.laz").write_bytes(moved)


def begin_run(folder: Path, seconds: int = 20) -> str:
    """Watch a run until so long after its first tile."""
    out, began, tasks, first = folder / ".out", time.perf_counter(), 0, None
    with local_client(2) as client:
        options = ["--tile-size", "500", "-o", out, "--scheduler", client.scheduler.address]
        process = subprocess.Popen([sys.executable, "-m", "lakeshore", "run", folder, *options])
        while process.poll() is None and not (first and time.perf_counter() - began > first + seconds):
            tasks = max(tasks, len(client.cluster.scheduler.tasks))
            first = first or (any(out.glob(".lakeshore/tiles/*/*/*_*")) and time.perf_counter() - began)
            time.sleep(0.05)
        peak = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1e6
        process.terminate()
        process.wait()
    return f"A run: its first tile after {first:.0f} s, {peak:.2f} GB in the client, at most {tasks} tasks"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=50_000)
    with tempfile.TemporaryDirectory() as work:
        write_archive(Path(work), parser.parse_args().files)
        command = [sys.executable, "-m", "lakeshore", "plan", work, "--tile-size", "500", "--workers", "2"]
        began = time.perf_counter()
        print(subprocess.run(command, check=True, capture_output=True, text=True).stdout, end="")
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print(f"{time.perf_counter() - began:.0f} s, and {peak:.2f} GB in the largest process", flush=True)
        print(begin_run(Path(work)))


if __name__ == "__main__":
    main()
