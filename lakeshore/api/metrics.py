"""The public function that measures the points inside plots."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lakeshore.engine.cluster.connection import Client
from lakeshore.engine.rereading import require_unchanged
from lakeshore.engine.state.output import Output
from lakeshore.errors import InputWarning, name_some, require_within
from lakeshore.io import crs
from lakeshore.io.overwriting import check_new
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.summary import unreadable_inputs
from lakeshore.io.vectors.features import Features, read_features
from lakeshore.io.vectors.frames import as_frame, with_columns, write_frame
from lakeshore.io.vectors.plots import PlotsArgument, plot_file
from lakeshore.kernels.compiling import Array
from lakeshore.products.workers import Workers
from lakeshore.query.heights import RunTerrain
from lakeshore.query.plot_shapes import WIDEST_CIRCLE, plot_shapes
from lakeshore.query.plot_tables import PlotMeasurer, structure_settings, touched_sources
from lakeshore.text import counted

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_EDGE = 0.95  # the flown share of a plot, under which it gets a warning


def metrics(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike | None = None,
    *,
    radius: float = 0,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> "GeoDataFrame":
    """Measure the height, cover, returns, intensity and structure of the points inside each plot.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run that has a terrain.
    plots
        Polygons or points: a path, a `Plots` where the path does not say enough, or a DataFrame.
    output
        A CSV file or a GeoPackage to write the table to as well. It must not exist.
    radius
        Metres around a point, unless the plots have a column "radius".
    settings
        Where to run, by the catalog's keys `workers`, `scheduler`, `cluster` and `scratch`.
    client
        The Dask client to run on. By default that of `settings`, else your current one, else this machine.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each plot, in their order, with its own columns and then `points` and the metrics. A metric
        whose name the plots already use ends in "_lidar".

    Examples
    --------
    >>> table = lakeshore.metrics("meadow", "meadow/survey/plots.csv")
    >>> bool(table["zq95"].corr(table["height"]) > 0.8)
    True
    """
    if destination := locate_optional(output):
        check_new(destination, "CSV or GeoPackage", (".csv", ".gpkg"))
    folder, workers = Output(locate(results)), Workers.of(settings, client)
    terrain = RunTerrain.open(folder)
    file = plot_file(plots)
    features, radius = read_features(file.vectors, terrain.cube.crs), radius or file.radius
    given = file.vectors.frame if hasattr(file.vectors.frame, "to_crs") else None  # a GeoDataFrame
    require_within(radius=(radius, 0, WIDEST_CIRCLE // 2))
    shapes = plot_shapes(features, radius)
    touched = touched_sources(folder, shapes)
    require_unchanged(folder, [source for source, _ in touched])
    with workers.scratch(folder) as scratch, workers.started(sum(s.count for s, _ in touched)) as gather:
        measurer = PlotMeasurer(terrain, structure_settings(folder), scratch)
        columns = measurer.table(gather, touched, shapes, len(features.shapes))
    for text in (*features.notes, *_remarks(features, columns, folder.folder, terrain.cube.crs)):
        warnings.warn(text, InputWarning, stacklevel=2)
    table = with_columns(as_frame(features, terrain.cube.crs) if given is None else given, columns, "_lidar")
    if destination:
        write_frame(destination, table, features.columns if given is None else {})
    return table


def _remarks(features: Features, columns: Mapping[str, Array], folder: Path, wkt: str) -> Iterable[str]:
    nowhere, empty = np.isnan(columns["plot_area"]), columns["points"] == 0
    for marked, remark in (
        (nowhere, "without a position"),
        (empty & ~nowhere, "without a point"),
        (columns["flown_share"] < _EDGE, "partly outside the flown area (see flown_share)"),
    ):
        if labels := [label for label, is_marked in zip(features.labels, marked, strict=True) if is_marked]:
            yield f"{counted(len(labels), 'plot')} {remark}: {name_some(labels)}."
    if len(empty) and empty.all():
        yield f"No plot holds a point of {folder}, which is in {crs.label(wkt)}. Check the plots' CRS."
    if lacking := unreadable_inputs(folder, "terrain"):
        yield f"The run could not read {name_some(lacking)}, so a plot there may lack points."
