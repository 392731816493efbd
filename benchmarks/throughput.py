"""Time `lakeshore run` against decoding alone, and watch its memory and disk. Linux only."""

import argparse
import json
import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import laspy
import lazrs
import psutil

_CHUNKS_AT_ONCE = 20


def decode(job: tuple[Path, int, int]) -> None:
    """Decompress every `parts`th run of chunks, and do nothing with the points."""
    path, part, parts = job
    with path.open("rb") as stream:
        header = laspy.LasHeader.read_from(stream)
        record = header.vlrs.get("LasZipVlr")[0].record_data
        stream.seek(header.offset_to_point_data)
        table, left = [], header.point_count
        for points, length in lazrs.read_chunk_table(stream, lazrs.LazVlr(record)):
            table.append((min(points, left), length))
            left -= table[-1][0]
        for number, first in enumerate(range(0, len(table), _CHUNKS_AT_ONCE)):
            chunks = table[first : first + _CHUNKS_AT_ONCE]
            compressed = stream.read(sum(length for _, length in chunks))
            if number % parts == part:
                raw = bytearray(sum(points for points, _ in chunks) * header.point_format.size)
                lazrs.decompress_points_with_chunk_table(compressed, record, raw, chunks)


def time_decoding(files: list[Path], workers: int) -> float:
    """In a fresh process, as the forks of one that has used lazrs wait forever for its threads."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_time_decoding, files, workers).result()


def _time_decoding(files: list[Path], workers: int) -> float:
    os.environ["RAYON_NUM_THREADS"] = "1"
    parts = workers if len(files) < workers else 1
    began = time.perf_counter()
    with multiprocessing.get_context("fork").Pool(workers) as pool:
        pool.map(decode, [(path, part, parts) for path in files for part in range(parts)], chunksize=1)
    return time.perf_counter() - began


def size_of(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


def time_run(folder: Path, out: Path, options: list[str]) -> dict[str, float]:
    began = time.perf_counter()
    command = [sys.executable, "-m", "lakeshore", "run", str(folder), "-o", str(out), *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peaks: dict[int, int] = {}
    scratch, ending = 0, threading.Thread(target=process.wait)
    ending.start()
    while ending.is_alive():
        with suppress(psutil.NoSuchProcess, OSError):
            client = psutil.Process(process.pid)
            for member in (client, *client.children(recursive=True)):
                # The kernel's own high-water mark, which no peak between two looks can slip past.
                if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{member.pid}/status").read_text()):
                    peaks[member.pid] = int(found[1]) * 1024
        scratch = max(scratch, size_of(out / ".lakeshore" / "scratch"))
        ending.join(0.5)  # Popen.wait with a timeout would notice the end up to 50 ms late
    seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit(f"Status {process.returncode} from: {shlex.join(command)}")
    summary = json.loads((out / "run.json").read_text())
    return {
        "seconds": seconds,
        "points_read": summary["points_read"],
        "points_decoded": summary["points_decoded"],
        "client_gb": peaks.pop(process.pid) / 1e9,
        "worker_gb": max(peaks.values()) / 1e9,
        "scratch_gb": scratch / 1e9,
        "results_gb": size_of(out) / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `lakeshore run`.")
    parser.add_argument("folder", type=Path, help="of LAZ files")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--change", default="products.wetland.thresholds.tree_ndsm=4", help="for a second run"
    )
    arguments, options = parser.parse_known_args()
    files = sorted(arguments.folder.glob("*.laz"))
    options += ["--workers", str(arguments.workers)]
    with tempfile.TemporaryDirectory(dir=arguments.folder.parent) as work:
        for _ in range(arguments.repeats):
            floor = time_decoding(files, arguments.workers)
            figures = time_run(arguments.folder, Path(work, "out"), options)
            changed = [*options, "--set", arguments.change]
            figures["new_threshold_seconds"] = time_run(arguments.folder, Path(work, "out"), changed)[
                "seconds"
            ]
            figures |= {"decode_seconds": floor, "ratio": figures["seconds"] / floor}
            print(json.dumps({name: round(value, 2) for name, value in figures.items()}), flush=True)
            shutil.rmtree(Path(work, "out"))


if __name__ == "__main__":
    main()
