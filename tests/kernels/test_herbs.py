import numpy as np
import pytest
from hypothesis import given
from scipy import optimize, stats

from lakeshore.grid.points import STEPS
from lakeshore.kernels import labelling
from lakeshore.kernels.groups import sorted_groups
from lakeshore.kernels.herbs import COLUMNS, CURVES, LABELLINGS, herb_statistics
from lakeshore.kernels.trend import trend_surface
from tests.kernels.strategies import generators


def plot(random, ground=3000, plants=600, noise=0.04):
    tall = random.uniform(0, random.uniform(0.4, 2), plants)
    return np.sort(np.append(random.normal(0, noise, ground), tall))


def statistics(heights, seed=0):
    found, curves = herb_statistics(
        heights, np.array([0, len(heights)]), np.array([len(heights)]), 0.15, 0.3, seed
    )
    named = {way: dict(zip(COLUMNS, found[i, :, 0], strict=True)) for i, way in enumerate(LABELLINGS)}
    return named | dict(zip(CURVES, curves[:, 0], strict=True))


def harris(h, a, b, c):
    return 1 / (a + b * h**c)


@given(generators)
def test_the_harris_fit_is_scipys(random):
    h, y = labelling.upper_limb(*labelling.histogram(plot(random, noise=random.uniform(0.03, 0.08))))
    expected = optimize.least_squares(
        lambda logs: harris(h, *np.exp(logs)) - y, np.log([1 / y[0], 10, 3]), xtol=1e-13, ftol=1e-13
    )
    np.testing.assert_allclose(labelling.fit_harris(h, y), np.exp(expected.x), rtol=1e-3)


@pytest.mark.parametrize("c", [1.5, 2, 3.7, 9])
def test_the_inflection_is_where_the_second_derivative_peaks(c):
    h, curve = np.linspace(0.001, 0.5, 20_000), (0.002, 0.002 / 0.06**c, c)
    if c < 2:  # it then falls without bound towards 0, which is no peak
        h = h[h > 0.01]
    bend = h[np.argmax(np.gradient(np.gradient(harris(h, *curve), h), h))]
    assert labelling.inflection(*curve) == pytest.approx(bend, abs=1e-4)


@given(generators)
def test_the_gaussian_is_scipys_for_the_points_under_the_mode_and_their_mirror(random):
    heights = plot(random)
    mode, deviation, number = labelling.fit_gaussian(heights, *labelling.histogram(heights))
    counts, edges = np.histogram(heights, np.arange(-50, 150) * 0.02)
    most = np.argsort(-counts, kind="stable")[:7]
    assert mode == pytest.approx(np.average(edges[most] + 0.01, weights=counts[most]), abs=1e-4)
    lower = heights[heights < mode]
    assert (mode, deviation) == pytest.approx(stats.norm.fit(np.append(lower, 2 * mode - lower)))
    np.testing.assert_allclose(
        labelling.gaussian_counts(edges, mode, deviation, number),
        2 * len(lower) * 0.02 * stats.norm.pdf(edges, mode, deviation),
        atol=1e-9,
    )


def test_the_gaussian_labelling_draws_what_exceeds_the_curve_by_its_seed():
    heights = plot(np.random.default_rng(1))
    first, counts = labelling.histogram(heights)
    curve = labelling.fit_gaussian(heights, first, counts)
    edges = (np.arange(len(counts) + 1) + first) * 0.02
    centres = edges[:-1] + 0.01
    excess = np.rint(counts - curve[2] * 0.02 * stats.norm.pdf(centres, *curve[:2])).clip(0)
    one, same, other = (labelling.gaussian_excess(heights, first, counts, curve, seed) for seed in (0, 0, 1))
    for drawn in (one, other):
        assert np.histogram(drawn, edges)[0].tolist() == (excess * (centres > sum(curve[:2]))).tolist()
    assert one.tolist() == same.tolist() != other.tolist()


