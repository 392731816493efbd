"""Map simulated surveys in a work folder, and draw the pictures of the products' pages into this one."""

import argparse
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import rasterio
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch
from PIL import Image
from scipy.stats import binned_statistic_2d

import lakeshore

HERE = Path(__file__).resolve().parent
WEST, SOUTH = 700_000, 5_180_000  # the corner of every simulated scene
FELLED = (60, 90, 150, 150)  # the part of the town that loses its trees, in metres from that corner
HIGH_VEGETATION = 5  # the LAS class
RADIUS = 11.28  # metres, for plots of 400 m²
ONE_WORKER = {"workers": 1}
VIRIDIS = colormaps["viridis"].resampled(32)
STRUCTURE = {
    "perc_95_normalized_height": ("95th percentile of height", "m"),
    "std_normalized_height": ("Standard deviation of height", "m"),
    "entropy_normalized_height": ("Entropy of height", "bits"),
    "pulse_penetration_ratio": ("Pulse penetration ratio", "Share of ground points"),
}


@contextmanager
def picture(name: str, height: float, rows: int = 1, columns: int = 1) -> Iterator[list[Axes]]:
    """Give axes to draw maps on. Then label each map with its width, and save them with a palette."""
    figure = Figure((9.6, height), 100, layout="compressed")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    yield panels
    for axes in panels:
        axes.set(xticks=[], yticks=[], xlabel=f"{np.ptp(axes.get_xlim()):.0f} m", ylabel="")
        axes.title.set_fontsize(11)
    figure.savefig(buffer := io.BytesIO(), format="png", bbox_inches="tight")
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=3)
    image.save(HERE / name, optimize=True)


def show(
    axes: Axes, values: np.ndarray, box: tuple[float, ...], title: str, unit: str, **style: object
) -> None:
    west, south, east, north = box
    image = axes.imshow(values, extent=(west, east, south, north), interpolation="nearest", **style)
    if unit:
        axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=unit)
    axes.set_title(title)


def window(west: float, south: float, east: float, north: float) -> tuple[float, ...]:
    return WEST + west, SOUTH + south, WEST + east, SOUTH + north


def mapped(scene: str, work: Path, products: list[str] | None = None) -> lakeshore.Results:
    catalog = work / scene / "catalog.yaml"
    if not catalog.exists():
        lakeshore.simulate(scene, catalog.parent)
    return lakeshore.run(catalog, products=products, settings=ONE_WORKER)


def draw_shore(shore: lakeshore.Results) -> None:
    with picture("wetland.png", 4.9) as (axes,):
        shore.plot(ax=axes)

    dates = [entry["date"] for entry in shore.summary["fusion"]["dates"]]
    with picture("fusion.png", 5.6, 2, 2) as (first, second, image, change):
        shore.plot(f"fusion/landcover_{dates[0]}", ax=first, legend=False)
        shore.plot(f"fusion/landcover_{dates[1]}", ax=second)
        shore.plot(f"fusion/wetland_change_{dates[0]}_{dates[1]}", ax=change)
        bands = [shore.read(f"fusion/{band}_{dates[1]}") for band in ("nir", "red", "green")]
        colours = np.dstack([band / band.quantile(0.99) for band in bands]).clip(0, 1)
        show(image, colours, bands[0].rio.bounds(), f"False-colour image of {dates[1]}", "")

    with picture("calibration.png", 3.4, 1, 2) as (raw, calibrated):
        box = window(250, 160, 410, 280)
        reflectance = shore.read("wetland/reflectance", box).coarsen(y=3).mean()  # fills cells without echoes
        clouds = [laspy.read(path) for path in sorted(shore.folder.glob("survey/*.laz"))]
        x, y, intensity = np.hstack([[cloud.x, cloud.y, cloud.intensity] for cloud in clouds])
        cells = binned_statistic_2d(y, x, intensity, bins=reflectance.shape, range=(box[1::2], box[::2]))
        show(raw, cells.statistic[::-1], box, "Raw", "Intensity", cmap=VIRIDIS, vmin=0, vmax=220)
        show(calibrated, reflectance, box, "Calibrated", "Reflectance", cmap=VIRIDIS, vmin=0, vmax=0.65)


def draw_smoothing(shore: lakeshore.Results) -> None:
    """This changes the wetland map of `shore`, so it comes after the other pictures."""
    box, settings = window(200, 130, 400, 280), ONE_WORKER | {"products.wetland.smoothing": 0.5}
    with picture("smoothing.png", 3.2, 1, 2) as (before, after):
        shore.plot(bounds=box, ax=before, legend=False).set_title("Without smoothing")
        smoothed = lakeshore.run(shore.folder / "catalog.yaml", products="wetland", settings=settings)
        smoothed.plot(bounds=box, ax=after).set_title("With smoothing 0.5")


def draw_town(town: lakeshore.Results) -> None:
    with picture("terrain.png", 3.2, 1, 2) as (surface, terrain):
        town.plot("canopy/surface", ax=surface, cmap=VIRIDIS).set_title("Surface, with houses and trees")
        town.plot("terrain/dtm", ax=terrain, cmap=VIRIDIS).set_title("Terrain")

    with picture("urban.png", 3.2, 1, 2) as (surface, vegetation):
        town.plot("canopy/surface", ax=surface, cmap=VIRIDIS).set_title("Surface, with houses and trees")
        town.plot("urban/vegetation", ax=vegetation)


