"""Makes the table of `Results.statistics`: a user's polygons with their columns, and a layer's figures."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lakeshore.io.cube.store import Cube
from lakeshore.io.summary import undetermined_classes
from lakeshore.io.tables import is_frame
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.plots import Plots, plot_file
from lakeshore.products.wetland.product import CLASSES
from lakeshore.query.zonal import zonal_statistics

if TYPE_CHECKING:  # a run that only maps need not load it
    import pandas as pd


def statistics_table(
    cube: Cube, summary: dict[str, Any], name: str, polygons: Any, crs: str | None
) -> "pd.DataFrame":
    import pandas as pd

    layer = cube.layer(name)
    shapes, given = _shapes_and_columns(cube, polygons, crs)
    found = pd.DataFrame(zonal_statistics(cube, layer, np.atleast_1d(np.array(shapes, object))))
    if name == CLASSES:
        found[undetermined_classes(summary, Path(layer.group))] = np.nan
    if not len(given):
        return found
    renamed = given.rename(columns={column: f"{column}_input" for column in found.columns})
    return renamed.assign(**{column: cells.to_numpy() for column, cells in found.items()})


def _shapes_and_columns(cube: Cube, polygons: Any, crs: str | None) -> tuple[Any, "pd.DataFrame"]:
    """The polygons in the cube's CRS, and the table that came with them."""
    import pandas as pd

    if isinstance(polygons, str | os.PathLike | Plots) or is_frame(polygons):
        file = plot_file(polygons).vectors
        features = read_features(replace(file, crs=crs or file.crs, crs_key="crs"), cube.crs)
        if file.frame is not None:
            return features.shapes, file.frame
        return features.require_polygons().shapes, pd.DataFrame(features.attributes)
    if hasattr(polygons, "to_crs"):  # a GeoSeries
        return polygons.to_crs(cube.crs), pd.DataFrame(index=polygons.index)
    return polygons, pd.DataFrame()
