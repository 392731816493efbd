"""Curves fitted to a histogram of heights, to tell vegetation from ground (Straatsma and Middelkoop).

One is a Harris function, whose inflection is the threshold. The other is a normal distribution of the
ground's heights, and what exceeds it is vegetation.

Heights are metres in rising order. Bin i reaches from i × BIN to (i + 1) × BIN.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.hashing import mix

BIN = 0.02
# The fewest that the paper uses. With more, tall and dense herbs draw the curve away from the ground's peak.
LIMB_BINS = 15
_PEAK_BINS = 8  # the ground's peak lies within this many bins above 0
_MODE_BINS = 7
_STEPS, _SETTLED = 200, 1e-12


@kernel
def histogram(heights: Array) -> tuple[int, Array]:
    """The number of the first bin, and the counts from there to the last, with room for the upper limb."""
    bins = np.floor(heights / BIN + 1e-6).astype(np.int64)
    first = min(bins[0], 0)
    return first, np.bincount(bins - first, minlength=_PEAK_BINS + LIMB_BINS - first)


@kernel
def upper_limb(first: int, counts: Array) -> tuple[Array, Array]:
    """The centres and counts of LIMB_BINS from the ground's peak upwards. Equation 1 needs heights over 0."""
    peak = np.argmax(counts[-first : _PEAK_BINS - first])
    return (np.arange(LIMB_BINS) + peak + 0.5) * BIN, counts[peak - first :][:LIMB_BINS].astype(np.float64)


@kernel
def fit_harris(h: Array, y: Array) -> tuple[float, float, float]:
    """Fit a, b and c of y = 1 / (a + b h^c) by Levenberg and Marquardt's least squares, or return NaN.

    It is fitted as peak / (1 + (h / width)^c) in the logarithms of the three, which are then of one scale.
    """
    if not y[0] > 0:
        return np.nan, np.nan, np.nan
    logs, half = np.log(h), np.argmax(y <= y[0] / 2)
    best, damping = np.array([np.log(y[0]), np.log(h[half]), 1.0]), 0.001
    cost, curvature, slope = _harris_terms(logs, y, best)
    for _ in range(_STEPS):
        step = _solve(curvature + damping * np.diag(np.diag(curvature) + 1e-9), slope)
        trial = best + step / max(np.abs(step).max(), 1.0)
        terms = _harris_terms(logs, y, trial)
        if not terms[0] <= cost:
            damping *= 10
        else:
            settled = cost - terms[0] <= _SETTLED * cost
            best, damping = trial, damping / 5
            cost, curvature, slope = terms
            if settled:
                break
        if damping > 1e9:
            break
    peak, width, c = np.exp(best)
    return 1 / peak, 1 / (peak * width**c), c


@helper
def _harris_terms(logs: Array, y: Array, guess: Array) -> tuple[float, Array, Array]:
    """The sum of squared residuals r at `guess`, with JᵀJ and Jᵀr for the Jacobian J."""
    peak, c = np.exp(guess[0]), np.exp(guess[2])
    cost, curvature, slope = 0.0, np.zeros((3, 3)), np.zeros(3)
    for i in range(len(y)):
        power = c * (logs[i] - guess[1])
        share = 1 / (1 + np.exp(min(power, 300.0)))
        value = peak * share
        change = (value, value * (1 - share) * c, -value * (1 - share) * power)
        cost += (y[i] - value) ** 2
        for j in range(3):
            slope[j] += change[j] * (y[i] - value)
            for k in range(3):
                curvature[j, k] += change[j] * change[k]
    return cost, curvature, slope


@helper
def _solve(matrix: Array, right: Array) -> Array:
    """Solve a symmetric 3 × 3 system by Cramer's rule. A singular one gives NaN."""
    crosses = np.cross(matrix[np.array([1, 2, 0])], matrix[np.array([2, 0, 1])])
    return (crosses * right).sum(axis=1) / (crosses[0] * matrix[0]).sum()


@kernel
def inflection(a: float, b: float, c: float) -> float:
    """The height at which the Harris function's second derivative is largest. NaN unless c > 1."""
    if not c > 1:
        return np.nan
    root = (2 * (c * c - 1) + c * np.sqrt(3 * (c * c - 1))) / ((c + 1) * (c + 2))  # of the third derivative
    return (root * a / b) ** (1 / c)


@kernel
def fit_gaussian(heights: Array, first: int, counts: Array) -> tuple[float, float, float]:
    """Fit the ground's normal distribution.

    Returns the weighted mode, the deviation of the points under it, and twice their number (section 2.3).
    """
    most = np.argsort(-counts, kind="mergesort")[:_MODE_BINS]
    mode = ((most + first + 0.5) * counts[most]).sum() / counts[most].sum() * BIN
    lower = heights[: np.searchsorted(heights, mode)]
    return mode, np.sqrt(((lower - mode) ** 2).sum() / len(lower)), 2.0 * len(lower)


@kernel
def gaussian_counts(centres: Array, mode: float, deviation: float, number: float) -> Array:
    """The number of ground points that the normal distribution expects in the bins with these centres."""
    return (
        number * BIN / (deviation * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((centres - mode) / deviation) ** 2)
    )


@kernel
def gaussian_excess(
    heights: Array, first: int, counts: Array, curve: tuple[float, float, float], seed: int
) -> Array:
    """Draw the vegetation heights at random: from each bin, as many as its count exceeds the curve by.

    Only bins more than one deviation above the mode take part. The draw is seeded by the heights themselves,
    and so by the cell or plot alone.
    """
    centres = (np.arange(len(counts)) + first + 0.5) * BIN
    wanted = np.rint(counts - gaussian_counts(centres, *curve)) * (centres > curve[0] + curve[1])
    state = mix(np.uint64(seed)) ^ np.uint64(
        np.int64(np.rint(heights.sum() * 1000)) * 1_000_003 + len(heights)
    )
    taken, i = np.zeros(len(heights), np.bool_), 0
    for number, count in enumerate(counts):
        for left in range(count, 0, -1):
            if wanted[number] > 0:
                state = mix(state)
                taken[i] = (state >> np.uint64(11)) * 2.0**-53 * left < wanted[number]
                wanted[number] -= taken[i]
            i += 1
    return heights[taken]
