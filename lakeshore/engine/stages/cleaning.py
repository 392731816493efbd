"""Takes out of a window the points that products must not see: noise, wires, and what lies under water.

The noise filter reads a stream of occupied voxels, which reaches further than the points and every stream
that it marks. So one decision serves them all, whichever files the echoes came from, and tiling never shows.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lakeshore.engine.stages.definitions import PointStage, PointStream, PointWindow, Rasters
from lakeshore.grid.classes import in_landscape
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.noise import REACH, beyond_limits, floors_and_ceilings
from lakeshore.kernels.noise_limits import NO_CEILING, NO_FLOOR, NoiseLimits
from lakeshore.kernels.sampling import move_to_end
from lakeshore.kernels.voxels import merge_slabs, occupied_slabs

NOISE_REVISION = 1  # raise it when the same input would give other values
CELL, LEVEL = 2.5, 0.25  # metres: the side and the height of a voxel
CELL_STEPS, LEVEL_STEPS = round(CELL * STEPS), round(LEVEL * STEPS)
LIMITS = NoiseLimits(  # heights are in levels
    tolerance=2,
    under_bare=4,
    under_plants=16,
    under_rough=28,
    under_sparse=90,
    support=3,
    spread=12,
    fewest=3,
    least_gap=20,
    sparse_gap=380,
    scatter_gap=8,
    cloud_gap=180,
)
FLOOR = Layer("survey/noise_floor", CELL, "m", "Height under which echoes were noise")
CEILING = Layer("survey/noise_ceiling", CELL, "m", "Height from which on echoes were noise")
NOISE = "noise"  # a column that marks the rows of a point stream, if it has that field
LOW, HIGH, DOUBLED = "low_noise", "high_noise", "doubled"  # what the marker of CLEANING_STAGE counts
_VOXEL_FIELDS = {"x": np.int32, "y": np.int32, "slab": np.int32, "levels": np.uint64, "spots": np.uint64}
_LIMITS = "noise limits"  # their key in a window's cache


def _voxels_of(points: Columns) -> tuple[Columns, Mapping[str, int]]:
    x, y, z = (points[axis] for axis in "xyz")
    places, levels, spots = occupied_slabs(x, y, z, in_landscape(points["meaning"]), CELL_STEPS, LEVEL_STEPS)
    x, y = (places[:, axis].astype(np.int64) * CELL_STEPS for axis in (0, 1))
    return {"x": x, "y": y, "slab": places[:, 2].copy(), "levels": levels, "spots": spots}, {}


VOXEL_STREAM = PointStream("voxels", _VOXEL_FIELDS, NOISE_REVISION, _voxels_of, round(REACH * CELL), 0.5, 20)
"""Its halo counts from the widest of the streams that have the field NOISE."""


def _limit_layers(window: PointWindow) -> Rasters:
    side = FLOOR.cells(window.side)
    floor, ceiling = window.shared.get(
        _LIMITS, (np.full((side, side), none) for none in (NO_FLOOR, NO_CEILING))
    )
    return {
        FLOOR.name: np.where(floor == NO_FLOOR, np.nan, floor * LEVEL)[::-1],
        CEILING.name: np.where(ceiling == NO_CEILING, np.nan, (ceiling + 1) * LEVEL)[::-1],
    }


CLEANING_STAGE = PointStage(
    "survey-cleaning", (FLOOR, CEILING), NOISE_REVISION, 0, _limit_layers, needs_flight=False
)
"""Stores the filter's decision for those who read the points again. Its markers count what was removed."""


def clean(
    window: PointWindow, point_streams: Sequence[PointStream], counts: Counter[str]
) -> tuple[PointWindow, PointWindow]:
    """Return a window without its noise, and one with the points of the landscape alone.

    The noise in the window's core is added to `counts`. The points are reordered in place, which spares a
    copy.
    """
    points, streams, shared = window.points, dict(window.streams), {}
    if voxels := streams.pop(VOXEL_STREAM.name, None):
        wide = next(stream.halo for stream in point_streams if stream.name == VOXEL_STREAM.name)
        marked = [stream for stream in point_streams if NOISE in stream.fields]
        used = max((s.used_halo(streams[s.name]) if s.used_halo else s.halo for s in marked), default=0)
        limits = _find_limits(voxels, window.side + 2 * wide, wide - used - VOXEL_STREAM.halo)
        for stream in marked:
            columns = streams[stream.name]
            columns[NOISE][_noise_in(columns, limits, wide - stream.halo)[0]] = True
        rows, is_high = _noise_in(points, limits, wide)
        rows, is_high = rows[is_noise := in_landscape(points["meaning"][rows])], is_high[is_noise]
        inside = within(select({axis: points[axis] for axis in "xy"}, rows), window.core)
        counts.update({LOW: int((inside & ~is_high).sum()), HIGH: int((inside & is_high).sum())})
        points, margin = _without(points, rows), FLOOR.cells(wide)
        shared[_LIMITS] = [limit[margin:-margin, margin:-margin] for limit in limits]
    denoised = replace(window, points=points, streams=streams, shared=shared)
    if not len(others := np.flatnonzero(~in_landscape(points["meaning"]))):
        return denoised, denoised
    return denoised, replace(denoised, points=_without(points, others), shared=dict(shared))


def within(points: Columns, box: Bounds | None) -> Array:
    """Mark the points in a box of cells, which is in metres from their origin. None holds them all."""
    west, south, east, north = (edge * STEPS for edge in box or (-np.inf, -np.inf, np.inf, np.inf))
    return (points["x"] >= west) & (points["x"] < east) & (points["y"] >= south) & (points["y"] < north)


def _find_limits(voxels: Columns, metres: int, unused: int) -> tuple[Array, Array]:
    """The floors and ceilings of a square of so many metres, leaving out the voxels of its `unused` rim."""
    if unused:
        inside = np.flatnonzero(within(voxels, Bounds(0, 0, metres, metres).grown(-unused)))
        voxels = select(voxels, inside)
    side = FLOOR.cells(metres)
    cells = voxels["y"] // CELL_STEPS * side + voxels["x"] // CELL_STEPS
    merged = merge_slabs(cells, voxels["slab"], voxels["levels"], voxels["spots"], side)
    return floors_and_ceilings(merged, LIMITS)


def _noise_in(rows: Columns, limits: tuple[Array, Array], margin: int) -> tuple[Array, Array]:
    """The indices of the noise, and which of it is high. The limits begin `margin` metres before the rows."""
    return beyond_limits(rows["x"], rows["y"], rows["z"], *limits, margin * STEPS, CELL_STEPS, LEVEL_STEPS)


def _without(points: Columns, rows: Array) -> Columns:
    count = len(points["x"])
    for values in points.values() if len(rows) else ():
        move_to_end(values.view(f"u{values.itemsize}"), rows, count)
    return select(points, slice(count - len(rows)))
