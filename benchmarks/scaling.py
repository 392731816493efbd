"""How time, memory and scratch grow with the area, and how time falls with a second worker."""

import argparse
import json
import tempfile
from pathlib import Path

from throughput import time_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `lakeshore run`.")
    parser.add_argument("small", type=Path, help="a folder of LAZ files")
    parser.add_argument("large", type=Path, help="ten times as many")
    parser.add_argument("--alone", action="store_true", help="also map the large one on one worker")
    parser.add_argument("--limit", help="also map it with this scratch_limit, in GB")
    asked, common = parser.parse_known_args()
    runs = {"small": [asked.small, "2"], "large": [asked.large, "2"]}
    if asked.alone:
        runs["large, one worker"] = [asked.large, "1"]
    if asked.limit:
        runs["large, limited"] = [asked.large, "2", "--set", f"scratch_limit={asked.limit}"]
    for name, (folder, *options) in runs.items():
        with tempfile.TemporaryDirectory(dir=folder.parent) as work:
            figures = time_run(
                folder, Path(work, "out"), [*common, "--reader", "laspy", "--workers", *options]
            )
        print(name, json.dumps({key: round(value, 2) for key, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
