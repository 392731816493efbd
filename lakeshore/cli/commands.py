"""The commands and their arguments. Each imports its work when it is called, which keeps --help quick."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import lakeshore
from lakeshore.cli import fieldwork, herbs, messages, urban
from lakeshore.errors import LakeshoreError
from lakeshore.report.progress import showing_progress
from lakeshore.text import shown

app = typer.Typer(
    help="Wetland and vegetation maps from airborne laser scanning. Start with: lakeshore demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Inputs = Annotated[
    list[str],
    Argument(metavar="CATALOG.yaml | FILE | FOLDER | GLOB ...", help="A catalog, or LAS and LAZ files."),
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="OUT", help="Output folder. Default: the catalog's, or out."),
]
Products = Annotated[
    str | None,
    Option(
        metavar="A,B",
        help="wetland, fusion, terrain, urban, floodplain, structure, forest. Default: as in the catalog.",
    ),
]
Crs = Annotated[
    str | None, Option("--crs", metavar="CRS", help="CRS of files that state none, as in EPSG:28992.")
]
TargetCrs = Annotated[str | None, Option(metavar="CRS", help="Reproject to this CRS.")]
TileSize = Annotated[
    float | None,
    Option(metavar="METRES", help="Side of a tile: 20 to 2000, in steps of 10. Default: by density."),
]
Workers = Annotated[int | None, Option(metavar="N", help="Local worker processes. Default: one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster.")
]
Cluster = Annotated[
    str | None, Option(metavar="slurm|pbs", help="Start the workers as jobs. See also --set cluster.jobs=N.")
]
AreaOption = Annotated[
    str | None,
    Option(metavar="W,S,E,N|FILE", help="Map this box, in the maps' CRS, or these polygons alone."),
]
Reader = Annotated[
    str | None, Option(metavar="auto|pdal|laspy", help="auto takes PDAL when it is installed.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a catalog key. May be repeated.")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lakeshore {lakeshore.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="Output folder. Default: demo, town or forest."),
    ] = None,
    workers: Workers = None,
    town: Annotated[bool, Option("--town", help="A town with full-waveform echoes instead.")] = False,
    forest: Annotated[bool, Option("--forest", help="A photograph of a forest instead.")] = False,
) -> None:
    """Simulate a survey of a lake shore, and map it.

    \b
    lakeshore demo -o demo
    """
    from lakeshore.workflows.demo import run_demo

    if town and forest:
        raise LakeshoreError("--town and --forest are two demos. Give one.")
    scene = "town" if town else "forest" if forest else "shore"
    output = output or Path(scene.replace("shore", "demo"))
    with showing_progress() as progress:
        result, agreement = run_demo(output, scene, workers, progress)
    messages.print_result(result.folder, result.summary)
    print(f"Simulated: the map agrees with the simulator's truth in {agreement:.0%} of its cells.")
    print("That shows that the parts fit together, not how accurate a map of a real survey is.")
    onward = ("train", output) if town else ("signatures", output, output / "survey" / "plots.csv")
    if not forest:
        print(f"Next: {messages.command(*onward)}")


@app.command("run")
@app.command(
    "calibrate",
    help="Fit the radiometric calibration, and report how well it holds. A run with the same OUT reuses it."
    "\n\n\b\nlakeshore calibrate catalog.yaml",
)
@app.command(
    "plan",
    help="Check the input, and print its CRS, extent, density and tiles, and what a run needs."
    "\n\n\b\nlakeshore plan strips/ --products wetland,structure",
)
def take_survey(
    context: typer.Context,
    inputs: Inputs,
    output: Output = None,
    products: Products = None,
    crs: Crs = None,
    target_crs: TargetCrs = None,
    tile_size: TileSize = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    area: AreaOption = None,
    reader: Reader = None,
    settings: Settings = None,
) -> None:
    """Map a survey. Repeating a command does only what is missing or out of date.

    \b
    lakeshore run strips/ -o out --crs EPSG:28992
    lakeshore run catalog.yaml --set products.wetland.thresholds.tree_ndsm=4

    Exit status: 0 if all was mapped, 2 for input to put right, 3 if some input could not be used.
    """
    from lakeshore.catalog.request import load_request

    options = {"crs": crs, "target_crs": target_crs, "tile_size": tile_size, "reader": reader}
    options |= {"workers": workers, "scheduler": scheduler, "cluster": cluster, "area": area}
    request = load_request(inputs, output, messages.names_in(products), options, settings or ())
    if context.info_name == "plan":
        from lakeshore.report.runs import forecast_lines
        from lakeshore.workflows.planning import forecast

        with showing_progress() as progress:
            outlook = forecast(request, progress)
        print(*forecast_lines(outlook), sep="\n", flush=True)
        messages.print_problems(outlook.warnings, list(outlook.survey.unreadable.values()))
        return

    if context.info_name == "calibrate":
        from lakeshore.report.calibration import calibration_lines
        from lakeshore.workflows.calibrating import calibrate

        with showing_progress() as progress:
            record, folder = calibrate(request, progress)
        plot = f"Plot: {shown(folder) / 'calibration.png'}"
        messages.conclude(record, [*calibration_lines(record), plot], as_json=False)
        return

    from lakeshore.workflows.running import run

    try:
        with showing_progress() as progress:
            result = run(request, progress)
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished tiles are kept: repeat the command to go on.", err=True)
        raise
    messages.print_result(result.folder, result.summary)
    if result.summary["failures"]:
        raise typer.Exit(messages.INCOMPLETE)


@app.command()
def status(folder: fieldwork.RunFolder, as_json: fieldwork.Json = False) -> None:
    """Show the done, failed and pending tiles of a run, during it or after it.

    \b
    lakeshore status s3://maps/country
    """
    from lakeshore.engine.journal import read_status
    from lakeshore.engine.output import Output as Folder
    from lakeshore.report.runs import status_lines
    from lakeshore.storage import locate

    record = read_status(Folder(locate(folder)))
    print(json.dumps(record, indent=1) if as_json else "\n".join(status_lines(record)))


@app.command(context_settings={"ignore_unknown_options": True})  # so that a coordinate may be negative
def why(folder: fieldwork.RunFolder, x: float, y: float) -> None:
    """Show the rules that gave a place its wetland class, and the values that they saw.

    \b
    lakeshore why demo 700320 5180200
    """
    from lakeshore.cube.store import Cube
    from lakeshore.looking.reasons import explain_class
    from lakeshore.storage import locate

    print(explain_class(Cube.open(locate(folder)).require_complete(), x, y))


@app.command()
def init(
    folder: Annotated[str, Argument(help="The folder of LAS or LAZ files.")] = ".",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.yaml")] = Path("catalog.yaml"),
    crs: Crs = None,
) -> None:
    """Write a commented catalog for a folder.

    \b
    lakeshore init strips/ --crs EPSG:28992
    """
    from lakeshore.workflows.starting import write_catalog

    notes = write_catalog(folder, output, crs)
    print(f"Wrote {output}.", *notes)
    print(f"Next: {messages.command('plan', output)}")


@app.command()
def rules(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.yaml")] = Path("rules.yaml"),
) -> None:
    """Write a copy of the preset wetland rules, for you to edit.

    \b
    lakeshore rules -o rules.yaml
    """
    from lakeshore.workflows.starting import write_rules

    write_rules(output)
    print(f"Wrote {output}. Name it under products.wetland.rules in your catalog.")


@app.command()
def export(
    folder: Annotated[Path, Argument(metavar="OUT", help="The output folder of a run.")],
    layer: Annotated[str, Argument(metavar="LAYER", help="product/name, such as wetland/dsm.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.tif", help="The GeoTIFF to write.")],
) -> None:
    """Write a layer of the cube as a cloud-optimised GeoTIFF.

    \b
    lakeshore export out wetland/ndsm -o height.tif
    """
    from lakeshore.workflows import exporting

    exporting.export(folder, layer, output)
    print(f"Wrote {output}.")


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
    as_json: fieldwork.Json = False,
) -> None:
    """Map what each class became between two class maps, with new and lost wetland, and give the hectares.

    \b
    lakeshore change out_2019 out_2024 -o change
    """
    from lakeshore.rasters import map_in
    from lakeshore.report.change import change_lines
    from lakeshore.workflows.comparing import compare_maps

    record = compare_maps(map_in(before), map_in(after), output, messages.names_in(wetland))
    messages.conclude(record, [*change_lines(record), f"Map: {output / 'change.tif'}"], as_json)


app.add_typer(fieldwork.app)
app.add_typer(urban.app)
app.add_typer(herbs.app)
