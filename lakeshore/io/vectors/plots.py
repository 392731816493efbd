"""Reads field plots, which are points or polygons with a class, and finds the cells under them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np
import shapely
import shapely.affinity

from lakeshore.errors import LakeshoreError, name_some, suggest
from lakeshore.io.storage import PathLike, locate
from lakeshore.io.tables import is_frame
from lakeshore.io.vectors.classes import Legend, class_key, find_typed_class, parse_pairs
from lakeshore.io.vectors.features import read_features
from lakeshore.io.vectors.files import VectorFile
from lakeshore.kernels.compiling import Array
from lakeshore.text import counted, one_line

if TYPE_CHECKING:
    from pandas import DataFrame

CLASS_COLUMNS = (
    "class",
    "class name",
    "reference",
    "label",
    "category",
    "vegetation",
    "type",
    "vegetation type",
    "vegetatie",
    "végétation",
    "klasse",
    "classe",
    "clase",
)


@dataclass(frozen=True)
class PlotFile:
    """A file of plots with its options, and with the names under which the user gives those."""

    vectors: VectorFile
    column: str | None = None
    renames: Sequence[str] = ()  # OLD=NEW
    radius: float = 0.0  # metres around a point
    column_key: str = "--column"  # how the user names the column
    how_to_rename: str = "pass --rename OLD=NEW"


class Plot(NamedTuple):
    label: str
    shape: Any
    name: str  # of its class, as typed
    columns: Mapping[str, str] = {}  # its whole row


@dataclass
class Remarks:
    """What the user must hear about a file of plots."""

    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # labels, by reason

    def off_the_map(self, plot: Plot, outline: Any) -> None:
        self.left_out["on nodata" if outline.intersects(plot.shape) else "outside the map"].append(plot.label)

    def failures(self, most: int = 10) -> list[str]:
        return [
            f"{counted(len(labels), 'plot')} {reason}: {name_some(labels, most)}."
            for reason, labels in self.left_out.items()
        ]

    def nothing_left(self, file: PlotFile) -> LakeshoreError:
        causes = " ".join([*self.failures(3), *self.warnings])
        return LakeshoreError(
            f"No plot of {file.vectors.path} can be used. {causes} Check the file and its CRS."
        )


def read_plots(file: PlotFile, target: str, metre: float = 1.0) -> tuple[list[Plot], Remarks]:
    """Read the plots into the CRS `target`. `metre` is the length of a metre in its units."""
    if not 0 <= file.radius <= 1000:
        raise LakeshoreError(f"--radius is {file.radius:g}. Give metres, from 0 to 1000.")
    features = read_features(file.vectors, target)
    names = features.column([file.column] if file.column else CLASS_COLUMNS, file.column_key)
    renames = {class_key(old): new for old, new in parse_pairs(file.renames, "--rename", "Cattail=Typha")}
    plots, remarks = [], Remarks(list(features.notes))
    if unused := renames.keys() - set(map(class_key, names)):
        remarks.warnings.append(f"--rename: no plot has the class {name_some(sorted(unused))}.")
    for number, (label, shape, name) in enumerate(zip(features.labels, features.shapes, names, strict=True)):
        if shape is None or (shape.area == 0 and shape.length > 0):
            remarks.left_out["without a point or polygon"].append(label)
        elif not name or (name == "NA" and class_key(name) not in renames):  # as R writes an empty cell
            remarks.left_out["without a class"].append(label)
        else:
            grown = shape.buffer(file.radius * metre) if file.radius and not shape.area else shape
            row = {column: cells[number] for column, cells in features.columns.items()}
            plots.append(Plot(label, grown, one_line(renames.get(class_key(name), name)), row))
    if not plots:
        raise remarks.nothing_left(file)
    return plots, remarks


def class_codes(
    plots: Iterable[Plot],
    legend: Legend,
    file: PlotFile,
    aliases: Mapping[str, int] | None = None,
    cure: str = "",
) -> dict[str, int]:
    """The code of each class name that the plots use."""
    holders = defaultdict(list)
    for plot in plots:
        holders[plot.name].append(plot.label)
    codes = {name: find_typed_class(name, legend, aliases) for name in holders}
    if unknown := [name for name, code in codes.items() if code is None]:
        first, *rest = (f"'{name}' in {name_some(holders[name])}" for name in unknown)
        others = f" Also unknown: {'; '.join(rest[:10])}{' and more' * (len(rest) > 10)}." if rest else ""
        raise LakeshoreError(
            f"{file.vectors.path}: unknown class {first}. {suggest(unknown[0], legend.values())}{others} "
            f"Correct the file, or {file.how_to_rename}{cure}."
        )
    return {name: code for name, code in codes.items() if code is not None}


def cells_under(shape: Any, transform: Any, rows: range, columns: range) -> tuple[Array, Array]:
    """Of these rows and columns, the cells whose centre lies in a polygon.

    A point has the cell that it is in, and on an edge the cell north or east of it. So has the middle of a
    polygon that is too small to be sure of a centre.
    """
    inverse = ~transform
    pixels = shapely.affinity.affine_transform(shape, inverse.to_shapely())
    if pixels.area < 2:
        x, y = shapely.get_coordinates(pixels.point_on_surface() if pixels.area else pixels).round(7).T
        row, column = (np.ceil(y) - 1).astype(np.int64), np.floor(x).astype(np.int64)
        inside = (row >= rows.start) & (row < rows.stop) & (column >= columns.start) & (column < columns.stop)
        return row[inside], column[inside]
    left, top, right, bottom = pixels.bounds
    row, column = np.meshgrid(
        np.arange(max(int(np.floor(top)), rows.start), min(int(np.ceil(bottom)), rows.stop)),
        np.arange(max(int(np.floor(left)), columns.start), min(int(np.ceil(right)), columns.stop)),
        indexing="ij",
    )
    # A centre on the outline belongs to one of two polygons that share it.
    inside = shapely.contains_xy(pixels, column + (0.5 + 1e-6), row + (0.5 - 2e-6))
    return row[inside], column[inside]


@dataclass(frozen=True)
class Plots:
    """A file of field data, for when its path alone does not say enough.

    Parameters
    ----------
    path
        A GeoPackage, Shapefile, GeoJSON, GPX, CSV or xlsx file, a zip of one, or a DataFrame.
    crs
        Its CRS. By default the one that it states.
    layer
        The layer, in a file of several.
    column
        The column that holds the class. By default "class", or one of a like name.
    rename
        Classes to read as others, by their name in the file.
    radius
        Metres. A point stands for the circle around it, and not for its cell.

    Examples
    --------
    >>> checks = lakeshore.Plots("shore/survey/checks.csv", column="class", radius=1)
    >>> lakeshore.assess("shore", checks).figures["unit"]
    'plot'
    """

    path: "PathLike | DataFrame"
    crs: str | None = None
    layer: str | None = None
    column: str | None = None
    rename: Mapping[str, str] | None = None
    radius: float = 0


PlotsArgument: TypeAlias = Union[PathLike, Plots, PlotFile, "DataFrame"]
"""Field data as a public function takes it. The command line passes a PlotFile, which names its flags."""


def plot_file(given: PlotsArgument) -> PlotFile:
    """Bring field data as a public function takes it to one form."""
    if isinstance(given, PlotFile):
        return given
    plots = given if isinstance(given, Plots) else Plots(given)
    frame = plots.path if is_frame(plots.path) else None
    path = locate(plots.path) if frame is None else Path(f"The {type(frame).__name__}")
    vectors = VectorFile(path, plots.crs, plots.layer, "Plots(crs=)", "Plots(layer=)", frame)
    renames = [f"{old}={new}" for old, new in (plots.rename or {}).items()]
    how_to_rename = "give Plots(rename={OLD: NEW})"
    return PlotFile(vectors, plots.column, renames, plots.radius, "Plots(column=)", how_to_rename)


def vector_file(given: PlotsArgument | None) -> VectorFile | None:
    return None if given is None else plot_file(given).vectors
