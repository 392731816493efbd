import numpy as np
import pytest
import zarr

from lakeshore import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import add_layers, save_cube
from lakeshore.io.cube.store import Cube

GRID, BOX = RasterGrid(0, 300, 1, 300, 600), Bounds(0, 0, 600, 300)


def cube_with(folder, layer):
    cube = Cube(folder / "cube.zarr", str(folder), crs.horizontal("EPSG:32633"), 0, BOX, BOX)
    save_cube(cube)
    add_layers(cube, [layer])
    return cube, zarr.open_array(cube.path / layer.name)


@pytest.mark.parametrize(
    ("dtype", "nodata_code"), [("float32", 0), ("uint8", 255), ("uint16", 0), ("int64", 0)]
)
def test_zarr_and_the_tasks_read_what_the_other_wrote(tmp_path, dtype, nodata_code):
    layer = Layer("a/b", 1, "1", "", dtype, grid=GRID, nodata_code=nodata_code)
    cube, array = cube_with(tmp_path, layer)
    values = np.random.default_rng(0).integers(1, 200, GRID.shape).astype(dtype)
    cube.write(layer, [(GRID, values)])
    values[:256, :256] = layer.nodata
    cube.write(layer, [(GRID, values)])
    np.testing.assert_array_equal(array[:], values)
    assert len(cube.chunks(layer)) == 5 and len(cube.shard_files(layer)) == 1

    array[:] = values = values[::-1, ::-1]
    wider = np.pad(values, 5, constant_values=layer.nodata)
    np.testing.assert_array_equal(cube.read_part(layer, GRID.part(-5, -5, 310, 610)), wider)
    np.testing.assert_array_equal(cube.read_part(layer, GRID.part(0, 256, 256, 256)), values[:256, 256:512])


@pytest.mark.parametrize("kept", [0, 10, 4096, 4100, -1])
def test_a_shard_that_was_cut_short_is_named(tmp_path, kept):
    layer = Layer("a/b", 1, "1", "", grid=GRID)
    cube, _ = cube_with(tmp_path, layer)
    cube.write(layer, [(GRID, np.random.default_rng(0).random(GRID.shape))])
    file = cube.path / "a/b/c/0/0"
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(LakeshoreError, match="c/0/0 is damaged"):
        cube.read_part(layer, GRID)


def test_a_layer_that_is_not_there_is_not_nodata(tmp_path):
    cube, _ = cube_with(tmp_path, Layer("a/b", 1, "1", "", grid=GRID))
    with pytest.raises(LakeshoreError, match="no layer 'a/c'"):
        cube.read_part(Layer("a/c", 1, "1", "", grid=GRID), GRID)
