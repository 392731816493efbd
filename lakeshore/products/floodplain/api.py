"""The public functions of the floodplain product: the statistics of field plots, and regressions on them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from lakeshore.engine.cluster.connection import Client
from lakeshore.errors import InputWarning
from lakeshore.io.overwriting import check_new
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.tables import write_csv
from lakeshore.io.vectors.plots import PlotsArgument, plot_file
from lakeshore.products.floodplain.field_plots import measure_plots
from lakeshore.products.floodplain.fitting import FieldFile, fit_herbs
from lakeshore.products.floodplain.report import fit_lines
from lakeshore.products.workers import Workers
from lakeshore.report.records import Fit
from lakeshore.text import display_path


def herb_table(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> pd.DataFrame:
    """Tabulate the height statistics of field plots in a floodplain run, under all three labellings.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    plots
        Polygons, or points with a radius. A path, a DataFrame or a `Plots`.
    output
        A CSV file to write the table to as well. It must not exist.
    settings
        Where to run, by the catalog's keys `workers`, `scheduler` and `cluster`.
    client
        The Dask client to run on. By default that of `settings`, else your current one, else this machine.

    Returns
    -------
    pandas.DataFrame
        A row for each plot, with the file's columns, its `kind` and its statistics.

    Examples
    --------
    >>> table = lakeshore.herb_table("meadow", "meadow/survey/plots.csv")
    >>> bool(table["inflection_d95"].corr(table["height"].astype(float)) > 0.8)
    True
    """
    if destination := locate_optional(output):
        check_new(destination, "CSV", (".csv",))
    file = plot_file(plots)
    measured = measure_plots(locate(results), file.vectors, file.radius, Workers.of(settings, client))
    for note in measured.plots.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    header, *rows = table = measured.rows()
    if destination:
        write_csv(destination, table)
    return pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows], columns=header)


def herb_fit(
    results: PathLike,
    plots: PlotsArgument,
    output: PathLike = "herb_fit",
    *,
    compare: Sequence[PathLike] = (),
    labelling: Literal["threshold", "inflection", "gaussian"] | None = None,
    height_column: str | None = None,
    density_column: str | None = None,
    settings: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> Fit:
    """Fit herb height and density to measurements in field plots, and save the model.

    Parameters
    ----------
    results
        A `Results`, or the output folder of a run.
    plots
        Polygons, or points with a radius. A path, a DataFrame or a `Plots`.
    output
        The folder for the model, the tables and the plots.
    compare
        Runs of other surveys over the same plots, for t-tests against this one.
    labelling
        How the saved model tells vegetation from ground. By default the way with the least cross-validated
        error.
    height_column
        The column of the heights, in metres. By default "height".
    density_column
        The column of the densities, per metre. By default "density".
    settings
        Where to run, by the catalog's keys `workers`, `scheduler` and `cluster`.
    client
        The Dask client to run on. By default that of `settings`, else your current one, else this machine.

    Returns
    -------
    Fit
        `file` is the model, for ``products.floodplain.model`` in the next run.

    Examples
    --------
    >>> fit = lakeshore.herb_fit("meadow", "meadow/survey/plots.csv", labelling="inflection")
    >>> fit.figures["chosen"]["height"]
    'inflection'
    """
    file, folder = plot_file(plots), locate(output)
    measured = FieldFile(file.vectors, file.radius, height_column, density_column)
    runs = [display_path(locate(run)) for run in (results, *compare)]
    record = fit_herbs(runs, measured, labelling, folder, Workers.of(settings, client))
    return Fit(record, fit_lines(record), sorted(folder.glob("*.png")), file=folder / "model.json")
