"""Reads the header of a LAS or LAZ file, checks it against the file's size, and cuts the file into spans."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import laspy
import lazrs

from lakeshore.io import crs
from lakeshore.io.points.archives import stat_file
from lakeshore.io.points.containers import conversion_remark, open_points
from lakeshore.io.points.counting import count_in_las, count_in_laz
from lakeshore.io.points.crs_records import from_records
from lakeshore.io.points.faults import cut_short, damaged, reading, refused
from lakeshore.io.points.records import (
    POINTS_START,
    RECORD_HEADER,
    VERSION,
    Parsed,
    laszip_record,
    parse_header,
)

SIMULATOR = "lakeshore simulator"  # the system identifier of simulated files
_FIXED_HEADER, _EXTENDED_RECORD_HEADER = 227, 60  # bytes
_POINT_FORMAT = 104  # where a header keeps it
_PROJECTION, _LIBLAS = "LASF_Projection", "liblas"  # the owners of records
_WKT, _WKT2, _GEOKEYS = 2112, 4224, (34735, 34736, 34737)
_MOST_A_BYTE = 1000  # points; LAZ packs under 200 into one even when all are the same
_LONGEST_WKT = 1 << 20
SAMPLE_ONE_IN = 40  # `Header.sample_spans` samples one point in this many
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
    heights: tuple[float, float] | None = None  # the lowest and the highest z, in the file's units
    first_time: float | None = None  # the GPS time of the first point
    remarks: tuple[str, ...] = ()  # warnings about what was mended or assumed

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


def read_header(path: Path, span_points: int) -> Header:
    """Read a header, and cut the file into spans of about `span_points` points."""
    with reading(path), open_points(path) as stream:
        status, size = stat_file(path), stream.seek(0, 2)
        stream.seek(0)
        _check_start(path, stream.read(_FIXED_HEADER), size)
        parsed = parse_header(stream)
        header = parsed.header
        split = _split_laz if header.are_points_compressed else _split_las
        spans = tuple(split(path, stream, parsed, size, span_points))
        count = sum(span.count for span in spans)
        first_point, first_time = _first_point(stream, parsed, spans[0]) if spans else (None, None)
        (west, south, low), (east, north, high) = header.mins.tolist(), header.maxs.tolist()
        reference, disagreement = _reference(path, stream, header, size)
        miscount = "The header's count of points is wrong, so all that the file holds were read"
        remarks = [
            count != header.point_count and miscount,
            parsed.mended,
            disagreement,
            conversion_remark(path),
        ]
        return Header(
            path=path,
            size=status.st_size,
            modified=status.st_mtime_ns,
            count=count,
            bounds=(west, south, east, north),
            first_point=first_point,
            reference=reference,
            simulated=header.system_identifier == SIMULATOR,
            attributes={
                d.name: d.description for d in header.point_format.extra_dimensions if d.num_elements == 1
            },
            record_size=header.point_format.size,
            spans=spans,
            heights=(low, high) if math.isfinite(high - low) and low < high else None,
            first_time=first_time,
            remarks=tuple(remark for remark in remarks if remark),
        )


def _first_point(stream: BinaryIO, parsed: Parsed, span: Span) -> tuple[tuple[float, float], float | None]:
    """The first point's position and GPS time. LAZ too stores a chunk's first point as it is."""
    header, time = parsed.header, 0.0
    stream.seek(span.offset)
    record = stream.read(header.point_format.size)
    if "gps_time" in header.point_format.standard_dimension_names:
        (time,) = struct.unpack_from("<d", record, 22 if header.point_format.id >= 6 else 20)
    x, y = (struct.unpack_from("<2i", record) * header.scales[:2] + header.offsets[:2]).tolist()
    return (x, y), time + parsed.time_shift if time and math.isfinite(time) else None


def _check_start(path: Path, start: bytes, size: int) -> None:
    if size == 0:
        raise cut_short(path, "is empty (0 bytes)")
    if start[:4] != b"LASF":
        raise refused(path, "is not a LAS or LAZ file", "Give it the suffix of its format, or leave it out")
    if len(start) < _FIXED_HEADER:
        raise cut_short(path, "is truncated inside its header")
    major, minor = start[VERSION : VERSION + 2]
    if (major, minor) > (1, 5):
        raise refused(path, f"is LAS {major}.{minor}, and 1.0 to 1.5 are read", "Convert it to LAS 1.4")
    if (number := start[_POINT_FORMAT] & 0b11_1111) > 10:
        raise refused(path, f"has point format {number}, and 0 to 10 are read", "Convert it to one of those")
    points_start, records = struct.unpack_from("<2I", start, POINTS_START)
    if points_start > size:
        raise cut_short(path, "is truncated before its first point")
    if records * RECORD_HEADER > points_start:
        raise damaged(path, f"is damaged: its header has no room for the {records:,} records it lists")


def _split_las(path: Path, stream: BinaryIO, parsed: Parsed, size: int, limit: int) -> Iterator[Span]:
    start, width = parsed.header.offset_to_point_data, parsed.header.point_format.size
    count = count_in_las(stream, parsed, size)
    if start + count * width > size:
        raise cut_short(path, f"is truncated: it holds {(size - start) // width:,} of its {count:,} points")
    for first in range(0, count, limit):
        yield Span(first, min(limit, count - first), start + first * width)


def _split_laz(path: Path, stream: BinaryIO, parsed: Parsed, size: int, limit: int) -> Iterator[Span]:
    header = parsed.header
    first, offset = 0, header.offset_to_point_data + 8
    if not any(parsed.counts) and size < offset + header.point_format.size + 16:
        return
    table = _chunk_table(path, stream, header, size)
    count = count_in_laz(stream, parsed, table)
    chunks: list[tuple[int, int]] = []
    held = 0
    for points, length in table:
        points = min(points, count - first - held)  # the last chunk is listed as a full one
        if points > _MOST_A_BYTE * length:
            raise damaged(path, f"is damaged: it lists {count:,} points, which it has no room for")
        if points:
            chunks.append((points, length))
            held += points
        if chunks and (held >= limit or not points or first + held == count):
            yield Span(first, held, offset, tuple(chunks))
            first, offset, chunks, held = first + held, offset + sum(chunk[1] for chunk in chunks), [], 0
        if not points:
            offset += length
    if offset > size:
        raise cut_short(path, f"is truncated: it holds fewer than the {count:,} points it lists")
    if first < count:
        raise damaged(path, f"is damaged: it holds fewer than the {count:,} points it lists")


def _chunk_table(path: Path, stream: BinaryIO, header: laspy.LasHeader, size: int) -> list[tuple[int, int]]:
    record = laszip_record(header)
    if record[:2] == b"\1\0":
        raise refused(path, "is a LAZ file without chunks", "Compress it again with a current tool")
    stream.seek(header.offset_to_point_data)
    table = int.from_bytes(stream.read(8), "little", signed=True)
    if table == -1:  # a writer that could not seek left the position at the end
        stream.seek(size - 8)
        table = int.from_bytes(stream.read(8), "little", signed=True)
    if not header.offset_to_point_data < table <= size - 8:
        raise cut_short(path, "is truncated: its chunk table is missing")
    stream.seek(table + 4)
    if int.from_bytes(stream.read(4), "little") > size // header.point_format.size + 1:
        raise damaged(path, "is damaged: its chunk table lists more chunks than it can hold")
    stream.seek(header.offset_to_point_data)
    try:
        return lazrs.read_chunk_table(stream, lazrs.LazVlr(record))
    except lazrs.LazrsError:
        raise cut_short(path, "is truncated: its chunk table is incomplete") from None


def _reference(
    path: Path, stream: BinaryIO, header: laspy.LasHeader, size: int
) -> tuple[crs.SpatialReference, str | None]:
    records = {
        (vlr.user_id, vlr.record_id): bytes(vlr.record_data_bytes())
        for vlr in header.vlrs
        if vlr.user_id in (_PROJECTION, _LIBLAS)
    }
    # Extended records can hold gigabytes of waveforms, so walk over them instead of reading them all.
    position = header.start_of_first_evlr
    for _ in range(header.number_of_evlrs if position else 0):
        if position + _EXTENDED_RECORD_HEADER > size:
            raise cut_short(path, "is truncated: its closing records are missing")
        stream.seek(position)
        name, number, length = struct.unpack("<2x16sHQ32x", stream.read(_EXTENDED_RECORD_HEADER))
        owner = name.rstrip(b"\0").decode("latin-1")
        if owner in (_PROJECTION, _LIBLAS) and length < _LONGEST_WKT:
            records[owner, number] = stream.read(length)
        position += _EXTENDED_RECORD_HEADER + length
    places = (_PROJECTION, _WKT), (_PROJECTION, _WKT2), (_LIBLAS, _WKT)
    texts = (records.get(place, b"").rstrip(b"\0").decode(errors="replace") for place in places)
    keys = (records.get((_PROJECTION, number), b"") for number in _GEOKEYS)
    return from_records(next(filter(str.strip, texts), ""), *keys, header.global_encoding.wkt)
