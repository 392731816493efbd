"""The commands that read a run's points again: metrics and points."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import lakeshore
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
    conclude,
    plot_flags,
    worker_settings,
)
from lakeshore.text import counted

app = typer.Typer()


@app.command()
def metrics(
    folder: RunFolder,
    plots: Annotated[
        Path,
        Argument(metavar="PLOTS", help="Polygons or points: GeoPackage, Shapefile, GeoJSON, CSV or xlsx."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.csv|.gpkg")] = Path("metrics.csv"),
    radius: PlotRadius = 0,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    settings: PlaceFlag = None,
) -> None:
    """Write the height, cover, return, intensity and structure metrics of the points in each plot.

    \b
    lakeshore metrics out plots.csv --radius 11.28 -o metrics.csv
    """
    where = worker_settings(workers, scheduler, cluster, settings)
    table = lakeshore.metrics(
        folder, plot_flags(plots, None, crs, layer, radius=radius), output, settings=where
    )
    print(f"Wrote {output}, with {counted(len(table), 'plot')}.")


@app.command()
def points(
    folder: RunFolder,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="A new folder for the LAZ files.")
    ] = Path("points"),
    normalise: Annotated[
        bool,
        Option(
            "--normalise", "--normalize", help="Make z the height above the terrain, and keep 'elevation'."
        ),
    ] = False,
    reclassify: Annotated[bool, Option("--reclassify", help="Replace the producer's classes too.")] = False,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    settings: PlaceFlag = None,
    as_json: Json = False,
) -> None:
    """Write each point file again as LAZ, with noise, ground, water, plants and buildings classified.

    \b
    lakeshore points out -o classified --normalise

    Repeating the command writes only the files that are missing or out of date.
    """
    where = worker_settings(workers, scheduler, cluster, settings)
    record = lakeshore.points(folder, output, normalise=normalise, reclassify=reclassify, settings=where)
    conclude(record, as_json=as_json)
