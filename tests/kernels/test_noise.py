import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.engine.stages.cleaning import CELL, CELL_STEPS, LEVEL_STEPS, LIMITS
from lakeshore.grid.points import STEPS
from lakeshore.kernels.noise import REACH, beyond_limits, floors_and_ceilings
from lakeshore.kernels.pits import dents
from lakeshore.kernels.sampling import move_to_end
from lakeshore.kernels.voxels import merge_slabs, occupied_slabs

SIDE = 100  # metres


def steps(points):
    x, y, z = np.rint(points * STEPS).astype(np.int64).T
    return x.copy(), y.copy(), z.astype(np.int32)


def voxels_of(parts, side):
    found = [occupied_slabs(*steps(p), np.ones(len(p), bool), CELL_STEPS, LEVEL_STEPS) for p in parts]
    places, levels, spots = map(np.concatenate, zip(*found, strict=True))
    return merge_slabs(places[:, 1] * side + places[:, 0], places[:, 2].copy(), levels, spots, side)


def removed(*parts):
    """For each part, which of its points are noise."""
    points = np.concatenate(parts) + np.array([REACH * CELL, REACH * CELL, 0])
    limits = floors_and_ceilings(voxels_of([points], round(SIDE / CELL) + 2 * REACH), LIMITS)
    x, y, z = steps(points)
    rows, _ = beyond_limits(x.astype(np.int32), y.astype(np.int32), z, *limits, 0, CELL_STEPS, LEVEL_STEPS)
    return np.split(np.isin(np.arange(len(points)), rows), np.cumsum([len(part) for part in parts])[:-1])


def land(density, height=lambda x, y: 0 * x, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, SIDE, (2, round(density * SIDE**2)))
    return np.column_stack([x, y, height(x, y) - 12.3 + rng.normal(0, 0.03, len(x))])


def blob(count, middle, spread, seed=1):
    points = np.random.default_rng(seed).normal(middle, spread, (count, 3)) - np.array([0, 0, 12.3])
    return points[((points[:, :2] > 0) & (points[:, :2] < SIDE)).all(axis=1)]


