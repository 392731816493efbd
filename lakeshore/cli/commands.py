"""The commands that belong to no product, and the Typer application that gathers all.

Each loads its work when it is called, which keeps --help quick.
"""

import json
import logging
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lakeshore
from lakeshore.cli import accuracy, points
from lakeshore.errors import LakeshoreError
from lakeshore.products import PRODUCTS
from lakeshore.products.command_line import (
    ClusterFlag,
    Json,
    RunFolder,
    SchedulerFlag,
    WorkersFlag,
    command_text,
    conclude,
    print_problems,
    split_names,
)
from lakeshore.text import display_path

app = typer.Typer(
    help="Wetland and vegetation maps from airborne laser scanning. Start with: lakeshore demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

InputPaths = Annotated[
    list[str],
    Argument(metavar="CATALOG.yaml | FILE | FOLDER | GLOB ...", help="A catalog, or LAS and LAZ files."),
]
OutputFlag = Annotated[
    Path | None,
    Option("--output", "-o", metavar="OUT", help="Output folder. Default: the catalog's, or out."),
]
ProductsFlag = Annotated[
    str | None,
    Option(
        metavar="A,B",
        help=f"{', '.join(PRODUCTS)}. Default: as in the catalog.",
    ),
]
CrsFlag = Annotated[
    str | None, Option("--crs", metavar="CRS", help="CRS of files that state none, as in EPSG:28992.")
]
TargetCrsFlag = Annotated[str | None, Option(metavar="CRS", help="Reproject to this CRS.")]
TileSizeFlag = Annotated[
    float | None,
    Option(metavar="METRES", help="Side of a tile: 20 to 2000, in steps of 10. Default: by density."),
]
AreaFlag = Annotated[
    str | None,
    Option(metavar="W,S,E,N|FILE", help="Map this box, in the maps' CRS, or these polygons alone."),
]
ReaderFlag = Annotated[
    str | None, Option(metavar="auto|pdal|laspy", help="auto takes PDAL when it is installed.")
]
VerboseFlag = Annotated[bool, Option("--verbose", "-v", help="Print the log, from the workers too.")]
SettingsFlag = Annotated[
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
    workers: WorkersFlag = None,
    town: Annotated[bool, Option("--town", help="A town with full-waveform echoes instead.")] = False,
    forest: Annotated[bool, Option("--forest", help="A photograph of a forest instead.")] = False,
    verbose: VerboseFlag = False,
) -> None:
    """Simulate a survey of a lake shore, and map it.

    \b
    lakeshore demo -o demo
    """
    from lakeshore.api.demo import run_demo

    if town and forest:
        raise LakeshoreError("--town and --forest are two demos. Give one.")
    scene: Any = "town" if town else "forest" if forest else "shore"
    output = output or Path(scene.replace("shore", "demo"))
    with _logging(verbose):
        results, agreement = run_demo(output, scene, workers)
    _print_results(results)
    print(f"Simulated: the map agrees with the simulator's truth in {agreement:.0%} of its cells.")
    print("That shows that the parts fit together, not how accurate a map of a real survey is.")
    onward = ("train", output) if town else ("signatures", output, output / "survey" / "plots.csv")
    if not forest:
        print(f"Next: {command_text(*onward)}")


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
def run_plan_or_calibrate(
    context: typer.Context,
    inputs: InputPaths,
    output: OutputFlag = None,
    products: ProductsFlag = None,
    crs: CrsFlag = None,
    target_crs: TargetCrsFlag = None,
    tile_size: TileSizeFlag = None,
    workers: WorkersFlag = None,
    scheduler: SchedulerFlag = None,
    cluster: ClusterFlag = None,
    area: AreaFlag = None,
    reader: ReaderFlag = None,
    settings: SettingsFlag = None,
    verbose: VerboseFlag = False,
) -> None:
    """Map a survey. Repeating a command does only what is missing or out of date.

    \b
    lakeshore run strips/ -o out --crs EPSG:28992
    lakeshore run catalog.yaml --set products.wetland.thresholds.tree_ndsm=4

    Exit status: 0 if all was mapped, 2 for input to put right, 3 if some input could not be used.
    """
    from lakeshore.api.requests import load_request

    flags = {"crs": crs, "target_crs": target_crs, "tile_size": tile_size, "reader": reader}
    flags |= {"workers": workers, "scheduler": scheduler, "cluster": cluster, "area": area}
    request = load_request(inputs, output, split_names(products), flags, settings or ())
    with _logging(verbose):
        if context.info_name == "plan":
            forecast = lakeshore.plan(request)
            print(*forecast.lines, sep="\n", flush=True)
            print_problems(forecast.warnings, forecast.failures, status=0)
        elif context.info_name == "calibrate":
            record = lakeshore.calibrate(request)
            conclude(record, [f"Plot: {display_path(record.pictures[0])}"])
        else:
            try:
                _print_results(lakeshore.run(request))
            except KeyboardInterrupt:
                typer.echo("Stopped. Finished tiles are kept: repeat the command to go on.", err=True)
                raise


@app.command()
def status(folder: RunFolder, as_json: Json = False) -> None:
    """Show the done, failed and pending tiles of a run, during it or after it.

    \b
    lakeshore status s3://maps/country
    """
    record = lakeshore.status(folder)
    print(json.dumps(record.figures, indent=1) if as_json else record)


@app.command()
def init(
    folder: Annotated[
        str, Argument(help="A folder of LAS or LAZ files or of images, or an index of point files.")
    ] = ".",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.yaml")] = Path("catalog.yaml"),
    crs: CrsFlag = None,
) -> None:
    """Write a commented catalog for a folder.

    \b
    lakeshore init strips/ --crs EPSG:28992
    """
    print(f"Wrote {output}.", *lakeshore.write_catalog(folder, output, crs=crs).lines)
    print(f"Next: {command_text('plan', output)}")


@app.command()
def export(
    folder: RunFolder,
    layer: Annotated[str, Argument(metavar="LAYER", help="product/name, such as wetland/dsm.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.tif", help="The GeoTIFF to write.")],
) -> None:
    """Write a layer of the cube as a cloud-optimised GeoTIFF.

    \b
    lakeshore export out wetland/ndsm -o height.tif
    """
    from lakeshore.api.export import export_layer

    export_layer(folder, layer, output)
    print(f"Wrote {output}.")


def _print_results(results: "lakeshore.Results") -> None:
    from lakeshore.api.results import summary_lines

    print(*summary_lines(results), sep="\n", flush=True)
    print_problems(results.warnings, results.failures)


def _logging(verbose: bool) -> AbstractContextManager[None]:
    """With `verbose`, every log record also goes to standard error."""
    from lakeshore.engine.logs import LogFormatter, logging_to

    handler = logging.StreamHandler()
    handler.setLevel(logging.DEBUG)
    handler.setFormatter(LogFormatter())
    return logging_to(handler) if verbose else nullcontext()


app.add_typer(points.app)
app.add_typer(accuracy.app)
for _product in PRODUCTS:
    if find_spec(_commands := f"lakeshore.products.{_product}.commands"):
        app.add_typer(import_module(_commands).app)
