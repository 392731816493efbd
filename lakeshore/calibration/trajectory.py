"""Reads trajectory files, as SBET or as tables of time, x, y and z, into the survey's CRS and units."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations
from pathlib import Path

import numpy as np

from lakeshore.calibration.positions import ADJUSTMENT, LONGEST_STEP, WEEK, is_week_time, week_time
from lakeshore.config.schema import TrajectoryEntry
from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.io import crs
from lakeshore.io.degrees import parse_angle
from lakeshore.io.points.conversion import Conversion
from lakeshore.io.storage import on_disk
from lakeshore.io.tables import find_column, number_in, parse_number, read_rows
from lakeshore.io.vectors.position_columns import EASTINGS, LATITUDES, LONGITUDES, NORTHINGS
from lakeshore.kernels.compiling import Array

SUFFIXES = (".sbet", ".out", ".txt", ".csv", ".tsv", ".dat", ".asc", ".xlsx")
_SBET_SUFFIXES, _SBET_VALUES = (".sbet", ".out"), 17  # doubles: time, latitude, longitude, height, ...
_RATE = 10  # positions a second that are kept; an aircraft flies straight between them
_UNADJUSTED = 8e8  # seconds; GPS time passed this in 2005, and adjusted time will in 2037
_TIMES = ("time", "gps time", "t", "timestamp", "sow", "seconds", "gps seconds")
_HEIGHTS = ("z", "height", "altitude", "elevation", "alt", "h", "ellipsoid height")
_SAME_FLIGHT = 100.0  # metres by which two files may disagree


def read_trajectory(
    paths: Sequence[Path], entry: TrajectoryEntry, like: Conversion, target: str, weekly: bool
) -> tuple[Array, bool]:
    """Return rows of time, x, y and z in the survey's metres, and whether the times are seconds of the week.

    They are if the points' times are (`weekly`), or those of any file. A table without a CRS is converted
    `like` the points.
    """
    flights = {path: _read_file(path, entry, like, target) for path in paths}
    weekly = weekly or any(is_week_time(rows[:, 0]).all() for rows in flights.values())
    for path, rows in flights.items() if weekly else ():
        rows[:, 0] = week_time(rows[:, 0])
        flights[path] = rows[np.argsort(rows[:, 0], kind="stable")]
    _check_apart(flights)
    rows = np.concatenate(list(flights.values()))
    if weekly:  # a flight may cross the start of a week
        early, late = rows[rows[:, 0] < LONGEST_STEP], rows[rows[:, 0] > WEEK - LONGEST_STEP]
        rows = np.concatenate([late - (WEEK, 0, 0, 0), rows, early + np.array([WEEK, 0, 0, 0])])
    return rows[np.unique(rows[:, 0], return_index=True)[1]], weekly


def _read_file(path: Path, entry: TrajectoryEntry, like: Conversion, target: str) -> Array:
    with reading_input(path):
        rows, in_degrees = (_read_sbet(path), True) if _is_sbet(path) else _read_text(path)
    if len(rows) < 2:
        raise LakeshoreError(f"The trajectory {path} holds fewer than two positions. Check the file.")
    time, x, y, z = rows.T
    stated = entry.crs or (crs.DEGREES if in_degrees else None)
    if stated:
        wkt = crs.horizontal(stated)
        if in_degrees and crs.parse(wkt).is_projected:
            raise LakeshoreError(
                f"The trajectory {path} is in degrees, but its crs is projected. Correct the key."
            )
        x, y = crs.transformer(wkt, target).transform(x, y)
        z = z * (crs.from_user(stated).z_unit or (crs.xy_unit(wkt) if crs.parse(wkt).is_projected else 1))
    else:
        x, y = crs.transformer(*like.reprojection).transform(x, y) if like.reprojection else (x, y)
        x, y, z = x * like.xy_unit, y * like.xy_unit, z * like.z_unit
    rows = np.column_stack([time - ADJUSTMENT * (time > _UNADJUSTED), x, y, z + entry.height_offset])
    if not np.isfinite(rows).all():
        raise LakeshoreError(
            f"The trajectory {path} cannot be brought to {crs.label(target)}. "
            "State its CRS with trajectory.crs."
        )
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _is_sbet(path: Path) -> bool:
    """Whether a file is SBET, by its suffix and its first bytes, since `.out` is also used for text."""
    with path.open("rb") as stream:
        start = stream.read(8 * _SBET_VALUES)
    return path.suffix.lower() in _SBET_SUFFIXES and not all(32 <= c < 127 or c in b"\t\r\n" for c in start)


def _read_sbet(path: Path) -> Array:
    size = path.stat().st_size
    if size % (8 * _SBET_VALUES):
        raise UnreadableFileError(
            f"{path} is not an SBET file, or is truncated: its {size:,} bytes are not whole records of "
            f"{8 * _SBET_VALUES}. Copy it again, or export it as text.",
            path,
        )
    rows = np.array(np.memmap(on_disk(path), "<f8", "r").reshape(-1, _SBET_VALUES)[:, :4])
    if not (np.abs(rows) <= (1e10, np.pi / 2, 2 * np.pi, 1e5)).all():
        raise LakeshoreError(
            f"{path} is not an SBET file: its latitudes and longitudes are not radians. Check it."
        )
    tick = np.floor(rows[:, 0] * _RATE)
    rows = rows[(np.diff(tick, prepend=np.nan) != 0) | (np.abs(np.diff(tick, append=np.inf)) > 1)]
    return np.column_stack([rows[:, 0], np.degrees(rows[:, 2]), np.degrees(rows[:, 1]), rows[:, 3]])


def _read_text(path: Path) -> tuple[Array, bool]:
    """Read a table's positions, and whether they are in degrees. Unnamed columns are time, x, y and z."""
    rows, header = read_rows(path), None
    first = next(rows)
    while not _is_position(first.cells):
        header = first.cells if header is None or find_column(first.cells, _TIMES) else header
        if (following := next(rows, None)) is None:
            raise LakeshoreError(f"The trajectory {path} has no row of numbers. It needs time, x, y and z.")
        first = following
    columns, in_degrees = _columns(header, path) if header else ([0, 1, 2, 3], False)

    def values(line: int, cells: list[str], wanted: Sequence[int]) -> list[float]:
        texts = [(i, cells[i] if i < len(cells) else "") for i in wanted]
        angles = [parse_angle(text) if in_degrees and i in columns[1:3] else None for i, text in texts]
        return [
            angle.degrees if angle else number_in(text, f"{path}, line {line}")
            for angle, (_, text) in zip(angles, texts, strict=True)
        ]

    def kept() -> Iterator[list[float]]:
        """The first row of each tenth of a second, and the last before a pause."""
        before, tick = first, None
        for row in chain([first], rows):
            now = values(*row, columns[:1])[0] * _RATE // 1
            if tick is not None and abs(now - tick) > 1:
                yield values(*before, columns)
            if now != tick:
                yield values(*row, columns)
            before, tick = row, now
        yield values(*before, columns)

    return np.unique(np.array(list(kept())), axis=0), in_degrees


