"""Maps the dead crowns of one image tile: the model's scores, a graph cut, and the centre of each crown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.distances import distance_to
from lakeshore.kernels.expansion import expand
from lakeshore.kernels.hashing import cell_random
from lakeshore.kernels.morphology import any_around, highest_around
from lakeshore.kernels.pyramids import smoothed
from lakeshore.products.forest.canopy import Canopy
from lakeshore.products.forest.dead.features import REACH
from lakeshore.products.forest.dead.marks import Marks
from lakeshore.products.forest.dead.model import DeadTreeModel
from lakeshore.products.forest.layers import CENTRE, DEAD, DOUBTFUL, NODATA, ForestLayers
from lakeshore.products.forest.photographs import Photograph, balanced_mosaic

HALO = REACH + 24  # cells; the rest is for the graph cut and the centres
TOUCHING = np.ones((3, 3), bool)  # cells that share a corner are connected
_BETA, _NEIGHBOURS = 0.02, 8  # of the graph cut, whose costs are scores
_DOUBTFUL = 0.3  # of the threshold; what scores more, and the cell beside it, stays in the forest mask
_FROM_PEAK = 10  # cells that a crown may reach from where it has the model's peak score
_LEAN = 2.0  # metres by which a crown may stand elsewhere in the photograph than in the lidar
_DEEPEST = 8  # cells from a crown's rim, and between two centres, that are told apart


@dataclass(frozen=True)
class DeadTreeMapper:
    """Computes the scores and the dead crowns of one image tile."""

    layers: ForestLayers
    crs: str
    model: DeadTreeModel
    photographs: Sequence[Photograph]
    marks: Marks
    canopy: Canopy | None
    exclude: Outlines

    def __call__(self, rasters: Rasters, grid: RasterGrid) -> Rasters:
        scores = self.model.scores(balanced_mosaic(self.photographs, grid, self.crs))
        seen, threshold = ~np.isnan(scores), np.float32(self.model.threshold)
        if self.canopy:
            tall, lean = self.canopy.share(rasters, grid), round(_LEAN / grid.cell)
            scores[seen & (highest_around(tall, lean) == 0)] = 0
        marked, refuted = (self.marks.outlines(dead).cover(grid) for dead in (True, False))
        refuted |= self.exclude.cover(grid)
        scores[marked & seen], scores[refuted & seen] = 1, 0
        dead = expand(np.stack([scores, np.full_like(scores, threshold)], -1), _BETA, _NEIGHBOURS) == 1
        peaks = dead & (scores >= self.model.peak)
        dead = ndimage.binary_dilation(peaks, TOUCHING, _FROM_PEAK, dead)
        dead = (dead | marked) & ~refuted & seen

        codes = any_around((scores > _DOUBTFUL * threshold) | dead, 1) * ~refuted * np.uint8(DOUBTFUL)
        codes[dead] = DEAD
        codes[find_centres(dead, self.model.crown_radius, grid)] = CENTRE
        codes[~seen] = NODATA
        percent = np.where(seen, np.rint(100 * scores), NODATA).astype(np.uint8)
        return {self.layers.dead_crowns.name: codes, self.layers.dead_score.name: percent}


def find_centres(dead: Array, radius: float, grid: RasterGrid) -> tuple[Array, ...]:
    """The row and column of each crown's centre: the cell farthest from the rim within `radius` metres.

    So crowns that touch are told apart by the neck between them, and every patch has a centre.
    """
    if not dead.any():
        return np.nonzero(dead)
    depth = smoothed(distance_to(~dead, _DEEPEST))
    depth = np.where(dead, depth + 0.01 * cell_random(*grid.centres(), 0), 0)  # no two are equal
    reach = int(np.clip(round(1.5 * radius / grid.cell), 2, _DEEPEST))
    centres = dead & (depth == highest_around(depth, 1))
    for row, column in zip(*np.nonzero(centres & (depth < highest_around(depth, reach))), strict=True):
        top, left = max(row - reach, 0), max(column - reach, 0)
        around = depth[top : row + reach + 1, left : column + reach + 1]
        patches = ndimage.label(around > 0, TOUCHING)[0]
        centres[row, column] = (
            around[patches == patches[row - top, column - left]].max() == depth[row, column]
        )
    return np.nonzero(centres)
