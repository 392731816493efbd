"""Reads points and polygons with their attributes from any vector file or table, into a map's CRS."""

import math
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, UnreadableFileError, name_some, reading_input, suggest
from lakeshore.io import crs
from lakeshore.io.storage import on_disk
from lakeshore.io.tables import (
    OTHER_SPREADSHEETS,
    Row,
    as_text,
    find_column,
    frame_rows,
    is_missing,
    read_rows,
)
from lakeshore.io.units import length_in
from lakeshore.io.vectors import gpx
from lakeshore.io.vectors.files import SHAPEFILE, VectorFile
from lakeshore.io.vectors.locking import locking_if_possible
from lakeshore.io.vectors.position_columns import SHAPES
from lakeshore.io.vectors.table_shapes import read_shapes
from lakeshore.io.vectors.zipped import choose_member, unpack
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line, plain

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", *OTHER_SPREADSHEETS)
_NAMES = ("id", "plot", "plot id", "name", "site", "occurrence id", "gbif id")
_MARGIN = 1.0  # degrees around the area that a CRS is made for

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
    has_crs: bool = True  # False if it was taken to be that of the maps

    def column(self, names: Sequence[str], key: str) -> list[str]:
        """The values of the first of these columns that exists. `key` is the option that names another."""
        return self.columns[self.column_name(names, key)]

    def column_name(self, names: Sequence[str], key: str) -> str:
        """The name of that column as the file spells it, with any unit."""
        found = find_column(self.columns, names)
        if found is None:
            advice = suggest(names[0], map(one_line, self.columns)) if self.columns else "It has none."
            raise LakeshoreError(f"{self.path} has no column '{names[0]}'. {advice} Name it with {key}.")
        return found

    @property
    def attributes(self) -> dict[str, list[str]]:
        """All columns except the one that holds the shapes."""
        return {name: cells for name, cells in self.columns.items() if name.lower() not in SHAPES}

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
            place = f"{self.path}, radius of {self.labels[i]}"
            radii[i] = radius if is_missing(text) else length_in(text, str(column), place)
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
        if file.frame is not None:
            features, source = _read_frame(file, target)
        elif not file.path.exists():
            raise UnreadableFileError(f"{file.path} does not exist. Check the path.", file.path)
        elif file.path.suffix.lower() in TABLE_SUFFIXES:
            features, source = _read_table(file, list(read_rows(file.path, file.layer)), target)
        elif file.path.suffix.lower() == ".zip":
            features, source = _read_zipped(file, target, box, limit)
        else:
            features, source = _read_vectors(file, on_disk(file.path, *SHAPEFILE), target, box, limit)
    if not len(features.shapes) and box is None:
        raise LakeshoreError(f"{file.path} holds no point or polygon. Check the file.")
    if source is None:
        is_whole = features.typed is None or (box is None and limit is None)  # GDAL may have read a part
        source = crs.DEGREES if is_whole and _are_degrees(features.shapes, target, file) else None
        assumed = f"{'longitude and latitude' if source else crs.label(target)} (else set {file.crs_key})"
        note = f"{file.path} states no CRS, so it is taken to be in {assumed}."
        features = replace(features, notes=[note, *features.notes], has_crs=bool(source))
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


def _are_degrees(shapes: Array, target: str, file: VectorFile) -> bool:
    """Whether coordinates without a CRS, read as degrees, all lie in the area that `target` is made for."""
    system, pairs = crs.parse(target), shapely.get_coordinates(shapes)
    pairs = pairs[pairs.any(axis=1)]
    if not (system.is_projected and len(pairs) and (np.abs(pairs) <= 180).all() and (pairs % 1).any()):
        return False
    if not (area := system.area_of_use or crs.registered(system).area_of_use):
        return False

    def lie_inside(longitudes: Array, latitudes: Array) -> bool:
        width = (area.east - area.west) % 360 or 360
        across = (longitudes - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
        along = (area.south - _MARGIN <= latitudes) & (latitudes <= area.north + _MARGIN)
        return bool((across & along).all())

    if not lie_inside(*pairs.T) and lie_inside(*pairs.T[::-1]):
        raise LakeshoreError(
            f"{file.path} seems to have the latitude as x and the longitude as y. Name those columns "
            f"latitude and longitude, or give its CRS with {file.crs_key}."
        )
    return lie_inside(*pairs.T)


def _read_table(
    file: VectorFile, rows: Sequence[Row], target: str, noun: str = "line"
) -> tuple[Features, str | None]:
    table = read_shapes(file, rows, target, noun)
    labels = labels_of(table.columns, table.places)
    return Features(file.path, table.shapes, table.columns, labels, table.notes), table.crs


def _read_frame(file: VectorFile, target: str) -> tuple[Features, str | None]:
    """Read a DataFrame as a table, or a GeoDataFrame by its geometry. A row is named by its index."""
    frame = file.frame
    if not hasattr(frame, "to_crs"):
        header, *rows = frame_rows(frame)
        named = [Row(name, row.cells) for name, row in zip(frame.index, rows, strict=True)]
        return _read_table(file, [header, *named], target, "row")
    header, *rows = frame_rows(frame.drop(columns=frame.geometry.name))
    columns = {name: [row.cells[i] for row in rows] for i, name in enumerate(header.cells)}
    labels = labels_of(columns, [f"row {name}" for name in frame.index])
    stated = file.crs or (frame.crs and frame.crs.to_wkt())
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    return Features(file.path, shapes, columns, labels, []), crs.horizontal(stated) if stated else None


def _read_zipped(
    file: VectorFile, target: str, box: Box | None, limit: int | None
) -> tuple[Features, str | None]:
    member = choose_member(archive := on_disk(file.path), file)
    if member is None:
        return _read_vectors(file, archive, target, box, limit)
    if member.suffix.lower() == ".shp" or plain(file.layer or "").endswith(plain(member.stem)):
        file = replace(file, layer=None)  # it has named the member
    if member.suffix.lower() not in TABLE_SUFFIXES:
        return _read_vectors(file, archive, target, box, limit, member)
    with tempfile.TemporaryDirectory() as folder:
        return _read_table(file, list(read_rows(unpack(archive, member, folder), file.layer)), target)


def _read_vectors(
    file: VectorFile,
    local: Path,
    target: str,
    box: Box | None,
    limit: int | None,
    member: PurePosixPath | None = None,
) -> tuple[Features, str | None]:
    import pyogrio  # it loads a second GDAL, which most runs do not need

    path = f"/vsizip/{{{local}}}/{member}" if member else local
    is_gpx = (member or local).suffix.lower() == ".gpx"
    try:
        with warnings.catch_warnings(action="ignore"), locking_if_possible(local):
            names = [name for name, kind in pyogrio.list_layers(path) if kind]
            layer = gpx.LAYER if is_gpx and not file.layer else _choose_layer(file, names)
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
            "Give a GeoPackage, Shapefile, GeoJSON, GPX, CSV or xlsx.",
            file.path,
        ) from None
    typed = dict(zip(about["fields"], values, strict=True))
    typed = gpx.waypoint_columns(typed) if layer == gpx.LAYER and is_gpx and typed else typed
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


def labels_of(columns: dict[str, list[str]], places: list[str]) -> list[str]:
    """What messages call each feature: its place in the file, after its name if a column holds one."""
    names = columns.get(find_column(columns, _NAMES) or "", [""] * len(places))
    return [
        f"{one_line(name)} ({place})" if name else place for name, place in zip(names, places, strict=True)
    ]