def draw_metrics(shore: lakeshore.Results) -> None:
    height = shore.read("canopy/height", window(240, 220, 520, 420))
    centres = [(WEST + x, SOUTH + y) for x in range(260, 520, 40) for y in range(240, 420, 40)]
    plots = pd.DataFrame(centres, columns=["x", "y"]).assign(crs=height.rio.crs.to_string())
    table = lakeshore.metrics(shore, plots, radius=RADIUS, settings=ONE_WORKER)
    with picture("metrics.png", 5.2) as (axes,):
        grey = colormaps["Greys"].resampled(16)
        show(axes, height, height.rio.bounds(), "Plots of 400 m²", "Canopy height (m)", cmap=grey, vmin=0)
        circles = PatchCollection([Circle(centre, RADIUS) for centre in centres])
        circles.set(array=table["zmean"].to_numpy(), cmap=VIRIDIS, linewidth=4, facecolor="none")
        axes.add_collection(circles)
        label = "zmean, the mean height of the plot's points (m)"
        axes.figure.colorbar(circles, cax=axes.inset_axes((1.17, 0, 0.03, 1)), label=label)


def draw_structure(results: lakeshore.Results) -> None:
    with picture("structure.png", 5.6, 2, 2) as panels:
        for axes, (name, (title, unit)) in zip(panels, STRUCTURE.items(), strict=True):
            values = results.read(f"structure/{name}")
            show(axes, values, values.rio.bounds(), title, unit, cmap=VIRIDIS)


def felled(town: lakeshore.Results) -> lakeshore.Results:
    """Map a copy of the town in which the crowns' points within FELLED have been removed."""
    folder, (west, south, east, north) = town.folder.with_name("felled"), window(*FELLED)
    for path in town.folder.glob("survey/*.laz"):
        if not (copy := folder / "survey" / path.name).exists():
            cloud = laspy.read(path)
            inside = (cloud.x > west) & (cloud.x < east) & (cloud.y > south) & (cloud.y < north)
            copy.parent.mkdir(parents=True, exist_ok=True)
            cloud[~(inside & (cloud.classification == HIGH_VEGETATION))].write(copy)
    return lakeshore.run(folder / "survey", folder / "out", products="canopy", settings=ONE_WORKER)


def draw_change(before: lakeshore.Results, after: lakeshore.Results) -> None:
    lakeshore.change(before, after, folder := after.folder.with_name("change"))
    with picture("change.png", 5.6, 2, 2) as (first, second, difference, verdict):
        for results, axes, title in ((before, first, "earlier"), (after, second, "later")):
            results.plot("canopy/height", ax=axes, cmap="YlGn", vmin=0, vmax=20)
            axes.set_title(f"Canopy height, {title} survey")
        with rasterio.open(folder / "canopy_change.tif") as image:
            values, style = image.read(1, masked=True), {"cmap": "RdBu", "vmin": -20, "vmax": 20}
            show(difference, values, image.bounds, "Change in canopy height", "m", **style)
        with rasterio.open(folder / "canopy_gain_loss.tif") as image:
            colours = np.array([image.colormap(1)[code] for code in range(4)]) / 255
            show(verdict, colours[image.read(1)], image.bounds, "Gain and loss", "")
        names = enumerate(("Unchanged", "Gain", "Loss"), 1)
        keys = [Patch(color=colours[code], label=name) for code, name in names]
        verdict.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def draw_meadow(meadow: lakeshore.Results) -> None:
    if not (model := meadow.folder.with_name("herb_fit") / "model.json").exists():
        lakeshore.herb_fit(meadow, meadow.folder / "survey/plots.csv", model.parent)
    settings = ONE_WORKER | {"products.floodplain.model": str(model)}
    fitted = lakeshore.run(meadow.folder / "catalog.yaml", settings=settings)
    with picture("floodplain.png", 4.6) as (axes,):
        fitted.plot("floodplain/height", ax=axes, cmap="YlGn", vmin=0)
        axes.set_title("Herb height, fitted to field plots")


def draw_forest(forest: lakeshore.Results) -> None:
    with picture("forest.png", 3.4, 1, 2) as (photograph, defoliation):
        with rasterio.open(forest.folder / "survey/photograph.tif") as image:
            bands = image.read([image.descriptions.index(name) + 1 for name in ("nir", "red", "green")])
            show(photograph, np.dstack(bands), image.bounds, "False-colour photograph", "")
        forest.plot("forest/defoliation_class", ax=defoliation)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder to work in, whose finished runs are reused")
    work = parser.parse_args().work.resolve()
    draw_shore(shore := mapped("shore", work, ["wetland", "fusion", "canopy", "structure"]))
    draw_structure(shore)
    draw_metrics(shore)
    draw_smoothing(shore)
    draw_town(town := mapped("town", work, ["urban", "terrain", "canopy"]))
    draw_change(town, felled(town))
    draw_meadow(mapped("meadow", work))
    draw_forest(mapped("forest", work))


if __name__ == "__main__":
    main()
