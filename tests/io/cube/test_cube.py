import json
from pathlib import Path
from xml.etree import ElementTree

import dask.array
import numpy as np
import pytest
import rasterio
import xarray as xr

import lakeshore
from tests.surveys import CALIBRATED, EAST, NORTH, results, write_field, write_las

LAYERS = {
    "reflectance": 1,
    "dsm": 2.5,
    "dtm": 10,
    "ndsm": 2.5,
    "dtm_variance": 10,
    "sigma_z": 1,
    "grid_variance": 1,
    "dropouts": 5,
}


def edit_root(**changes):
    path = Path("out/cube.zarr/zarr.json")
    content = json.loads(path.read_text())
    content["attributes"]["lakeshore"] |= changes
    path.write_text(json.dumps(content))


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_layers_are_lazy_georeferenced_and_have_units(run):
    run(write_las("a.laz", [11, 38], [-9, 4], [3, 8]))
    cube = lakeshore.open_cube("out")
    assert isinstance(cube, xr.DataTree)
    for name, cell in LAYERS.items():
        layer = cube[f"wetland/{name}"]
        assert isinstance(layer.data, dask.array.Array)
        assert (layer.dims, layer.rio.resolution(), layer.rio.crs.to_epsg()) == (
            ("y", "x"),
            (cell, -cell),
            32633,
        )
        assert layer.rio.bounds() == (EAST + 10, NORTH - 10, EAST + 40, NORTH + 10)
        assert layer.attrs["units"] in ("m", "m2", "1")
    assert cube["wetland"]["dsm"].sel(x=EAST + 38.75, y=NORTH + 3.75) == 8
    assert cube["wetland/classes"].dtype == np.uint8


def test_a_cube_of_one_cell_keeps_its_georeference(run):
    run(write_las("a.laz", [1], [1]))
    assert lakeshore.open_cube("out/cube.zarr")["wetland/dtm"].rio.bounds() == (
        EAST,
        NORTH,
        EAST + 10,
        NORTH + 10,
    )


def test_a_layer_can_be_saved_through_rioxarray(run):
    run(write_field("a.laz"))
    lakeshore.open_cube("out")["wetland/classes"].rio.to_raster("a.tif")
    with rasterio.open("a.tif") as saved, rasterio.open("out/maps/wetland.tif") as made:
        assert (saved.transform, saved.crs, saved.nodata) == (made.transform, made.crs, 0)
        np.testing.assert_array_equal(saved.read(), made.read())


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_cube(run):
    run(write_las("a.laz", [11], [4], [3]))
    dsm = xr.open_zarr("out/cube.zarr", group="wetland")["dsm"]
    assert dsm.sel(x_250cm=EAST + 11.25, y_250cm=NORTH + 3.75) == 3
    assert json.loads(Path("out/cube.zarr/zarr.json").read_text())["zarr_format"] == 3


@pytest.mark.slow
def test_xarray_reads_every_layer_as_the_tasks_do(mapped_town):
    tree, found = lakeshore.open_cube(mapped_town), results(mapped_town)
    names = [name for name in found if "/" in name]
    assert len(names) > 20
    for name in names:
        np.testing.assert_array_equal(tree[name].values, found[name][0], err_msg=name, strict=True)
        assert tree[name].rio.transform() == found[name][1]


def test_a_newer_format_is_neither_opened_nor_overwritten(cli, run):
    run(write_field("a.laz"))
    edit_root(format_version=3)
    with pytest.raises(lakeshore.LakeshoreError, match="Upgrade"):
        lakeshore.open_cube("out")
    assert "Upgrade" in cli("run", "a.laz").err


def test_an_unfinished_cube_says_so(cli, run):
    run(write_field("a.laz"))
    edit_root(complete=False)
    with pytest.warns(UserWarning, match="not finished"):
        lakeshore.open_cube("out")
    assert cli("export", "out", "wetland/dsm", "-o", "a.tif").status == 2


def test_every_layer_exports_as_it_is_in_the_cube(cli, run, shore):
    run(shore, *CALIBRATED, "--tile-size", 110)
    for name in [*(f"wetland/{name}" for name in (*LAYERS, "classes")), "survey/flown"]:
        assert cli("export", "out", name, "-o", "new/layer.tif").status == 0
        layer = lakeshore.open_cube("out")[name]
        with rasterio.open("new/layer.tif") as image:
            assert (image.transform, image.crs) == (layer.rio.transform(), layer.rio.crs)
            np.testing.assert_equal(image.nodata, layer.rio.nodata)
            np.testing.assert_array_equal(image.read(1), layer.values, strict=True)


def test_the_map_is_a_styled_cloud_optimised_geotiff(run, shore):
    run(shore, *CALIBRATED)
    with rasterio.open("out/maps/wetland.tif") as image:
        assert image.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (image.nodata, image.dtypes, image.overviews(1)) == (0, ("uint8",), [2])
        assert len({image.colormap(1)[code] for code in range(11)}) == 11
        assert image.tags(1)["CLASS_8"] == "Die-back reed"
    assert [item.text for item in ElementTree.parse("out/maps/wetland.tif.aux.xml").iter("Category")][
        4
    ] == "Typha"
    assert [item.get("value") for item in ElementTree.parse("out/maps/wetland.qml").iter("paletteEntry")] == [
        str(n) for n in range(1, 11)
    ]
