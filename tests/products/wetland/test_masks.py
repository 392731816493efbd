from pathlib import Path

import numpy as np
import pytest
import shapely

from tests.surveys import (
    EAST,
    NORTH,
    assert_same_results,
    map_at,
    results,
    square,
    write_field,
    write_vectors,
)

WETLAND = 10


@pytest.fixture(autouse=True)
def field(cli):
    write_field("a.laz", side=60)


def masks(text):
    return "a.laz", "--set", f"products.wetland.masks={text}"


def test_a_mask_takes_its_cells_and_a_changed_one_reads_no_point(run):
    run("a.laz")
    plain = results("out")["map"][0]
    write_vectors("farm.shp", [square(10, 10, 20)], "EPSG:23700")
    assert run(*masks("farm.shp"))["points_decoded"] == 0
    expected = plain.copy()
    expected[30:50, 10:30] = 0
    np.testing.assert_array_equal(results("out")["map"][0], expected)

    write_vectors("farm.shp", [square(40, 40, 10)])
    assert run(*masks("farm.shp"))["points_decoded"] == 0
    assert (map_at("out", 20, 20), map_at("out", 45, 45)) == (WETLAND, 0)


@pytest.mark.parametrize(
    ("keys", "inside", "beside", "far"),
    [
        ("class: WATER", 1, WETLAND, WETLAND),
        ("class: Tree, buffer: 8", 2, 2, WETLAND),
        ("outside: true", WETLAND, 0, 0),
        ("keep: [wetland]", WETLAND, WETLAND, WETLAND),
    ],
)
def test_options(run, keys, inside, beside, far):
    write_vectors("farm.gpkg", [square(10, 10, 20)])
    run(*masks(f"{{path: farm.gpkg, {keys}}}"))
    assert [map_at("out", x, 20) for x in (20, 35, 50)] == [inside, beside, far]


def test_tiling_never_shows(run):
    through_centres = shapely.Polygon(
        np.array([(0.5, 0.5), (55.5, 55.5), (0.5, 55.5)]) + np.array([EAST, NORTH])
    )
    write_vectors("farm.gpkg", [through_centres, shapely.Point(EAST + 41, NORTH + 19)], "EPSG:32633")
    both = masks("[{path: farm.gpkg, buffer: 3, class: tree}, {path: inner.gpkg}]")
    write_vectors("inner.gpkg", [through_centres])
    run(*both, out="whole")
    run(*both, "--tile-size", 20)
    assert {0, 2, WETLAND} <= set(np.unique(results("out")["map"][0]))
    assert_same_results("whole", "out")


def test_a_mask_elsewhere_gets_a_warning(run):
    write_vectors("farm.gpkg", [square(9000, 0)])
    assert "masks nothing" in run(*masks("farm.gpkg"))["warnings"][0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("absent.gpkg", "absent.gpkg does not exist"),
        ("well.gpkg", "give the mask a buffer"),
        ("{path: well.gpkg, class: farmland}", "masks[0].class: unknown class 'farmland'"),
    ],
)
def test_a_faulty_mask_is_refused_before_any_output(refusal, scheduler, text, expected):
    write_vectors("well.gpkg", [shapely.Point(EAST + 5, NORTH + 5)])
    assert expected in refusal("run", *masks(text), "--scheduler", scheduler)
    assert not Path("out").exists()
