"""Count how often the 95% intervals of `assess` hold the truth, on the demo's map. All of it is simulated.

Run `lakeshore demo` first. Every draw goes through `sample` and `assess`, with the simulator's classes in the
place of a field crew. The changed map is the demo's, judged by a sample of its map with the paper's rules.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

import lakeshore

DESIGNS = ("simple random", "stratified", "changed map")
ENOUGH = 15  # plots' worth of a class, each taken at the weight of the most thinly sampled stratum
FEWEST_ERRORS = 3  # expected among the plots of an accuracy; with fewer, nearly every interval holds it


def write_maps(demo: Path, work: Path) -> None:
    """Write the map, the earlier map and the truth, in the cells that all three have, as codes alone."""
    settings = {"products.wetland.rules": "paper"}
    lakeshore.run(demo / "catalog.yaml", work / "paper", products=["wetland"], settings=settings)
    files = demo / "maps/wetland.tif", work / "paper/maps/wetland.tif", demo / "survey/truth.tif"
    codes = []
    for file in files:
        with rasterio.open(file) as image:
            codes.append(image.read(1))
            profile = image.profile
    for name, values in zip(("map", "earlier", "truth"), codes, strict=True):
        with rasterio.open(work / f"{name}.tif", "w", **profile) as image:
            image.write(values * np.all(codes, axis=0), 1)


def read(work: Path, name: str) -> np.ndarray:
    with rasterio.open(work / f"{name}.tif") as image:
        return image.read(1)


def assess_draw(work: Path, design: str, per_class: int, seed: int) -> dict[tuple[str, str], list[float]]:
    """The intervals of one sample, by their kind and class."""
    with rasterio.open(work / "truth.tif") as image:
        truth, transform, crs = image.read(1), image.transform, image.crs.to_wkt()
    if design == "simple random":
        size = per_class * len(np.unique(truth[truth > 0]))
        cells = np.random.default_rng(seed).choice(np.flatnonzero(truth), size, replace=False)
        rows, columns = np.divmod(cells, truth.shape[1])
        plots = pd.DataFrame(dict(zip("xy", rasterio.transform.xy(transform, rows, columns), strict=True)))
    else:
        sampled = work / ("earlier.tif" if design == "changed map" else "map.tif")
        lakeshore.sample(sampled, file := work / f"{design}-{seed}.csv", per_class=per_class, seed=seed)
        plots = pd.read_csv(file)
        file.unlink()
    plots["class"] = truth[rasterio.transform.rowcol(transform, plots["x"], plots["y"])]
    figures = lakeshore.assess(work / "map.tif", lakeshore.Plots(plots, crs=crs)).figures
    found = {("overall", ""): figures["overall_accuracy_interval"]}
    for item, area in zip(figures["classes"], figures["areas"]["classes"], strict=True):
        found["area", item["name"]] = area["interval"]
        found |= {(kind, item["name"]): item[f"{kind}_accuracy_interval"] for kind in ("users", "producers")}
    return found


def true_figures(work: Path, design: str, per_class: int) -> dict[tuple[str, str], tuple[float, bool]]:
    """Each true figure, and whether a sample has enough plots for it. Neither depends on any draw."""
    mapped, earlier, truth = (read(work, name) for name in ("map", "earlier", "truth"))
    mapped, earlier, truth = (values[truth > 0] for values in (mapped, earlier, truth))
    strata = {"stratified": mapped, "changed map": earlier}.get(design, np.zeros_like(truth))
    plots = per_class * (len(np.unique(truth)) if design == "simple random" else 1)
    chance = (plots / np.maximum(np.bincount(strata), plots))[strata]  # that a cell is drawn

    def accuracy(among: np.ndarray, thinnest: float) -> tuple[float, bool]:
        errors = (among & (mapped != truth)).sum() * thinnest
        return (mapped == truth)[among].mean(), among.sum() * thinnest >= ENOUGH and errors >= FEWEST_ERRORS

    figures = {("overall", ""): accuracy(truth > 0, chance.min())}
    for code in np.unique(truth).tolist():
        cells = (truth == code).sum()
        figures["area", str(code)] = cells / 1e4, cells * chance.min() >= ENOUGH
        figures["users", str(code)] = accuracy(mapped == code, chance[mapped == code].min())
        figures["producers", str(code)] = accuracy(truth == code, chance.min())
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--per-class", type=int, default=100)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as processes:
        write_maps(asked.demo, work := Path(folder))
        for design in asked.designs:
            draw = partial(assess_draw, work, design, asked.per_class)
            draws = list(processes.map(draw, range(asked.draws), chunksize=10))
            for key, (true, is_enough) in sorted(true_figures(work, design, asked.per_class).items()):
                held = np.mean([own[key][0] <= true <= own[key][1] for own in draws if own.get(key)])
                remark = "" if is_enough else "too few plots or errors"
                print(f"{design:<14}{key[0]:<10}{key[1]:>2}{true:8.3f}{held:7.1%}  {remark}", flush=True)


if __name__ == "__main__":
    main()
