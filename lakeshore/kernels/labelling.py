"""Curves fitted to a histogram of heights, to tell vegetation from ground (Straatsma and Middelkoop).

One is a Harris function, whose inflection is the threshold. The other is a normal distribution of the
ground's heights, and what exceeds it is vegetation.

Heights are metres in rising order. Bin i reaches from i × BIN to (i + 1) × BIN.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, helper, kernel
from lakeshore.kernels.hashing import mix

BIN = 0.02
# The fewest bins in the paper. With more, tall and dense herbs draw the curve away from the ground's peak.
LIMB_BINS = 15
_PEAK_BINS = 8  # the ground's peak lies within this many bins above 0
_MODE_BINS = 7
_STEPS, _SETTLED = 200, 1e-12

Vector = tuple[float, float, float]  # not an array, which each step of a fit would have to allocate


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
    best, damping = (np.log(y[0]), np.log(h[half]), 1.0), 0.001
    cost, curvature, slope = _harris_terms(logs, y, best)
    for _ in range(_STEPS):
        step = _damped_step(curvature, slope, damping)
        scale = max(abs(step[0]), abs(step[1]), abs(step[2]), 1.0)
        trial = best[0] + step[0] / scale, best[1] + step[1] / scale, best[2] + step[2] / scale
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
    peak, width, c = np.exp(best[0]), np.exp(best[1]), np.exp(best[2])
    return 1 / peak, 1 / (peak * width**c), c


@helper
def _harris_terms(
    logs: Array, y: Array, guess: Vector
) -> tuple[float, tuple[Vector, Vector, Vector], Vector]:
    """The sum of squared residuals r at `guess`, with JᵀJ and Jᵀr for the Jacobian J."""
    peak, c, cost = np.exp(guess[0]), np.exp(guess[2]), 0.0
    first = second = third = slope = (0.0, 0.0, 0.0)
    for i in range(len(y)):
        power = c * (logs[i] - guess[1])
        share = 1 / (1 + np.exp(min(power, 300.0)))
        value = peak * share
        change = (value, value * (1 - share) * c, -value * (1 - share) * power)
        cost, slope = cost + (y[i] - value) ** 2, _plus(slope, change, y[i] - value)
        first, second = _plus(first, change, change[0]), _plus(second, change, change[1])
        third = _plus(third, change, change[2])
    return cost, (first, second, third), slope


@helper
def _damped_step(curvature: tuple[Vector, Vector, Vector], slope: Vector, damping: float) -> Vector:
    """Solve the symmetric system, with its diagonal raised, by Cramer's rule. A singular one gives NaN."""
    first = _plus(curvature[0], (curvature[0][0] + 1e-9, 0.0, 0.0), damping)
    second = _plus(curvature[1], (0.0, curvature[1][1] + 1e-9, 0.0), damping)
    third = _plus(curvature[2], (0.0, 0.0, curvature[2][2] + 1e-9), damping)
    determinant = _determinant(second, third, first)
    return (
        _determinant(second, third, slope) / determinant,
        _determinant(third, first, slope) / determinant,
        _determinant(first, second, slope) / determinant,
    )


@helper
def _plus(total: Vector, added: Vector, times: float) -> Vector:
    return total[0] + added[0] * times, total[1] + added[1] * times, total[2] + added[2] * times


@helper
def _determinant(a: Vector, b: Vector, c: Vector) -> float:
    cross = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return cross[0] * c[0] + cross[1] * c[1] + cross[2] * c[2]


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
    left, weighted, total = counts.copy(), 0.0, 0
    for _ in range(min(_MODE_BINS, len(counts))):
        most = np.argmax(left)
        weighted, total, left[most] = weighted + (most + first + 0.5) * counts[most], total + counts[most], -1
    mode = weighted / total * BIN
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
