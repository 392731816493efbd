"""Compare the demo's land cover and change with the simulator's truth, with the lidar map and without it."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lakeshore
from lakeshore.accuracy.transitions import LOST, NEW
from lakeshore.grid.tiles import Bounds
from lakeshore.simulation.images import DATES, WETLAND, true_cover

AREA = Bounds(0, 0, 640, 440)


def describe(name: str, maps: list[np.ndarray], truths: list[np.ndarray]) -> None:
    right = [np.mean(cover == truth) for cover, truth in zip(maps, truths, strict=True)]
    wet, true = np.array(maps) == WETLAND, np.array(truths) == WETLAND
    found, planted = (np.select([b & ~a, a & ~b], [NEW, LOST]) for a, b in (wet, true))
    shares = [*right, np.mean(true[wet]), *(np.mean(found[planted == kind] == kind) for kind in (NEW, LOST))]
    shares.append(np.mean(found[planted == 0] > 0))
    print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |")


def best_named(clusters: np.ndarray, truth: np.ndarray) -> np.ndarray:
    names = [np.bincount(truth[clusters == code], minlength=1).argmax() for code in range(clusters.max() + 1)]
    return np.array(names)[clusters]


def main(demo: Path) -> None:
    truths = [true_cover(date, AREA) for date in DATES]
    print(f"| Input | Right, {' | '.join(DATES)} | Wetland, right | New found | Lost found | False change |")
    fused = lakeshore.open_cube(demo)
    describe("Lidar and imagery", [fused[f"fusion/landcover_{date}"].values for date in DATES], truths)
    with tempfile.TemporaryDirectory() as out:
        options = ["--products", "fusion", "--set", "products.fusion.prior=none", "-o", out]
        command = [sys.executable, "-m", "lakeshore", "run", str(demo / "catalog.yaml"), *options]
        subprocess.run(command, check=True, capture_output=True)
        clusters = [lakeshore.open_cube(out)[f"fusion/clusters_{date}"].values for date in DATES]
    describe(
        "Imagery alone, named by the truth", list(best_named(np.array(clusters), np.array(truths))), truths
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path, help="the output of `lakeshore demo`")
    main(parser.parse_args().demo)
