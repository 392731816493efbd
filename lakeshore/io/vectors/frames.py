"""Turns features into a GeoDataFrame, and writes a GeoDataFrame as CSV or a GeoPackage."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lakeshore.io.tables import write_csv
from lakeshore.io.vectors.features import Features
from lakeshore.io.vectors.writing import GEOPACKAGE, writing_geopackage
from lakeshore.kernels.compiling import Array

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?", re.ASCII)


def as_frame(features: Features, wkt: str) -> "GeoDataFrame":
    """The features with their columns, in the types that the file gives them or that their text suggests."""
    from geopandas import GeoDataFrame

    columns = features.typed or {name: _typed(cells) for name, cells in features.columns.items()}
    shape_name = _free_name("geometry", columns, "_")
    return GeoDataFrame({**columns, shape_name: features.shapes}, geometry=shape_name, crs=wkt)


def with_columns(frame: "GeoDataFrame", columns: Mapping[str, Array], ending: str) -> "GeoDataFrame":
    """A copy with further columns. One whose name is taken gets the `ending`."""
    named = {_free_name(name, frame.columns, ending): values for name, values in columns.items()}
    return pd.concat([frame, pd.DataFrame(named, frame.index)], axis=1)


def write_frame(path: Path, frame: "GeoDataFrame", texts: Mapping[str, Sequence[str]]) -> None:
    """Write a GeoPackage, or a CSV file without the shapes. That has the columns of `texts` as typed."""
    if path.suffix.lower() == ".csv":
        columns = {name: texts.get(name, cells) for name, cells in _attributes(frame).items()}
        write_csv(path, [list(columns), *zip(*columns.values(), strict=True)])
        return
    # A column of the user's may have the name of one that every GeoPackage has.
    names = {
        "FID": _free_name("fid", frame.columns, "_"),
        "GEOMETRY_NAME": _free_name("geom", frame.columns, "_"),
    }
    with writing_geopackage(path) as draft:
        frame.to_file(draft, "GPKG", layer="plots", dataset_options=GEOPACKAGE, layer_options=names)


def _free_name(name: str, taken: Iterable[Any], ending: str) -> str:
    """The name, with the ending added until it is none of those taken, in any letter case."""
    lower = {str(other).lower() for other in taken}
    while name.lower() in lower:
        name += ending
    return name


def _attributes(frame: "GeoDataFrame") -> dict[Any, list[Any]]:
    """All columns but the shapes, with None for a missing value."""
    values = pd.DataFrame(frame).drop(columns=frame.geometry.name).astype(object)
    return {name: cells.where(cells.notna(), None).tolist() for name, cells in values.items()}


def _typed(cells: Sequence[str]) -> Any:
    """A column as numbers if that loses nothing. So 007 stays text, and so do 1.1 and 1.10 together."""
    filled = set(cells) - {""}
    if filled and all(map(_PLAIN_NUMBER.fullmatch, filled)):
        numbers = {text: float(text.replace(",", ".")) for text in filled}
        if len(set(numbers.values())) == len(filled):
            whole = all(text.removeprefix("-").isdecimal() for text in cells)
            return np.array([numbers.get(text, np.nan) for text in cells], np.int64 if whole else float)
    return np.array([text or None for text in cells], object)
