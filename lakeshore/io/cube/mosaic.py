"""Exports a layer of the cube as a cloud-optimised GeoTIFF, one window at a time."""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.cube.styles import write_styles
from lakeshore.io.rasters.gdal import checked_writing
from lakeshore.io.storage import replacing
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.binning import count_whole_numbers
from lakeshore.kernels.compiling import Array

_GDAL_BLOCK = 256  # pixels
_WINDOW = 1024  # pixels; smaller chunks are handed to GDAL together
_CACHE = 128 << 20  # bytes; GDAL would take a twentieth of the machine's memory
# GDAL keeps the overviews in a temporary file, which takes almost as long as the map at its usual level.
_OPTIONS = {"GDAL_CACHEMAX": _CACHE, "GDAL_PAM_ENABLED": False, "ZSTD_LEVEL_OVERVIEW": 1}
# Measurements hardly pack, and packing their draft and its overviews would take a third of the time.
_PACKING, _LARGEST_PLAIN = {"compress": "zstd", "zstd_level": 1}, 1 << 28  # cells
_THREADS = 2  # maps are written last, when other workers are idle

Windows = Iterable[tuple[Window, Array]]


def write_mosaic(
    cube: Cube,
    layer: Layer,
    path: Path,
    count: bool = True,
    sheet: RasterGrid | None = None,
) -> dict[int, int]:
    """Write the map, and count the cells of each class, or of each hundredth of a continuous layer's unit.

    With `sheet`, only that map sheet is written, and without the legend's files.
    """
    grid, wkt = sheet or cube.map_grid(layer), None if layer.grid else cube.area(layer.group)
    place = {"crs": cube.crs, "transform": rasterio.Affine(*grid.transform)}
    area = Outlines.from_wkt(wkt).clipped(grid.bounds.grown(layer.cell)) if wkt else None

    def windows() -> Iterator[tuple[Window, Array]]:
        whole, side = cube.grid(layer), cube.chunk_side(layer)
        side *= max(_WINDOW // side, 1)
        filled = cube.chunks(layer, grid.bounds)
        for window_grid in dict.fromkeys(
            square for chunk in filled for square in whole.windows(side, chunk.bounds)
        ):
            if inside := window_grid.under(grid.bounds):
                values = cube.read_part(layer, inside)
                if area:
                    values[~area.clipped(inside.bounds.grown(layer.cell)).cover(inside)] = layer.nodata
                yield Window.from_slices(*grid.slices(inside)), values

    size = {"height": grid.rows, "width": grid.columns}
    return write_geotiff(layer, place | size, windows(), path, count, styled=sheet is None)


def write_geotiff(
    layer: Layer, place: dict[str, Any], windows: Windows, path: Path, count: bool, styled: bool = True
) -> dict[int, int]:
    """Write windows of values as a cloud-optimised GeoTIFF, and return the counts as `write_mosaic` does.

    `place` holds rasterio's crs, transform, height and width.
    """
    packed = not layer.dtype.startswith("float") or place["height"] * place["width"] > _LARGEST_PLAIN
    options = _OPTIONS | ({} if packed else {"COG_TMP_COMPRESSION": "NONE"})
    with replacing(path) as finished, rasterio.Env(**options, GDAL_NUM_THREADS=_THREADS):
        draft = finished.with_name(f".draft{finished.name}")
        try:
            with checked_writing(path):
                counts, sums = _write_draft(
                    layer, place | (_PACKING if packed else {}), windows, draft, count
                )
                rasterio.shutil.copy(draft, finished, driver="COG", **_cog_options(layer))
                _read_back(finished, sums)
        finally:
            draft.unlink(missing_ok=True)
        if styled:
            write_styles(layer, path)
    return counts


def _write_draft(
    layer: Layer, place: dict[str, Any], windows: Windows, path: Path, count: bool
) -> tuple[dict[int, int], list[tuple[Window, int]]]:
    """Write a plain GeoTIFF to convert from. Returns the counts, and the checksum of each window."""
    sums = []
    profile = place | {"dtype": layer.dtype, "nodata": layer.nodata}
    layout = {"tiled": True, "sparse_ok": True, "bigtiff": "yes"}
    counts = Counter({item.code: 0 for item in layer.classes})
    with rasterio.open(path, "w", driver="GTiff", count=1, **profile, **layout) as image:
        image.set_band_description(1, layer.description)
        image.set_band_unit(1, "" if layer.unit == "1" else layer.unit)
        if layer.classes:
            image.write_colormap(
                1, {layer.nodata_code: (0, 0, 0, 0)} | {item.code: (*item.rgb, 255) for item in layer.classes}
            )
            image.update_tags(1, **{f"CLASS_{item.code}": item.name for item in layer.classes})
        for window, values in windows:
            image.write(values, 1, window=window)
            sums.append((window, _checksum(values.astype(layer.dtype, copy=False))))
            counts.update(_count(layer, values) if count else {})
    return dict(sorted(counts.items())), sums


def _read_back(path: Path, sums: list[tuple[Window, int]]) -> None:
    """Verify the checksums, since on a full disk GDAL may lose the end of a file without any error."""
    with rasterio.open(path) as image:
        if any(_checksum(image.read(1, window=window)) != expected for window, expected in sums):
            raise rasterio.errors.RasterioIOError("it does not read back as written")


def _checksum(values: Array) -> int:
    """The CRC of the values, in which every NaN counts alike."""
    known = np.fmax(values, np.finfo(values.dtype).min) if values.dtype.kind == "f" else values
    return zlib.crc32(np.ascontiguousarray(known).data)


def _count(layer: Layer, values: Array) -> dict[int, int]:
    if layer.classes:
        cells = np.bincount(values.ravel(), minlength=max(item.code for item in layer.classes) + 1)
        return {item.code: int(cells[item.code]) for item in layer.classes}
    if values.dtype.kind != "f":  # ids and shades, which measure nothing
        return {}
    steps, cells = count_whole_numbers(np.rint(values * 100).ravel())
    return dict(zip(steps.tolist(), cells.tolist(), strict=True))


def _cog_options(layer: Layer) -> dict[str, Any]:
    continuous = layer.dtype.startswith("float")
    return {
        "compress": "deflate",
        "level": 1 if continuous else 3,  # harder work gains little, and takes half as long again
        "predictor": "yes" if continuous else "no",
        "overview_resampling": "average" if continuous else "nearest",
        "blocksize": _GDAL_BLOCK,
        "sparse_ok": True,
        "bigtiff": "if_safer",
    }


def in_area(cube: Cube, group: str, grid: RasterGrid) -> Array:
    """Mark the cells in a group's area of interest. The cube holds whole tiles, which reach beyond it."""
    return Outlines.from_wkt(wkt).cover(grid) if (wkt := cube.area(group)) else np.ones(grid.shape, bool)
