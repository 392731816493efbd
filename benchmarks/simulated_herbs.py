"""Fit herbs to plots in one half of a simulated meadow, and compare the other half's maps with the truth."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lakeshore
from lakeshore.grid.tiles import Bounds
from lakeshore.products.floodplain.measuring import BARE, FAILED
from lakeshore.simulation.meadow import ground_at, stand_at, write_herb_plots, write_meadow
from lakeshore.simulation.survey import ORIGIN

AREA, FITTED = Bounds(0, 0, 320, 140), Bounds(0, 0, 160, 140)


def command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "lakeshore", *map(str, words)], check=True, capture_output=True)


def layer(out: Path, name: str) -> tuple[np.ndarray, ...]:
    values = lakeshore.open_cube(out)[f"floodplain/{name}"]
    return values.values, *np.meshgrid(values.x - ORIGIN[0], values.y - ORIGIN[1])


def measure(folder: Path, density: int) -> list[str]:
    out, run = (
        folder / "out",
        ("run", folder / "meadow.laz", "--products", "floodplain", "-o", folder / "out"),
    )
    write_meadow(folder / "meadow.laz", AREA, density)
    write_herb_plots(folder / "plots.csv", FITTED)
    command(*run)
    command("herb-fit", out, folder / "plots.csv", "-o", folder / "fit")
    command(*run, "--set", f"products.floodplain.model={folder / 'fit' / 'model.json'}")
    dtm, x, y = layer(out, "dtm")
    row = [str(density), f"{100 * np.sqrt(np.nanmean((dtm - ground_at(x, y) - ORIGIN[2]) ** 2)):.1f} cm"]
    flags, x, y = layer(out, "flags")
    truths = stand_at(x, y)
    grown = truths[0] > 0
    for name, true in zip(("height", "density"), truths, strict=True):
        errors = (layer(out, name)[0] - true)[grown & (x > FITTED.east)]
        squares = np.nanmean(errors**2)
        row.append(f"{1 - squares / true[grown & (x > FITTED.east)].var():.2f}, {np.sqrt(squares):.3f}")
    shares = flags[~grown] == BARE, flags[grown] == BARE, flags[grown] == FAILED
    return row + [f"{marks.sum()} of {len(marks)}" for marks in shares]


if __name__ == "__main__":
    print(
        "| Points/m² | Terrain | Height: R², RMS | Density: R², RMS | Bare found | Herbs as bare | Failed |"
    )
    for points in (12, 75):
        with tempfile.TemporaryDirectory() as work:
            print(f"| {' | '.join(measure(Path(work), points))} |")
