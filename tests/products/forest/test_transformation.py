"""The forest's transformation and classes, against the paper's own numbers."""

import numpy as np
import pytest
from scipy import stats

from lakeshore import LakeshoreError
from lakeshore.products.forest.defoliation import class_of, regress
from lakeshore.products.forest.transformation import PRESETS, from_end_members

TABLE_3 = {  # red, green, blue, infrared
    "bright": np.array([116.9, 120.1, 95.6, 211.2]),
    "dark": np.array([75.8, 81.2, 61.2, 207.8]),
    "dead": np.array([132.4, 123.9, 102.5, 182.2]),
}


def percent(model):
    return [model.intercept + model.slope * spectrum @ model.nsc2 for spectrum in TABLE_3.values()]


def test_table_3_gives_orthonormal_axes_and_the_two_point_fit():
    model = from_end_members(TABLE_3, "members")
    assert model.nsc1 == pytest.approx((0.6198, 0.5866, 0.5188, 0.0513), abs=5e-5)
    assert model.nsc2 == pytest.approx((0.2229, -0.1419, -0.0106, -0.9644), abs=5e-5)
    axes = np.array([model.nsc1, model.nsc2])
    np.testing.assert_allclose(axes @ axes.T, np.eye(2), atol=1e-12)
    assert percent(model) == pytest.approx([0, 0, 100], abs=1e-9)


def test_the_preset_has_the_sign_that_the_paper_meant():
    assert percent(PRESETS["photographs-4-24"]) == pytest.approx([17.7, 18.2, 60.5], abs=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dead": (TABLE_3["bright"] + TABLE_3["dark"]) / 2}, "collinear"),
        ({"dark": TABLE_3["bright"]}, "alike"),
    ],
)
def test_end_members_that_span_no_plane_are_refused(change, cause):
    with pytest.raises(LakeshoreError, match=cause):
        from_end_members(TABLE_3 | change, "members")


def test_classes_change_where_table_4_says():
    assert class_of(np.array([0, 10.4, 10.5, 25, 26, 60, 61, 90, 91, 100])).tolist() == [
        *(0, 0, 1, 1, 2, 2, 3, 3, 4, 4)
    ]


def test_the_regression_gives_scipys_figures():
    random, model = np.random.default_rng(0), from_end_members(TABLE_3, "members")
    true = np.linspace(0, 100, 30)
    spectra = TABLE_3["dark"] + np.outer(true / 100, TABLE_3["dead"] - TABLE_3["dark"])
    assessed = (true + random.normal(0, 12, 30)).clip(0, 100)
    fitted, fit = regress(model, spectra, assessed)
    line = stats.linregress(spectra @ model.nsc2, assessed)
    predicted = line.intercept + line.slope * spectra @ model.nsc2
    assert (fitted.intercept, fitted.slope, fit["r"]) == pytest.approx(
        (line.intercept, line.slope, line.rvalue)
    )
    assert fit["standard_error"] == pytest.approx(np.sqrt(np.sum((predicted - assessed) ** 2) / 28))
    steps = np.abs(
        np.subtract(*(np.digitize(values, [10.5, 25.5, 60.5, 90.5]) for values in (predicted, assessed)))
    )
    assert (fit["class_accuracy"], fit["within_one_class"]) == (np.mean(steps == 0), np.mean(steps <= 1))


def test_part_shade_is_not_taken_for_damage():
    members = {"bright": [80, 130, 70, 220], "dark": [40, 60, 55, 170], "dead": [150, 138, 135, 140]}
    members = {name: np.array(spectrum, float) for name, spectrum in members.items()}
    mixtures = np.array([members["bright"], (members["dark"] + members["dead"]) / 2, members["dead"]]).T

    def percent(model, light):
        return model.intercept + model.slope * (model.nsc2 @ model.brightened(light * mixtures))

    plain, corrected = (from_end_members(members, "", for_shade) for for_shade in (False, True))
    np.testing.assert_allclose(percent(plain, 1), [0, 50, 100], atol=1e-9)
    np.testing.assert_allclose(percent(corrected, 0.75), [0, 50, 100], atol=2)
    assert np.abs(percent(plain, 0.75) - [0, 50, 100]).max() > 10
