from pathlib import Path

import numpy as np
import pytest
import rasterio

from lakeshore.products.survey.strips import strip_difference
from tests.surveys import window, write_field


def differences(*strips):
    """Each strip is the eastern edge of what it covers, and its heights."""
    parts = []
    for number, (east, height) in enumerate(strips, 1):
        y, x = (values.ravel() + 0.5 for values in np.mgrid[0:30, 0:east])
        parts.append(np.broadcast_arrays(x, y, height(x), number))
    x, y, z, number = np.concatenate(parts, axis=1)
    points = window(x, y, z, source_id=number, time=100 * number)
    return strip_difference(points.passes, points.heights)[1]


def test_the_later_strip_minus_the_earlier_on_a_slope():
    found = differences((30, lambda x: 0.1 * x), (20, lambda x: 0.1 * x - 0.25))
    np.testing.assert_allclose(found, [-0.25, -0.25, np.nan], atol=1e-4)


def test_of_three_strips_the_pair_that_differs_most():
    found = differences((30, lambda x: 0), (20, lambda x: 0.1), (10, lambda x: -0.3))
    np.testing.assert_allclose(found, [-0.4, 0.1, np.nan], atol=1e-4)


def test_foliage_is_not_compared():
    assert np.isnan(differences((30, lambda x: 0), (30, lambda x: x % 2))).all()


def test_the_run_finds_the_simulated_offset(run, shore):
    assert run(shore)["strip_quality"]["median"] == pytest.approx(0.4, abs=0.05)
    with rasterio.open("out/maps/strip_difference.tif") as image:
        assert np.nanmedian(image.read(1)) == pytest.approx(0.4, abs=0.05)
    assert "Strip quality" in Path("out/report.html").read_text("utf-8")


def test_one_strip_has_no_figure(run):
    assert run(write_field("a.laz"))["strip_quality"] is None
