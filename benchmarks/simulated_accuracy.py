"""Compare the demo's map, and the dropouts found in simulated strips, with the simulator's truth."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from lakeshore.grid.points import STEPS, concatenate
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.conversion import Conversion, load_points
from lakeshore.io.points.header import read_header
from lakeshore.io.points.pulses import pulses_of
from lakeshore.products.wetland.dropouts import all_dropouts
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.shore import WATER, surface_at
from lakeshore.simulation.survey import ORIGIN, write_strip


def print_classes(demo: Path) -> None:
    with rasterio.open(demo / "maps/wetland.tif") as image, rasterio.open(demo / "survey/truth.tif") as truth:
        mapped, true = image.read(1), truth.read(1)
    mapped, true = mapped[mapped > 0], true[mapped > 0]
    print(f"Simulated: {np.mean(mapped == true):.1%} of cells have their true class.")
    print(f"{np.mean((mapped > 2) == (true > 2)):.1%} are right as wetland or not.")
    print("| Class | Found, of the true cells | Right, of the mapped cells |")
    for item in Cube.open(demo).layer("wetland/classes").classes:
        if (true == item.code).any():
            found, right = (
                np.mean(mapped[true == item.code] == item.code),
                np.mean(true[mapped == item.code] == item.code),
            )
            print(f"| {item.name} | {found:.0%} | {right:.0%} |")


def print_dropouts(folder: Path) -> None:
    print("| Pattern | Where | True | Found | Not in the truth |")
    for pattern in ("sinusoidal", "zigzag", "parallel"):
        path = folder / "strip.laz"
        truth = write_strip(path, Strip(1, 0, 640, y=160, time=1001.0), Scanner(pattern))
        header = read_header(path, 10**7)
        pulses = pulses_of(load_points(path, header.spans[0], Conversion(), "laspy"))
        marks = concatenate(all_dropouts(pulses, header.bounds))
        true_wet = surface_at(truth[:, 1] - ORIGIN[0], truth[:, 2] - ORIGIN[1]).label == WATER
        marked_wet = surface_at(marks["x"] / STEPS - ORIGIN[0], marks["y"] / STEPS - ORIGIN[1]).label == WATER
        for place, wet in (("in vegetation", False), ("on open water", True)):
            true = truth[true_wet == wet, 0]
            extra = ~np.isin(marks["time"][marked_wet == wet], truth[:, 0])
            found = np.isin(true, marks["time"])
            print(f"| {pattern} | {place} | {len(true):,} | {found.sum():,} | {extra.sum():,} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path, help="the output folder of `lakeshore demo`")
    print_classes(parser.parse_args().demo)
    with tempfile.TemporaryDirectory() as work:
        print_dropouts(Path(work))
