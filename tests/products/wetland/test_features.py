import numpy as np
import pytest
from hypothesis import given, settings

from lakeshore.engine.stages.definitions import PointWindow
from lakeshore.io.points.reflectance import NO_REFLECTANCE, REFLECTANCE_STEPS
from lakeshore.products.wetland.features import compute_features
from tests.kernels.strategies import coordinates, generators
from tests.surveys import window


def features(points, density=1.0):
    """South-up, so that [row, column] is [y, x]."""
    return {name.split("/")[1]: values[::-1] for name, values in compute_features(points, density).items()}


def lattice(spacing=1.0, side=30):
    y, x = np.mgrid[spacing / 2 : side : spacing, spacing / 2 : side : spacing]
    return x.ravel(), y.ravel()


def per_cell(x, y, values, cell, statistic):
    result = np.full((round(30 / cell),) * 2, np.nan)
    for row, column in set(zip((y // cell).astype(int), (x // cell).astype(int), strict=True)):
        result[row, column] = statistic(values[(y // cell == row) & (x // cell == column)])
    return result


@given(generators)
@settings(max_examples=15)
def test_one_strip_gives_the_plain_definitions(random):
    x, y = (coordinates(random, 500, 3000) / 100 for _ in "xy")
    z, brightness = random.integers(-300, 900, 500) / 100, random.integers(0, REFLECTANCE_STEPS, 500)
    found = features(window(x, y, z, reflectance=brightness))
    dsm, dtm = per_cell(x, y, z, 2.5, np.max), per_cell(x, y, z, 10, np.min)
    np.testing.assert_allclose(found["dsm"], dsm, atol=1e-6)
    np.testing.assert_allclose(found["dtm"], dtm, atol=1e-6)
    np.testing.assert_allclose(found["ndsm"], dsm - np.kron(dtm, np.ones((4, 4))), atol=1e-6)
    np.testing.assert_allclose(found["dtm_variance"][1, 1], np.var(dtm), atol=1e-6)
    np.testing.assert_allclose(
        found["reflectance"], per_cell(x, y, brightness / REFLECTANCE_STEPS, 1, np.mean), atol=1e-6
    )


@given(generators)
@settings(max_examples=15)
def test_the_order_of_points_does_not_matter(random):
    x, y = (coordinates(random, 4000, 3000) / 100 for _ in "xy")
    strips = {
        "source_id": random.integers(1, 3, 4000),
        "time": random.choice([0, 1.0, 50.0], 4000) * (1 + x / 1e4),
    }
    points = window(
        x, y, random.integers(0, 300, 4000) / 100, scan_angle=random.integers(0, 400, 4000), **strips
    )
    order = random.permutation(4000)
    shuffled = PointWindow(
        {name: values[order] for name, values in points.points.items()}, points.streams, 30
    )
    np.testing.assert_equal(features(shuffled), features(points))


def test_grid_variance_of_a_slope():
    x, y = lattice()
    found = features(window(x, y, 0.3 * x))
    np.testing.assert_allclose(found["grid_variance"][2:-2, 2:-2], np.var([-0.3, 0, 0.3]), rtol=0.01)
    assert found["sigma_z"].max() < 0.001


@pytest.mark.parametrize("told_by", [{"source_id": [1, 2]}, {"time": [1.0, 300.0]}])
def test_strips_of_different_height_are_never_mixed(told_by):
    x, y = lattice()
    east = x > 13
    second = np.append(np.zeros(len(x), int), np.ones(east.sum(), int))
    fields = {name: np.array(pair)[second] for name, pair in (told_by | {"scan_angle": [2000, 0]}).items()}
    found = features(window(np.append(x, x[east] + 0.3), np.append(y, y[east] + 0.3), 0.4 * second, **fields))
    for name in ("ndsm", "sigma_z", "grid_variance", "dtm_variance"):
        assert found[name][1:-1].max() == 0, name
    assert found["dsm"][0, [0, -1]].tolist() == pytest.approx([0, 0.4])  # the strip nearer to nadir wins


def test_a_cell_that_the_best_strip_missed_goes_to_the_next():
    x, y = lattice()
    kept = ~((x < 2.5) & (y < 2.5))
    second = np.append(np.zeros(kept.sum()), np.ones(len(x)))
    found = features(
        window(
            np.append(x[kept], x), np.append(y[kept], y), second, source_id=second, scan_angle=second * 2000
        )
    )
    assert found["dsm"][0, :2].tolist() == [1, 0]
    assert found["ndsm"].max() == 0


def test_a_dense_survey_has_the_roughness_of_a_sparse_one():
    def roughness(spacing, density):
        x, y = lattice(spacing)
        z = 0.5 * np.sin(2.1 * x) * np.sin(1.9 * y)
        return np.median(features(window(x, y, z, time=1 + np.arange(len(x)) * 1e-5), density)["sigma_z"])

    sparse = roughness(1.0, 1.0)
    assert roughness(0.2, 1.0) == pytest.approx(sparse, rel=0.15)
    assert roughness(0.2, None) < sparse / 5


def test_echoes_without_reflectance_do_not_count_in_the_mean():
    found = features(window([0.2, 0.4, 1.5], [0.2] * 3, reflectance=[10_000, NO_REFLECTANCE, NO_REFLECTANCE]))
    np.testing.assert_allclose(found["reflectance"][0, :2], [0.2, np.nan])


def test_only_the_chosen_strips_dropouts_count():
    x, y = lattice(side=10)
    marks = {"x": [1, 2, 7, 3, 25], "y": [1, 1, 1, 1, 1], "source_id": [1, 1, 1, 2, 2]}
    found = features(window(x, y, source_id=1, marks=marks))
    np.testing.assert_equal(found["dropouts"][0], [2, 1, np.nan, np.nan, 0, 1])


def test_a_channel_counts_as_many_dropouts_in_a_dense_survey_as_in_a_sparse_one():
    def count(spacing):
        x, y = lattice(spacing)
        dry, lines = np.abs(y - 12.5) > 1, np.unique(x)
        marks = {"x": lines, "y": lines * 0 + 12.5, "length": 2 + spacing, "spacing": spacing}
        return features(window(x[dry], y[dry], time=1 + np.arange(dry.sum()) * 1e-5, marks=marks))[
            "dropouts"
        ][2, 2]

    assert count(1.0) == 5
    assert count(0.25) == pytest.approx(5, rel=0.15)


def test_without_gps_time_dropouts_are_unknown_and_not_zero():
    assert np.isnan(features(window(*lattice(), time=0.0))["dropouts"]).all()
