"""Follow the tutorial in a work folder, and draw its pictures into this one. The screenshots need Chromium.

With --landscape, also draw the README's picture from files of the Dutch AHN3.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import rasterio
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import lakeshore

HERE = Path(__file__).resolve().parent


def shrink(source: Path, name: str) -> None:
    """Save a picture with a palette, which keeps the repository small."""
    Image.open(source).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(
        HERE / name, optimize=True
    )


@contextmanager
def picture(name: str) -> Iterator[Axes]:
    figure = Figure((8.5, 4.8), 100, layout="compressed")
    yield (axes := figure.subplots())
    axes.ticklabel_format(useOffset=False, style="plain")
    figure.savefig("picture.png", bbox_inches="tight")
    shrink(Path("picture.png"), name)


def screenshot(page: str, name: str, height: int) -> None:
    Path("shot.html").write_text(page, "utf-8")
    flags = ["--no-sandbox"] if os.geteuid() == 0 else []  # Chromium refuses root otherwise
    flags += ["--headless", "--hide-scrollbars", f"--window-size=1200,{height}", "--screenshot=shot.png"]
    subprocess.run(
        ["chromium", *flags, Path("shot.html").resolve().as_uri()], check=True, capture_output=True
    )
    shrink(Path("shot.png"), name)


def draw_survey() -> None:
    clouds = {path.name: laspy.read(path) for path in sorted(Path("demo/survey").glob("*.laz"))}
    x, y, z = np.hstack([cloud.xyz.T for cloud in clouds.values()])
    with picture("tutorial-points.png") as axes:
        dots = axes.scatter(x, y, 1.2, z, lw=0, vmin=np.percentile(z, 1), vmax=np.percentile(z, 97))
        axes.figure.colorbar(dots, label="Elevation (m)")
        axes.set(aspect="equal", title="The points. Water gives few echoes.")
    with picture("tutorial-strips.png") as axes:
        for name, cloud in clouds.items():
            hull = shapely.multipoints(cloud.xyz[::20, :2]).convex_hull
            axes.fill(*hull.exterior.xy, alpha=0.4, label=name)
        axes.set(aspect="equal", title="Three strips, which overlap")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw_after(command: str, runs: int) -> None:
    """Draw what the tutorial shows after a command. `runs` counts the runs so far."""
    report = Path("out/report.html").read_text("utf-8") if runs else ""
    if command == "demo":
        draw_survey()
    elif (command, runs) == ("run", 1):
        screenshot(report, "report.png", 1230)
    elif (command, runs) == ("run", 2):
        with picture("tutorial-genera.png") as axes:
            lakeshore.Results("out").plot(ax=axes)
    elif command == "signatures":
        shrink(Path("out/signatures/signatures.png"), "tutorial-signatures.png")
    elif command == "sample":
        with picture("tutorial-sample.png") as axes:
            lakeshore.Results("out").plot(ax=axes)
            points = pd.read_excel("visit.xlsx")
            axes.plot(points["x"], points["y"], "o", color="white", mec="black", ms=4)
    elif command == "assess":
        shrink(Path("accuracy/assessment.png"), "tutorial-assessment.png")
    elif (command, runs) == ("run", 4):
        section = re.search(r"<h2>Accuracy of.*?(?=<h2>)", report, re.DOTALL)[0]
        screenshot(report.partition("<h1>")[0] + section, "tutorial-accuracy.png", 595)


def follow_tutorial() -> None:
    text, runs = (HERE.parent / "tutorial.md").read_text("utf-8"), 0
    for kind, block in re.findall(r"```(sh|yaml)\n(.*?)```", text, re.DOTALL):
        if kind == "yaml":
            with Path(re.match(r"# ([\w.]+)", block)[1]).open("a", encoding="utf-8") as catalog:
                catalog.write(block)
        for words in map(shlex.split, block.splitlines() if kind == "sh" else ()):
            subprocess.run([sys.executable, "-m", *words], check=True)
            runs += words[1] == "run"
            draw_after(words[1], runs)


def draw_landscape(files: list[Path]) -> None:
    products, settings = ["cover", "canopy"], {"crs": "EPSG:28992"}
    results = lakeshore.run(files, "landscape", products=products, settings=settings)
    figure = Figure((11, 4.2), 100, layout="compressed")
    cover, canopy = figure.subplots(1, 2)
    results.plot("cover/classes", ax=cover)
    results.plot("canopy/height", ax=canopy, cmap="YlGn", vmin=0)
    with rasterio.open("landscape/maps/hillshade.tif") as image:
        shade, (west, south, east, north) = image.read(1, masked=True).filled(255), image.bounds
    shadows = np.zeros((*shade.shape, 4))
    shadows[..., 3] = 0.6 * np.clip(1 - shade / np.median(shade), 0, 1)
    for axes in (cover, canopy):
        axes.imshow(shadows, extent=(west, east, south, north))
        axes.set(xticks=[], yticks=[], xlabel=f"{east - west:.0f} m", ylabel="")
    figure.savefig("picture.png", bbox_inches="tight")
    shrink(Path("picture.png"), "landscape.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder to work in, which must not exist")
    parser.add_argument("--landscape", nargs="+", type=lambda text: Path(text).resolve())
    asked = parser.parse_args()
    if not shutil.which("chromium"):
        sys.exit("Chromium is not installed.")
    asked.work.mkdir()
    os.chdir(asked.work)
    follow_tutorial()
    if asked.landscape:
        draw_landscape(asked.landscape)


if __name__ == "__main__":
    main()
