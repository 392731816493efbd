"""Keeps shadows and a cell of misregistration from passing for change. The paper has neither step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import all_around, any_around
from lakeshore.products.fusion.gaussians import Gaussians
from lakeshore.products.fusion.layers import SHADOW, SUN
from lakeshore.products.fusion.naming import TREES, WATER

_SHADE = 0.75  # of the trees' infrared, under which a cell is dark
_SHADOW = 6.0  # metres; half the length of a tree's shadow. Larger cells show no shadows
_MOST_CELLS = 8  # of that half length, so that all of this stays within the halo
_INLET = 14  # cells that water is followed from a lake into its narrow arms
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class ChangeCheck:
    """Gives each cell of a date its earlier cluster back, unless its change of land cover is confirmed."""

    bands: tuple[Layer, ...]
    model: dict[str, Any]
    covers: list[int]  # the land cover of each cluster
    shadow: Layer  # of this date, which it makes
    earlier_shadows: tuple[Layer, ...]  # the first choice first
    fused: Layer

    @property
    def inputs(self) -> tuple[Layer, ...]:
        return (*self.earlier_shadows, self.fused)

    def __call__(
        self, labels: Array, before: Array, rasters: Rasters, grid: RasterGrid
    ) -> tuple[Array, Array]:
        """Return the corrected `labels`, and the shadow layer. `before` has the earlier dates' codes."""
        covers, model = np.array([0, *self.covers], np.uint8), Gaussians.from_json(self.model)
        now, shaded = covers[labels + 1], np.zeros(grid.shape, bool)
        if reach := min(int(_SHADOW / grid.cell), _MOST_CELLS):
            # The shadows of a first date would stay in all later ones, so the fused labels precede it.
            usable = np.r_[False, (model.cells > 0) & (covers[1:] != WATER.code)]
            fused = rasters[self.fused.name]
            before = np.where((before == 0) & usable[fused], fused, before)
            if (weights := model.cells * (covers[1:] == TREES.code)).any():
                red, green, _, nir = (rasters[band.name] for band in self.bands)
                lit = np.average(model.means, axis=0, weights=weights)
                dim, trees = nir < _SHADE * lit[3], (now == TREES.code) | (covers[before] == TREES.code)
                shaded = find_shadows(dim, red + green < lit[0] + lit[1], trees, now == WATER.code, reach)
        hidden = shaded | (first_code(rasters, self.earlier_shadows, grid) == SHADOW)
        kept = unconfirmed(covers[before], now, hidden)
        light = np.where(now > 0, np.where(shaded, SHADOW, SUN), 0).astype(np.uint8)
        return np.where(kept, before.astype(labels.dtype) - 1, labels), light


def first_code(rasters: Rasters, layers: Sequence[Layer], grid: RasterGrid) -> Array:
    """In each cell the code of the first of these layers that has one, or 0."""
    codes = np.zeros(grid.shape, np.uint8)
    for layer in layers:
        codes = np.where(codes > 0, codes, rasters[layer.name])
    return codes


def find_shadows(dim: Array, dark: Array, trees: Array, water: Array, reach: int) -> Array:
    """Mark the cells that are `dim` in the infrared and `dark` to the eye, near lit trees, and not a lake.

    A shadow is at most twice `reach` cells long, and a lake is wider.
    """
    wide = any_around(all_around(dim & (dark | water), reach), reach + 1)
    lake = wide | ndimage.binary_dilation(wide & water, _TOUCHING, _INLET, water)
    return dim & dark & ~lake & any_around(trees & ~dim, 2 * reach)


def unconfirmed(before: Array, after: Array, hidden: Array) -> Array:
    """Mark the cells whose land cover differs, where a shadow or a shift by one cell may be the cause.

    A change is confirmed in a cell that is not `hidden` by a shadow, had no neighbour of its new cover, and
    lies in a changed square of 2 by 2 cells. It then holds for the changed cells beside that one too. A cover
    of 0 is not known.
    """
    changed, sure = (before != after) & (before > 0) & (after > 0), np.zeros(before.shape, bool)
    for cover in np.flatnonzero(np.bincount(after[changed])):
        sure |= (after == cover) & ~any_around(before == cover, 1)
    sure &= ~hidden & ndimage.binary_opening(changed, np.ones((2, 2), bool))
    return changed & ~any_around(sure, 1)
