"""Simulate one long flight strip along a lake shore, 1 km wide, as a single LAZ file."""

import argparse
from pathlib import Path

from lakeshore.simulate.flight import Scanner, Strip
from lakeshore.simulate.survey import write_strip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--length", type=float, default=36_500, help="metres; the default gives 50 million points"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    strip = Strip(source_id=1, start=0, end=arguments.length, y=500, time=400_000)
    write_strip(arguments.folder / "strip.laz", strip, Scanner(pulse_rate=83_000, swath=1000))


if __name__ == "__main__":
    main()
