"""Writes and reads the scratch files in which decoded points wait for the task that uses them.

A spill holds columns one after another, such as those of a partition, with coordinates in half their bytes
where that holds them. A cached span is a whole span that calibration has decoded, kept so that the shuffle
need not decode it again. Workers write and read both.
"""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.grid.points import Columns, Fields
from lakeshore.io.points.readers import Decoded
from lakeshore.io.storage import ByteRange, fingerprint, replacing, url_of
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.packing import pack, unpack

_FEWEST_PACKED = 10_000  # rows; fewer are not worth the time
_SAMPLE = 64  # values from which a column's step is guessed
_HALVES = {np.dtype(np.int32): "u2", np.dtype(np.int64): "u4"}
_WIDEST = 2**48  # the range that `pack` takes


class Packing(NamedTuple):
    """How a column of integers is stored: each value is `low + step * stored`."""

    low: int
    step: int  # for coordinates, the scale of their point file
    dtype: str


class Spill(NamedTuple):
    """Columns in a scratch file, with what is needed to read them back."""

    path: Path
    length: int
    constants: Mapping[str, int]  # the columns with one value, which are not in the file
    kept: Array | None = None  # a mask of the rows to read, or None for all
    packed: Mapping[str, Packing] = {}
    place: ByteRange = (0, 0)  # in the file


def width(fields: Fields) -> int:
    """The size in bytes of one row with these fields."""
    return sum(np.dtype(dtype).itemsize for dtype in fields.values())


def count_rows(parts: Iterable[tuple[Spill, slice]]) -> int:
    """The number of rows in these parts of spills."""
    return sum(rows.stop - rows.start for _, rows in parts)


def write_spill(
    path: Path, fields: Fields, columns: Columns, known: Mapping[str, int] | None = None
) -> Spill:
    """Write the `fields` of these columns to a file. An integer column with a single value is left out.

    `known` has the values of columns that are known to have only one. These need not be among the `columns`.
    """
    with path.open("wb") as stream:
        return append_spill(stream, path, fields, columns, known)


def append_spill(
    stream: BinaryIO, path: Path, fields: Fields, columns: Columns, known: Mapping[str, int] | None
) -> Spill:
    """As `write_spill`, to an open file that will be found at `path`."""
    constants, packed, start = dict(known or {}), {}, stream.tell()
    for name in [name for name in fields if name not in constants]:
        values = np.ascontiguousarray(columns[name], fields[name])
        if is_constant(values):
            constants[name] = int(values[0])
            continue
        if narrower := _pack(values):
            values, packed[name] = narrower
        stream.write(values.data)
    return Spill(path, len(columns["x"]), constants, None, packed, (start, stream.tell()))


def _pack(values: Array) -> tuple[Array, Packing] | None:
    """Return wide integers, such as coordinates, in half their bytes, or None if that would lose any."""
    if values.dtype not in _HALVES or len(values) < _FEWEST_PACKED:
        return None
    low, high, half = int(values.min()), int(values.max()), _HALVES[values.dtype]
    if high - low > min(np.iinfo(values.dtype).max, _WIDEST):
        return None
    step = int(np.gcd.reduce(values[:: len(values) // _SAMPLE] - low, initial=high - low))
    if (high - low) // step > np.iinfo(half).max:
        return None
    stored = np.empty(len(values), half)
    return (stored, Packing(low, step, stored.dtype.str)) if pack(values, low, step, stored) else None


def is_constant(values: Array) -> bool:
    """Whether integers all have one value, as a strip's source id has, or a missing reflectance."""
    if values.dtype.kind not in "iu" or not len(values) or values[0] != values[-1]:
        return False
    return bool(values.min() == values.max())


def read_spills(fields: Fields, spills: Sequence[Spill], parts: Sequence[slice] | None = None) -> Columns:
    """Read spills and concatenate their columns. `parts` gives the rows to read of each, if not all."""
    ranges = [range(spill.length)[parts[i] if parts else slice(None)] for i, spill in enumerate(spills)]
    columns = {name: np.empty(sum(map(len, ranges)), dtype) for name, dtype in fields.items()}
    filled = 0
    for spill, rows in zip(spills, ranges, strict=True):
        url, (start, end) = None if parts else url_of(spill.path), spill.place  # it takes one request
        content = url.read_range(start, end) if url and end > start else b""
        with io.BytesIO(content) if url else spill.path.open("rb", buffering=0) as stream:
            column_start = 0 if url else start
            for name, values in columns.items():
                part, packing = values[filled : filled + len(rows)], spill.packed.get(name)
                if name in spill.constants:
                    part[:] = spill.constants[name]
                    continue
                stored = np.empty(len(part), packing.dtype) if packing else part
                stream.seek(column_start + rows.start * stored.itemsize)
                wanted = stored.view(np.uint8).data
                while len(wanted):
                    if not (received := stream.readinto(wanted)):
                        raise OSError(f"The scratch file {spill.path} is incomplete. Is the disk full?")
                    wanted = wanted[received:]
                column_start += spill.length * stored.itemsize
                if packing:
                    unpack(stored, packing.low, packing.step, part)
        filled += len(rows)
    if any(spill.kept is not None for spill in spills):
        kept = np.concatenate([np.ones(s.length, bool) if s.kept is None else s.kept for s in spills])
        return {name: values[kept] for name, values in columns.items()}
    return columns


def cache_span(scratch: Path, source: Source, number: int, decoded: Decoded) -> None:
    """Store a decoded span on scratch, for `take_cached_span`."""
    with replacing(_cached_span_path(scratch, source, number), synced=False) as temporary:
        _write_columns(temporary, decoded.columns | {"scaling": [decoded.scaling[axis] for axis in "xyz"]})


def take_cached_span(scratch: Path, source: Source, number: int) -> Decoded | None:
    """Read a span that `cache_span` has stored and delete its file, or return None if there is none."""
    if not (path := _cached_span_path(scratch, source, number)).exists():
        return None
    columns = _read_columns(path)
    scaling = dict(zip("xyz", map(tuple, columns.pop("scaling").tolist()), strict=True))
    path.unlink()
    return Decoded(columns, scaling)


def _cached_span_path(scratch: Path, source: Source, number: int) -> Path:
    return scratch / f"decoded-{fingerprint(str(source.path), number)}"


def _write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Write named arrays to a scratch file. It is not atomic, but a truncated file fails as it is read."""
    with path.open("wb") as stream:
        for values in (list(columns), *columns.values()):
            np.save(stream, np.asarray(values))


def _read_columns(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        return {name: np.load(stream) for name in np.load(stream).tolist()}
