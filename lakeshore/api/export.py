"""Writes one layer of the cube as a GeoTIFF."""

from lakeshore.errors import LakeshoreError
from lakeshore.io.cube.mosaic import write_mosaic
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import PathLike, locate


def export_layer(output: PathLike, name: str, path: PathLike) -> None:
    """Write a layer as a GeoTIFF. It needs the cube alone, and no run.json."""
    cube = Cube.open(locate(output)).require_complete(name.partition("/")[0])
    layer = cube.layer(name)
    destination = locate(path)
    if destination.suffix.lower() not in (".tif", ".tiff") or destination.is_dir():
        raise LakeshoreError(f"{destination} is not the name of a GeoTIFF. Give -o a file that ends in .tif.")
    write_mosaic(cube, layer, destination, count=False)
