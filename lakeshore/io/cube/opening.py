"""Opens the cube for users, as a tree of lazy xarray arrays."""

import os
import warnings
from collections import defaultdict
from typing import Any

import pandas as pd
import rioxarray  # noqa: F401 (registers .rio)
import xarray as xr
from rasterio import Affine

from lakeshore.io.cube import netcdf
from lakeshore.io.cube.listing import consolidated_metadata
from lakeshore.io.cube.metadata import zarr_store
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate


class LayerTree(xr.DataTree):
    """A tree whose layers come out with axes named y and x, whatever their cell size."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        """A list of the layers, where xarray's own would begin with the axes of every cell size."""
        rows = {
            f"{group}/{name}": [
                layer.attrs["long_name"],
                layer.attrs["units"],
                layer.attrs["cell_size"],
                layer.shape,
            ]
            for group, node in self.children.items()
            for name, layer in node.data_vars.items()
            if "cell_size" in layer.attrs
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["description", "unit", "cell (m)", "shape"])
        tree = f"<details><summary>As xarray has it</summary>{super()._repr_html_()}</details>"
        return table.to_html() + tree if rows else super()._repr_html_()

    def __getitem__(self, key: str) -> Any:
        item: Any = super().__getitem__(key)
        if not isinstance(item, xr.DataArray) or "cell_size" not in item.attrs:
            return item
        axes = {name: str(name)[0] for name in (*item.dims, *item.coords) if str(name)[:2] in ("y_", "x_")}
        suffix = f"_{round(item.attrs['cell_size'] * 100)}cm"
        others = [name for name in axes if not str(name).endswith(suffix)]
        item = item.drop_vars(others).rename({name: axes[name] for name in axes if name not in others})
        if item.dims == ("y", "x") and item.size:
            cell = item.attrs["cell_size"]
            west, north = float(item.x[0]) - cell / 2, float(item.y[0]) + cell / 2
            item = item.rio.write_transform(Affine(cell, 0, west, 0, -cell, north))
            nodata_code = item.attrs.pop("nodata", 0)
            item = item.rio.write_nodata(float("nan") if item.dtype.kind == "f" else nodata_code)
        return item


def open_cube(output: str | os.PathLike[str]) -> xr.DataTree:
    """Open the cube of a run as xarray, without reading any values yet.

    Parameters
    ----------
    output
        The output folder of a run, or its "cube.zarr". It may be in an object store or on a web server.

    Returns
    -------
    xarray.DataTree
        With a group for each product. A layer is a Dask-backed array with the axes y (north to south) and
        x, and with `.rio`.

    Examples
    --------
    >>> lakeshore.open_cube("shore")["wetland/dsm"].dims
    ('y', 'x')
    """
    cube = Cube.open(locate(output))
    layers = cube.layers()
    if not cube.complete or cube.unfinished:
        warnings.warn(
            f"The run that writes {cube.path} has not finished: tiles may be missing.", stacklevel=2
        )
    groups = xr.open_groups(
        zarr_store(cube.path),
        engine="zarr",
        chunks={},
        consolidated=consolidated_metadata(cube.path) is not None,
        zarr_format=3,
        mask_and_scale=False,
        decode_coords="all",
    )
    for variable in (variable for group in groups.values() for variable in group.variables.values()):
        variable.attrs = netcdf.writable(variable.attrs)
    limits: dict[str, dict[str, slice]] = defaultdict(dict)
    for layer in layers.values():
        if not layer.grid:
            west, south, east, north = cube.map_grid(layer).bounds
            cuts = zip(layer.dimensions, (slice(north, south), slice(west, east)), strict=True)
            limits[f"/{layer.group}"].update(cuts)
    for name, cuts_of_group in limits.items():
        groups[name] = groups[name].sel(cuts_of_group)
    return LayerTree.from_dict(groups)
