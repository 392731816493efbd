"""Reads points and polygons with their attributes from any vector file or table, into a map's CRS."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, UnreadableFileError, name_some, reading_input, suggest
from lakeshore.io import crs
from lakeshore.io.storage import on_disk
from lakeshore.io.tables import OTHER_SPREADSHEETS, find_column, number_in, read_rows
from lakeshore.io.vectors.files import SHAPEFILE, VectorFile
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line, plain

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", *OTHER_SPREADSHEETS)
EASTINGS, NORTHINGS = ("x", "easting", "east", "e"), ("y", "northing", "north", "n")
LONGITUDES, LATITUDES = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_NAMES = ("id", "plot", "plot id", "name", "site")
_SHAPES = ("wkt", "geometry", "geom", "wkt_geom")

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Features:
    """The shapes of a vector file or table, with their attributes as text."""

    path: Path
    shapes: Array  # valid and two-dimensional; None where a feature has none
    columns: dict[str, list[str]]
    labels: list[str]  # what messages call each
    notes: list[str]
    typed: dict[str, Array] | None = None  # the columns in their own types, if the file has types

    def column(self, names: Sequence[str], key: str) -> list[str]:
        """The values of the first of these columns that exists. `key` is the option that names another."""
        found = find_column(self.columns, names)
        if found is None:
            advice = suggest(names[0], map(one_line, self.columns)) if self.columns else "It has none."
            raise LakeshoreError(f"{self.path} has no column '{names[0]}'. {advice} Name it with {key}.")
        return self.columns[found]

    @property
    def attributes(self) -> dict[str, list[str]]:
        """All columns except the one that holds the shapes."""
        return {name: cells for name, cells in self.columns.items() if name.lower() not in _SHAPES}

    def take(self, rows: Sequence[int]) -> "Features":
        columns = {name: [cells[i] for i in rows] for name, cells in self.columns.items()}
        return Features(self.path, self.shapes[rows], columns, [self.labels[i] for i in rows], self.notes)

    def radii(self, radius: float, widest: int, key: str) -> Array:
        """The radius of each point, from its column `radius` or else `radius`, and 0 for other shapes.

        A circle may be `widest` metres across. `key` is the option that sets `radius`.
        """
        radii, column = np.zeros(len(self.shapes)), find_column(self.columns, ["radius"])
        for i in np.flatnonzero(shapely.get_dimensions(self.shapes) == 0):
            text = self.columns[column][i] if column else ""
            radii[i] = number_in(text, f"{self.path}, radius of {self.labels[i]}") if text else radius
            if not 0 < radii[i] <= widest / 2:
                raise LakeshoreError(
                    f"{self.labels[i]} of {self.path} is a point, and needs a radius of up to "
                    f"{widest // 2} m. Give {key}, or add a column 'radius'."
                )
        return radii

    def areas(self, radius: float, widest: int, key: str) -> Array:
        """The shapes as polygons of at most `widest` metres across. A point becomes a circle: see `radii`."""
        radii = self.radii(radius, widest, key)
        shapes = np.where(radii > 0, shapely.buffer(self.shapes, radii, quad_segs=32), self.shapes)
        west, south, east, north = shapely.bounds(shapes).T
        for faulty, problem in (
            (~(shapely.area(shapes) > 0), "no point or polygon"),
            (np.maximum(east - west, north - south) > widest, f"a polygon over {widest} m wide"),
        ):
            if faulty.any():
                labels = name_some(np.array(self.labels)[faulty])
                raise LakeshoreError(f"{self.path} has {problem} in {labels}. Correct it.")
        return shapes

    def require_polygons(self, cure: str = "Draw or remove them") -> "Features":
        others = [
            label for label, size in zip(self.labels, shapely.area(self.shapes), strict=True) if not size > 0
        ]
        if others:
            raise LakeshoreError(
                f"{self.path} must hold polygons, but there is none in {name_some(others)}. {cure}."
            )
        return self


def read_features(
    file: VectorFile, target: str, box: Box | None = None, limit: int | None = None
) -> Features:
    """Read the features of a file in the CRS `target`.

    With `box`, features that lie outside it may be left out, and none may remain.
    """
    with reading_input(file.path):
        if not file.path.exists():
            raise UnreadableFileError(f"{file.path} does not exist. Check the path.", file.path)
        if file.path.suffix.lower() in TABLE_SUFFIXES:
            features, source = _read_table(file)
        else:
            features, source = _read_vectors(file, target, box, limit)
    if not len(features.shapes) and box is None:
        raise LakeshoreError(f"{file.path} holds no point or polygon. Check the file.")
    if source is None:
        assumed = f"{crs.label(target)} (else set {file.crs_key})"
        note = f"{file.path} states no CRS, so it is taken to be in {assumed}."
        features = replace(features, notes=[note])
    shapes = features.shapes if source is None else project(features.shapes, source, target, file)
    shapes[shapely.is_empty(shapes)] = None
    return replace(features, shapes=shapely.make_valid(shapes))


def project(shapes: Array, source: str, target: str, file: VectorFile) -> Array:
    """Transform shapes from the CRS `source` to `target`. `file` is named in errors."""
    if crs.same(source, target):
        return shapes
    coordinates = shapely.get_coordinates(shapes)
    if crs.parse(source).is_geographic and (np.abs(coordinates) > (360, 90)).any():
        raise LakeshoreError(
            f"{file.path} should be in degrees, as {crs.label(source)}, but its coordinates are not. "
            f"Give its CRS with {file.crs_key}."
        )
    moved = np.column_stack(crs.transformer(source, target).transform(*coordinates.T))
    if not np.isfinite(moved).all():
        raise LakeshoreError(
            f"{file.path} cannot be brought from {crs.label(source)} to {crs.label(target)}. "
            f"Check its coordinates, or correct its CRS with {file.crs_key}."
        )
    return shapely.set_coordinates(shapes.copy(), moved)


def _read_vectors(
    file: VectorFile, target: str, box: Box | None, limit: int | None
) -> tuple[Features, str | None]:
    import pyogrio  # it loads a second GDAL, which most runs do not need

    try:
        path = on_disk(file.path, *SHAPEFILE)
        with warnings.catch_warnings(), locking_if_possible(path):
            warnings.simplefilter("ignore")
            layer = _choose_layer(file, [name for name, kind in pyogrio.list_layers(path) if kind])
            stated = file.crs or pyogrio.read_info(path, layer=layer)["crs"]
            wkt = crs.horizontal(stated) if stated and not stated.startswith(("LOCAL_CS", "ENGCRS")) else None
            if box is not None and wkt is not None:
                box = crs.transformer(target, wkt).transform_bounds(*box)
            about, numbers, content, values = pyogrio.raw.read(
                path,
                layer=layer,
                bbox=tuple(box) if box and all(map(math.isfinite, box)) else None,
                columns=[] if box else None,
                max_features=limit,
                force_2d=True,
                return_fids=True,
            )
        shapes = shapely.from_wkb(content, on_invalid="ignore")
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise UnreadableFileError(
            f"{file.path} cannot be read as a vector file: {one_line(str(error).split(';')[0])[:200]} "
            "Give a GeoPackage, Shapefile, GeoJSON or CSV.",
            file.path,
        ) from None
    typed = dict(zip(about["fields"], values, strict=True))
    columns = {name: list(map(as_text, cells)) for name, cells in typed.items()}
    labels = labels_of(columns, [f"feature {number}" for number in numbers])
    return Features(file.path, shapes, columns, labels, [], typed), wkt


def _choose_layer(file: VectorFile, names: list[str]) -> str:
    if not names:
        raise LakeshoreError(f"{file.path} holds no point or polygon. Check the file.")
    if file.layer is None and len(names) > 1:
        raise LakeshoreError(
            f"{file.path} has the layers {', '.join(names)}. Name one with {file.layer_key}."
        )
    found = names[0] if file.layer is None else find_column(names, [file.layer])
    if found is None:
        raise LakeshoreError(f"{file.path} has no layer '{file.layer}'. {suggest(str(file.layer), names)}")
    return found


def as_text(value: Any) -> str:
    """A value of a typed column as a table would hold it."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def _read_table(file: VectorFile) -> tuple[Features, str | None]:
    rows = list(read_rows(file.path, file.layer))
    start = next((i for i, row in enumerate(rows) if _position_columns(row.cells)), None)
    if start is None:
        raise LakeshoreError(
            f"{file.path} has no positions. It needs the columns x and y, longitude and latitude, or wkt."
        )
    header, rows = rows[start].cells, rows[start + 1 :]
    keys = [plain(name) for name in header if plain(name)]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise LakeshoreError(f"{file.path} has two columns named '{twice[0]}'. Rename one.")
    for row in rows:
        if any(row.cells[len(header) :]):
            raise LakeshoreError(
                f"{file.path}, line {row.line} has more values than there are columns. "
                "Put quotes around values that hold the delimiter."
            )
    padded = [row.cells + [""] * len(header) for row in rows]
    columns = {name: [cells[i] for cells in padded] for i, name in enumerate(header) if name}
    places = [f"line {row.line}" for row in rows]
    positions = _position_columns(header)
    shapes = np.empty(len(rows), object)
    for i, place in enumerate(places):
        shapes[i] = _shape([columns[name][i] for name in positions], f"{file.path}, {place}")
    in_degrees = find_column(positions, LONGITUDES) is not None
    stated = file.crs or (crs.DEGREES if in_degrees else _stated_crs(file, columns))
    features = Features(file.path, shapes, columns, labels_of(columns, places), [])
    return features, stated and crs.horizontal(stated)


