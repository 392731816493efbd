import numpy as np
from hypothesis import given

from lakeshore.kernels.crowns import (
    NO_CELL,
    higher_peaks,
    peaks_reached,
    shares_above,
    steps_uphill,
    summits_above,
)
from tests.kernels.strategies import generators

SHAPE = (13, 17)
ROWS, COLUMNS = (axis.ravel() for axis in np.indices(SHAPE))


def highest_within(surface, cell, radius):
    near = np.hypot(ROWS - ROWS[cell], COLUMNS - COLUMNS[cell]) <= radius
    return np.argmax(np.where(near, surface.ravel(), -np.inf))  # the first of equals


@given(generators)
def test_each_cell_climbs_to_its_peak_unless_the_way_is_too_long(random):
    surface = random.integers(0, 9, SHAPE).astype(np.float32)  # with many ties
    marked, radii = random.random(SHAPE) < 0.9, random.uniform(1.5, 4, SHAPE).astype(np.float32)
    steps = steps_uphill(surface, marked, radii)
    inner = np.pad(marked[1:-1, 1:-1], 1).ravel()
    assert (steps[~inner] == NO_CELL).all()
    peaks = peaks_reached(steps, SHAPE[1], 4)
    to_neighbours = steps_uphill(surface, np.ones(SHAPE, bool), 0 * radii)
    summits, cells = peaks_reached(to_neighbours, SHAPE[1], 2), np.arange(len(ROWS))
    assert np.array_equal(summits_above(surface, cells, 2), np.where(summits == NO_CELL, cells, summits))
    for start in np.flatnonzero(inner):
        step = highest_within(surface, start, 1.5)
        assert steps[start] == (step if step != start else highest_within(surface, start, radii.flat[start]))
        cell, length = start, 0
        while steps[cell] not in (NO_CELL, cell):
            length += max(abs(ROWS[steps[cell]] - ROWS[cell]), abs(COLUMNS[steps[cell]] - COLUMNS[cell]))
            cell = steps[cell]
        assert peaks[start] == (cell if steps[cell] == cell and length <= 4 else NO_CELL)


@given(generators)
def test_the_share_above_a_level_is_that_of_the_circle(random):
    surface, cells = random.random(SHAPE, np.float32), random.integers(0, len(ROWS), 5)
    levels, radii = random.random(5, np.float32), random.uniform(0, 6, 5).astype(np.float32)
    circles = np.hypot(ROWS - ROWS[cells, None], COLUMNS - COLUMNS[cells, None]) <= radii[:, None]
    expected = (circles & (surface.ravel() >= levels[:, None])).sum(axis=1) / circles.sum(axis=1)
    np.testing.assert_allclose(shares_above(surface, cells, levels, radii), expected, rtol=1e-6)


def test_a_peak_joins_a_higher_one_that_is_near_and_behind_no_hollow():
    surface, peaks = np.array([[5, 4.8, 6, 3, 5.5, 5.4, 5.4, 5.4, 7]], np.float32), np.array([0, 2, 4, 8])
    assert higher_peaks(surface, peaks, np.full(4, 3, np.float32), 0.5).tolist() == [2, 2, 4, 8]
    assert higher_peaks(surface, peaks, np.full(4, 4, np.float32), 0.15).tolist() == [0, 2, 8, 8]
