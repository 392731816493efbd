"""The commands that bring field plots to a floodplain run: herb-table and herb-fit."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from lakeshore.products.command_line import (
    ClusterFlag,
    Json,
    PlaceFlag,
    PlotCrs,
    PlotLayer,
    PlotRadius,
    RunFolder,
    SchedulerFlag,
    WorkersFlag,
    command_text,
    conclude,
    plot_flags,
    worker_settings,
)
from lakeshore.report.tables import table_lines

app = typer.Typer()

HerbPlots = Annotated[
    Path,
    Argument(metavar="PLOTS", help="Polygons or points: GeoPackage, Shapefile, GeoJSON, GPX, CSV or xlsx."),
]


@app.command()
def herb_table(
    folder: RunFolder,
    plots: HerbPlots,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.csv")] = Path("herb_table.csv"),
    radius: PlotRadius = 0,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    settings: PlaceFlag = None,
) -> None:
    """Write the height statistics of field plots, under all three labellings.

    \b
    lakeshore herb-table out plots.csv --radius 8
    """
    from lakeshore.products.floodplain import api

    place = worker_settings(workers, scheduler, cluster, settings)
    table = api.herb_table(folder, plot_flags(plots, None, crs, layer, radius=radius), output, settings=place)
    counts = Counter(table.loc[:, ["kind"]].iloc[:, -1])  # the plots may have a column of that name too
    print(*table_lines([("Kind", "Plots"), *counts.most_common()]), f"Wrote {output}.", sep="\n")


@app.command()
def herb_fit(
    folder: RunFolder,
    plots: HerbPlots,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="For the model, tables and plots.")
    ] = Path("herb_fit"),
    compare: Annotated[
        list[Path] | None, Option(metavar="OUT", help="Another survey's run, for t-tests. May be repeated.")
    ] = None,
    labelling: Annotated[
        Literal["threshold", "inflection", "gaussian"] | None,
        Option(help="How the saved model tells herbs from ground. Default: the best."),
    ] = None,
    height_column: Annotated[
        str | None, Option(metavar="NAME", help="In metres, unless it names a unit. Default: height.")
    ] = None,
    density_column: Annotated[str | None, Option(metavar="NAME", help="Per metre. Default: density.")] = None,
    radius: PlotRadius = 0,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    settings: PlaceFlag = None,
    as_json: Json = False,
) -> None:
    """Fit herb height and density to field measurements, and save the model for `run`.

    \b
    lakeshore herb-fit out plots.gpkg --compare out_2019
    """
    from lakeshore.products.floodplain import api

    record = api.herb_fit(
        folder,
        plot_flags(plots, None, crs, layer, radius=radius),
        output,
        compare=compare or (),
        labelling=labelling,
        height_column=height_column,
        density_column=density_column,
        settings=worker_settings(workers, scheduler, cluster, settings),
    )
    setting = f"products.floodplain.model={record.file}"
    onward = command_text("run", "SURVEY", "-o", folder, "--products", "floodplain", "--set", setting)
    conclude(record, [f"Plots: {output}", f"Next: {onward}"], as_json)
