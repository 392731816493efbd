"""Statistics of the values in each bin, such as a raster cell, and the random thinning of echoes by bin.

`bins` gives each value's bin, and `size` the number of bins. Means and standard deviations come from integer
sums, so no result depends on the order of the values.
"""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel

NO_MAXIMUM = np.iinfo(np.int32).min
NO_MINIMUM = np.iinfo(np.int32).max
PARTS = ("count", "sum", "whole", "fraction")  # the last two together are the sum of squares
_LARGEST = 2.0**20
_STEP, _SQUARE_STEP = 2.0**-24, 2.0**-36


@kernel
def bin_range(bins: Array, values: Array, size: int) -> Array:
    """Rows of the smallest int32 value in each bin, the largest, and their count.

    An empty bin has NO_MINIMUM and NO_MAXIMUM.
    """
    result = np.zeros((size, 3), np.int32)
    result[:, 0], result[:, 1] = NO_MINIMUM, NO_MAXIMUM
    for i, index in enumerate(bins):
        row = np.uint32(index)
        result[row, 0], result[row, 1] = min(result[row, 0], values[i]), max(result[row, 1], values[i])
        result[row, 2] += 1
    return result.T


@kernel
def bin_minimum(bins: Array, values: Array, size: int) -> Array:
    """The smallest int32 value in each bin; NO_MINIMUM in an empty one."""
    result = np.full(size, NO_MINIMUM, np.int32)
    for i, index in enumerate(bins):
        result[np.uint32(index)] = min(result[np.uint32(index)], values[i])
    return result


@kernel
def bin_sum(bins: Array, values: Array, size: int) -> tuple[Array, Array]:
    """The sum and the count of the uint16 values in each bin."""
    total, count = np.zeros(size, np.int64), np.zeros(size, np.int32)
    for i, index in enumerate(bins):
        total[np.uint32(index)] += values[i]
        count[np.uint32(index)] += 1
    return total, count


@kernel
def bin_mean(bins: Array, values: Array, size: int) -> Array:
    """The mean of the values from 0 to 1e8 in each bin, or NaN. They are added as integers of 2**-24.

    A value whose bin is negative is left out.
    """
    sums = np.zeros((size, 2), np.int64)
    for i in range(len(bins)):
        if bins[i] >= 0 and 0 <= values[i] <= 1e8:
            sums[bins[i], 0] += np.int64(np.float64(values[i]) * 2**24 + 0.5)
            sums[bins[i], 1] += 1
    return (sums[:, 0] / (sums[:, 1] * 2.0**24)).astype(np.float32)


def count_whole_numbers(values: Array) -> tuple[Array, Array]:
    """The distinct finite values among floats that are whole numbers, as int64, and the count of each."""
    low, high = (float(end.reduce(values, initial=np.nan)) for end in (np.fmin, np.fmax))
    if high - low < len(values):
        counts = _count_from(values, low, int(high - low) + 1)
        found = np.flatnonzero(counts)
        return (found + low).astype(np.int64), counts[found]
    found, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return found.astype(np.int64), counts


@kernel
def _count_from(values: Array, low: float, size: int) -> Array:
    places = np.empty(len(values), np.uint32)
    for i in range(len(values)):
        places[i] = np.int32(values[i] - low if values[i] == values[i] else size)
    # Neighbours are often equal. With four tables, a count need not wait for the last.
    counts = np.zeros((size + 1, 4), np.int32)
    for i in range(len(values)):
        counts[places[i], i & 3] += 1
    return counts[:size, 0].astype(np.int64) + counts[:size, 1] + counts[:size, 2] + counts[:size, 3]


@kernel
def random_keys(time_bits: Array, x: Array, y: Array, z: Array, block: int) -> Array:
    """A repeatable pseudo-random int32 for each echo, equal for the echoes of one pulse.

    `time_bits` is the GPS time viewed as int64. Where it is zero, the echo's place in its block decides.
    """
    keys, untimed = np.empty(len(x), np.int32), False
    for i in range(len(x)):
        keys[i] = _hash_key(time_bits[i])
        untimed |= time_bits[i] == 0
    for i in range(len(x) if untimed else 0):
        if time_bits[i] == 0:
            keys[i] = _hash_key(((x[i] % block) * block + y[i] % block) * 1_000_003 + z[i])
    return keys


@inlined
def _hash_key(seed: int) -> np.uint64:
    mixed = np.uint64(seed)
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return mixed >> np.uint64(33)


@kernel
def with_lowest_key(bins: Array, keys: Array, lowest: Array, contested: Array) -> Array:
    """The indices of the values that have their bin's lowest key, or whose bin is not `contested`."""
    winners = np.empty(len(bins) + 1, np.int32)
    count = np.uint64(0)
    for i, index in enumerate(bins.view(np.uint32)):
        winners[count] = i
        count += np.uint64((keys[i] == lowest[index]) | (not contested[index]))
    return winners[:count]


@kernel
def moment_sums(bins: Array, values: Array, size: int) -> Array:
    """Sum the values of each bin for `mean_and_deviation`, as an array of (bins, PARTS).

    NaN is left out, as is a value over a million, which can only stand for nodata.
    """
    sums = np.zeros((size, 4), np.int64)
    for i in range(len(bins)):
        if abs(values[i]) < _LARGEST:
            steps, row = np.rint(np.float64(values[i]) / _STEP), np.uint32(bins[i])
            square = (steps * _STEP) ** 2
            sums[row, 0] += 1
            sums[row, 1] += np.int64(steps)
            sums[row, 2] += np.int64(square)
            sums[row, 3] += np.int64((square - np.floor(square)) / _SQUARE_STEP + 0.5)
    return sums


def mean_and_deviation(count: Array, total: Array, whole: Array, fraction: Array) -> tuple[Array, Array]:
    """The mean and population standard deviation from the columns of `moment_sums`; NaN in an empty bin."""
    number = np.where(count, count, np.nan)
    mean = total * _STEP / number
    variance = (whole + fraction * _SQUARE_STEP) / number - mean**2
    return mean, np.sqrt(np.maximum(variance, 0)) * (count > 1)
