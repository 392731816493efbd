"""Parses the header and the records before a LAS file's points, and mends a faulty extra-bytes record."""

import io
import struct
from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from typing import BinaryIO, NamedTuple

import laspy
import numpy as np

VERSION, POINTS_START = 24, 96  # where a header keeps its version, and the offset of the points
RECORD_HEADER = 54  # bytes
EXTRA_BYTES = (b"LASF_Spec", 4)  # the owner and the number of their record
_DATE, HEADER_SIZE, _RECORD_SIZE, LEGACY_COUNT = 90, 94, 105, 107  # where it keeps these
_DESCRIPTOR, _TEXTS = 192, (4, 160)  # the bytes that describe an attribute, and where its two texts start
_TIME_OFFSET_BIT = 1 << 6
_FIGURES = struct.Struct("<6I12d")  # the legacy counts, the scales, the offsets and the bounds
_LONG_FIGURES_START, _LONG_FIGURES = 235, struct.Struct("<QI16Q")  # of LAS 1.4: closing records, and counts


class Parsed(NamedTuple):
    """A header as laspy has read it, with what laspy does not give."""

    header: laspy.LasHeader
    mended: str | None  # a warning about what was mended
    counts: tuple[int, ...]  # the number of points by each of the fields that state it
    no_data: dict[str, tuple[float, float]]  # by attribute, its scaled no-data value and its scale
    time_shift: float  # seconds that make its GPS times the usual adjusted standard ones


def parse_header(stream: BinaryIO) -> Parsed:
    """Parse the header at the start of a stream. Files share parts of the result, so do not modify it.

    laspy takes most of a millisecond, and the files of a survey mostly differ only in their counts, scales
    and bounds. So it parses the rest once, and these are filled in.
    """
    stream.seek(POINTS_START)
    (length,) = struct.unpack("<I", stream.read(4))
    stream.seek(0)
    content = stream.read(length)
    places = {LEGACY_COUNT: _FIGURES}
    if content[VERSION + 1 : VERSION + 2] >= b"\4":
        places[_LONG_FIGURES_START] = _LONG_FIGURES
    if any(start + fields.size > len(content) for start, fields in places.items()):
        return _parsed(content)
    blank = bytearray(content)
    for start, fields in places.items():
        blank[start : start + fields.size] = bytes(fields.size)
    shared = _parsed(bytes(blank))
    header, (legacy_count, *figures) = copy(shared.header), _FIGURES.unpack_from(content, LEGACY_COUNT)
    header.point_count, by_return, numbers = legacy_count, [*figures[:5], *[0] * 10], np.array(figures[5:])
    header.scales, header.offsets = numbers[:3], numbers[3:6]
    header.maxs, header.mins = numbers[6::2], numbers[7::2]
    if _LONG_FIGURES_START in places:
        long_figures = _LONG_FIGURES.unpack_from(content, _LONG_FIGURES_START)
        header.start_of_first_evlr, header.number_of_evlrs, header.point_count, *by_return = long_figures
    header.number_of_points_by_return = np.array(by_return, np.uint64)
    return shared._replace(header=header, counts=(header.point_count, legacy_count))


def laszip_record(header: laspy.LasHeader) -> bytes:
    return header.vlrs.get("LasZipVlr")[0].record_data


@lru_cache(maxsize=4)
def _parsed(original: bytes) -> Parsed:
    content, mended = bytearray(original), None
    content[_DATE : _DATE + 4] = bytes(4)  # nothing reads it, and laspy fails on some
    records = []
    for start, end, owner, number in list(records_in(content)):
        if not owner.isascii():  # laspy fails on that, and no record that is read has such an owner
            struct.pack_into("16s", content, start - RECORD_HEADER + 2, b"_")
        records += [(start, end)] if (owner, number) == EXTRA_BYTES else []
    for start, end in records:
        for text in (
            first + place for first in range(start, end - _DESCRIPTOR + 1, _DESCRIPTOR) for place in _TEXTS
        ):
            if (in_utf8 := _in_utf8(content[text : text + 32])) is not None:
                content[text : text + 32] = in_utf8
                mended = "The texts of the extra attributes are not UTF-8, and were read as Latin-1"
    has_extra_bytes = struct.unpack_from("<H", content, _RECORD_SIZE)[0] > _standard_size(content)
    header = _read(content) if not records or has_extra_bytes else None
    if header is None:
        for start, _ in records:
            content[start - RECORD_HEADER + 2] = ord("_")  # an owner that laspy passes over
        header = laspy.LasHeader.read_from(io.BytesIO(content))
        if any(end > start for start, end in records):
            mended = (
                "The extra-bytes record does not fit the points, so they were read without extra attributes"
            )
    counts = header.point_count, struct.unpack_from("<I", content, LEGACY_COUNT)[0]
    shifted = header.version.minor > 4 and header.global_encoding.value & _TIME_OFFSET_BIT
    return Parsed(
        header, mended, counts, _no_data(header), header.gps_time_offset * 1e6 - 1e9 if shifted else 0
    )


def _read(content: bytearray) -> laspy.LasHeader | None:
    """The header, or None if laspy cannot make a point format of it."""
    try:
        header = laspy.LasHeader.read_from(io.BytesIO(content))
        header.point_format.dtype()
    except (laspy.LaspyException, ValueError, TypeError):
        return None
    return header


def _standard_size(content: bytearray) -> int:
    return laspy.PointFormat(content[_RECORD_SIZE - 1] & 0b11_1111).size  # the other bits mark compression


def records_in(content: bytearray) -> Iterator[tuple[int, int, bytes, int]]:
    """Where the content of each record starts and ends, with its owner and its number."""
    place, _, count = struct.unpack_from("<HII", content, HEADER_SIZE)
    for _ in range(count):
        if place + RECORD_HEADER > len(content):
            return
        owner, number, length = struct.unpack_from("<2x16sHH", content, place)
        place += RECORD_HEADER + length
        yield place - length, min(place, len(content)), owner.partition(b"\0")[0], number


def _in_utf8(field: bytearray) -> bytes | None:
    """A field of 32 bytes in UTF-8, if it is in Latin-1."""
    text = bytes(field).partition(b"\0")[0]
    if text.decode(errors="ignore").encode() == text:
        return None
    return text.decode("latin-1").encode()[:32].decode(errors="ignore").encode().ljust(32, b"\0")


def _no_data(header: laspy.LasHeader) -> dict[str, tuple[float, float]]:
    found = {}
    for record in header.vlrs.get("ExtraBytesVlr")[:1]:
        for about in record.extra_bytes_structs:
            if about.data_type and about.num_elements() == 1 and about.no_data is not None:
                scale, offset = (about.scale or [1.0])[0], (about.offset or [0.0])[0]
                step = abs(scale) if about.dtype().kind in "iu" else 0.0
                found[about.format_name()] = float(about.no_data[0]) * scale + offset, step
    return found
