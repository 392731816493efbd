"""Reads a confusion matrix from a table, as it is copied from a paper or a spreadsheet."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.accuracy.confusion import Confusion
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.tables import Row, find_column, frame_rows, is_missing, number_in, parse_number, read_rows
from lakeshore.io.vectors.classes import class_key
from lakeshore.kernels.compiling import Array
from lakeshore.text import one_line, plain

_TOTAL = re.compile("(row|column|grand)?(totals?|sum|σ)|all")
_DERIVED = re.compile(
    r".*accuracy.*|.*kappa|(errorof)?(co)?m?missions?(error)?|(errorof)?omission(error)?|[up]a"
)
_NOTES = re.compile("(note|remark|comment|description|source)s?")
_AREAS = ("hectares", "mapped hectares", "area ha")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class MatrixFile:
    confusion: Confusion
    hectares: Array | None  # mapped, of each class
    warnings: list[str]


def read_matrix(path: Path, frame: Any = None) -> MatrixFile:
    """Read a matrix with the mapped classes in its first column and the reference classes in its header.

    Totals are checked, and accuracies and notes are ignored. A column `hectares` gives the mapped areas. A
    DataFrame as `frame` takes the place of the file.
    """
    table = list(read_rows(path)) if frame is None else frame_rows(frame, _names_in_index(frame))
    header, *rows = _without_notes(_from_header(table, path))
    titles = header.cells
    areas = find_column(titles[1:], _AREAS)
    columns = {i: name for i, name in enumerate(titles) if i and name and name != areas and _is_class(name)}
    counted = [row for row in rows if _is_class(row.cells[0])]
    for row in counted:
        if not row.cells[0]:
            raise LakeshoreError(f"{path}, line {row.line} has no class name in its first column. Add it.")
        if any(cell for i, cell in enumerate(row.cells) if i and (i >= len(titles) or not titles[i])):
            raise LakeshoreError(
                f"{path}, line {row.line} has a value in a column without a name. Correct it."
            )
        if len(row.cells) <= max(columns, default=0):
            raise LakeshoreError(
                f"{path}, line {row.line} has fewer values than there are classes. Correct it."
            )
    values = _counts(counted, columns, path)
    _check_totals(values, counted, rows, titles, columns, path)

    mapped, reference = _keyed([row.cells[0] for row in counted], path), _keyed(list(columns.values()), path)
    if 2 * len(mapped.keys() & reference.keys()) <= min(len(mapped), len(reference)):
        raise LakeshoreError(
            f"The rows and the columns of {path} name different classes. Put the reference classes in the "
            "first row, and the mapped classes in the first column."
        )
    names = mapped | {key: name for key, name in reference.items() if key not in mapped}
    counts = np.zeros((len(names), len(names)), values.dtype)
    counts[: len(mapped), [list(names).index(key) for key in reference]] = values
    hectares = None
    if areas:
        hectares = np.zeros(len(names))
        hectares[: len(mapped)] = [_amount(row, titles.index(areas), path) for row in counted]
    lone = [name for key, name in names.items() if key not in mapped or key not in reference]
    warning = (
        f"{path} has {name_some(lone, 10)} on one side only. Check that the spelling is the same on both."
    )
    return MatrixFile(Confusion(list(names.values()), counts), hectares, [warning] if lone else [])


def _from_header(rows: list[Row], path: Path) -> list[Row]:
    """Return the header and the rows of counts, without titles and notes.

    The header is the first of the top five rows that names a class of the first column.
    """
    first = {class_key(row.cells[0]) for row in rows if row.cells[0]}
    start = max(range(min(len(rows), 5)), key=lambda i: _named(rows[i], first))
    header, *below = rows[start:]
    below = [row for row in below if any(row.cells[1:])]
    if not below:
        raise LakeshoreError(f"{path} has no row of counts. Check the file.")
    if len(header.cells) == len(below[0].cells) - 1 and class_key(header.cells[0]) in first:
        header = Row(header.line, ["", *header.cells])  # as R writes it, with no corner
    return [header, *below]


def _names_in_index(frame: Any) -> bool:
    """Whether a DataFrame has the mapped classes as its index, and not as its first column."""
    return not {class_key(str(name)) for name in frame.index}.isdisjoint(
        map(class_key, map(str, frame.columns))
    )


def _without_notes(rows: list[Row]) -> list[Row]:
    """Drop the columns that name no class of the rows, and that are titled as notes or hold mostly words."""
    classes, width = {class_key(row.cells[0]) for row in rows[1:]}, max(len(row.cells) for row in rows)

    def is_note(column: int) -> bool:
        title, *cells = (row.cells[column] if column < len(row.cells) else "" for row in rows)
        worded = [parse_number(cell) is None for cell in cells if not is_missing(cell)]
        is_class = class_key(title) in classes or find_column([title], _AREAS)
        return not is_class and bool(_NOTES.fullmatch(plain(title)) or 2 * sum(worded) > len(worded))

    notes = set(filter(is_note, range(1, width)))
    kept = [Row(row.line, [cell for i, cell in enumerate(row.cells) if i not in notes]) for row in rows]
    return [row for row in kept if any(row.cells[1:])]


def _named(row: Row, keys: set[str]) -> bool:
    return any(class_key(cell) in keys for cell in row.cells[1:] if cell)


def _is_class(name: str) -> bool:
    return not (_TOTAL.fullmatch(plain(name)) or _DERIVED.fullmatch(plain(name)))


def _amount(row: Row, column: int, path: Path) -> float:
    text = row.cells[column] if column < len(row.cells) else ""
    value = 0.0 if text in ("", "-", "–") else number_in(text, f"{path}, line {row.line}")
    if not 0 <= value < 1e15:
        raise LakeshoreError(f"{path}, line {row.line}: {text} is not a count. Correct it.")
    return value


def _counts(rows: list[Row], columns: dict[int, str], path: Path) -> Array:
    values = np.array([[_amount(row, i, path) for i in columns] for row in rows])
    if not values.sum():
        raise LakeshoreError(f"{path} holds no sample. Check the file.")
    dotted = [(row.line, row.cells[i]) for row in rows for i in columns if re.search("[.,]", row.cells[i])]
    if dotted and all(_THOUSANDS.fullmatch(text) for _, text in dotted):
        raise LakeshoreError(
            f"{path}, line {dotted[0][0]}: {dotted[0][1]} may be thousands or a fraction. "
            "Write counts without a thousands separator."
        )
    return values.astype(np.int64) if (values == np.rint(values)).all() else values


def _check_totals(
    values: Array, counted: list[Row], rows: list[Row], titles: list[str], columns: dict[int, str], path: Path
) -> None:
    stated = [
        (row, i, total)
        for i, title in enumerate(titles)
        if i and _TOTAL.fullmatch(plain(title))
        for row, total in zip(counted, values.sum(axis=1), strict=True)
    ]
    stated += [
        (row, i, total)
        for row in rows
        if _TOTAL.fullmatch(plain(row.cells[0]))
        for i, total in zip(columns, values.sum(axis=0), strict=True)
    ]
    for row, i, total in stated:
        written = parse_number(row.cells[i]) if i < len(row.cells) else None
        if written is not None and abs(written - total) > (0.5 if values.dtype.kind == "i" else 0.02 * total):
            raise LakeshoreError(
                f"{path}, line {row.line} gives a total of {row.cells[i]}, but the counts add up to "
                f"{total:g}. Correct one of them."
            )


def _keyed(names: list[str], path: Path) -> dict[str, str]:
    keyed: dict[str, str] = {}
    for name in map(one_line, names):
        if class_key(name) in keyed:
            raise LakeshoreError(
                f"{path} has the class '{name}' twice on one side. Add them up, or rename one."
            )
        keyed[class_key(name)] = name
    return keyed