def _is_position(cells: list[str]) -> bool:
    """Whether a row holds a position. One with a single faulty value does, so it cannot pass for a title."""
    return parse_number(cells[0]) is not None or sum(parse_number(cell) is not None for cell in cells) >= 3


def _columns(header: list[str], path: Path) -> tuple[list[int], bool]:
    in_degrees = find_column(header, EASTINGS) is None and find_column(header, LONGITUDES) is not None
    columns = []
    for names in (_TIMES, *((LONGITUDES, LATITUDES) if in_degrees else (EASTINGS, NORTHINGS)), _HEIGHTS):
        if (found := find_column(header, names)) is None:
            raise LakeshoreError(
                f"The trajectory {path} has no column '{names[0]}'. Name the columns time, x, y and z, "
                "or time, longitude, latitude and height."
            )
        columns.append(header.index(found))
    return columns, in_degrees


def _check_apart(flights: dict[Path, Array]) -> None:
    """Raise if two files put the sensor in different places at the same time."""
    for (one, a), (other, b) in combinations(flights.items(), 2):
        if a[-1, 0] < b[0, 0] or b[-1, 0] < a[0, 0]:
            continue
        near = b[np.searchsorted(b[:, 0], a[:, 0]).clip(max=len(b) - 1)]
        clash = (np.abs(near[:, 0] - a[:, 0]) < 0.5) & (np.hypot(*(near - a)[:, 1:3].T) > _SAME_FLIGHT)
        if clash.any():
            raise LakeshoreError(
                f"{one} and {other} are in different places at {a[clash][0, 0]:.0f} s, as flights of two "
                "weeks or two aircraft may be. Give each flight an entry under 'points', with its own "
                "calibration."
            )
