"""Simulates an aerial photograph of a floodplain forest of willows and poplars, beside a river and fields.

Healthy crowns have the colours of table 3 of Bucha and Slávik. A tree that loses its leaves shows grey bark.
The two are mixed linearly, as the method assumes, so a good fit to these trees is no measure of its accuracy.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import shapely

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.header import SIMULATOR
from lakeshore.io.tables import write_csv
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.noise import patches
from lakeshore.simulation.survey import CRS, ORIGIN

PIXEL, COMPARTMENT = 0.3, 60  # metres
_GAMMA = 2.2
_COLOURS = {  # 8-bit numbers in full sun, in the order of BANDS
    "willow": (117, 120, 96, 211),
    "poplar": (76, 81, 61, 208),
    "bark": (150, 138, 118, 165),
    "floor": (85, 88, 70, 170),
    "water": (48, 66, 72, 38),
    "maize": (80, 88, 64, 205),  # as a poplar
    "lucerne": (105, 118, 88, 225),  # as a willow
    "stubble": (190, 170, 135, 195),
    "road": (175, 172, 168, 160),
}
_CROPS = ("maize", "stubble", "lucerne")
_SKY = np.array([0.16, 0.2, 0.27, 0.1])  # the share of each band's light that reaches the shade
_SUN = np.radians(42)  # above the southern horizon
_SPACING = 7.0  # metres between trees
_TREE_COLOUR, _LEAF_CLUMPS, _SENSOR = 0.012, 0.07, 1.5  # deviations: two shares, and one in 8-bit numbers
_ASSESSOR = 5.0  # per cent by which an assessment deviates


@dataclass(frozen=True)
class Woods:
    """A simulated photograph, with the truth about its pixels and trees."""

    grid: RasterGrid  # in the scene's coordinates
    bands: Array  # 8-bit numbers as floats
    lit: Array  # the pixels of crowns in the sun
    tree: Array  # the row in `trees` that each pixel shows, or -1
    heights: Array
    trees: dict[str, Array]  # x, y, radius, willow and defoliation

    def in_view(self, share: float) -> Array:
        """Mark the trees that show over this share of their crown, and in the sun."""
        shown = np.bincount(self.tree[self.lit], minlength=len(self.trees["x"])) * PIXEL**2
        return shown > share * np.pi * self.trees["radius"] ** 2


def grow_woods(area: Bounds, seed: int = 0) -> Woods:
    """Plant the trees of an area, and render its photograph."""
    grid, random = RasterGrid.around(area, PIXEL), np.random.default_rng(seed)
    y, x = np.meshgrid(*grid.centres(), indexing="ij")
    trees = _plant(area, random, seed)
    tree, heights, facing = _raise_crowns(grid, trees, random)
    shaded = np.zeros(grid.shape, bool)
    for step in range(2, min(round(heights.max() / np.tan(_SUN) / PIXEL), grid.rows), 2):
        shaded[:-step] |= heights[step:] - step * PIXEL * np.tan(_SUN) > heights[:-step]
    linear = {name: (np.array(colour) / 255) ** _GAMMA for name, colour in _COLOURS.items()}
    leaves = np.where(trees["willow"][:, None], linear["willow"], linear["poplar"])
    leaves *= random.normal(1, _TREE_COLOUR, leaves.shape) ** _GAMMA
    crowns = leaves + (linear["bark"] - leaves) * trees["defoliation"][:, None] / 100
    cover = _cover(x, y, area)
    rows = (
        0.08
        * np.sin((x + 0.4 * y) * 2 * np.pi / 1.5)
        * np.isin(cover, [list(_COLOURS).index(n) for n in _CROPS])
    )
    ground = (
        np.array(list(linear.values()))[cover] * (1 + rows + 0.08 * patches(x, y, 20, seed + 70))[..., None]
    )
    # Leaves face every way, so a crown's shading is softer than that of a solid.
    sunlight = np.where(shaded, 0, np.where(tree >= 0, (0.62 + 0.45 * facing) * (facing > 0), 1))
    surface = np.where(tree[..., None] >= 0, crowns[tree], ground)
    surface *= 1 + (tree >= 0)[..., None] * _LEAF_CLUMPS * patches(x, y, 0.9, seed + 71)[..., None]
    numbers = 255 * (surface * (_SKY + (1 - _SKY) * sunlight[..., None])) ** (1 / _GAMMA)
    bands = np.moveaxis(numbers + random.normal(0, _SENSOR, numbers.shape), -1, 0).clip(1, 255)
    return Woods(grid, bands, (tree >= 0) & (sunlight > 0), tree, heights, trees)


def _cover(x: Array, y: Array, area: Bounds) -> Array:
    """Each position's index into _COLOURS: fields in the east and south, and a river through the forest."""
    names, across, up = list(_COLOURS), (x - area.west) / area.width, (y - area.south) / area.height
    crops = np.array([names.index(name) for name in _CROPS])[((x + 0.3 * y) // 45).astype(int) % len(_CROPS)]
    edge = np.maximum(across - 0.68 - 0.04 * np.sin(y / 30), 0.18 - up)
    river = np.abs(across - 0.3 - 0.06 * np.sin(y / 45)) * area.width < 11
    kinds = {"water": river, "road": np.abs(edge * area.width - 9) < 2}
    return np.select([*kinds.values(), edge > 0], [*map(names.index, kinds), crops], names.index("floor"))


def _plant(area: Bounds, random: np.random.Generator, seed: int) -> dict[str, Array]:
    x, y = (np.array(area.grown(-1).tiles(int(_SPACING))).T + 0.5) * _SPACING
    x, y = (axis + random.uniform(-2, 2, len(axis)) for axis in (x, y))
    kept = (_cover(x, y, area) == list(_COLOURS).index("floor")) & (random.random(len(x)) > 0.06)
    x, y = x[kept], y[kept]
    loss = 20 + 30 * patches(x, y, 70, seed + 72) + random.normal(0, 14, len(x))
    return {
        "x": x,
        "y": y,
        "radius": random.uniform(3.4, 5.2, len(x)),
        "willow": patches(x, y, 40, seed + 73) + random.normal(0, 0.2, len(x)) > 0.1,
        "defoliation": np.where(random.random(len(x)) < 0.06, 100, loss.clip(0, 100)),
    }


def _raise_crowns(
    grid: RasterGrid, trees: dict[str, Array], random: np.random.Generator
) -> tuple[Array, ...]:
    """Each pixel's tree and height, and the cosine between its crown's normal and the sun."""
    tree, heights, facing = np.full(grid.shape, -1), np.zeros(grid.shape), np.zeros(grid.shape)
    for i, (x, y, radius) in enumerate(zip(trees["x"], trees["y"], trees["radius"], strict=True)):
        if (part := grid.under(Bounds(x, y, x, y).grown(radius))) is None:
            continue
        north, east = np.meshgrid(*part.centres(), indexing="ij")
        dome = np.sqrt(np.maximum(1 - ((east - x) ** 2 + (north - y) ** 2) / radius**2, 0))
        top, window = random.uniform(17, 20) + 0.7 * radius * dome, grid.slices(part)
        seen = (dome > 0) & (top > heights[window])
        tilt = 0.7 * (y - north) / radius
        cosine = (dome * np.sin(_SUN) + tilt * np.cos(_SUN)) / np.sqrt(dome**2 + 0.49 * (1 - dome**2))
        tree[window][seen], heights[window][seen], facing[window][seen] = i, top[seen], cosine[seen]
    return tree, heights, facing


def write_photograph(path: Path, grid: RasterGrid, bands: Array) -> None:
    """Write a photograph as a GeoTIFF, in the data type that `bands` have."""
    place = rasterio.Affine.translation(*ORIGIN[:2]) @ rasterio.Affine(*grid.transform)
    layout = {"tiled": True, "compress": "deflate", "photometric": "minisblack"}
    with rasterio.open(path, "w", "GTiff", *bands.shape[::-1], CRS, place, bands.dtype, **layout) as image:
        image.descriptions = BANDS
        image.update_tags(TIFFTAG_SOFTWARE=SIMULATOR)
        image.write(bands)


def write_crowns(path: Path, woods: Woods, count: int = 38, seed: int = 0) -> Array:
    """Write as CSV the crowns of dominant trees, with defoliation assessed to 5% and some as end members.

    Returns their rows in `woods.trees`.
    """
    random, trees = np.random.default_rng(seed), woods.trees
    dominant = random.permutation(np.flatnonzero(woods.in_view(0.45)))
    loss, willow = trees["defoliation"][dominant], trees["willow"][dominant]
    kinds = {"bright": willow & (loss < 5), "dark": ~willow & (loss < 5), "dead": loss == 100}
    members = {i: name for name, mask in kinds.items() for i in dominant[mask][:4].tolist()}
    chosen, rows = [*members, *(i for i in dominant.tolist() if i not in members)][:count], []
    for i in chosen:
        true = trees["defoliation"][i]
        assessed = 100 if true == 100 else 5 * round(np.clip(random.normal(true, _ASSESSOR), 0, 100) / 5)
        outline = shapely.Point(trees["x"][i] + ORIGIN[0], trees["y"][i] + ORIGIN[1]).buffer(
            0.8 * trees["radius"][i], 4
        )
        rows.append((f"T{i}", assessed, members.get(i, ""), CRS, shapely.to_wkt(outline, 2)))
    write_csv(path, [("id", "defoliation", "member", "crs", "wkt"), *rows])
    return np.array(chosen)


def write_dead_marks(path: Path, woods: Woods, count: int = 10, seed: int = 0) -> Array:
    """Write as CSV a point on some dead crowns that are in plain view. Return their rows in `trees`."""
    dead = np.flatnonzero((woods.trees["defoliation"] == 100) & woods.in_view(0.35))
    chosen, (y, x), rows = np.random.default_rng(seed).permutation(dead)[:count], woods.grid.centres(), []
    for i in chosen:
        down, across = np.nonzero(woods.lit & (woods.tree == i))
        rows.append((round(x[across].mean() + ORIGIN[0], 1), round(y[down].mean() + ORIGIN[1], 1), CRS))
    write_csv(path, [("x", "y", "crs"), *rows])
    return chosen


def write_compartments(path: Path, area: Bounds) -> None:
    """Write a grid of square forest compartments as CSV."""
    corners = np.array(area.grown(-1).tiles(COMPARTMENT)) * COMPARTMENT + ORIGIN[:2]
    boxes = shapely.box(*corners.T, *(corners + COMPARTMENT).T)
    write_csv(path, [("id", "crs", "wkt"), *((f"C{n}", CRS, box.wkt) for n, box in enumerate(boxes, 1))])
