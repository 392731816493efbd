import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels import binning
from tests.kernels.strategies import generators


@given(generators, st.integers(0, 60), st.integers(1, 12))
def test_statistics_match_a_loop_over_bins(random, count, size):
    bins = random.integers(0, size, count, np.int32)
    heights = random.integers(-(2**31) + 1, 2**31 - 1, count, np.int32)
    values = random.integers(0, 2**16, count, np.uint16)
    members = [bins == number for number in range(size)]

    lowest, highest, counts = binning.bin_range(bins, heights, size)
    total, held = binning.bin_sum(bins, values, size)

    assert highest.tolist() == [max(heights[m], default=binning.NO_MAXIMUM) for m in members]
    assert lowest.tolist() == [min(heights[m], default=binning.NO_MINIMUM) for m in members]
    assert total.tolist() == [sum(values[m].tolist()) for m in members]
    assert held.tolist() == counts.tolist() == [m.sum() for m in members]
    assert binning.bin_minimum(bins, heights, size).tolist() == lowest.tolist()


@given(generators, st.integers(0, 60))
def test_a_mean_passes_over_missing_values_and_is_the_same_in_any_order(random, count):
    bins = random.integers(-1, 5, count, np.int32)
    values = np.where(random.random(count) < 0.2, np.nan, random.lognormal(0, 2, count)).astype(np.float32)
    finite = [values[(bins == number) & np.isfinite(values)].tolist() for number in range(5)]
    means = binning.bin_mean(bins, values, 5)
    expected = [sum(group) / len(group) if group else np.nan for group in finite]
    np.testing.assert_allclose(means, expected, rtol=1e-6, atol=1e-7)
    np.testing.assert_array_equal(binning.bin_mean(bins[::-1].copy(), values[::-1].copy(), 5), means)


@given(
    generators, st.integers(0, 60), st.sampled_from([3, 10**6]), st.sampled_from([np.nan, np.inf, -np.inf])
)
def test_whole_numbers_are_counted_whether_they_lie_close_together_or_not(random, count, spread, unusable):
    numbers = random.integers(-spread, spread, count)
    usable = random.random(count) < 0.8
    found = binning.count_whole_numbers(np.where(usable, numbers, unusable).astype(np.float32))
    np.testing.assert_array_equal(found, np.unique(numbers[usable], return_counts=True))


@given(generators, st.integers(0, 60))
def test_winners_hold_the_lowest_key_of_a_contested_bin(random, count):
    bins, keys = random.integers(0, 6, count, np.int32), random.integers(0, 5, count, np.int32)
    contested = random.random(6) < 0.7
    winners = binning.with_lowest_key(bins, keys, binning.bin_minimum(bins, keys, 6), contested)
    assert winners.tolist() == [
        i for i in range(count) if not contested[bins[i]] or keys[i] == keys[bins == bins[i]].min()
    ]


@given(generators)
def test_a_key_follows_the_pulse_or_else_the_place_in_the_block(random):
    time = random.choice([0.0, 0.0, 5.25, 6.5], 30)
    x, y, z = random.integers(0, 3, (3, 30), np.int32)
    shifts = random.integers(0, 9, (2, 30), np.int32) * 100
    keys = binning.random_keys(time.view(np.int64), x + shifts[0], y + shifts[1], z, 100)
    identities = [time[i] or (x[i], y[i], z[i]) for i in range(30)]
    assert len(set(zip(identities, keys, strict=True))) == len(set(identities)) == len(set(keys))


def test_keys_favour_no_place_in_the_scan_line():
    time = 400_000 + np.arange(80_000) * 1e-5
    zeros = np.zeros(len(time), np.int32)
    wins = np.bincount(
        binning.random_keys(time.view(np.int64), zeros, zeros, zeros, 100).reshape(-1, 8).argmin(axis=1)
    )
    np.testing.assert_allclose(wins, 1250, rtol=0.1)
