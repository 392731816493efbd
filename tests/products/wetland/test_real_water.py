"""Water on real surveys, against their producers' labels. No step reads those labels."""

import laspy
import numpy as np
import pytest
import rasterio
from scipy import ndimage
from scipy.spatial import Delaunay

PRODUCERS_WATER = 9


def squares(path):
    """For squares of 5 m: the map at the centre, the number of echoes, and the number labelled water."""
    cloud = laspy.read(path)
    with rasterio.open("out/maps/wetland.tif") as image:
        mapped, (west, south, east, north) = image.read(1)[::-1][2::5, 2::5], image.bounds
    grid = {"bins": mapped.shape, "range": [(south, north), (west, east)]}
    wet = np.asarray(cloud.classification) == PRODUCERS_WATER
    return mapped, *(
        np.histogram2d(np.asarray(cloud.y), np.asarray(cloud.x), weights=w, **grid)[0] for w in (None, wet)
    )


@pytest.mark.parametrize(
    "name", ["ca_quebec_lakes.laz", "nl_biesbosch_ahn3.las", "nl_open_water_dam_ahn3.laz"]
)
def test_water_with_echoes_is_water(run, data, name):
    run(data / "shore" / name, "--crs", "EPSG:28992")
    mapped, echoes, wet = squares(data / "shore" / name)
    assert np.mean(mapped[(echoes > 0) & (wet == echoes)] == 1) >= 0.95


def test_ponds_without_echoes_are_water_and_forest_is_not(run, data):
    run(data / "shore/ca_quebec_lakes.laz")
    mapped, echoes, wet = squares(data / "shore/ca_quebec_lakes.laz")
    ponds = ndimage.binary_erosion(ndimage.binary_fill_holes(echoes > 0) & (echoes == 0))
    assert np.mean(mapped[ponds] == 1) >= 0.95
    assert np.mean(mapped[(echoes > 10) & (wet == 0)] == 2) > 0.7


def test_outside_the_flown_area_is_nodata(run, data):
    run(data / "shore/nl_open_water_dam_ahn3.laz", "--crs", "EPSG:28992")
    mapped, echoes, _ = squares(data / "shore/nl_open_water_dam_ahn3.laz")
    hull = Delaunay(np.argwhere(ndimage.binary_dilation(echoes > 0)))
    outside = hull.find_simplex(np.indices(mapped.shape).transpose(1, 2, 0)) < 0
    assert outside.mean() > 0.4
    assert not mapped[outside].any()
