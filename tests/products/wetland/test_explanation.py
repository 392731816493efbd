"""The words in which `lakeshore why` explains a place."""

import math

from lakeshore.products.wetland.explanation import Step
from tests.scenes import ORIGIN, scan


def test_values_are_given_with_their_units():
    values = {"top": 3.13, "ndsm": 2.84, "grid_variance": 0.25, "reflectance": 0.3, "sigma_z": math.nan}
    assert str(Step("mask", "Tree", "ndsm > 2", values, {})).splitlines()[1] == (
        "  saw top = 3.13 m, ndsm = 2.84 m, grid_variance = 0.25 m2, reflectance = 0.3, sigma_z has no value"
    )


def test_a_place_off_the_map_is_told_from_one_outside_the_area(run, cli, refusal):
    x, y = ORIGIN
    run(scan(1.5).write("a.laz"), "--products", "cover", "--area", f"{x},{y},{x + 33},{y + 60}")
    assert cli("why", "out", x + 35, y + 50).out == "No data\nIt lies outside the area of the run.\n"
    assert "(412040, 5741060.5) is outside the map" in refusal("why", "out", x, y + 10_000.5)
