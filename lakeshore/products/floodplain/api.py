"""The public functions of the floodplain product: the statistics of field plots, and regressions on them."""

import warnings
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from lakeshore.errors import InputWarning
from lakeshore.io.storage import PathLike, check_new, locate, locate_optional
from lakeshore.io.tables import write_csv
from lakeshore.io.vectors.plots import PlotsArgument, plot_file
from lakeshore.products.floodplain.fitting import FieldFile, fit_herbs
from lakeshore.products.floodplain.plots import measure_plots
from lakeshore.products.floodplain.report import fit_lines
from lakeshore.report.records import Fit
from lakeshore.text import display_path


def herb_table(results: PathLike, plots: PlotsArgument, output: PathLike | None = None) -> pd.DataFrame:
    """The height statistics of field plots in a floodplain run, under all three labellings."""
    if destination := locate_optional(output):
        check_new(destination, "CSV", (".csv",))
    measured = measure_plots(locate(results), (file := plot_file(plots)).vectors, file.radius)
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
) -> Fit:
    """Fit herb height and density to field measurements, and save the model."""
    file, folder = plot_file(plots), locate(output)
    measured = FieldFile(file.vectors, file.radius, height_column, density_column)
    record = fit_herbs(
        [display_path(locate(own)) for own in (results, *compare)], measured, labelling, folder
    )
    return Fit(record, fit_lines(record), sorted(folder.glob("*.png")), file=folder / "model.json")
