"""Makes the table of `Results.statistics`: a user's polygons with their columns, and a layer's figures."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate
from lakeshore.io.summary import undetermined_classes
from lakeshore.io.tables import is_frame
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.products.wetland.product import CLASSES
from lakeshore.query.zonal import zonal_statistics

if TYPE_CHECKING:  # a run that only maps need not load it
    import pandas as pd


def statistics_table(
    cube: Cube, summary: dict[str, Any], layer: Layer, polygons: Any, crs: str | None
) -> "pd.DataFrame":
    import pandas as pd

    shapes, given = _shapes_and_columns(cube, polygons, crs)
    found = pd.DataFrame(zonal_statistics(cube, layer, np.atleast_1d(np.array(shapes, object))))
    if layer.name == CLASSES:
        found[undetermined_classes(summary, Path(layer.group))] = np.nan
    if not len(given):
        return found
    renamed = given.rename(columns={name: f"{name}_input" for name in found.columns})
    return renamed.assign(**{name: cells.to_numpy() for name, cells in found.items()})


def _shapes_and_columns(cube: Cube, polygons: Any, crs: str | None) -> tuple[Any, "pd.DataFrame"]:
    """The polygons in the cube's CRS, and the table that came with them."""
    import pandas as pd

    if isinstance(polygons, str | os.PathLike):
        file = VectorFile(locate(polygons), crs, crs_key="crs")
        features = read_features(file, cube.crs).require_polygons()
        return features.shapes, pd.DataFrame(features.attributes)
    if is_frame(polygons):
        file = VectorFile(Path(f"The {type(polygons).__name__}"), crs, crs_key="crs", frame=polygons)
        return read_features(file, cube.crs).shapes, polygons
    if hasattr(polygons, "to_crs"):  # a GeoSeries
        return polygons.to_crs(cube.crs), pd.DataFrame(index=polygons.index)
    return polygons, pd.DataFrame()
