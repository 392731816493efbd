"""A simulated photograph of the paper's size, and the time that rasterio needs to rewrite an image."""

import time
from pathlib import Path

import numpy as np
import rasterio

from lakeshore.api.demo import write_woods
from lakeshore.grid.tiles import Bounds


def write_photograph(folder: Path, width: int = 17_000, height: int = 16_000) -> Path:
    """A forest of 900 m, mirrored out with fresh noise."""
    write_woods(folder, Bounds(0, 0, 900, 900))
    path, random = folder / "survey/photograph.tif", np.random.default_rng(0)
    with rasterio.open(path) as image:
        small, names, profile = image.read(), image.descriptions, image.profile
    profile |= {"width": width, "height": height, "photometric": "minisblack", "bigtiff": "yes"}
    places = np.pad(np.arange(small.shape[1]), (0, max(width, height)), "symmetric")
    with rasterio.open(path, "w", **profile) as image:
        image.descriptions = names
        for _, window in image.block_windows():
            rows, columns = (places[axis] for axis in window.toslices())
            values = small[:, rows[:, None], columns]
            values = (values + random.integers(-1, 2, values.shape)).clip(1, 255)
            image.write(values.astype(np.uint8), window=window)
    return path


def time_rewriting(path: Path) -> float:
    began, copy = time.perf_counter(), path.with_name("copy.tif")
    with (
        rasterio.open(path) as source,
        rasterio.open(copy, "w", **source.profile | {"photometric": "minisblack", "bigtiff": "yes"}) as image,
    ):
        for _, window in source.block_windows():
            image.write(source.read(window=window), window=window)
    seconds = time.perf_counter() - began
    copy.unlink()
    return seconds
