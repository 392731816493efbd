"""Reads points from text: finds the encoding, delimiter, heading and columns, and parses the rows."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lakeshore.grid.points import Columns
from lakeshore.io.points.faults import refused
from lakeshore.io.points.writing import dimension_of
from lakeshore.text import one_line

HEAD = 1 << 16  # bytes in which the layout must show
LONGEST_LINE, MOST_COLUMNS = 4096, 64
_BATCH = 1 << 24  # characters
_JUDGED = 20  # rows
# Each delimiter with its decimal sign. None stands for any run of spaces and tabs.
_DIALECTS = (
    (";", "."),
    (";", ","),
    ("|", "."),
    ("|", ","),
    ("\t", "."),
    (None, "."),
    (None, ","),
    (",", "."),
    (",", ","),
)
_COMMENT = re.compile(r"^[ \t]*(#|//|%).*", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class TextLayout:
    """How the rows of a text file are written."""

    encoding: str
    start: int  # lines before the first row
    delimiter: str | None
    decimal: str
    columns: dict[str, int]  # the place of each dimension in a row
    heading: tuple[str, ...]  # the names of all columns, if the file gives them
    width: int  # columns
    is_table: bool  # it has words among its numbers, or a heading that does not name x, y and z

    @property
    def remark(self) -> str | None:
        """A warning if columns without a name had to be guessed."""
        if self.heading or self.width == len(self.columns):
            return None
        places = ", ".join(str(self.columns[axis] + 1) for axis in "xyz")
        return (
            f"Columns {places} of the text were taken for x, y and z, and the others were not used (else "
            "name them in a first line)"
        )


def find_layout(head: bytes) -> TextLayout | None:
    """The layout of a file that begins with these bytes, or None if it holds no rows of points."""
    encoding = _encoding(head)
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, "replace"))
    lines = lines[:-1] if len(head) >= HEAD else lines
    filled = [(number, line) for number, line in enumerate(lines) if line.strip(" \t,;|\x1a")]
    rows = [(number, line) for number, line in filled if not _COMMENT.match(line)]
    for first in range(min(len(rows), 200)):
        for delimiter, decimal in _DIALECTS:
            table = [_cells(line, delimiter) for _, line in islice(rows, first, first + _JUDGED)]
            numeric = [[_is_number(cell, decimal) for cell in row] for row in table]
            if not 3 <= sum(numeric[0]) <= len(table[0]) <= MOST_COLUMNS:
                continue
            if 2 * sum(row == numeric[0] for row in numeric) <= len(numeric):
                continue
            start = _first_row(rows[: first + 1], delimiter, decimal)
            before = [line for number, line in filled if number < start]
            heading = _heading(before, delimiter, len(table[0]))
            columns = _named(heading[: len(table[0])]) if heading else _unnamed(table, numeric[0])
            if not all(numeric[0][columns[axis]] for axis in "xyz"):
                continue
            above = _cells(before[-1].lstrip("#/% \t"), delimiter) if before and not heading else []
            # Under another heading it is still points if it begins with what looks like map coordinates.
            on_a_map = all(abs(float(table[0][columns[axis]].replace(",", "."))) > 1000 for axis in "xy")
            foreign = len(above) == len(table[0]) and (not on_a_map or "x" in map(dimension_of, above))
            is_table = foreign or not all(numeric[0])
            return TextLayout(encoding, start, delimiter, decimal, columns, heading, len(table[0]), is_table)
    return None


def _first_row(rows: list[tuple[int, str]], delimiter: str | None, decimal: str) -> int:
    """The number of the last of these lines, or of faulty rows before it, which must not pass for titles."""
    start, width = rows[-1][0], len(_cells(rows[-1][1], delimiter))
    for number, line in reversed(rows):
        cells = _cells(line, delimiter)
        if len(cells) != width or sum(_is_number(cell, decimal) for cell in cells) < width - 1:
            break
        start = number
    return start


def read_rows(stream: BinaryIO, layout: TextLayout, path: Path) -> Iterator[Columns]:
    """Parse a whole file in batches. A row without a number for x, y or z is an error that names its line."""
    text, line = io.TextIOWrapper(stream, layout.encoding, "replace"), layout.start + 1
    for _ in range(layout.start):
        text.readline()
    while batch := text.read(_BATCH):
        batch += (rest := text.readline(LONGEST_LINE))
        if len(rest) == LONGEST_LINE:
            raise refused(path, f"has a line of over {LONGEST_LINE:,} characters", "Give one point a line")
        yield _parse(batch, layout, path, line)
        line += batch.count("\n")
    text.detach()


def _parse(batch: str, layout: TextLayout, path: Path, line: int) -> Columns:
    import pandas as pd  # a run of LAS files need not load it

    batch = _COMMENT.sub("", batch) if any(mark in batch for mark in "#/%") else batch
    batch = batch.replace("\x1a", "")
    # A full first row makes pandas expect all columns, whatever the batch begins with.
    table = pd.read_csv(
        io.StringIO((layout.delimiter or " ").join("0" * layout.width) + "\n" + batch),
        sep=layout.delimiter or r"\s+",
        decimal=layout.decimal,
        header=None,
        usecols=list(layout.columns.values()),
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )[1:].dropna(how="all")
    columns = {}
    for name, place in layout.columns.items():
        values = table[place]
        if values.dtype.kind not in "iuf":
            values = pd.to_numeric(values.astype(str).str.replace(layout.decimal, "."), errors="coerce")
        columns[name] = values.to_numpy(float)
    faulty = ~np.logical_and.reduce([np.isfinite(columns[axis]) for axis in "xyz"])
    lines = batch.split("\n") if faulty.any() else []
    for row in table.index[faulty] - 1:
        cells = _cells(lines[row], layout.delimiter)
        # Files that were joined repeat their heading, or their count of points.
        repeated = tuple(cells) == layout.heading or (len(cells) == 1 and cells[0].isdigit())
        is_void = [cell.lower() for cell in cells[layout.columns["z"] :][:1]] == ["nan"]  # a grid's nodata
        if not (repeated or is_void):
            problem = f"has no x, y and z in line {line + row:,}: '{one_line(lines[row])[:60]}'"
            raise refused(path, problem, "Correct or remove that line")
    return {name: values[~faulty] for name, values in columns.items()}


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[:40].count(0) > 10:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def _cells(line: str, delimiter: str | None) -> list[str]:
    split = rf'{re.escape(delimiter)}(?=(?:[^"]*"[^"]*")*[^"]*$)' if delimiter and '"' in line else None
    cells = re.split(split, line[:LONGEST_LINE]) if split else line.split(delimiter)
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str, decimal: str) -> bool:
    return (decimal == "." or "." not in cell) and bool(_NUMBER.fullmatch(cell.replace(decimal, ".")))


def _heading(lines: list[str], delimiter: str | None, width: int) -> tuple[str, ...]:
    """The last line that names x, y and z, or else the last of all if it has a word for each column."""
    rows = [
        _cells(line.lstrip("#/% \t"), way) for line in reversed(lines) for way in (delimiter, ",", "\t", None)
    ]
    rows = [
        re.findall(r"[^\s(\[]+", re.sub(r"[(\[].*?[)\]]", "", " ".join(row))) if len(row) > width else row
        for row in rows
    ]
    return next((tuple(row) for row in rows if len(row) >= width and _named(tuple(row[:width]))), ())


def _named(heading: tuple[str, ...]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for place, name in enumerate(heading):
        if dimension := dimension_of(name):
            columns.setdefault(dimension, place)
    return columns if columns.keys() >= set("xyz") else {}


def _unnamed(table: list[list[str]], numeric: list[bool]) -> dict[str, int]:
    """The first three numbers, after a column that counts the rows if there is one."""
    places = [place for place, is_number in enumerate(numeric) if is_number]
    counted = [row[places[0]] for row in table if len(row) > places[0]]
    if len(places) > 3 and any(counted == [str(n + start) for n in range(len(counted))] for start in (0, 1)):
        places = places[1:]
    return dict(zip("xyz", places, strict=False))
