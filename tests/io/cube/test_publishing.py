"""A cube on a web server, and a layer as a netCDF file."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

import lakeshore
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer, MapClass
from lakeshore.io.cube.metadata import add_layers, save_cube
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate
from tests import servers
from tests.services.web import Reply, Site, online
from tests.surveys import EAST, NORTH

EXTENT = Bounds(EAST, NORTH, EAST + 360, NORTH + 20)  # 18 tiles, so two shards
LEGEND = (MapClass(1, "water", "#0000ff"), MapClass(200, "open land", "#ffff00"))
LAYERS = [
    Layer("wetland/dsm", 1, "m", "Surface"),
    Layer("wetland/classes", 2, "1", "Classes", "uint8", LEGEND),
    Layer("forest/dead", 2, "1", "Dead crowns", "uint8", (), RasterGrid.around(EXTENT, 2), 255),
]


def values_of(layer):
    """Random, but for the eastern half, which is nodata. So some chunks and one shard are absent."""
    shape, draw = RasterGrid.around(EXTENT, layer.cell).shape, np.random.default_rng(0)
    values = (draw.choice([1, 200], shape) if layer.dtype == "uint8" else draw.random(shape)).astype(
        layer.dtype
    )
    values[:, shape[1] // 2 :] = layer.nodata
    return values


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    """The folders `2` and `1`, with the same cube in these versions of the format."""
    folder = tmp_path_factory.mktemp("cubes")
    cube = Cube(folder / "2/cube.zarr", "test", crs.parse("EPSG:32633").to_wkt(), 20, EXTENT, EXTENT)
    save_cube(cube)
    add_layers(cube, LAYERS)
    for layer in LAYERS:
        cube.write(layer, [(cube.grid(layer), values_of(layer))])
    save_cube(cube := replace(cube, complete=True))
    old = replace(cube, path=shutil.copytree(cube.path, folder / "1/cube.zarr"), version=1)
    for layer in LAYERS:
        zarr.create_array(
            old.path / layer.name,
            data=values_of(layer),
            chunks=(cube.chunk_side(layer),) * 2,
            fill_value=layer.nodata,
            compressors=zarr.codecs.BloscCodec(),
            dimension_names=layer.dimensions,
            attributes=zarr.open_array(cube.path / layer.name).attrs.asdict(),
            overwrite=True,
        )
    save_cube(old)
    return folder


@pytest.fixture
def site(cubes):
    files = {f"/{file.relative_to(cubes)}": file.read_bytes() for file in cubes.rglob("*") if file.is_file()}
    with online(Site(files)) as site:
        yield site


@pytest.mark.parametrize("version", [1, 2])
def test_a_cube_opens_on_a_server_that_lists_no_folders(cubes, site, version):
    site.answer = lambda request: request.target.endswith("/") and Reply(403)
    tree, local = lakeshore.open_cube(f"{site.address}/{version}"), lakeshore.open_cube(cubes / str(version))
    for layer in LAYERS:
        expected = local[layer.name].copy(data=values_of(layer))
        xr.testing.assert_identical(pickle.loads(pickle.dumps(tree[layer.name])).load(), expected)
    cube = Cube.open(locate(f"{site.address}/{version}/cube.zarr"))
    assert cube.chunks(LAYERS[0]) == Cube.open(cubes / str(version)).chunks(LAYERS[0]) != []
    np.testing.assert_array_equal(cube.read_box(LAYERS[0], EXTENT), values_of(LAYERS[0]))


def test_a_window_takes_two_ranges_of_a_shard(site):
    layer = lakeshore.open_cube(f"{site.address}/2")["wetland/dsm"]
    site.log.clear()
    site.sent = 0
    np.testing.assert_array_equal(layer[:20, 20:40], values_of(LAYERS[0])[:20, 20:40])
    assert [bool(request.headers["Range"]) for request in site.log] == [True, True]
    assert site.sent < len(site.files["/2/cube.zarr/wetland/dsm/c/0/0"]) / 2


def test_a_server_that_ignores_ranges_gives_the_same_values(site):
    site.ranges = False
    layer = lakeshore.open_cube(f"{site.address}/2/cube.zarr")["wetland/dsm"]
    np.testing.assert_array_equal(layer[:, 20:40], values_of(LAYERS[0])[:, 20:40])


def test_a_refused_chunk_is_an_error_and_not_nodata(site):
    site.answer = lambda request: "dsm/c/" in request.target and Reply(403)
    with pytest.raises(PermissionError, match="dsm/c/0/0"):
        lakeshore.open_cube(f"{site.address}/2")["wetland/dsm"][0, 0].compute()


def test_an_unfinished_cube_needs_a_server_that_lists_folders(cubes, site, tmp_path):
    save_cube(replace(Cube.open(shutil.copytree(cubes / "2", tmp_path / "2")), complete=False))
    root = (tmp_path / "2/cube.zarr/zarr.json").read_bytes()
    assert not json.loads(root).get("consolidated_metadata")
    site.files["/2/cube.zarr/zarr.json"] = root
    with pytest.raises(LakeshoreError, match="has not finished, and its server lists no folders"):
        lakeshore.open_cube(f"{site.address}/2")
    with servers.serving(servers.web_folder(tmp_path, [])) as address:
        with pytest.warns(UserWarning, match="has not finished"):
            layer = lakeshore.open_cube(f"{address}/2")["wetland/dsm"]
        np.testing.assert_array_equal(layer[:20, :20], values_of(LAYERS[0])[:20, :20])
        assert Cube.open(locate(f"{address}/2")).chunks(LAYERS[0]) == Cube.open(cubes / "2").chunks(LAYERS[0])


@pytest.fixture(scope="module")
def tree(cubes):
    return lakeshore.open_cube(cubes / "2")


@pytest.mark.parametrize("layer", LAYERS, ids=lambda layer: layer.name)
def test_a_layer_is_written_as_netcdf(tree, tmp_path, layer):
    tree[layer.name].to_netcdf(tmp_path / "layer.nc")
    with xr.open_dataarray(tmp_path / "layer.nc", decode_coords="all") as back:
        values = values_of(layer)
        np.testing.assert_array_equal(back, np.where(layer.has_value(values), values, np.nan))
        assert (back.rio.crs.to_epsg(), back.rio.bounds()) == (32633, EXTENT)
        assert back.attrs.get("flag_meanings") == ("water open_land" if layer.classes else None)


def test_so_is_a_group_and_the_legend_stays_a_list(tree, tmp_path):
    tree["wetland"].to_dataset().to_netcdf(tmp_path / "group.nc")
    with xr.open_dataset(tmp_path / "group.nc") as back:
        np.testing.assert_array_equal(back["dsm"], values_of(LAYERS[0]))
    assert tree["wetland/classes"].attrs["classes"] == [item.to_json() for item in LEGEND]
    assert tree["forest/dead"].attrs["frame"] == LAYERS[2].grid.to_json()
