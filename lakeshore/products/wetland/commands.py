"""The commands of the wetland product: rules, why, signatures and tune."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from lakeshore.products.command_line import (
    Column,
    Json,
    PlotCrs,
    PlotLayer,
    PlotsPath,
    Radius,
    Renames,
    RunFolder,
    Seed,
    conclude,
    plot_flags,
)
from lakeshore.text import display_path

app = typer.Typer()
_LEAVES = 16


@app.command(context_settings={"ignore_unknown_options": True})  # so that a coordinate may be negative
def why(folder: RunFolder, x: float, y: float) -> None:
    """Show why a place has its cover and its wetland class, and the values that decided.

    \b
    lakeshore why demo 700320 5180200
    """
    from lakeshore.products.wetland import explanation

    print(explanation.why(folder, x, y))


@app.command()
def rules(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.yaml")] = Path("rules.yaml"),
) -> None:
    """Write a copy of the preset wetland rules, for you to edit.

    \b
    lakeshore rules -o rules.yaml
    """
    from lakeshore.products.wetland import api

    api.write_rules(output)
    print(f"Wrote {output}. Name it under products.wetland.rules in your catalog.")


@app.command()
def signatures(
    folder: RunFolder,
    plots: PlotsPath,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FOLDER", help="Default: OUT/signatures.")
    ] = None,
    layers: Annotated[str, Option(metavar="A,B", help="Default: those that `tune --tree` reads.")] = "",
    cell: Annotated[
        float, Option(metavar="METRES", help="Read the layers as a stage of this cell does.")
    ] = 2.5,
    column: Column = None,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    renames: Renames = None,
    radius: Radius = 0,
    as_json: Json = False,
) -> None:
    """Show each layer's histograms by field class, how well it separates them, and where to cut.

    \b
    lakeshore signatures out plots.gpkg --layers ndsm,sigma_z
    """
    from lakeshore.products.wetland import api

    file = plot_flags(plots, column, crs, layer, renames, radius)
    record = api.signatures(folder, file, output, layers=layers.replace(",", " ").split(), cell=cell)
    conclude(record, [f"Plot: {display_path(record.pictures[0])}"], as_json)


@app.command()
def tune(
    folder: RunFolder,
    plots: PlotsPath,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE.yaml", help="The rule set to write.")
    ] = Path("tuned.yaml"),
    rules: Annotated[
        Path | None, Option(metavar="FILE.yaml", help="Start from these, or `paper`. Default: the run's.")
    ] = None,
    tree: Annotated[bool, Option("--tree", help="Learn new rules, instead of fitting thresholds.")] = False,
    leaves: Annotated[
        int | None, Option(metavar="N", min=2, max=40, help=f"Of the tree. Default: {_LEAVES}.")
    ] = None,
    folds: Annotated[int, Option(metavar="N", min=2, max=100, help="Of the cross-validation.")] = 5,
    seed: Seed = 0,
    column: Column = None,
    crs: PlotCrs = None,
    layer: PlotLayer = None,
    renames: Renames = None,
    radius: Radius = 0,
    as_json: Json = False,
) -> None:
    """Fit a rule set to field plots, and cross-validate it by plot.

    \b
    lakeshore tune out plots.gpkg -o tuned.yaml
    """
    from lakeshore.products.wetland import api

    file = plot_flags(plots, column, crs, layer, renames, radius)
    leaves = leaves or (_LEAVES if tree else None)
    record = api.tune(folder, file, output, rules=rules, leaves=leaves, folds=folds, seed=seed)
    closing = f"Wrote {output}. Name it under products.wetland.rules in your catalog, and run again."
    conclude(record, [closing], as_json)
