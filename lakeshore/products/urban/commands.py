"""The commands that work on the segments of an urban run: train and profile."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from lakeshore.errors import LakeshoreError
from lakeshore.products.command_line import Json, RunFolder, command_text, conclude, plot_flags, split_names

app = typer.Typer()


@app.command()
def train(
    folder: RunFolder,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.json")] = Path("model.json"),
    trees: Annotated[
        Path | None, Option(metavar="FILE", help="Points of trees, or polygons of crowns.")
    ] = None,
    buildings: Annotated[Path | None, Option(metavar="FILE", help="Polygons of buildings.")] = None,
    vegetation_classes: Annotated[str, Option(metavar="A,B", help="Used without --trees.")] = "3,4,5",
    building_classes: Annotated[str, Option(metavar="A,B", help="Used without --buildings.")] = "6",
    crs: Annotated[
        str | None, Option("--crs", metavar="CRS", help="CRS of the two files. Default: their own.")
    ] = None,
    trees_layer: Annotated[
        str | None, Option(metavar="NAME", help="The layer of --trees, in a file of several.")
    ] = None,
    buildings_layer: Annotated[str | None, Option(metavar="NAME", help="The layer of --buildings.")] = None,
    min_area: Annotated[float, Option(metavar="M2", min=0, help="Leave out smaller segments.")] = 1.0,
    features: Annotated[
        str | None, Option(metavar="A,B", help="Sets or features of the saved model. Default: the best set.")
    ] = None,
    classifier: Annotated[
        Literal["tree", "network"] | None, Option(help="The kind of model to save. Default: the better one.")
    ] = None,
    test: Annotated[Path | None, Option(metavar="OUT", help="Another run to test the models on.")] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Of the random draws.")] = 0,
    as_json: Json = False,
) -> None:
    """Train classifiers on the segments of an urban run, print their accuracy, and save one.

    \b
    lakeshore train out
    lakeshore train out --trees trees.gpkg --buildings cadastre.shp --features height,echo_width
    """
    from lakeshore.products.urban import api

    record = api.train(
        folder,
        output,
        trees=trees and plot_flags(trees, None, crs, trees_layer, layer_flag="--trees-layer"),
        buildings=buildings
        and plot_flags(buildings, None, crs, buildings_layer, layer_flag="--buildings-layer"),
        vegetation_classes=_codes(vegetation_classes, "--vegetation-classes"),
        building_classes=_codes(building_classes, "--building-classes"),
        min_area=min_area,
        features=split_names(features),
        classifier=classifier,
        test=test,
        seed=seed,
    )
    onward = command_text("run", "SURVEY", "--products", "urban", "--set", f"products.urban.model={output}")
    conclude(record, [f"Next: {onward}"], as_json)


@app.command()
def profile(
    folder: RunFolder,
    segments: Annotated[
        list[str], Argument(metavar="SEGMENT...", help="An id, or X,Y of a place in a segment.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.png")] = Path("profile.png"),
) -> None:
    """Plot the vertical profiles of segments of an urban run: echoes, echo width and backscatter by height.

    \b
    lakeshore profile out 700031.5,5180012 -o lime.png
    """
    from lakeshore.products.urban import api

    conclude(api.segment_profiles(folder, segments, output), [f"Plot: {output}"])


def _codes(text: str, option: str) -> list[int]:
    names = split_names(text) or []
    if not names or not all(name.isdecimal() and len(name) < 4 and int(name) < 256 for name in names):
        raise LakeshoreError(
            f"{option} takes class numbers from 0 to 255, as in 3,4,5. It was given '{text[:40]}'."
        )
    return [int(name) for name in names]
