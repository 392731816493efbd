"""Small images and catalogs to write, and maps to read."""

from pathlib import Path

import numpy as np
import rasterio
import yaml

from tests.surveys import EAST, NORTH

BANDS = ("blue", "green", "red", "nir")
SPECTRA = np.array(
    [(500, 700, 400, 200), (380, 720, 480, 3300), (280, 520, 300, 3800), (1000, 1400, 1800, 2600)]
)
"""Of water, reed, trees and soil."""
FIRST, SECOND, THIRD = "2020-06-01", "2021-06-01", "2022-06-01"


def quarters(side=40):
    """Water and reed to the north, trees and soil to the south."""
    return np.kron([[0, 1], [2, 3]], np.ones((side // 2, side // 2), int))


def render(kinds, seed=0):
    values = np.moveaxis(SPECTRA[kinds], -1, 0)
    return np.rint(values * np.random.default_rng(seed).normal(1, 0.02, values.shape)).astype(np.uint16)


def write_image(path, values, cell=2, corner=(EAST, NORTH), crs="EPSG:32633", names=BANDS, **profile):
    """`corner` is the north-western one."""
    values = np.asarray(values)
    profile = {"transform": rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])} | profile
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], crs=crs, dtype=values.dtype, **profile
    ) as image:
        image.write(values)
        if names and len(names) == len(values):
            image.descriptions = names
    return Path(path)


def catalog(*images, points=None, **fusion):
    """An image is an entry, or the path of one."""
    content = {
        "images": [str(image) if isinstance(image, Path) else image for image in images],
        "products": {"fusion": fusion},
    }
    Path("catalog.yaml").write_text(yaml.safe_dump(content | ({"points": points} if points else {})))
    return "catalog.yaml"


def read_map(name, out="out"):
    with rasterio.open(Path(out, "maps", f"{name}.tif")) as image:
        return image.read(1)


def purity(mapped, truth):
    """The accuracy once each code takes the true class that it overlaps most."""
    return sum(np.bincount(truth[mapped == code]).max() for code in np.unique(mapped)) / truth.size
