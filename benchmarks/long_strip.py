"""Simulate one long flight strip along a lake shore, 1 km wide, as a single LAZ file."""

import argparse
from pathlib import Path

from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.survey import write_strip

LENGTH = 36_500  # metres, which give 50 million points


def write_long_strip(folder: Path, length: float = LENGTH) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    strip = Strip(source_id=1, start=0, end=length, y=500, time=400_000)
    write_strip(folder / "strip.laz", strip, Scanner(pulse_rate=83_000, swath=1000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--length", type=float, default=LENGTH, help="in metres")
    arguments = parser.parse_args()
    write_long_strip(arguments.folder, arguments.length)


if __name__ == "__main__":
    main()
