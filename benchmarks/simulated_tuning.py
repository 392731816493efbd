"""Tune rules on 80 plots of a simulated survey that is not the demo's, and assess them elsewhere."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from lakeshore.grid.tiles import Bounds
from lakeshore.products.wetland.presets import PRESET
from lakeshore.simulation.fieldwork import write_checks, write_plots, write_reference
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.receiver import Receiver
from lakeshore.simulation.survey import write_strip

SCANNER = Scanner("parallel", 150_000, 130, 260, 600, 55, 0.04, Receiver(6e-16, 0.5, 0.2, "linear", 0.03))
STRIPS = (Strip(1, 0, 1280, 120, 5000), Strip(2, 1280, 0, 320, 5200, height_offset=0.2, climb=40))
AREA = Bounds(0, 5, 1280, 435)
CALIBRATION = "calibration={reference: reference.csv, gain: user_data, flying_height: 600}"


def call(folder: Path, *words: str) -> str:
    command = [sys.executable, "-m", "lakeshore", *words]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def accuracy(folder: Path, *options: str) -> float:
    call(folder, "run", "*.laz", "--set", CALIBRATION, *options)
    assessed = call(folder, "assess", "out", "checks.csv", "--design", "simple", "--json")
    return json.loads(assessed)["overall_accuracy"]


def main(folder: Path, draws: int, rules: str) -> None:
    for strip in STRIPS:
        write_strip(folder / f"strip_{strip.source_id}.laz", strip, SCANNER, seed=1)
    write_reference(folder / "reference.csv")
    print("| Plots | Preset | Thresholds, cross-validated | on checks | Tree, cross-validated | on checks |")
    for seed in range(1, draws + 1):
        plots = write_plots(folder / "plots.csv", AREA, 80, seed)
        write_checks(folder / "checks.csv", AREA, plots, 1800, balanced=True, seed=seed)
        figures = [accuracy(folder, "--set", f"products.wetland.rules={rules}")]
        methods = {f"fitted_{seed}.yaml": [], f"tree_{seed}.yaml": ["--tree"]}
        records = {
            name: json.loads(call(folder, "tune", "out", "plots.csv", "-o", name, "--json", *options))
            for name, options in methods.items()
        }
        for name, record in records.items():
            figures.append(record["accuracy"]["cross_validated"])
            figures.append(accuracy(folder, "--set", f"products.wetland.rules={name}"))
        print(f"| {len(plots)} | {' | '.join(f'{figure:.1%}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3, help="of the plots and the checks")
    parser.add_argument("--rules", default=str(PRESET), help="to start from: `paper`, or else the default")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        main(Path(work), arguments.draws, arguments.rules)
