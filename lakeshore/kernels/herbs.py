"""Height statistics of herbaceous vegetation in each cell or plot, for the floodplain product.

A labelling is a way to tell vegetation points from ground points. There are three: a fixed threshold, and the
two that `kernels.labelling` fits to the histogram of heights.
"""

import math

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.groups import moments_of, percentile
from lakeshore.kernels.labelling import (
    BIN,
    fit_gaussian,
    fit_harris,
    gaussian_excess,
    histogram,
    inflection,
    upper_limb,
)

LABELLINGS = ("threshold", "inflection", "gaussian")
_PERCENTS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 96, 97, 98, 99, 100)
STATISTICS = ("mean", "mode", "sd", "var", "skew", "kurt", "cv", *(f"d{percent}" for percent in _PERCENTS))
COLUMNS = (*STATISTICS, "pi", "count")  # for each labelling
CURVES = ("inflection_height", "ground_mode", "ground_sd", "cover")
_LEAST = 3  # the fewest vegetation points for which statistics are given
_COUNT = len(COLUMNS)


@kernel
def herb_statistics(
    heights: Array, starts: Array, totals: Array, threshold: float, highest: float, seed: int
) -> tuple[Array, Array]:
    """Compute each group's statistics under every labelling, and what the fitted curves say of it.

    `heights` and `starts` are as `sorted_groups` gives them, and `totals` counts all points of each group.
    Returns arrays of (labellings, COLUMNS, groups) and (CURVES, groups). An inflection above `highest` is a
    failed fit. The cover is the share of points above the threshold, less twice what the ground's noise would
    put there.
    """
    found, curves = np.full((3, _COUNT, len(totals)), np.nan), np.full((4, len(totals)), np.nan)
    for group, total in enumerate(totals):
        values = heights[starts[group] : starts[group + 1]]
        if len(values) == 0:
            continue
        first, counts = histogram(values)
        above = values[np.searchsorted(values, threshold, "right") :]
        _describe(above, total, found[0, :, group])
        bend = inflection(*fit_harris(*upper_limb(first, counts)))
        if bend <= highest:
            curves[0, group] = bend
            _describe(values[np.searchsorted(values, bend, "right") :], total, found[1, :, group])
        mode, deviation, number = fit_gaussian(values, first, counts)
        noise = 0.0
        if deviation > 0 and mode <= threshold:  # else it is the peak of a closed stand, and not the ground's
            curves[1, group], curves[2, group] = mode, deviation
            _describe(
                gaussian_excess(values, first, counts, (mode, deviation, number), seed),
                total,
                found[2, :, group],
            )
            lower = values[: np.searchsorted(values, 0.0)]
            noise = (
                len(lower) * math.erfc(threshold / np.sqrt(2 * (lower**2).sum() / len(lower)))
                if len(lower)
                else 0.0
            )
        curves[3, group] = max(len(above) - 2 * noise, 0.0) / total
    return found, curves


@helper
def _describe(heights: Array, total: int, found: Array) -> None:
    """Write the COLUMNS of these vegetation heights into `found`."""
    count = found[-1] = len(heights)
    if count < _LEAST or heights[0] == heights[-1]:
        return
    mean, variance, skewness, kurtosis = moments_of(heights)
    variance *= count / (count - 1)
    first, counts = histogram(heights)
    mode = (np.argmax(counts) + first + 0.5) * BIN
    found[:7] = (mean, mode, np.sqrt(variance), variance, skewness, kurtosis, np.sqrt(variance) / mean)
    for i, percent in enumerate(_PERCENTS):
        found[7 + i] = percentile(heights, np.float64(percent))
    found[-2] = count / total / (heights[-1] - heights[0])  # equation 3
