"""Gives a layer attributes that a netCDF file can hold, and that still read as lists and dicts in Python.

netCDF attributes are text or arrays of numbers, and every writer asks NumPy for the array.
"""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np


class _Classes(list):
    """A legend. A file holds its codes, and their names in `flag_meanings`."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array([item["code"] for item in self], dtype or "int32")


class _Grid(dict):
    """A grid. A file holds its west, north, cell, rows and columns."""

    @property
    def __array_interface__(self) -> dict[str, Any]:  # with __array__, xarray could not compare two layers
        values = np.array([self[key] for key in ("west", "north", "cell", "rows", "columns")], float)
        return values.__array_interface__ | {"data": values.tobytes()}


Number.register(_Grid)  # xarray refuses a dict by its type, before any writer sees it


def writable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes without `_CRS`, which only GDAL's Zarr driver reads."""
    kinds = {"classes": _Classes, "frame": _Grid}
    return {
        key: kinds[key](value) if key in kinds else value
        for key, value in attributes.items()
        if key != "_CRS"
    }
