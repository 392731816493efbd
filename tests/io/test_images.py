from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from rasterio.enums import ColorInterp

from lakeshore.api.requests import load_request
from lakeshore.config.inputs.scenes import list_images, scan_images
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io import crs
from lakeshore.io.rasters import resampling
from lakeshore.io.rasters.header import grid_for_images, natural_crs
from lakeshore.products.bands import read_date
from tests.images import FIRST, catalog, write_image
from tests.surveys import EAST, NORTH, write_vectors

UTM = crs.horizontal("EPSG:32633")
GRID = RasterGrid(EAST, NORTH, 2, 6, 8)
VALUES = np.arange(1, 4 * 48 + 1, dtype=np.uint8).reshape(4, 6, 8)  # blue, green, red, nir
EXPECTED = VALUES[[2, 1, 0, 3]].astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenes(*entries):
    request = load_request(
        [catalog(*({"date": FIRST, "path": "a.tif"} | entry for entry in entries or [{}]))]
    )
    files = list_images(request.catalog.images, Path.cwd(), Path("maps"))
    jobs = [(path, n, request.catalog.images[n], other) for path, ((n, other),) in files.items()]
    found = scan_images(jobs, Path.cwd(), None)
    for error in (item for item in found if isinstance(item, Exception)):
        raise error
    return found


def read(*entries, grid=GRID):
    return read_date([(scene, scene.raster.bounds(UTM)) for scene in scenes(*entries)], grid, UTM)


def without(*cells):
    expected = EXPECTED.copy()
    for row, column in cells:
        expected[:, row, column] = np.nan
    return expected


def test_bands_come_by_number_or_by_description():
    write_image("a.tif", VALUES[::-1], names=("B8 Near-Infrared", "Red", "band 3: green", "BLUE"))
    np.testing.assert_array_equal(read(), EXPECTED)
    np.testing.assert_array_equal(read({"bands": {"red": 1, "green": 2, "blue": 3, "nir": 4}}), VALUES[::-1])


def test_near_infrared_that_is_tagged_as_alpha_masks_nothing():
    values = VALUES.copy()
    values[3, 0, 0] = 0
    write_image("a.tif", values, photometric="RGB", alpha="YES")
    with rasterio.open("a.tif") as image:
        assert image.colorinterp[3] == ColorInterp.alpha
    np.testing.assert_array_equal(read(), values[[2, 1, 0, 3]])


def test_a_true_alpha_band_and_an_internal_mask_do():
    opaque = np.full((1, 6, 8), 255, np.uint8)
    opaque[0, 1, 2] = 0
    write_image("a.tif", np.concatenate([VALUES, opaque]), photometric="MINISBLACK")
    with rasterio.open("a.tif", "r+") as image:
        image.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 3, ColorInterp.alpha]
    np.testing.assert_array_equal(
        read({"bands": {"blue": 1, "green": 2, "red": 3, "nir": 4}}), without((1, 2))
    )
    with rasterio.open(write_image("a.tif", VALUES, photometric="MINISBLACK"), "r+") as image:
        image.write_mask(opaque[0])
    np.testing.assert_array_equal(read(), without((1, 2)))


def test_nodata_of_the_file_of_the_catalog_and_of_a_black_border():
    values = VALUES.astype(np.float32)
    values[1, 0, 0], values[2, 1, 1], values[:, 2, 2], values[0, 3, 3] = -9999, -1, 0, -3.4e38
    write_image("a.tif", values, nodata=-9999)
    np.testing.assert_array_equal(read({"nodata": -1}), without((0, 0), (1, 1), (2, 2), (3, 3)))


def test_scale_and_offset_of_the_file_or_the_catalog():
    with rasterio.open(write_image("a.tif", VALUES), "r+") as image:
        image.scales, image.offsets = [2] * 4, [-5] * 4
    np.testing.assert_array_equal(read(), 2 * EXPECTED - 5)
    np.testing.assert_array_equal(read({"scale": 0.5, "offset": 0}), EXPECTED / 2)


def test_clouds_by_file_band_value_bit_and_polygon():
    flags = np.zeros((1, 6, 8), np.uint8)
    flags[0, 0, :3] = 1, 4, 6
    write_image("a.tif", np.concatenate([VALUES, flags]), photometric="MINISBLACK")
    write_image("clouds.tif", np.kron(flags, [[0, 1], [0, 0]]).astype(np.uint8), cell=1)
    write_vectors("clouds.gpkg", [shapely.box(EAST + 2.5, NORTH - 1, EAST + 4.5, NORTH - 0.5)], "EPSG:4326")
    masks = [
        ("clouds.tif", [0, 1, 2]),
        ({"band": 5, "values": [4]}, [1]),
        ({"band": 5, "bits": [0, 1]}, [0, 2]),
        ("clouds.gpkg", [1, 2]),
    ]
    for mask, columns in masks:
        found = read({"bands": {"blue": 1, "green": 2, "red": 3, "nir": 4}, "mask": mask})
        np.testing.assert_array_equal(found, without(*((0, column) for column in columns)))


def test_the_first_scene_of_a_date_wins_and_the_next_fills_its_gaps():
    first = VALUES[:, :, :5].copy()
    first[:, 0, 4] = 0
    write_image("a.tif", first)
    write_image("b.tif", VALUES[:, :, 3:] + 1, corner=(EAST + 6, NORTH))
    expected = EXPECTED + (np.arange(8) >= 5)
    expected[:, 0, 4] += 1
    np.testing.assert_array_equal(read({}, {"path": "b.tif"}), expected)


