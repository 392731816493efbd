"""Draws a layer as a map, and points as a profile, on matplotlib axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer, default_colour
from lakeshore.kernels.compiling import Array
from lakeshore.report.figures import short
from lakeshore.report.pictures import QUANTITY, palette_of, value_range

_MOST_CLASSES = 24  # in a legend
_POINT_CLASSES = {1: "Unclassified", 2: "Ground", 3: "Low", 4: "Medium", 5: "High", 6: "Building", 9: "Water"}


def new_axes(count: int = 1, size: tuple[float, float] = (8, 5)) -> Any:
    """Open a figure of so many inches. Return its axes, or an array of them if `count` is over 1."""
    from matplotlib import pyplot  # which chooses a display

    return pyplot.subplots(1, count, figsize=size, layout="constrained", sharey=True)[1]


def draw_map(
    axes: Any, layer: Layer, grid: RasterGrid, values: Array, legend: bool = True, **style: Any
) -> None:
    """Draw a layer's values on `grid`, with a legend or a colour bar. `style` goes to imshow."""
    from matplotlib.colors import LinearSegmentedColormap  # a script that only runs need not load these
    from matplotlib.patches import Patch

    west, south, east, north = grid.bounds
    place = {"extent": (west, east, south, north), "interpolation": "nearest"}
    if layer.classes:
        palette = palette_of(layer.classes, max(layer.nodata_code, *(item.code for item in layer.classes)))
        axes.imshow(palette[values], **place | style)
        counts = np.bincount(values.ravel(), minlength=len(palette))
        shown = sorted(layer.classes, key=lambda item: -counts[item.code])[:_MOST_CLASSES]
        keys = [
            Patch(color=item.colour, label=short(item.name, 40))
            for item in layer.classes
            if item in shown and counts[item.code]
        ]
        if legend and keys:
            box = axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
            for text in box.get_texts():
                text.set_parse_math(False)
    else:
        values = np.where(values == layer.nodata, np.nan, values)
        colours = LinearSegmentedColormap.from_list("quantity", np.array(QUANTITY) / 255)
        limits = dict(zip(("vmin", "vmax"), value_range(values), strict=True))
        image = axes.imshow(values, **place | {"cmap": colours} | limits | style)
        axes.figure.colorbar(
            image, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=layer.unit * (layer.unit != "1")
        )
    axes.set_title(layer.description, parse_math=False, fontsize=10)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)


def draw_profile(axes: Any, points: Mapping[str, Any], by: str) -> None:
    """Draw the heights of points against their distance along a line, coloured by the column `by`."""
    for number, value in enumerate(np.unique(points[by]).tolist()[:_MOST_CLASSES]):
        rows = points[by] == value
        name = _POINT_CLASSES.get(value, value) if by == "classification" else value
        axes.scatter(
            points["distance"][rows], points["z"][rows], 3, default_colour(number), label=name, linewidths=0
        )
    axes.set(xlabel="Distance (m)", ylabel="Height (m)")
    axes.legend(title=by, markerscale=4, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
