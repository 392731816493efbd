"""Reads the header of a LAS or LAZ file, checks it against the file's size, and cuts the file into spans."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import laspy
import lazrs

from lakeshore.errors import LakeshoreError, UnreadableFileError
from lakeshore.io import crs

SIMULATOR = "lakeshore simulator"  # the system identifier of simulated files
_POINTS_START = 96  # where a header keeps the offset of the points
_FIXED_HEADER, _RECORD_HEADER, _EXTENDED_RECORD_HEADER = 227, 54, 60  # bytes
_PROJECTION = "LASF_Projection"
_WKT, _GEOKEYS, _GEODOUBLES, _GEOTEXTS = 2112, 34735, 34736, 34737
_MOST_A_BYTE = 1000  # points; LAZ packs under 200 into one even when all are the same
_LONGEST_WKT = 1 << 20
SAMPLE_ONE_IN = 40  # `Header.heads` samples one point in this many
_USUAL_CHUNK, _SHORTEST_HEAD = 50_000, 1000  # points


@dataclass(frozen=True)
class Span:
    """A run of whole LAZ chunks, or of LAS records, that can be decoded on its own."""

    first: int
    count: int
    offset: int
    chunks: tuple[tuple[int, int], ...] = ()  # points and bytes of each


@dataclass(frozen=True)
class Header:
    """What the package needs of a point file's header, with the spans to decode."""

    path: Path
    size: int
    modified: int
    count: int
    bounds: tuple[float, float, float, float]  # west, south, east, north, in the file's units
    first_point: tuple[float, float] | None
    reference: crs.SpatialReference
    simulated: bool
    attributes: dict[str, str]  # the description of each single-valued extra attribute
    record_size: int
    spans: tuple[Span, ...]

    def sample_spans(self, span: Span) -> list[Span]:
        """A sample from all along a span: the start of every other LAZ chunk, which decodes by itself."""
        heads, first, offset = [], span.first, span.offset
        counts = [min(_USUAL_CHUNK, span.count - done) for done in range(0, span.count, _USUAL_CHUNK)]
        chunks = span.chunks or [(count, count * self.record_size) for count in counts]
        for start in range(0, len(chunks), 2):
            points, length = map(sum, zip(*chunks[start : start + 2], strict=True))
            count = min(max(points // SAMPLE_ONE_IN, _SHORTEST_HEAD), chunks[start][0])
            heads.append(Span(first, count, offset, ((count, length),) if span.chunks else ()))
            first, offset = first + points, offset + length
        return heads


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into an error that names the file."""
    try:
        yield
    except (LakeshoreError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except OSError as error:
        raise UnreadableFileError(f"{path} cannot be read: {error.strerror or error}.", path) from None
    except BaseException as error:  # a panic in lazrs is not an Exception
        raise damaged(path, f"is damaged ({str(error).strip()[:200] or type(error).__name__})") from None


def damaged(path: Path, problem: str) -> UnreadableFileError:
    """The error for a damaged file. `problem` continues a sentence that begins with its path."""
    return UnreadableFileError(f"{path} {problem}. Copy or download it again, or leave it out.", path)


def read_header(path: Path, span_points: int) -> Header:
    """Read a header, and cut the file into spans of about `span_points` points."""
    with reading(path), path.open("rb") as stream:
        status = path.stat()
        _check_start(path, stream.read(_FIXED_HEADER), status.st_size)
        header = parse_header(stream)
        first_point = None
        spans: tuple[Span, ...] = ()
        if header.point_count:
            split = _split_laz if header.are_points_compressed else _split_las
            spans = tuple(split(path, stream, header, status.st_size, span_points))
            stream.seek(spans[0].offset)  # LAZ too stores a chunk's first point as it is
            first_point = tuple(struct.unpack("<2i", stream.read(8)) * header.scales[:2] + header.offsets[:2])
        (west, south, _), (east, north, _) = header.mins.tolist(), header.maxs.tolist()
        return Header(
            path=path,
            size=status.st_size,
            modified=status.st_mtime_ns,
            count=header.point_count,
            bounds=(west, south, east, north),
            first_point=first_point,
            reference=_reference(path, stream, header, status.st_size),
            simulated=header.system_identifier == SIMULATOR,
            attributes={
                d.name: d.description for d in header.point_format.extra_dimensions if d.num_elements == 1
            },
            record_size=header.point_format.size,
            spans=spans,
        )


def parse_header(stream: BinaryIO) -> laspy.LasHeader:
    """Parse the header with laspy. That takes a millisecond, so the latest is cached: do not modify it."""
    stream.seek(_POINTS_START)
    (length,) = struct.unpack("<I", stream.read(4))
    stream.seek(0)
    return _parsed(stream.read(length))


@lru_cache(maxsize=1)
def _parsed(content: bytes) -> laspy.LasHeader:
    return laspy.LasHeader.read_from(io.BytesIO(content))


def laszip_record(header: laspy.LasHeader) -> bytes:
    return header.vlrs.get("LasZipVlr")[0].record_data


def _check_start(path: Path, start: bytes, size: int) -> None:
    if size == 0:
        raise damaged(path, "is empty (0 bytes)")
    if start[:4] != b"LASF":
        raise damaged(path, "is not a LAS or LAZ file")
    if len(start) < _FIXED_HEADER:
        raise damaged(path, "is truncated inside its header")
    points_start, records = struct.unpack_from("<2I", start, _POINTS_START)
    if points_start > size:
        raise damaged(path, "is truncated before its first point")
    if records * _RECORD_HEADER > points_start:
        raise damaged(path, f"is damaged: its header has no room for the {records:,} records it lists")


def _split_las(path: Path, _: BinaryIO, header: laspy.LasHeader, size: int, limit: int) -> Iterator[Span]:
    start, width, count = header.offset_to_point_data, header.point_format.size, header.point_count
    if start + count * width > size:
        raise damaged(path, f"is truncated: it holds {(size - start) // width:,} of its {count:,} points")
    for first in range(0, count, limit):
        yield Span(first, min(limit, count - first), start + first * width)


def _split_laz(
    path: Path, stream: BinaryIO, header: laspy.LasHeader, size: int, limit: int
) -> Iterator[Span]:
    first, offset = 0, header.offset_to_point_data + 8
    chunks: list[tuple[int, int]] = []
    held = 0
    for points, length in _chunk_table(path, stream, header, size):
        points = min(points, header.point_count - first - held)  # the last chunk is listed as a full one
        if points > _MOST_A_BYTE * length:
            raise damaged(
                path, f"is damaged: it lists {header.point_count:,} points, which it has no room for"
            )
        if points:
            chunks.append((points, length))
            held += points
        if chunks and (held >= limit or not points or first + held == header.point_count):
            yield Span(first, held, offset, tuple(chunks))
            first, offset, chunks, held = first + held, offset + sum(chunk[1] for chunk in chunks), [], 0
        if not points:
            offset += length
    if first < header.point_count or offset > size:
        raise damaged(path, f"is truncated: it holds fewer than the {header.point_count:,} points it lists")


def _chunk_table(path: Path, stream: BinaryIO, header: laspy.LasHeader, size: int) -> list[tuple[int, int]]:
    record = laszip_record(header)
    if record[:2] == b"\1\0":
        raise UnreadableFileError(
            f"{path} is a LAZ file without chunks. Compress it again with a current tool."
        )
    stream.seek(header.offset_to_point_data)
    table = int.from_bytes(stream.read(8), "little", signed=True)
    if table == -1:  # a writer that could not seek left the position at the end
        stream.seek(size - 8)
        table = int.from_bytes(stream.read(8), "little", signed=True)
    if not header.offset_to_point_data < table <= size - 8:
        raise damaged(path, "is truncated: its chunk table is missing")
    stream.seek(table + 4)
    if int.from_bytes(stream.read(4), "little") > size // header.point_format.size + 1:
        raise damaged(path, "is damaged: its chunk table lists more chunks than it can hold")
    stream.seek(header.offset_to_point_data)
    try:
        return lazrs.read_chunk_table(stream, lazrs.LazVlr(record))
    except lazrs.LazrsError:
        raise damaged(path, "is truncated: its chunk table is incomplete") from None


def _reference(path: Path, stream: BinaryIO, header: laspy.LasHeader, size: int) -> crs.SpatialReference:
    records = {
        vlr.record_id: bytes(vlr.record_data_bytes()) for vlr in header.vlrs if vlr.user_id == _PROJECTION
    }
    # Extended records can hold gigabytes of waveforms, so walk over them instead of reading them all.
    position = header.start_of_first_evlr
    for _ in range(header.number_of_evlrs if position else 0):
        if position + _EXTENDED_RECORD_HEADER > size:
            raise damaged(path, "is truncated: its closing records are missing")
        stream.seek(position)
        owner, number, length = struct.unpack("<2x16sHQ32x", stream.read(_EXTENDED_RECORD_HEADER))
        if owner.rstrip(b"\0") == _PROJECTION.encode() and length < _LONGEST_WKT:
            records[number] = stream.read(length)
        position += _EXTENDED_RECORD_HEADER + length
    wkt = records.get(_WKT, b"").rstrip(b"\0").decode(errors="replace")
    return crs.from_records(wkt, *(records.get(number, b"") for number in (_GEOKEYS, _GEODOUBLES, _GEOTEXTS)))
