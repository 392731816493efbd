"""The commands that read a run's points again: metrics and points."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lakeshore
from lakeshore.cli.worker_flags import ClusterFlag, SchedulerFlag, WorkersFlag
from lakeshore.products.command_line import (
    Json,
    PlotCrs,
    PlotLayer,
    PlotRadius,
    RunFolder,
    conclude,
    plot_flags,
)
from lakeshore.text import counted

app = typer.Typer()

PlaceFlag = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set scratch, or a key under cluster. May be repeated."),
]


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
    place = _place(workers, scheduler, cluster, settings)
    table = lakeshore.metrics(
        folder, plot_flags(plots, None, crs, layer, radius=radius), output, settings=place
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
    place = _place(workers, scheduler, cluster, settings)
    record = lakeshore.points(folder, output, normalise=normalise, reclassify=reclassify, settings=place)
    conclude(record, as_json=as_json)


def _place(
    workers: int | None, scheduler: str | None, cluster: str | None, more: list[str] | None
) -> dict[str, Any]:
    from lakeshore.api.requests import split_assignment

    return {"workers": workers, "scheduler": scheduler, "cluster": cluster} | dict(
        map(split_assignment, more or ())
    )