def _position_columns(header: list[str]) -> list[str]:
    for kinds in ([_SHAPES], [EASTINGS, NORTHINGS], [LONGITUDES, LATITUDES]):
        found = [name for names in kinds if (name := find_column(header, names))]
        if len(found) == len(kinds):
            return found
    return []


def _shape(cells: list[str], place: str) -> Any:
    if not any(cells):
        return None
    if len(cells) == 2:
        return shapely.Point([number_in(cell, place) for cell in cells])
    shape = shapely.from_wkt(cells[0], on_invalid="ignore")
    if shape is None:
        raise LakeshoreError(
            f"{place}: '{one_line(cells[0])[:40]}' is not a point or polygon in WKT. Correct it."
        )
    return shapely.force_2d(shape)


def _stated_crs(file: VectorFile, columns: dict[str, list[str]]) -> str | None:
    stated = sorted(set(columns.get(find_column(columns, ("crs", "epsg")) or "", ())) - {""})
    try:
        different = {crs.horizontal(text) for text in stated}
    except LakeshoreError as error:
        raise LakeshoreError(f"{file.path}: {error}") from None
    if len(different) > 1:
        raise LakeshoreError(f"{file.path} has rows in {name_some(stated)}. Bring them to one CRS.")
    return stated[0] if stated else None


def labels_of(columns: dict[str, list[str]], places: list[str]) -> list[str]:
    """What messages call each feature: its place in the file, after its name if a column holds one."""
    names = columns.get(find_column(columns, _NAMES) or "", [""] * len(places))
    return [
        f"{one_line(name)} ({place})" if name else place for name, place in zip(names, places, strict=True)
    ]