@given(st.integers(0, 1000), st.integers(1, 4))
def test_voxels_are_those_of_a_plain_count_however_files_share_the_points(seed, files):
    rng = np.random.default_rng(seed)
    points = np.round(rng.uniform((0, 0, -40), (9.99, 9.99, 40), (300, 3)) * 4) / 4 * (0.99, 0.99, 1)
    voxels = voxels_of([points[:50], *np.array_split(points, files)], 4)
    x, y, z = steps(points)
    for cell in range(16):
        inside = y // CELL_STEPS * 4 + x // CELL_STEPS == cell
        levels = voxels.levels[voxels.starts[cell] : voxels.starts[cell + 1]]
        assert levels.tolist() == sorted(set((z[inside] // LEVEL_STEPS).tolist()))
        assert voxels.spots[cell] == len(
            set(zip(x[inside] * 8 // CELL_STEPS, y[inside] * 8 // CELL_STEPS, strict=True))
        )


@pytest.mark.parametrize(
    ("density", "slope", "rise"),
    [
        (8, 0, -1.5),
        (8, 0, -300),
        (1, 0, -6),
        (5, 0.6, -12),
        (8, 0, 9),
        (1, 0, 30),
        (0.3, 0, 70),
        (5, 0.6, 25),
    ],
)
def test_lone_echoes_go_and_nothing_else(density, slope, rise):
    ground = land(density, lambda x, y: slope * x)
    noise = np.array([[x, y, slope * x + rise - 12.3] for x, y in ((21, 23), (44, 61), (58, 30))])
    kept, gone = removed(ground, noise)
    assert gone.all() and not kept.any()


def test_lone_echoes_over_and_under_water_that_gave_none_go():
    banks = land(5)
    banks = banks[abs(banks[:, 0] - 50) > 14]
    kept, gone = removed(
        banks,
        blob(1, (50, 25, 60), 0),
    )
    assert gone.all() and not kept.any()
    assert removed(banks, blob(1, (50, 25, -35), 0))[1].all()
    assert not removed(banks, blob(1, (50, 25, -6), 0))[1].any()  # the water itself


def test_a_group_of_echoes_under_the_ground_goes():
    ground, group = removed(land(6), blob(40, (41, 38, -7), (1.0, 1.0, 0.1)))
    assert group.all() and not ground.any()


@pytest.mark.parametrize("hole", [0, 14])
def test_cloud_goes_even_where_it_hides_the_ground(hole):
    ground = land(5)
    ground, cloud = removed(
        ground[np.hypot(*(ground[:, :2] - 40).T) > hole], blob(5000, (40, 40, 150), (9, 9, 6))
    )
    assert cloud.all() and not ground.any()


@pytest.mark.parametrize("share", [0.005, 0.04])
def test_the_scatter_of_a_photon_counter_goes(share):
    ground = land(14)
    scatter = land(14 * share, lambda x, y: np.random.default_rng(2).uniform(-25, 25, len(x)), seed=3)
    kept, gone = removed(ground, scatter)
    assert not kept.any()
    assert gone[scatter[:, 2] + 12.3 < -1.5].mean() > 0.97
    assert gone[scatter[:, 2] + 12.3 > 6].mean() > 0.93


@pytest.mark.parametrize(("density", "echoes", "height"), [(0.2, 1, 25), (1, 4, 18), (2, 5, 9), (10, 12, 30)])
def test_a_lone_tree_stays(density, echoes, height):
    assert not np.concatenate(removed(land(density), blob(echoes, (40, 40, height), (0.7, 0.7, 1.2)))).any()


@pytest.mark.parametrize(
    "height",
    [
        lambda x, y: 180.0 * (x > 41),  # a cliff
        lambda x, y: 130.0 * ((abs(x - 40) < 11) & (abs(y - 40) < 11)),  # a tower
        lambda x, y: -2.0 * (abs(x - y) < 0.8),  # a ditch
        lambda x, y: 1.5 * abs(x - 40),  # a gorge
        lambda x, y: 16.0 * (np.maximum(abs(x - 40), abs(y - 40)) > 4),  # a yard
    ],
)
def test_abrupt_land_stays(height):
    assert not removed(land(6, height))[0].any()


@pytest.mark.parametrize(("low", "high"), [(1.8, 3.4), (12, 30)])
def test_rare_ground_echoes_under_reed_or_a_closed_canopy_stay(low, high):
    plants = land(10, lambda x, y: np.random.default_rng(4).triangular(low, high, high, len(x)))
    assert not np.concatenate(removed(plants, land(0.03, seed=5))).any()


def test_a_cell_depends_on_nothing_beyond_the_reach():
    scatter = land(0.3, lambda x, y: np.random.default_rng(2).uniform(-25, 25, len(x)), seed=3)
    points, side = (
        np.concatenate([land(6), scatter, blob(3000, (40, 40, 90), (12, 12, 4))]),
        round(SIDE / CELL),
    )
    whole = floors_and_ceilings(voxels_of([points], side), LIMITS)
    for start in (1, 3, 6):
        part = points - (start * CELL, start * CELL, 0)
        part = part[((part[:, :2] > 0) & (part[:, :2] < (2 * REACH + 2) * CELL)).all(axis=1)]
        for found, expected in zip(
            floors_and_ceilings(voxels_of([part], 2 * REACH + 2), LIMITS), whole, strict=True
        ):
            middle = slice(start + REACH, start + REACH + 2)
            np.testing.assert_array_equal(found[REACH:-REACH, REACH:-REACH], expected[middle, middle])


def test_a_dent_is_found_on_a_slope_and_a_furrow_is_none():
    surface = (0.3 * np.arange(30) + np.zeros((30, 1))).astype(np.float32)
    surface[8, 9] -= 0.4
    surface[20] -= 0.4 * (np.arange(30) > 0)
    assert np.argwhere(dents(surface, 4, 0.25, 0.05)).tolist() == [[8, 9]]


@given(st.lists(st.booleans(), max_size=30))
def test_rows_are_moved_to_the_end(marks):
    values, rows = np.arange(len(marks)), np.flatnonzero(marks)
    move_to_end(values, rows, len(values))
    assert sorted(values) == list(range(len(marks)))
    assert sorted(values[len(marks) - len(rows) :]) == rows.tolist()
