"""A layer of the cube as one cloud-optimised GeoTIFF, written a tile at a time."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from lakeshore.catalog.grid import outline
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.cube.styles import write_styles
from lakeshore.kernels.compiling import Array
from lakeshore.storage import replacing

_BLOCK = 256  # pixels
_CACHE = 256 << 20  # bytes; GDAL would take a twentieth of the machine's memory


def write_mosaic(cube: Cube, layer: Layer, path: Path, count: bool = True) -> dict[int, int]:
    """Write the map, and count the cells of each class, or of each hundredth of a continuous layer's unit."""
    with replacing(path) as finished, rasterio.Env(GDAL_CACHEMAX=_CACHE, GDAL_PAM_ENABLED=False):
        draft = finished.with_name(f".draft{finished.name}")
        try:
            counts = _write_draft(cube, layer, draft, count)
            rasterio.shutil.copy(draft, finished, driver="COG", **_cog_options(layer))
        finally:
            draft.unlink(missing_ok=True)
        write_styles(layer, path)
    return counts


def _write_draft(cube: Cube, layer: Layer, path: Path, count: bool) -> dict[int, int]:
    west, south, east, north = cube.bounds
    profile = {
        "width": layer.cells(east - west),
        "height": layer.cells(north - south),
        "transform": rasterio.Affine(layer.cell, 0, west, 0, -layer.cell, north),
        "crs": cube.crs,
        "dtype": layer.dtype,
        "nodata": layer.nodata,
    }
    layout = {"tiled": True, "compress": "zstd", "zstd_level": 1, "sparse_ok": True, "bigtiff": "yes"}
    counts = Counter({item.code: 0 for item in layer.classes})
    with rasterio.open(path, "w", driver="GTiff", count=1, **profile, **layout) as image:
        image.set_band_description(1, layer.description)
        image.set_band_unit(1, "" if layer.unit == "1" else layer.unit)
        if layer.classes:
            image.write_colormap(
                1, {0: (0, 0, 0, 0)} | {item.code: (*item.rgb, 255) for item in layer.classes}
            )
            image.update_tags(1, **{f"CLASS_{item.code}": item.name for item in layer.classes})
        for tile in cube.stored_tiles(layer):
            box = outline(tile, cube.tile_size)
            top, left = layer.cells(north - box.north), layer.cells(box.west - west)
            rows, columns = max(image.height - top, 0), max(image.width - left, 0)
            values = cube.read(layer, tile)[max(-top, 0) : rows, max(-left, 0) : columns]
            if values.size:
                image.write(values, 1, window=Window(max(left, 0), max(top, 0), *values.shape[::-1]))
                counts.update(_count(layer, values) if count else {})
    return dict(sorted(counts.items()))


def _count(layer: Layer, values: Array) -> dict[int, int]:
    if layer.classes:
        cells = np.bincount(values.ravel(), minlength=256)
        return {item.code: int(cells[item.code]) for item in layer.classes}
    steps, cells = np.unique(np.rint(values[np.isfinite(values)] * 100).astype(np.int64), return_counts=True)
    return dict(zip(steps.tolist(), cells.tolist(), strict=True))


def _cog_options(layer: Layer) -> dict[str, Any]:
    continuous = layer.dtype.startswith("float")
    return {
        "compress": "deflate",
        "predictor": "yes" if continuous else "no",
        "overview_resampling": "average" if continuous else "nearest",
        "blocksize": _BLOCK,
        "sparse_ok": True,
        "bigtiff": "if_safer",
    }