@given(generators)
def test_statistics_are_those_of_numpy_and_scipy(random):
    heights = plot(random)
    found = statistics(heights)
    for way, limit in (("threshold", 0.15), ("inflection", found["inflection_height"])):
        above = heights[heights > limit]
        expected = {
            "mean": above.mean(),
            "mode": (stats.mode(above // 0.02).mode + 0.5) * 0.02,
            "sd": above.std(ddof=1),
            "var": above.var(ddof=1),
            "skew": stats.skew(above),
            "kurt": stats.kurtosis(above),
            "cv": stats.variation(above, ddof=1),
            "pi": len(above) / len(heights) / np.ptp(above),
            "count": len(above),
        } | {name: np.percentile(above, int(name[1:])) for name in COLUMNS if name.startswith("d")}
        assert found[way] == pytest.approx(expected)


@pytest.mark.parametrize("noise", [0.02, 0.04, 0.08])
def test_noise_alone_is_no_cover(noise):
    assert statistics(plot(np.random.default_rng(0), plants=0, noise=noise))["cover"] == 0


def test_a_closed_stand_fails_the_two_fits_that_need_the_grounds_peak():
    found = statistics(np.sort(np.random.default_rng(0).normal(0.9, 0.1, 2000)))
    assert found["threshold"]["mean"] == pytest.approx(0.9, abs=0.01)
    assert np.isnan([found["inflection"]["d95"], found["gaussian"]["d70"]]).all()


@given(generators)
def test_groups_are_sorted_and_a_negative_one_is_left_out(random):
    groups, values = random.integers(-1, 6, 50, np.int32), random.random(50, np.float32)
    ordered, starts = sorted_groups(groups, values, 7)
    assert [part.tolist() for part in np.split(ordered, starts[1:-1])] == [
        sorted(values[groups == group].tolist()) for group in range(7)
    ]


def slow_trend(x, y, z, side, rounds):
    def terms(u, v):
        return np.column_stack([np.ones(len(u)), u, v, u * u, u * v, v * v])

    def surface(kept, at_x, at_y):
        values = np.empty(len(at_x))
        for column, row in np.ndindex(side, side):
            near = kept & ((x - column - 0.5) ** 2 + (y - row - 0.5) ** 2 <= 1.5**2 + 1e-9)
            fit = np.linalg.lstsq(terms(x[near] - column - 0.5, y[near] - row - 0.5), z[near])[0]
            here = (at_x // 1 == column) & (at_y // 1 == row)
            values[here] = terms(at_x[here] - column - 0.5, at_y[here] - row - 0.5) @ fit
        return values

    kept = np.ones(len(x), bool)
    for _ in range(rounds):
        kept &= z - surface(kept, x, y) <= 0.15
    north, east = np.mgrid[0.25:side:0.5, 0.25:side:0.5]
    return surface(kept, east.ravel(), north.ravel()).reshape(east.shape), kept


@pytest.mark.parametrize("seed", range(3))
def test_the_trend_surface_is_iterated_least_squares(seed):
    random, side = np.random.default_rng(seed), 6
    x, y = random.integers(0, 100 * side, (2, 1500)) / 100
    plants = (random.random(len(x)) < 0.3) * random.uniform(0, 1.5, len(x))
    z = (50 + 0.2 * np.sin(x) + 0.1 * y + random.normal(0, 0.04, len(x)) + plants).round(3)
    kept, steps = np.ones(len(x), bool), (np.rint(axis * STEPS).astype(np.int32) for axis in (x, y, z))
    found = trend_surface(*steps, kept, STEPS, side, 1.5, 0.15, 8)
    expected, left = slow_trend(x, y, z, side, 8)
    assert np.mean(kept == left) > 0.998  # the kernel's slight ridge may tip a point at the limit
    assert not kept[plants > 0.4].any()
    assert np.percentile(np.abs(found - expected), 90) < 0.001
