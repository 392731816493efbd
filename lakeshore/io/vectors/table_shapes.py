"""Reads the points and polygons in the rows of a table, from WKT, x and y, or longitude and latitude."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io import crs
from lakeshore.io.degrees import Angle, parse_angle, parse_position
from lakeshore.io.tables import Row, find_column, is_missing, number_in, parse_number, split_unit
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.position_columns import Pair, PositionColumns
from lakeshore.kernels.compiling import Array
from lakeshore.text import counted, one_line, plain

_AGREEING = 3.0  # metres between the two positions of a row; datums such as ETRS89 differ from WGS 84 by 1


class TableShapes(NamedTuple):
    columns: dict[str, list[str]]
    places: list[str]  # of each row in the file
    shapes: Array  # None for a row without a position
    crs: str | None  # None if the table states none
    notes: list[str]


def read_shapes(file: VectorFile, rows: Sequence[Row], target: str, noun: str) -> TableShapes:
    """Read a table whose maps are in the CRS `target`. `noun` is what messages call a row."""
    header, rows = _from_header(file, rows, noun)
    padded = [row.cells + [""] * len(header) for row in rows]
    columns = {name: [cells[i] for cells in padded] for i, name in enumerate(header) if name}
    table, found = _Table(file, columns, [f"{noun} {row.line}" for row in rows]), PositionColumns.of(header)
    notes: list[str] = []
    if found.shape:
        shapes, stated = table.wkt(found.shape), file.crs or table.stated_crs()
    elif found.grid and not table.has_angles(grid := table.only(found.grid)):
        shapes, stated = table.points(grid), file.crs or table.stated_crs()
        if len(found.degrees) == 1:
            shapes, notes = table.checked(shapes, grid, found.degrees[0], stated or target)
        if shapely.is_missing(shapes).all() and found.degrees:
            shapes, stated = table.angles(table.only(found.degrees))[0], crs.DEGREES
    else:
        names = table.only(found.grid or found.degrees) if found.are_certain else (str(found.both),)
        shapes, stated = table.angles(names)[0], file.crs or crs.DEGREES
    return TableShapes(columns, table.places, shapes, stated and crs.horizontal(stated), notes)


def _from_header(file: VectorFile, rows: Sequence[Row], noun: str) -> tuple[list[str], Sequence[Row]]:
    """The names of the columns, and the rows below them."""

    def is_header(number: int) -> bool:
        found = PositionColumns.of(cells := rows[number].cells)
        place = cells.index(found.both) if found.both else None
        below = (cell for row in rows[number + 1 :] for cell in row.cells[place:][:1])
        return found.are_certain or (place is not None and any(map(parse_position, below)))

    if (start := next(filter(is_header, range(len(rows))), None)) is None:
        names = name_some(filter(None, map(one_line, rows[0].cells)), 12)
        raise LakeshoreError(
            f"{file.path} has no positions. It needs the columns x and y, longitude and latitude, or wkt, "
            f"and begins with {names}. Rename the columns that hold them."
        )
    header, rows = rows[start].cells, rows[start + 1 :]
    keys = [plain(name) for name in header if plain(name)]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise LakeshoreError(f"{file.path} has two columns named '{twice[0]}'. Rename one.")
    for row in rows:
        if any(row.cells[len(header) :]):
            raise LakeshoreError(
                f"{file.path}, {noun} {row.line} has more values than there are columns. "
                "Put quotes around values that hold the delimiter."
            )
    return header, rows


class _Table(NamedTuple):
    file: VectorFile
    columns: dict[str, list[str]]
    places: list[str]

    def only(self, pairs: Sequence[Pair]) -> Pair:
        if len(pairs) > 1:
            listed = "; ".join(" and ".join(map(one_line, pair)) for pair in pairs)
            raise LakeshoreError(
                f"{self.file.path} has several pairs of coordinates: {listed}. Rename the pair that counts "
                "to x and y, or to longitude and latitude."
            )
        return pairs[0]

    def filled(self, names: Sequence[str]) -> list[tuple[int, str, tuple[str, ...]]]:
        """The number, the place and the cells of each row that has a value in all these columns."""
        rows = zip(self.places, zip(*(self.columns[name] for name in names), strict=True), strict=True)
        return [
            (number, f"{self.file.path}, {place}", cells)
            for number, (place, cells) in enumerate(rows)
            if not any(map(is_missing, cells))
        ]

    def wkt(self, name: str) -> Array:
        shapes = np.empty(len(self.places), object)
        for number, place, (text,) in self.filled([name]):
            if (shape := shapely.from_wkt(text, on_invalid="ignore")) is None:
                raise LakeshoreError(
                    f"{place}: '{one_line(text)[:40]}' is not a point or polygon in WKT. Correct it."
                )
            shapes[number] = shapely.force_2d(shape)
        return shapes

    def has_angles(self, names: Pair) -> bool:
        """Whether x and y are written with minutes or with the letter of a hemisphere."""
        cells = [cell for *_, pair in self.filled(names) for cell in pair]
        angles = (parse_number(cell) is None and parse_angle(cell) for cell in cells)
        return bool(cells) and all(angle and abs(angle.degrees) <= 180 for angle in angles)

    def points(self, names: Pair) -> Array:
        """x and y are in the units of their CRS, unless their names say kilometres."""
        shapes = np.empty(len(self.places), object)
        scales = [1000 if split_unit(name)[1] == "km" else 1 for name in names]
        for number, place, cells in self.filled(names):
            shapes[number] = shapely.Point(np.multiply([number_in(cell, place) for cell in cells], scales))
        return shapes

    def angles(self, names: Sequence[str], strict: bool = True) -> tuple[Array, Array]:
        """The points in degrees, and the step to which each is rounded. 0, 0 is a receiver without a fix."""
        shapes, steps = np.empty(len(self.places), object), np.zeros(len(self.places))
        for number, place, cells in self.filled(names):
            if pair := _longitude_first(cells):
                longitude, latitude = (angle.degrees for angle in pair)
                shapes[number] = shapely.Point(longitude, latitude) if longitude or latitude else None
                steps[number] = min(angle.step for angle in pair)  # the other may have lost its last zeros
            elif strict:
                raise LakeshoreError(
                    f"{place}: '{one_line(', '.join(cells))[:60]}' is not a longitude and a latitude. Write "
                    "them as in 17.6251, or as in 17°37'30.5\"E with N, S, E or W."
                )
        return shapes, steps

    def checked(self, shapes: Array, grid: Pair, degrees: Pair, wkt: str) -> tuple[Array, list[str]]:
        """Warn where x and y disagree with the row's degrees. A row that has only those gets their place."""
        stated, steps = self.angles(degrees, strict=False)
        system = crs.horizontal(wkt)
        others: Any = shapely.transform(
            stated, lambda pairs: np.column_stack(crs.transformer(crs.DEGREES, system).transform(*pairs.T))
        )
        others[~np.isfinite(shapely.get_x(others))] = None
        with np.errstate(invalid="ignore"):
            apart = shapely.distance(shapes, others) * crs.rough_unit(system)
        rows = np.flatnonzero(apart > _AGREEING + steps * crs.METRES_IN_A_DEGREE)
        if not shapely.is_missing(shapes).all():
            shapes = np.where(shapely.is_missing(shapes), others, shapes)
        if not len(rows):
            return shapes, []
        first, second = (" and ".join(map(one_line, pair)) for pair in (grid, degrees))
        return shapes, [
            f"{self.file.path}: {first} disagree with {second} in {counted(len(rows), 'row')}, by up to "
            f"{apart[rows].max():,.0f} m ({name_some(self.places[row] for row in rows)}). The columns "
            f"{first} were used, in {crs.label(system)}. If the others are right, delete these two."
        ]

    def stated_crs(self) -> str | None:
        stated = sorted(set(self.columns.get(find_column(self.columns, ("crs", "epsg")) or "", ())))
        stated = [text for text in stated if not is_missing(text)]
        try:
            different = {crs.horizontal(text) for text in stated}
        except LakeshoreError as error:
            raise LakeshoreError(f"{self.file.path}: {error}") from None
        if len(different) > 1:
            raise LakeshoreError(f"{self.file.path} has rows in {name_some(stated)}. Bring them to one CRS.")
        return stated[0] if stated else None


def _longitude_first(cells: Sequence[str]) -> tuple[Angle, Angle] | None:
    """Parse one cell with both angles, or one for each. Their letters count for more than their order."""
    if len(cells) == 1:
        return parse_position(cells[0])
    first, second = map(_angle, cells)
    if not (first and second) or (first.axis and first.axis == second.axis):
        return None
    return (second, first) if first.axis == "latitude" or second.axis == "longitude" else (first, second)


def _angle(text: str) -> Angle | None:
    """As `parse_angle`, which takes no exponent and no marks between thousands."""
    number = parse_number(text)
    return parse_angle(text) or (None if number is None else Angle(number, None, 0))
