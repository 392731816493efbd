"""All surveys here are simulated."""

import numpy as np
import pytest

from lakeshore.grid.points import STEPS, concatenate, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.conversion import Conversion, load_points
from lakeshore.io.points.header import read_header
from lakeshore.io.points.pulses import pulses_of, times_are_usable
from lakeshore.products.wetland.dropouts import all_dropouts, pulse_interval
from lakeshore.simulation.flight import Scanner, Strip
from lakeshore.simulation.survey import ORIGIN, write_strip

PATTERNS = ["sinusoidal", "zigzag", "parallel"]


def fly(folder, y, pattern="sinusoidal", **scanner):
    path = folder / f"{pattern}{y}.laz"
    truth = write_strip(path, Strip(1, 100, 600, y, 1001.0), Scanner(pattern, **scanner))
    (span,) = read_header(path, 10**7).spans
    return load_points(path, span, Conversion(), "laspy"), truth


def dropouts(points, margin=0):
    pulses = pulses_of(points)
    bounds = Bounds(*(limit(points[axis]) / STEPS for limit in (np.min, np.max) for axis in "xy")).grown(
        margin
    )
    return concatenate(all_dropouts(pulses, bounds))


@pytest.mark.parametrize("rate", [16_000, 47_000])
def test_the_pulse_rate_comes_from_the_data_even_over_water(tmp_path, rate):
    points, _ = fly(tmp_path, 40, pulse_rate=rate)
    assert 1 / pulse_interval(pulses_of(points)["time"]) == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_dropouts_match_the_truth(tmp_path, pattern):
    points, truth = fly(tmp_path, 160, pattern)
    marks = dropouts(points)
    found = np.column_stack([marks["time"], marks["x"] / STEPS, marks["y"] / STEPS])

    def inner(rows):
        """Away from the file's ends, and from the turns over open water where nearly every pulse is lost."""
        x, y = (rows[:, 1:] - ORIGIN[:2]).T
        return rows[(x > 105) & (x < 595) & (y > 105) & (y < 255)]

    assert len(inner(truth)) > 2000
    np.testing.assert_allclose(inner(found), inner(truth), rtol=0, atol=1e-4)
    assert len(found) == pytest.approx(len(truth), rel=0.05)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_dry_land_has_none_from_turns_or_from_the_edges_of_a_file(tmp_path, pattern):
    points, truth = fly(tmp_path, 420, pattern)
    x, y = points["x"] / STEPS - ORIGIN[0], points["y"] / STEPS - ORIGIN[1]
    assert len(truth) == 0
    for kept in (y > 0, y < 430, y > 500, np.abs(y - 400) < 30, (x > 200.5) & (x < 333.3), x - y > -100):
        assert len(dropouts(select(points, kept))["x"]) == 0


def test_the_order_of_a_file_does_not_matter(tmp_path):
    points, _ = fly(tmp_path, 160)
    shuffled = select(points, np.random.default_rng(0).permutation(len(points["x"])))
    for name, values in dropouts(points).items():
        np.testing.assert_array_equal(dropouts(shuffled)[name], values)


@pytest.mark.parametrize("labelled", [True, False])
def test_two_channels_are_followed_separately(tmp_path, labelled):
    one, _ = fly(tmp_path, 200, swath=60, pulse_rate=6000)
    other = one | {
        "x": one["x"] + 300 * STEPS,
        "time": one["time"] + 0.5 / 6000,
        "channel": one["channel"] + labelled,
    }
    single = len(dropouts(one, margin=10)["x"])
    assert single > 200
    assert len(dropouts(concatenate([one, other]), margin=10)["x"]) == 2 * single


@pytest.mark.parametrize(
    "stamps", [np.floor, lambda time: np.arange(len(time)) + 1.0, lambda time: time * 0 + 7]
)
def test_stamps_that_are_no_pulse_times_are_recognised(tmp_path, stamps):
    points, _ = fly(tmp_path, 420)
    assert times_are_usable(points, pulses_of(points))
    points["time"] = stamps(points["time"])
    assert not times_are_usable(points, pulses_of(points))
