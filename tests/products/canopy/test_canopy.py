import numpy as np
import pytest
import rasterio
from distributed import Client

import lakeshore
from lakeshore.products.canopy.model import window_radii, without_pits
from lakeshore.products.canopy.shading import hillshade
from tests.scenes import ORIGIN, ground, scan
from tests.surveys import values_at, write_field

MAPS = ("canopy_height.tif", "surface.tif", "hillshade.tif", "terrain.tif")


def grid_of(out, name):
    with rasterio.open(f"{out}/maps/{name}") as image:
        return image.transform, image.shape


def test_trees_are_canopy_and_a_house_is_only_surface(mapped_scene):
    assert len({grid_of(mapped_scene, name) for name in MAPS}) == 1
    x, y = np.array([[16.5, 16.5], [61, 19], [53, 12], [20, 55], [60, 80], [40, 110]]).T
    height, surface, shade, _ = (values_at(mapped_scene, name, x, y, ORIGIN) for name in MAPS)
    assert 15.5 < height[0] <= 17 and 1.2 < height[4] < 2.3
    np.testing.assert_allclose(height[[1, 2, 3, 5]], 0, atol=0.06)
    np.testing.assert_allclose(surface - ground(y), height + 7.5 * np.isin(x, (61, 53)), atol=0.1)
    assert shade.min() >= 1
    assert np.isfinite(lakeshore.Results(mapped_scene).read("canopy/height")[2:-2, 2:-2]).all()


@pytest.mark.parametrize("share", [1, 0.25])
def test_pits_and_holes_are_filled_and_a_gap_stays(share):
    random, crown = np.random.default_rng(0), np.full((80, 80), 20, np.float32)
    crown[30:50, 30:50] = 0
    echoes = np.where(random.random(crown.shape) < 0.1, crown * random.random(crown.shape), crown)
    echoes[random.random(crown.shape) > share] = np.nan
    model = without_pits(echoes.astype(np.float32), window_radii(np.isfinite(echoes)))
    assert np.mean(model[5:25, 5:-5] > 18) > 0.995
    assert (model[36:44, 36:44] < 1).all() and np.mean(model[30:50, 30:50] < 10) > 0.8


def test_a_power_line_is_no_canopy(run):
    cloud = scan()
    bare = cloud[(cloud["y"] > 40) & (cloud["y"] < 70)]
    wire = bare[np.abs(bare["y"] - 55.25) < 0.1]
    (bare + wire.having(z=wire["z"] + 14)).having(classification=1).write("a.laz")
    assert run("a.laz", "--products", "trees")["polygons"][0]["count"] == 0
    assert lakeshore.Results("out").read("canopy/height").max() < 0.3


def test_a_slope_is_shaded_by_its_angle_to_the_light():
    south, east = np.indices((3, 3), np.float32)
    assert hillshade(0 * east, 2) == round(1 + 254 * np.sin(np.pi / 4))
    assert hillshade((south + east) * 2 / np.sqrt(2), 2) == 255  # it faces the north-west, at 45°
    assert hillshade(-(south + east) * 2, 2) == 1


def test_the_cell_follows_the_density_and_the_terrain_keeps_to_it(run, refusal):
    write_field("a.laz", side=20)  # 1 point/m²
    for products, more, cell in (
        ("canopy", (), 1),
        ("terrain", (), 1),
        ("canopy", ("canopy.cell=2.5",), 2.5),
    ):
        run("a.laz", "--products", products, *(f"--set=products.{setting}" for setting in more))
        assert {grid_of("out", name) for name in MAPS} == {grid_of("out", "terrain.tif")}
        assert grid_of("out", "terrain.tif")[0].a == cell
    both = ("--set=products.canopy.cell=2", "--set=products.terrain.cell=1")
    assert "share one grid" in refusal("run", "a.laz", "--products", "canopy", *both)


def test_a_product_of_ones_own_may_be_named_canopy(cli, refusal, scheduler):
    write_field("a.laz", side=10)
    own = lakeshore.Product(
        "canopy", lambda _, shape: {"height": np.full(shape, 7)}, {"height": "m"}, heights=True
    )
    with Client(scheduler, set_as_default=False) as client:
        lakeshore.run("a.laz", "out", products=own, client=client)
    assert "of your own" in refusal("run", "a.laz", "--products", "trees")
    assert values_at("out", "canopy_height.tif", np.array([5]), np.array([5])) == 7


def test_the_density_counts_a_point_of_two_files_once(mapped_scene):
    results = lakeshore.Results(mapped_scene)
    assert float(results.read("survey/point_density").sum()) * 25 == pytest.approx(len(scan()))
    assert values_at(mapped_scene, "point_density.tif", np.array([41]), np.array([55]), ORIGIN) == 4
    assert results.summary["point_density"]["median"] == 4


@pytest.mark.slow
def test_a_real_sparse_survey_that_is_normalised_has_no_hole_and_keeps_its_lake(run, data):
    summary = run(data / "shore/ca_ontario_lakeshore.laz", "--crs", "EPSG:26917", "--products", "canopy")
    cube = lakeshore.open_cube("out")
    assert np.isnan(cube["canopy/height"].values[cube["survey/flown"].values > 0]).mean() < 0.005
    assert summary["maps"][0]["classes"][0]["hectares"] > 7.5
