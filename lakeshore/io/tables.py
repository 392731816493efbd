"""Reads tables from CSV, other delimited text and xlsx, as spreadsheets and instruments write them.

It also parses their numbers, finds columns by name, and writes CSV and xlsx.
"""

import csv
import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.io.storage import replacing, write_text
from lakeshore.text import one_line, plain, read_text

OTHER_SPREADSHEETS = (".xls", ".ods")
_LARGEST = 1 << 30  # bytes
_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of preference: a comma or a space may be part of a value
_SNIFFED = 200  # lines
_UNIT = re.compile(
    r"\s*[(\[]\s*(?:in )?(.*?)\s*[)\]]\s*$"
    r"|[\s_.,/]+(?:in[\s_])?([cdmk]?m|ft|feet|pct|percent|%|deg|dd|dms)\.?$",  # R writes Height..cm.
    re.IGNORECASE,
)
_MISSING = re.compile(r"(?i)|[-–—.?]+|n\.?/?a\.?|#n/a|nan|null|<null>|none|n\.d\.|no ?data|missing")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[ ',.])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")
_NEGATIVE = re.compile(r"-\d+([.,]\d+)?(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path, sheet: str | None = None) -> Iterator[Row]:
    """Read the rows with their cells trimmed, skipping empty rows and titles.

    A title is any row above the first that has several cells.
    """
    started = False
    for row in _sheet_rows(path, sheet) if path.suffix.lower() == ".xlsx" else _text_rows(path):
        started = started or sum(map(bool, row.cells)) > 1
        if started:
            yield row
    if not started:
        raise LakeshoreError(f"{path} holds no table. It needs a row of column names, and rows of values.")


def _text_rows(path: Path) -> Iterator[Row]:
    if path.suffix.lower() in OTHER_SPREADSHEETS:
        raise LakeshoreError(f"{path} is a spreadsheet of another format. Save it as xlsx or CSV.")
    text = read_text(path, _LARGEST, "a table")
    if "\0" in text:
        raise LakeshoreError(f"{path} is not a text file. Save it as CSV, in UTF-8.")
    csv.field_size_limit(_LARGEST)  # a polygon's WKT is one cell
    start = "".join(islice(_lines(text), _SNIFFED))
    return _split(text, max(_DELIMITERS, key=lambda delimiter: _coverage(start, delimiter)), path)


def _sheet_rows(path: Path, name: str | None) -> list[Row]:
    """The rows of one sheet of an xlsx file. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs state them wrongly
                rows = (Row(n, list(map(_cell_text, raw))) for n, raw in enumerate(sheet.iter_rows(), 1))
                sheets[sheet.title] = [row for row in rows if any(row.cells)]
    except Exception as error:  # of zip, XML and openpyxl, which share no base
        raise UnreadableFileError(
            f"{path} cannot be read as a spreadsheet ({error}). Save it again.", path
        ) from None
    filled = [title for title, rows in sheets.items() if any(sum(map(bool, row.cells)) > 1 for row in rows)]
    chosen = find_column(filled, [name]) if name else filled[0] if len(filled) == 1 else None
    if filled and chosen is None:
        raise LakeshoreError(
            f"{path} has the sheets {', '.join(filled)}. Name one as its layer, or remove the rest."
        )
    return sheets[chosen] if chosen else []


def _cell_text(cell: Any) -> str:
    """A cell as text. A percentage is stored as a share, and read as it is shown."""
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{100 * cell.value:.12g}%"
    return "" if cell.value is None else str(cell.value).strip().removesuffix(" 00:00:00")


def parse_number(text: str) -> float | None:
    """Parse a finite number with a decimal point or comma, or return None.

    Thousands may be marked where the mark cannot be a decimal one.
    """
    if not _NUMBER.fullmatch(text):
        text = " ".join(text.split()).replace("−", "-").replace("’", "'")
        grouped = _GROUPED.fullmatch(text)
        if grouped and (grouped["mark"] in " '" or len(re.findall("[.,]", text)) > 1):
            text = text.replace(grouped["mark"], "")
        if not _NUMBER.fullmatch(text := text.replace(",", ".")):
            return None
    return value if math.isfinite(value := float(text)) else None


def number_in(text: str, place: str) -> float:
    """As `parse_number`, but raise an error that names `place` if the text is not a number."""
    if (value := parse_number(text)) is None:
        found = f"'{one_line(text)[:40]}' is not a number" if text else "the value is missing"
        raise LakeshoreError(f"{place}: {found}. Correct it.")
    return value


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds one of the usual signs for no value, such as NA."""
    return bool(_MISSING.fullmatch(text))


def split_unit(column: str) -> tuple[str, str]:
    """A column's name without its unit, and the unit in lower case, which may be empty."""
    found = _UNIT.search(column)
    return (column[: found.start()], (found[1] or found[2] or "").lower()) if found else (column, "")


def find_column(header: Iterable[str], names: Iterable[str]) -> str | None:
    """The first of `names` that the header has, whatever its case, spacing or unit."""
    columns = list(header)[::-1]
    keys = {plain(split_unit(name)[0]): name for name in columns} | {plain(name): name for name in columns}
    return next((keys[plain(name)] for name in names if plain(name) and plain(name) in keys), None)


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame, told without loading pandas."""
    return hasattr(value, "itertuples")


def frame_rows(frame: Any, index: bool = False) -> list[Row]:
    """The header and the rows of a pandas DataFrame as text, with `index` as the first column."""
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=index, name=None)
    header = [""] * index + list(frame.columns)
    return [Row(line, list(map(as_text, cells))) for line, cells in enumerate([header, *values], 1)]


def as_text(value: Any) -> str:
    """A value of a typed column as a table would hold it."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value).strip()


def write_xlsx(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows as a spreadsheet of one sheet. Text is stored as text, and so is never run as a formula."""
    import openpyxl

    sheet = (book := openpyxl.Workbook()).active
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(line, column, (one_line(value) or None) if isinstance(value, str) else value)
            if isinstance(cell.value, str):
                cell.data_type = "s"
    for cell in sheet[1]:
        sheet.column_dimensions[cell.column_letter].width = 16
    sheet.freeze_panes = "A2"
    with replacing(path) as temporary:
        book.save(temporary)


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    content = io.StringIO()
    csv.writer(content, lineterminator="\n").writerows(
        [f"'{cell}" if _is_formula(cell) else cell for cell in row] for row in rows
    )
    text = content.getvalue()
    write_text(path, text if text.isascii() else "\ufeff" + text)  # Excel needs the mark to see UTF-8


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA) and not _NEGATIVE.fullmatch(cell)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\r\n]*(?:\r*\n|\r|$)", text) if found[0])


def _split(text: str, delimiter: str, path: Path | None = None) -> Iterator[Row]:
    lines = _lines(text)
    if delimiter == " ":
        lines = (" ".join(line.lstrip("#% ").split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        if path:
            raise LakeshoreError(f"{path}, line {reader.line_num} cannot be read: {error}.") from None


def _coverage(text: str, delimiter: str) -> float:
    """The number of rows that the delimiter divides. A space must do far better than the others."""
    rows = sum(len(row.cells) > 1 for row in _split(text, delimiter))
    return rows / 2 if delimiter == " " else rows
