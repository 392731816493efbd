"""Cuts the windows that the model is fitted to: some around the marks, and some from anywhere.

Their number is bounded, so a fit takes no longer for a country than for a few hectares.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import Affine
from rasterio.features import rasterize

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.dead.marks import Marks
from lakeshore.products.forest.photographs import Photograph, balanced_mosaic, near, random_subset

_SIDE, _MARGIN = 128, 32  # cells of a window, and around it for the features
_WITH_DEAD, _WITH_REFUTED, _ANYWHERE = 32, 16, 48  # the most windows of each kind
_MOST_LISTED = 1000  # windows of a photograph


@dataclass(frozen=True)
class Window:
    """The balanced bands of one window with its margin, and the marks on them."""

    bands: Array
    usable: Array  # the cells with a value, without the margin
    marks: Array  # in each cell the row of its mark, from 1, or 0


def choose_windows(grid: RasterGrid, photographs: Sequence[Photograph], marks: Marks) -> list[RasterGrid]:
    """Choose the windows. The choice depends on the positions alone, not on the order of the marks."""

    def under(boxes: Sequence[Bounds], most: int) -> list[RasterGrid]:
        return random_subset(sorted({window for box in boxes for window in grid.windows(_SIDE, box)}), most)

    chosen = [
        under([Bounds(*box) for box in shapely.bounds(marks.outlines(dead).shapes)], most)
        for dead, most in ((True, _WITH_DEAD), (False, _WITH_REFUTED))
    ]
    some = random_subset(photographs, _ANYWHERE)
    chosen.append(under([box for photo in some for box in _places(photo.box, grid.cell)], _ANYWHERE))
    return sorted({window for kind in chosen for window in kind})


def _places(box: Bounds, cell: float) -> list[Bounds]:
    """The box of a photograph, or random places in it if it has too many windows to list."""
    if box.width * box.height < _MOST_LISTED * (_SIDE * cell) ** 2:
        return [box]
    corners = np.random.default_rng(0).uniform(box[:2], box[2:], (_ANYWHERE, 2)).tolist()
    return [Bounds(x, y, x + cell, y + cell) for x, y in corners]


def read_window(
    grid: RasterGrid, photographs: Sequence[Photograph], crs: str, marks: Marks, window: RasterGrid
) -> Window:
    wider = grid.with_halo(window, _MARGIN)
    bands, usable = balanced_mosaic(near(photographs, wider), wider, crs), np.zeros(wider.shape, bool)
    usable[wider.slices(window)] = ~np.isnan(bands[0][wider.slices(window)])
    rows = np.flatnonzero(shapely.intersects(marks.shapes, shapely.box(*wider.bounds)))
    numbers = np.zeros(wider.shape, np.int32)
    if len(rows):  # a mark that holds no cell's centre still has the cell under its middle
        rows = rows[np.argsort(~marks.dead[rows], kind="stable")]
        shapes = [*shapely.point_on_surface(marks.shapes[rows]), *marks.shapes[rows]]
        pairs = zip(shapes, 2 * (rows + 1).tolist(), strict=True)
        rasterize(pairs, out=numbers, transform=Affine(*wider.transform))
    return Window(bands, usable, numbers)
