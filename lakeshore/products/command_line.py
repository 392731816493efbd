"""The arguments, flags and output that several commands share.

It lies here and not in `cli`, since products define commands too. It imports no library but Typer, and a
command imports its work when it is called, which keeps --help quick.
"""

import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from lakeshore.report.tables import problem_lines

if TYPE_CHECKING:
    from lakeshore.io.vectors.plots import PlotFile
    from lakeshore.report.records import Record

RunFolder = Annotated[Path, Argument(metavar="OUT", help="The output folder of a run.")]
PlotsPath = Annotated[
    Path,
    Argument(
        metavar="PLOTS",
        help="Points or polygons with a class: GeoPackage, Shapefile, GeoJSON, GPX, CSV or xlsx.",
    ),
]
Column = Annotated[
    str | None, Option(metavar="NAME", help="The column that holds the class. Default: class.")
]
PlotCrs = Annotated[str | None, Option("--crs", metavar="CRS", help="CRS of the plots. Default: the file's.")]
PlotLayer = Annotated[str | None, Option("--layer", metavar="NAME", help="The layer, in a file of several.")]
Renames = Annotated[
    list[str] | None, Option("--rename", metavar="OLD=NEW", help="Read a class as another. May be repeated.")
]
Radius = Annotated[float, Option(metavar="METRES", help="Take the circle around a point, not its cell.")]
PlotRadius = Annotated[
    float, Option(metavar="METRES", help="Around a point, unless the file has a column 'radius'.")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="Of the random draw.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
WorkersFlag = Annotated[
    int | None, Option(metavar="N", help="Local worker processes. Default: one for each core.")
]
SchedulerFlag = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster.")
]
ClusterFlag = Annotated[
    str | None, Option(metavar="slurm|pbs", help="Start the workers as jobs. See also --set cluster.jobs=N.")
]
PlaceFlag = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set scratch, or a key under cluster. May be repeated."),
]
INCOMPLETE = 3  # the exit status


def plot_flags(
    path: Path,
    column: str | None,
    crs: str | None,
    layer: str | None,
    renames: list[str] | None = None,
    radius: float = 0,
    layer_flag: str = "--layer",
) -> "PlotFile":
    """A file of field data as the flags describe it. Messages about it then name those flags."""
    from lakeshore.io.vectors.files import VectorFile
    from lakeshore.io.vectors.plots import PlotFile

    return PlotFile(VectorFile(path, crs, layer, layer_key=layer_flag), column, renames or (), radius)


def worker_settings(
    workers: int | None, scheduler: str | None, cluster: str | None, more: list[str] | None
) -> dict[str, Any]:
    """The flags that say where to run, as the `settings` of a public function."""
    from lakeshore.config.assignments import split_assignment

    named = {"workers": workers, "scheduler": scheduler, "cluster": cluster}
    return named | dict(map(split_assignment, more or ()))


def command_text(*words: str | Path) -> str:
    """A command for the user to copy, quoted for the shell."""
    return shlex.join(["lakeshore", *map(str, words)])


def split_names(text: str | None) -> list[str] | None:
    """The names in an option that takes A,B."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def conclude(record: "Record", closing: Sequence[str] = (), as_json: bool = False) -> None:
    """Print what a public function has returned, and then the `closing` lines, or else its JSON."""
    text = (
        json.dumps(record.figures, indent=1, allow_nan=False)
        if as_json
        else "\n".join([*record.lines, *closing])
    )
    print(text, flush=True)
    print_problems(record.warnings, record.failures)


def print_problems(warnings: list[str], failures: list[str], status: int = INCOMPLETE) -> None:
    """Print them to standard error. Input that was left out also ends the command with `status`."""
    for line in problem_lines(warnings, failures):
        print(line, file=sys.stderr)
    if failures:
        raise typer.Exit(status)
