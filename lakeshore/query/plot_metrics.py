"""The metrics of the points in one plot. docs/metrics.md defines each.

Those of height, intensity and returns have the names and the definitions of lidR's `stdmetrics`.
"""

import math

import numpy as np

from lakeshore.grid.classes import Meaning
from lakeshore.grid.points import STEPS, Columns
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.groups import moments_of
from lakeshore.products.structure.metrics import ground_and_plants, metrics_of_groups
from lakeshore.products.structure.settings import StructureSettings

CANOPY_FROM = 2.0  # metres
_PERCENTS, _INTENSITY_PERCENTS = range(5, 100, 5), range(10, 100, 20)
_SLICES, _RETURNS = 10, 5
_PLANE_WIDTH = 50 * STEPS  # a wider plot is shrunk to this for its plane, whose sums would overflow
USUAL = (
    *("zmax", "zmean", "zsd", "zskew", "zkurt", "zentropy", "pzabovezmean", "pzabove2"),
    *(f"zq{percent}" for percent in _PERCENTS),
    *(f"zpcum{number}" for number in range(1, _SLICES)),
    "canopy_cover",
    *("itot", "imax", "imean", "isd", "iskew", "ikurt", "ipground"),
    *(f"ipcumzq{percent}" for percent in _INTENSITY_PERCENTS),
    *(f"p{number}th" for number in range(1, _RETURNS + 1)),
    "pground",
)


def metric_names(structure: StructureSettings) -> list[str]:
    return [*USUAL, *(layer.name.partition("/")[2] for layer in structure.layers)]


def plot_metrics(points: Columns, structure: StructureSettings) -> dict[str, float]:
    """The metrics of one or more points with their `height`. One that is not defined for them is left out."""
    heights, one_group = points["height"], np.zeros(len(points["x"]), np.int32)
    ground, _ = ground_and_plants(structure, one_group, 1, points, heights)
    shrink = max(np.ptp(points["x"]), np.ptp(points["y"])) // _PLANE_WIDTH + 1
    near = {axis: ((points[axis] - points[axis].min()) // shrink).astype(np.int32) for axis in "xy"}
    rows = metrics_of_groups(structure, one_group, 1, points | near, heights)
    heights = np.where(points["meaning"] == Meaning.GROUND, 0, heights)  # as above a triangulated terrain
    return {
        **_of_height(np.sort(heights)),
        **_of_returns(points["return_number"], heights, ground),
        **_of_intensity(points["intensity"].astype(float), heights, ground),
        **{layer.name.partition("/")[2]: row[0] for layer, row in zip(structure.layers, rows, strict=True)},
    }


def _moments(prefix: str, ordered: Array) -> dict[str, float]:
    mean, variance, skewness, excess = moments_of(ordered)
    deviation = math.sqrt(variance * len(ordered) / (len(ordered) - 1)) if len(ordered) > 1 else math.nan
    found = {"max": ordered[-1], "mean": mean, "sd": deviation, "skew": skewness, "kurt": excess + 3}
    return {prefix + name: value for name, value in found.items()}


def _of_height(z: Array) -> dict[str, float]:
    """`z` is in rising order."""
    found, top = _moments("z", z), z[-1]
    found |= {"pzabovezmean": 100 * np.mean(z > found["zmean"]), "pzabove2": 100 * np.mean(z > CANOPY_FROM)}
    found |= {f"zq{p}": value for p, value in zip(_PERCENTS, np.percentile(z, _PERCENTS), strict=True)}
    if len(between := z[(z > 0) & (z < top)]):
        under = np.searchsorted(between, np.arange(1, _SLICES) * (top / _SLICES))
        found |= {f"zpcum{number}": 100 * count / len(between) for number, count in enumerate(under, 1)}
    if top >= CANOPY_FROM:
        shares = np.bincount(np.clip(z, 0, math.ceil(top) - 1).astype(int)) / len(z)
        found["zentropy"] = -sum(s * math.log(s) for s in shares if s) / math.log(math.ceil(top))
    return found


def _of_returns(numbers: Array, heights: Array, ground: Array) -> dict[str, float]:
    found = {f"p{number}th": 100 * np.mean(numbers == number) for number in range(1, _RETURNS + 1)}
    if (first := numbers == 1).any():
        found["canopy_cover"] = 100 * np.mean(heights[first] > CANOPY_FROM)
    return found | {"pground": 100 * ground.mean()}


def _of_intensity(intensity: Array, heights: Array, ground: Array) -> dict[str, float]:
    """A survey whose intensities are all 0 has recorded none."""
    if not (total := intensity.sum()):
        return {}
    found = _moments("i", np.sort(intensity)) | {
        "itot": total,
        "ipground": 100 * intensity[ground].sum() / total,
    }
    for percent, level in zip(_INTENSITY_PERCENTS, np.percentile(heights, _INTENSITY_PERCENTS), strict=True):
        found[f"ipcumzq{percent}"] = 100 * intensity[heights <= level].sum() / total
    return found
