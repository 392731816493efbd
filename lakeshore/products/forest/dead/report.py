"""Presents the dead trees in the terminal and in the report, with a sheet of small pictures of the finds."""

import io
import math
from collections.abc import Mapping, Sequence

import numpy as np

from lakeshore.engine.stages.image_definitions import Read
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.dead.marks import DEAD_KEY, VERDICT
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import Photograph, balanced_mosaic, near
from lakeshore.products.forest.settings import JsonRecord
from lakeshore.report.figures import drawing
from lakeshore.report.tables import ReportSection, hectares, simulated_label
from lakeshore.text import counted

_ACROSS = 8  # pictures in a row
_REACH, _LEAST_REACH = 4, 10.0  # from a picture's middle to its edge: in radii of a crown, and in metres
_MOST_PIXELS = 60  # along that reach
_WHITE = 99.5  # the percentile of the visible bands that is drawn as white
_OUTLINE = "#ffd400"


def cut_pictures(
    layers: ForestLayers,
    photographs: Sequence[Photograph],
    crs: str,
    radius: float,
    shown: Sequence[Sequence[float]],
    read: Read,
) -> dict[str, Array]:
    """Cut the visible bands and the map around each crown that is `shown`, as (id, x, y, score)."""
    fine, pictures, maps = layers.fine, [], []
    reach = min(math.ceil(max(_REACH * radius, _LEAST_REACH) / fine.cell), _MOST_PIXELS)
    for _, x, y, _ in shown:
        middle = RasterGrid.around(Bounds(x, y, x, y), fine.cell, (fine.west, fine.north))
        window = middle.part(-reach, -reach, 2 * reach + 1, 2 * reach + 1)
        pictures.append(balanced_mosaic(near(photographs, window), window, crs)[:3])
        maps.append(np.zeros(window.shape, bool))
        if part := fine.under(window.bounds):
            maps[-1][window.slices(part)] = read(layers.dead, part) == 1
    if not pictures:
        return {}
    scaled = np.nan_to_num(np.array(pictures) / np.nanpercentile(pictures, _WHITE)).clip(0, 1)
    return {
        "dead_pictures": np.rint(255 * np.moveaxis(scaled, 1, -1)).astype(np.uint8),
        "dead_maps": np.array(maps),
        "dead_shown": np.array(shown),
    }


def dead_tree_line(dead: JsonRecord) -> str:
    source = "from" if dead["fitted"] else "by a stored model of"
    return (
        f"Dead trees: {counted(dead['crowns'], 'crown')} on {hectares(dead['hectares'])} ha, {source} "
        f"{counted(dead['marks'], 'mark')}."
    )


def dead_tree_section(record: JsonRecord, detail: Mapping[str, Array]) -> ReportSection:
    """The report's section. `record` is the forest's part of run.json."""
    text = (
        f"{dead_tree_line(record['dead_trees'])} The sheet shows finds that you did not mark, with their id "
        "and score, and ends with the least certain. To correct them, copy maps/dead_trees.gpkg, write dead "
        f"or not dead in its column '{VERDICT}', and give the copy as {DEAD_KEY}.corrections."
    )
    (file,) = (name for name in record["maps"] if name.startswith("maps/dead_trees."))
    figures = [_draw_sheet(record, detail)] if "dead_shown" in detail else []
    return ReportSection("Dead trees", text, {"dead crowns": file}, figures=figures)


def _draw_sheet(record: JsonRecord, detail: Mapping[str, Array]) -> bytes:
    """Draw the pictures as one image, since an axis for each would take seconds."""
    count, side = detail["dead_maps"].shape[:2]
    gap, rows, picture = math.ceil(side / 4), math.ceil(count / _ACROSS), io.BytesIO()
    sheet = np.full((rows * (side + gap), _ACROSS * (side + 2), 3), 255, np.uint8)
    dead = np.zeros(sheet.shape[:2])
    with drawing(picture, f"Dead crowns{simulated_label(record)}", 9, 0.5 + 1.32 * rows) as figure:
        axes = figure.subplots()
        for i, (number, _, _, score) in enumerate(detail["dead_shown"]):
            top, left = i // _ACROSS * (side + gap) + gap, i % _ACROSS * (side + 2)
            place = np.s_[top : top + side, left : left + side]
            sheet[place], dead[place] = detail["dead_pictures"][i], detail["dead_maps"][i]
            axes.text(left + side / 2, top - 1, f"id {number:.0f}: {score:.0f}", ha="center", va="bottom")
        axes.imshow(sheet, interpolation="nearest")
        axes.contour(dead, [0.5], colors=_OUTLINE, linewidths=0.6)
        axes.set_axis_off()
    return picture.getvalue()