@pytest.mark.parametrize("window", [4, 1500])
def test_finer_pixels_are_averaged_in_windows_of_any_size(monkeypatch, window):
    monkeypatch.setattr(resampling, "_WINDOW", window)
    fine = np.kron(VALUES, [[1, 3], [2, 0]]).astype(np.uint16)  # the 0 is a gap
    write_image("a.tif", fine, cell=1)
    np.testing.assert_array_equal(read(), 2 * EXPECTED)


@pytest.mark.parametrize(
    ("system", "pixel", "angle"),
    [("EPSG:4326", 1e-5, 0), ("EPSG:31287", 0.7, 0), ("EPSG:32633", 9, 0), ("EPSG:32633", 0.5, 30)],
)
def test_a_plane_comes_back_from_any_crs_resolution_and_rotation(system, pixel, angle):
    middle = pyproj.Transformer.from_crs(UTM, system, always_xy=True).transform(EAST + 8, NORTH - 6)
    affine = rasterio.Affine
    transform = (
        affine.translation(*middle)
        @ affine.rotation(angle)
        @ affine(pixel, 0, -40 * pixel, 0, -pixel, 40 * pixel)
    )
    centres = transform @ np.meshgrid(np.arange(80) + 0.5, np.arange(80) + 0.5)
    x, y = pyproj.Transformer.from_crs(system, UTM, always_xy=True).transform(*centres)
    write_image("a.tif", np.array([x - EAST, y - NORTH] * 2, np.float32), crs=system, transform=transform)
    north, east = GRID.centres()
    found = read()
    np.testing.assert_allclose(found[0], np.broadcast_to(east - EAST, GRID.shape), atol=0.2)
    np.testing.assert_allclose(found[1].T, np.broadcast_to(north - NORTH, GRID.shape[::-1]), atol=0.2)


def test_the_grid_has_two_metres_or_the_pixels_of_coarser_images():
    def grid(cell, corner, asked=None):
        write_image("a.tif", VALUES, cell, corner)
        return grid_for_images([scene.raster for scene in scenes()], UTM, asked)

    assert grid(0.6, (EAST + 1.5, NORTH)) == RasterGrid(EAST, NORTH, 2, 2, 4)
    assert grid(30, (EAST + 15, NORTH + 5)) == RasterGrid(EAST + 15, NORTH + 5, 30, 6, 8)
    assert grid(9.995, (EAST + 3, NORTH)) == RasterGrid(EAST, NORTH, 10, 6, 9)
    assert grid(30, (EAST, NORTH), asked=20) == RasterGrid(EAST, NORTH, 20, 9, 12)


@pytest.mark.parametrize(
    ("system", "corner", "mapped"),
    [
        ("EPSG:4326", (17, -46), 32733),
        ("EPSG:3857", (1.9e6, 5.9e6), 32633),
        ("EPSG:23700", (5e5, 1.5e5), 23700),
    ],
)
def test_images_in_degrees_or_with_wrong_areas_go_to_their_utm_zone(system, corner, mapped):
    write_image("a.tif", VALUES, 0.001, corner, system)
    assert crs.parse(natural_crs(scenes()[0].raster)).to_epsg() == mapped


@pytest.mark.parametrize(
    "name", ["a_2020-06-01.tif", "S2A_20200601T1012_20231111.tif", "99999999_2020_06_01.tif"]
)
def test_the_date_may_come_from_the_name(name):
    write_image(name, VALUES)
    assert scenes({"path": name, "date": None})[0].date == FIRST


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("image", "entry", "words"),
    [
        ({"values": VALUES[:3]}, {}, "3 of the four bands"),
        ({"values": VALUES[:3]}, {"bands": {"blue": 1, "green": 2, "red": 3, "nir": 4}}, "nir is band 4"),
        ({}, {"bands": {"blue": 1, "green": 2, "red": 3}}, "give the near infrared once"),
        ({"names": None}, {}, "does not say which band is red"),
        ({"crs": None}, {}, r"no CRS. Set images\[0\].crs"),
        ({"transform": None}, {}, "no place on a map"),
        ({}, {"date": "31/6/2020"}, "is not a date"),
        ({}, {"mask": {"band": 5}}, "mask.band is band 5"),
        ({}, {"mask": "none.tif"}, "none.tif does not exist"),
        ({}, {"path": "catalog.yaml"}, "cannot be read as a raster"),
    ],
)
def test_bad_input_is_named(image, entry, words):
    write_image("a.tif", **{"values": VALUES} | image)
    with pytest.raises(LakeshoreError, match=words):
        read(entry)


def test_the_infrared_may_be_a_file_of_its_own():
    write_image("a.tif", VALUES[2::-1])
    write_image("irc.tif", np.kron(VALUES[[3, 2, 1]], np.ones((2, 2), np.uint8)), cell=1)
    np.testing.assert_array_equal(read({"infrared": "irc.tif"}), EXPECTED)


def test_a_truncated_image_is_named():
    path = write_image("a.tif", np.ones((4, 200, 200), np.uint16), names=None)
    Path(path).write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(LakeshoreError, match=r"a\.tif cannot be read"):
        read(
            {"bands": {"blue": 1, "green": 2, "red": 3, "nir": 4}}, grid=RasterGrid(EAST, NORTH, 2, 200, 200)
        )
