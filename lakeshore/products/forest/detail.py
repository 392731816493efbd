"""Cuts one window of the forest at full resolution, and draws it as the paper's figure 5."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lakeshore.engine.stages.image_definitions import Read
from lakeshore.io.cube.layers import default_colour
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import Photograph, levelled_mosaic, random_subset
from lakeshore.products.forest.settings import JsonRecord
from lakeshore.report.figures import drawing
from lakeshore.report.tables import simulated_label

_SIDE, _TRIED = 400, 24  # pixels along the window, and the windows that are tried for it


def cut_detail(
    layers: ForestLayers, photographs: Sequence[Photograph], crs: str, has_model: bool, read: Read
) -> dict[str, Array]:
    """Cut the report's detail: of a few windows, the one with the most forest.

    Its bands are scaled to 8-bit numbers.
    """
    windows = [
        layers.fine.under(part.bounds) or part
        for photo in random_subset(photographs, _TRIED)
        for part in (layers.fine.under(photo.box) or layers.fine).windows(_SIDE)
    ]
    window = max(random_subset(windows, _TRIED), key=lambda part: int(np.sum(read(layers.mask, part) == 1)))
    bands, _ = levelled_mosaic(photographs, window, crs)
    shown = (layers.isodata, layers.mask, *((layers.nsc2, layers.defoliation) if has_model else ()))
    return {"bands": bands, "bounds": np.array(window.bounds)} | {
        layer.name: read(layer, window) for layer in shown
    }


def draw_detail(record: JsonRecord, detail: Mapping[str, Array]) -> bytes:
    from matplotlib.colors import ListedColormap

    (west, south, east, north), picture = detail["bounds"], io.BytesIO()
    codes = np.ma.masked_equal(detail["forest/isodata"], 0)
    count = int(codes.filled(1).max())
    colours = {
        "cmap": ListedColormap(list(map(default_colour, range(count)))),
        "vmin": 0.5,
        "vmax": count + 0.5,
    }
    panels: dict[str, tuple[Array, dict[str, Any]]] = {
        "Infrared, red and green": (
            np.nan_to_num(np.moveaxis(detail["bands"][[3, 0, 1]], 0, -1) / 255, nan=1).clip(0, 1),
            {},
        )
    }
    if record["damage"]:
        panels["NSC2"] = detail["forest/nsc2"], {"cmap": "gray"}
    panels["ISODATA classes in the forest segments"] = codes, colours
    if record["damage"]:
        panels["Defoliation (%)"] = detail["forest/defoliation"], {"cmap": "RdYlGn_r", "vmin": 0, "vmax": 100}
    title = f"{east - west:.0f} by {north - south:.0f} m from x {west:.0f}, y {south:.0f}"
    title += simulated_label(record)
    with drawing(picture, title, 9, 0.4 + 2 * len(panels)) as figure:
        for axes, (name, (values, style)) in zip(
            figure.subplots(len(panels) // 2, 2).flat, panels.items(), strict=True
        ):
            image = axes.imshow(values, interpolation="nearest", **style)
            axes.set(title=name, xticks=[], yticks=[])
            if style:
                figure.colorbar(image, ticks=range(1, count + 1) if values is codes else None, shrink=0.8)
    return picture.getvalue()
