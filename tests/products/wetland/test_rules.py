import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakeshore
from lakeshore.errors import LakeshoreError
from lakeshore.products.wetland.features import FEATURES
from lakeshore.products.wetland.presets import PAPER, read_rules
from lakeshore.products.wetland.rules.classify import classify, regrid
from lakeshore.products.wetland.rules.conditions import fails, holds, parse_condition
from tests.kernels.strategies import generators

CELLS = {layer.name.split("/")[1]: layer.cells(10) for layer in FEATURES}
RULES = read_rules(PAPER)
REED = {
    "reflectance": 0.3,
    "ndsm": 2,
    "sigma_z": 0.3,
    "dtm_variance": 0.1,
    "grid_variance": 0.1,
    "dropouts": 0,
}


def classes(has_echo=True, flown=True, **values):
    layers = {name: np.full((CELLS[name],) * 2, value, np.float32) for name, value in (REED | values).items()}
    return classify(RULES, layers, np.full((4, 4), has_echo), np.full((10, 10), flown), 10)


def table_1(reflectance, ndsm, sigma_z, dtm_variance, grid_variance, dropouts):
    tests = [
        (3, 0.02 < reflectance < 0.07 and 0.28 < ndsm < 0.6 and 0.01 < sigma_z < 0.1),
        (2, ndsm > 3.5 or sigma_z > 1),
        (1, reflectance < 0.045 or reflectance > 0.55 or ndsm < 0.4 or dtm_variance > 0.9 or sigma_z < 0.02),
        (5, reflectance > 0.22 and ndsm < 0.95 and grid_variance < 0.04),
        (8, 0.07 < reflectance < 0.34 and dropouts > 3),
        (4, reflectance < 0.155 and grid_variance < 0.3),
        (9, reflectance > 0.4 and grid_variance < 0.2),
        (7, grid_variance > 0.2),
    ]
    return next((code for code, holds in tests if holds), 6)


def test_the_preset_is_the_papers_table_on_and_beside_every_threshold():
    limits = {
        "reflectance": [0.02, 0.045, 0.07, 0.155, 0.22, 0.34, 0.4, 0.55],
        "ndsm": [0.28, 0.4, 0.6, 0.95, 3.5],
        "sigma_z": [0.01, 0.02, 0.1, 1],
        "dtm_variance": [0.1, 0.1, 0.9],
        "grid_variance": [0.04, 0.2, 0.3],
        "dropouts": [3],
    }
    random = np.random.default_rng(0)
    blocks = {
        name: random.choice(near, (120, 120)) * random.choice([0.99, 1, 1.01], (120, 120))
        for name, near in limits.items()
    }
    layers = {name: np.kron(blocks[name], np.ones((CELLS[name],) * 2)).astype(np.float32) for name in blocks}
    everywhere = np.ones((120, 120), bool)
    expected = np.vectorize(table_1)(**blocks)
    assert set(expected.ravel()) == set(range(1, 10))
    np.testing.assert_array_equal(classify(RULES, layers, everywhere, everywhere, 1200)[::10, ::10], expected)


@pytest.mark.parametrize(
    ("case", "code"),
    [
        ({}, 6),
        ({"reflectance": np.nan}, 10),
        ({"reflectance": np.nan, "grid_variance": 0.5}, 10),
        ({"reflectance": np.nan, "ndsm": 9}, 2),
        ({"reflectance": np.nan, "ndsm": 0.1}, 1),
        ({"dropouts": np.nan}, 10),
        ({"dropouts": np.nan, "reflectance": 0.45}, 9),
        ({"has_echo": False}, 1),
        ({"has_echo": False, "flown": False}, 0),
        ({"flown": False}, 6),
    ],
)
def test_missing_values_leave_open_only_what_depends_on_them(case, code):
    assert np.unique(classes(**case)).tolist() == [code]


def test_reflectance_is_read_as_its_mean_so_one_dark_cell_is_not_water():
    reflectance = np.full((10, 10), 0.3)
    reflectance[4, 4] = 0.01
    assert np.unique(classes(reflectance=reflectance)).tolist() == [6]


@given(generators, st.sampled_from([1, 2, 4, 5, 10, 20]), st.sampled_from([1, 2, 4, 5, 10, 20]))
def test_regridding_matches_a_common_fine_grid(random, old, new):
    values = np.where(random.random((old, old)) < 0.3, np.nan, random.random((old, old))).astype(np.float32)
    fine = np.kron(values, np.ones((40 // old,) * 2)).reshape(new, 40 // new, new, 40 // new)
    expected = fine[:, 20 // new - 1, :, 20 // new]
    if new < old:
        expected = np.ma.masked_invalid(fine).mean(axis=(1, 3)).filled(np.nan)
    np.testing.assert_allclose(regrid(values, new), expected, rtol=1e-6)


def test_conditions_do_arithmetic_and_three_valued_logic():
    text, values = "not (a / 2 - -1 >= 2 or b != 0)", {"a": [0, 2, 0, 2], "b": [0, 0, np.nan, np.nan]}
    assert (holds(text, values).tolist(), fails(text, values).tolist()) == ([1, 0, 0, 0], [0, 1, 0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "open('x') > 0",
        "a.b > 1",
        "a[0] > 1",
        "a > 'b'",
        "a",
        "a ** 9 > 1",
        "a in b",
        "a >",
        "a > 0,5",
        "-" * 900 + "a > 1",
    ],
)
def test_a_condition_is_only_comparisons(text):
    with pytest.raises(ValueError, match=r"is not|cannot be read|nested"):
        parse_condition(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "when: ndsm >",
            "when: ndms >",
            "stages[0].rules[1].when names the unknown layer or threshold 'ndms'. Did you mean 'ndsm'?",
        ),
        ("class: typha", "class: tyhpa", "unknown class 'tyhpa'. Did you mean 'typha'?"),
        ("otherwise: healthy", "otherwize: healthy", "unknown key 'stages[1].otherwize'"),
        ("code: 4", "code: 3", "'scirpus' and 'typha' share code 3"),
        ("code: 4", "code: 0", "'classes.typha.code' must be greater than or equal to 1"),
        ('"#8e5ea8"', "purple", "classes.typha.colour"),
        ("cell: 2.5", "cell: 3", "3 m is not a cell size"),
        ("tree_ndsm: 3.5", "tree_ndsm: 3,500", "'thresholds.tree_ndsm' must be a number, with a point"),
        ("tree_ndsm: 3.5", "ndsm: 3.5", "has the name of a layer"),
        ("    refines: wetland\n", "", "needs 'refines'"),
        ("version: 1", "version: 2", "Upgrade lakeshore"),
    ],
)
def test_a_mistake_in_a_rule_set_is_named(tmp_path, old, new, message):
    path = tmp_path / "rules.yaml"
    path.write_text(PAPER.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(LakeshoreError, match=re.escape(message)) as error:
        read_rules(path)
    assert "rules.yaml" in str(error.value)


def test_the_preset_is_copied_to_a_path_in_the_home_folder(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    lakeshore.write_rules("~/mine.yaml")
    assert read_rules(home / "mine.yaml").codes == RULES.codes
