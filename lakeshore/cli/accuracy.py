"""The commands that check any class map: sample, assess and change."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import lakeshore
from lakeshore.errors import LakeshoreError
from lakeshore.products.command_line import (
    Column,
    Json,
    PlotCrs,
    PlotLayer,
    Radius,
    Renames,
    Seed,
    command_text,
    conclude,
    plot_flags,
    split_names,
)
from lakeshore.text import display_path

app = typer.Typer()

_PER_CLASS = 50
_MAP_HELP = "A raster of class codes, or the output folder of a run."


@app.command()
def sample(
    source: Annotated[Path, Argument(metavar="MAP", help=_MAP_HELP)],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help=".gpkg, .shp, .geojson, .gpx, .csv or .xlsx.")
    ] = Path("sample.gpkg"),
    per_class: Annotated[
        int | None,
        Option(metavar="N", min=1, max=10_000, help=f"Points in each mapped class. Default: {_PER_CLASS}."),
    ] = None,
    spacing: Annotated[float | None, Option(metavar="METRES", help="A grid of points instead.")] = None,
    avoid: Annotated[
        Path | None, Option(metavar="PLOTS", help="Keep away from these, such as the plots of `tune`.")
    ] = None,
    distance: Annotated[float, Option(metavar="METRES", min=0, max=10_000, help="How far.")] = 10,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    seed: Seed = 0,
) -> None:
    """Draw points for a field check: at random in each mapped class, or on a grid.

    \b
    lakeshore sample out --per-class 30 --avoid plots.gpkg -o checks.gpkg
    """
    if per_class and spacing is not None:
        raise LakeshoreError("--per-class draws at random and --spacing on a grid. Give one of them.")
    taken, count = plot_flags(avoid, None, crs, layer) if avoid else None, per_class or _PER_CLASS
    record = lakeshore.sample(
        source, output, per_class=count, spacing=spacing, avoid=taken, distance=distance, seed=seed
    )
    place = "each waypoint's comment" if output.suffix.lower() == ".gpx" else "its column 'class'"
    conclude(record, [f"Wrote {output}. Fill in {place}, then: {command_text('assess', source, output)}"])


@app.command()
def assess(
    source: Annotated[Path | None, Argument(metavar="MAP", help=_MAP_HELP)] = None,
    reference: Annotated[
        Path | None, Argument(metavar="REFERENCE", help="Points or polygons with a class.")
    ] = None,
    matrix: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="A ready matrix instead: rows mapped, columns reference."),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FOLDER", help="Write JSON, CSV and a plot.")
    ] = None,
    merges: Annotated[
        list[str] | None,
        Option("--merge", metavar="NAME=A,B", help="Also assess these as one. May be repeated."),
    ] = None,
    unit: Annotated[
        Literal["plot", "cell"], Option(help="Count a polygon once, or each of its cells.")
    ] = "plot",
    design: Annotated[
        Literal["auto", "simple", "stratified"],
        Option(help="How the plots were drawn. Default: as their columns or their spread show."),
    ] = "auto",
    strata: Annotated[
        Path | None, Option(metavar="MAP", help="The map that was sampled, if the plots lack 'stratum_ha'.")
    ] = None,
    column: Column = None,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    renames: Renames = None,
    radius: Radius = 0,
    as_json: Json = False,
) -> None:
    """Give a class map's confusion matrix, accuracies, kappa, and areas with intervals.

    \b
    lakeshore assess out checks.gpkg -o accuracy
    lakeshore assess --matrix table.csv --merge "Unhealthy reed=Stressed reed,Die-back reed"
    """
    if matrix and not source:
        if column or crs or layer or renames or radius or strata or unit != "plot":
            raise LakeshoreError(
                "--matrix goes with --merge, --design, --json and -o alone. Leave the other options out."
            )
        record = lakeshore.assess(matrix, None, output, merge=merges, design=design)
    elif source and reference and not matrix:
        file = plot_flags(reference, column, crs, layer, renames, radius)
        record = lakeshore.assess(source, file, output, merge=merges, unit=unit, design=design, strata=strata)
    else:
        raise LakeshoreError("Give a map and its reference data, or else --matrix FILE.csv.")
    conclude(record, [f"Plot: {display_path(picture)}" for picture in record.pictures], as_json)


@app.command()
def change(
    before: Annotated[
        Path, Argument(metavar="A", help="The earlier class map, or the output folder of a run.")
    ],
    after: Annotated[Path, Argument(metavar="B", help="The later one.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="For the maps and the table.")
    ] = Path("change"),
    wetland: Annotated[
        str | None, Option(metavar="A,B", help="The classes that are wetland. Default: by their names.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Map what each class became between two class maps, with new and lost wetland, and give the hectares.

    \b
    lakeshore change out_2019 out_2024 -o change

    Two runs of points also give the change in canopy height and terrain, without the offset between them.
    """
    record = lakeshore.change(before, after, output, wetland=split_names(wetland))
    maps = ["change.tif"] if record.figures["transitions"] else []
    maps += [
        f"{name}_change.tif" for name in ("canopy", "terrain") if record.figures.get("heights", {}).get(name)
    ]
    conclude(record, [f"Map: {output / name}" for name in maps], as_json)
