"""Computes the eight layers that the wetland rules read (section 3.3 of the paper).

Strips differ in height, so no value mixes them. Each layer is computed for every strip by itself, and a cell
then takes the value of the strip that was chosen for it.
"""

import numpy as np

from lakeshore.engine.stages.definitions import PointWindow, Rasters
from lakeshore.grid.points import STEPS
from lakeshore.grid.strips import HEIGHT_CELL, Passes, StripChoice
from lakeshore.grid.tiles import BLOCK, Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS
from lakeshore.kernels.binning import bin_sum
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.partitioning import take
from lakeshore.kernels.patches import window_cells, window_variance
from lakeshore.kernels.planes import moving_planes
from lakeshore.products.wetland.density import Thinning, thin
from lakeshore.products.wetland.dropout_counts import count_dropouts

REFLECTANCE = Layer("wetland/reflectance", 1.0, "1", "Mean reflectance")
DSM = Layer("wetland/dsm", HEIGHT_CELL, "m", "Highest point")
DTM = Layer("wetland/dtm", 10.0, "m", "Lowest point")
NDSM = Layer("wetland/ndsm", HEIGHT_CELL, "m", "Highest point above the lowest of its 10 m cell")
DTM_VARIANCE = Layer("wetland/dtm_variance", 10.0, "m2", "Variance of the lowest point over 3 x 3 cells")
SIGMA_Z = Layer("wetland/sigma_z", 1.0, "m", "Standard deviation of heights about a moving plane")
GRID_VARIANCE = Layer("wetland/grid_variance", 1.0, "m2", "Variance of the moving planes over 3 x 3 cells")
DROPOUTS = Layer("wetland/dropouts", 5.0, "1", "Gaps in the pulse sequence")
FEATURES = (REFLECTANCE, DSM, DTM, NDSM, DTM_VARIANCE, SIGMA_Z, GRID_VARIANCE, DROPOUTS)

HALO = BLOCK  # metres; the widest window is the DTM's 3 × 3
PLANE_RADIUS = 2.5  # metres
FEWEST_PLANE_POINTS = 4  # three fit any plane exactly, and would pass for calm water
PLANE_DAMPING = 0.02  # metres


def compute_features(window: PointWindow, density: float | None) -> Rasters:
    """Compute the FEATURES of a window. `density` is the points/m² that the rules were made for."""
    passes, heights, choice = window.passes, window.heights, window.choice
    dsm = np.where(heights.echoes > 0, heights.highest, np.nan)
    dtm = heights.lowest.min(axis=(1, 2), keepdims=True).astype(np.float64)

    thinning = thin(passes, density)
    sigma_z, grid_variance = _roughness(choice, thinning, window.core)
    return {
        REFLECTANCE.name: choice.paste(_mean_reflectance(passes)),
        DSM.name: choice.paste(dsm, STEPS),
        DTM.name: choice.paste(dtm, STEPS),
        NDSM.name: choice.paste(dsm - dtm, STEPS),
        DTM_VARIANCE.name: choice.paste(window_variance(dtm, passes.links, choice.wanted(1)), STEPS**2),
        SIGMA_Z.name: choice.paste(sigma_z, STEPS),
        GRID_VARIANCE.name: choice.paste(grid_variance, STEPS**2),
        DROPOUTS.name: count_dropouts(window, choice, thinning, DROPOUTS.cells(BLOCK)),
    }


def _mean_reflectance(passes: Passes) -> Array:
    cells = REFLECTANCE.cells(BLOCK)
    values = passes.points["reflectance"]
    measured = values != NO_REFLECTANCE
    if not measured.any():
        return np.full((len(passes), cells, cells), np.nan)
    bins = passes.bins(cells)
    if not measured.all():
        bins, values = bins[measured], values[measured]
    total, count = bin_sum(bins, values, len(passes) * cells**2)
    with np.errstate(invalid="ignore"):
        return (total / (count * float(REFLECTANCE_STEPS))).reshape(-1, cells, cells)


def _roughness(choice: StripChoice, thinning: Thinning, core: Bounds | None) -> tuple[Array, Array]:
    """Compute sigma z and the grid variance from moving planes.

    The planes are the costliest step, so the halo gets only those that the core's 3 × 3 windows read.
    """
    passes, kept = choice.passes, thinning.kept
    wanted = choice.wanted(SIGMA_Z.cells(BLOCK))
    if core:
        y, x = (BLOCK * index for index in np.divmod(passes.block, passes.columns))
        wanted[(x < core.west) | (x >= core.east) | (y < core.south) | (y >= core.north)] = False
    columns = (*(passes.points[axis] for axis in "xyz"), passes.labels)
    x, y, z, labels = (column if kept is None else take(column, kept) for column in columns)
    surface, sigma_z = moving_planes(
        x,
        y,
        z,
        labels,
        passes.links,
        window_cells(wanted, passes.links),
        BLOCK * STEPS,
        round(PLANE_RADIUS * STEPS),
        FEWEST_PLANE_POINTS,
        PLANE_DAMPING * STEPS,
    )
    return sigma_z, window_variance(surface, passes.links, wanted)
