"""Units and reference systems, from file to cube."""

import numpy as np
import pyproj
import pytest

import lakeshore
from tests.surveys import EAST, NORTH, write_las

US_FOOT = 1200 / 3937


def highest(x, y):
    return float(lakeshore.open_cube("out")["wetland/dsm"].sel(x=x, y=y, method="nearest", tolerance=1.25))


@pytest.mark.parametrize(
    ("crs", "settings", "across", "up"),
    [
        ("EPSG:2992", (), 0.3048, 0.3048),
        ("EPSG:2992", ("--set", "z_unit=metre"), 0.3048, 1),
        ("EPSG:2992+5703", (), 0.3048, 1),
        ("EPSG:2991+6360", (), 1, US_FOOT),
        (None, ("--crs", "EPSG:2286+6360"), US_FOOT, US_FOOT),
        ("EPSG:2991", ("--crs", "EPSG:2992"), 1, 1),
        ("EPSG:2991", ("--set", "points[0].crs=EPSG:2992"), 0.3048, 0.3048),
    ],
)
def test_the_cube_is_in_metres(run, crs, settings, across, up):
    write_las("a.laz", [1], [1], 100, crs=crs, origin=(EAST, EAST), point_format=6)
    run("a.laz", *settings)
    assert highest((EAST + 1) * across, (EAST + 1) * across) == pytest.approx(100 * up, abs=1e-4)
    assert lakeshore.open_cube("out")["wetland/dsm"].rio.crs.linear_units == "metre"


def test_a_target_crs_joins_files_in_degrees_and_in_another_zone(run):
    for crs, x, z, scale in (
        ("EPSG:4326", 1, 5, 1e-7),
        ("EPSG:32634", 41, 6, 0.01),
        ("EPSG:32633", 81, 7, 0.01),
    ):
        place = pyproj.Transformer.from_crs("EPSG:32633", crs, always_xy=True).transform(EAST + x, NORTH + 1)
        corner = np.floor(place)
        write_las(
            f"in/{z}.laz",
            [place[0] - corner[0]],
            [place[1] - corner[1]],
            z,
            crs=crs,
            origin=corner,
            scale=scale,
        )
    run("in", "--target-crs", "EPSG:32633")
    assert [highest(EAST + x, NORTH + 1) for x in (1, 41, 81)] == [5, 6, 7]


def test_a_file_named_twice_counts_once(run):
    write_las("in/a.laz", [1, 2], [1, 2])
    assert run("in", "in/a.laz", "in/../in/*.laz")["points_read"] == 2
