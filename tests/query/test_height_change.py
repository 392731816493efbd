from pathlib import Path

import numpy as np
import pytest
import rasterio

from lakeshore.query.height_change import GAIN, LOSS, SAME, gains_and_losses
from tests.scenes import ORIGIN, ground, scan


def read(name, x, y):
    with rasterio.open(f"change/{name}.tif") as image:
        return image.read(1)[image.index(x + ORIGIN[0], y + ORIGIN[1])]


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:32632"])
def test_felling_and_digging_are_mapped_and_the_offset_is_not(run, report, mapped_scene, crs):
    cloud = scan(seed=1).years_later(5)
    x, y = cloud["x"], cloud["y"]
    felled, dug = (cloud["classification"] == 5) & (x < 22), (x > 50) & (x < 60) & (y > 45) & (y < 55)
    z = np.where(felled, ground(y), cloud["z"]) - dug + 0.5
    cloud.having(z=z, classification=np.where(felled, 2, cloud["classification"])).write("a.laz")
    run("a.laz", "--products", "cover", "--target-crs", crs)
    found = report("change", mapped_scene, "out")
    heights = found["heights"]
    assert heights["offset"]["metres"] == pytest.approx(0.5, abs=0.01) and found["transitions"]
    assert heights["canopy"]["loss_hectares"] == pytest.approx(0.06, rel=0.15)
    assert heights["terrain"]["loss_hectares"] == pytest.approx(0.01, rel=0.2)
    assert heights["canopy"]["gain_hectares"] == heights["terrain"]["gain_hectares"] == 0
    places = (16.5, 16.5), (55, 50), (20, 55), (61, 19)
    np.testing.assert_allclose([read("terrain_change", *at) for at in places], [0, -1, 0, 0], atol=0.06)
    np.testing.assert_allclose([read("canopy_change", *at) for at in places], [-16, 0, 0, 0], atol=1)
    assert [read("canopy_gain_loss", *at) for at in places] == [LOSS, SAME, SAME, SAME]


def test_what_cannot_be_compared_is_said_and_leaves_no_old_map(run, report, mapped_scene):
    assert report("change", mapped_scene, mapped_scene)["heights"]["canopy"]["loss_hectares"] == 0
    cloud = scan()
    cloud.having(z=cloud["z"] - ground(cloud["y"])).write("a.laz")
    run("a.laz", "--products", "terrain")
    found = report("change", mapped_scene, "out")
    assert "are normalised" in found["warnings"][0] and "holds no canopy" in found["warnings"][1]
    assert [file.name for file in Path("change").iterdir()] == ["change.json"]


def test_a_shifted_crown_and_a_speck_are_no_change_and_a_new_tree_is_whole():
    old, new = np.zeros((2, 60, 60), np.float32)
    old[5:25, 5:25] = new[7:27, 6:26] = new[40:50, 40:50] = new[50:53, 5:8] = 10
    new[0, 0] = np.nan
    expected = np.full(old.shape, SAME)
    expected[40:50, 40:50], expected[0, 0] = GAIN, 0
    np.testing.assert_array_equal(gains_and_losses(old, new, np.full(old.shape, 2), 0.5), expected)
