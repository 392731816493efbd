"""Writes a LAS or LAZ file again as LAZ, with other classes and heights, and all else byte for byte.

laspy's writer would parse the records and write its own version of them, so the header is copied here.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import laspy
import lazrs
import numpy as np

from lakeshore.io.points.records import (
    EXTRA_BYTES,
    HEADER_SIZE,
    LEGACY_COUNT,
    POINTS_START,
    RECORD_HEADER,
    Parsed,
    records_in,
)
from lakeshore.kernels.compiling import Array

ELEVATION = "elevation"  # the attribute in which normalised points keep their z
_LASZIP = (b"laszip encoded", 22204)
_DROPPED_OWNERS = (_LASZIP[0], b"copc", b"entwine")  # their records describe the chunks of the source
_Z_OFFSET, _BOUNDS, _WAVEFORMS, _EXTENDED = 171, 179, 227, 235  # where a header keeps these
_EXTENDED_HEADER, _COPIED_AT_ONCE = 60, 1 << 22  # bytes
_UINT8, _INT32, _SCALED = 1, 6, 0b11000  # in the description of an attribute: two types, and its options
_ITEMS, _WAVE_PACKET = 34, 9  # in the record of LAZ: where the parts of a point are listed, and one type
_COMPRESSED, _LARGEST_COUNT = 0x80, 2**32 - 1
_BATCH = 450_000  # points; lazrs holds the GIL, and the worker must answer its scheduler


class Rewriter:
    """Is given the records of the source in their order, and writes them to `target`."""

    def __init__(self, source: BinaryIO, parsed: Parsed, target: BinaryIO, normalised: bool) -> None:
        self._source, self._target, self._normalised = source, target, normalised
        self._original = original = parsed.header
        self._modern = original.point_format.id >= 6
        self._by_return = np.zeros(16, np.int64)
        self._lowest, self._highest = np.full(3, 2**31), np.full(3, -(2**31))
        source.seek(0)
        start = bytearray(source.read(original.offset_to_point_data))
        self._header = start[: struct.unpack_from("<H", start, HEADER_SIZE)[0]]
        extra = original.point_format.num_extra_bytes + 4 * normalised
        laszip = _compression(original.point_format.id, extra)
        records, padding = _kept_records(start, original, normalised)
        records.append(_record(*_LASZIP, b"LAZ compression", laszip.record_data()))
        content = b"".join([*records, padding])
        layout = len(self._header) + len(content), len(records), original.point_format.id | _COMPRESSED
        struct.pack_into("<IIBH", self._header, POINTS_START, *layout, laszip.item_size())
        target.write(self._header + content)
        self._compressor = lazrs.LasZipCompressor(target, laszip)

    def write(self, records: Array, classes: Array, heights: Array | None) -> None:
        """Write rows of bytes with these classes, and if they are normalised with these heights.

        A height is in the file's units. A point whose height is NaN gets 0.
        """
        if self._modern:
            records[:, 16] = classes
        else:
            records[:, 15] = records[:, 15] & 0b1110_0000 | classes
        if heights is not None:
            records = np.hstack([records, records[:, 8:12]])
            steps = np.clip(np.rint(np.nan_to_num(heights) / self._original.scales[2]), -(2**31), 2**31 - 1)
            records[:, 8:12] = steps.astype("<i4")[:, None].view(np.uint8)
        axes = np.ascontiguousarray(records[:, :12]).view("<i4").T
        self._lowest = np.minimum(self._lowest, [values.min() for values in axes])
        self._highest = np.maximum(self._highest, [values.max() for values in axes])
        self._by_return += np.bincount(records[:, 14] & (0b1111 if self._modern else 0b111), minlength=16)
        for start in range(0, len(records), _BATCH):
            self._compressor.compress_many(records[start : start + _BATCH].ravel())

    def finish(self) -> None:
        """Copy the closing records, and complete the header with the true counts and bounds."""
        self._compressor.done()
        self._target.seek(0, 2)
        self._copy_closing_records()
        header, original, count = self._header, self._original, int(self._by_return.sum())
        offsets = original.offsets * (1, 1, not self._normalised)
        ends = np.column_stack([self._highest, self._lowest]) * original.scales[:, None] + offsets[:, None]
        struct.pack_into("<d", header, _Z_OFFSET, offsets[2])
        struct.pack_into("<6d", header, _BOUNDS, *(ends.ravel() if count else np.zeros(6)))
        is_legacy = original.version.minor < 4 or (not self._modern and count <= _LARGEST_COUNT)
        struct.pack_into("<6I", header, LEGACY_COUNT, count * is_legacy, *self._by_return[1:6] * is_legacy)
        if original.version.minor >= 4:
            struct.pack_into("<16Q", header, _EXTENDED + 12, count, *self._by_return[1:])
        self._target.seek(0)
        self._target.write(header)

    def _copy_closing_records(self) -> None:
        original, places = self._original, {}
        for start, length in _closing_records(self._source, original):
            places[start] = self._target.tell()
            self._source.seek(start)
            for done in range(0, length, _COPIED_AT_ONCE):
                self._target.write(self._source.read(min(length - done, _COPIED_AT_ONCE)))
        if original.version.minor >= 3 and len(self._header) >= _EXTENDED:
            waveforms = places.get(original.start_of_waveform_data_packet_record, 0)
            struct.pack_into("<Q", self._header, _WAVEFORMS, waveforms)
        if original.version.minor >= 4:
            struct.pack_into("<QI", self._header, _EXTENDED, min(places.values(), default=0), len(places))


def _compression(point_format: int, extra_bytes: int) -> lazrs.LazVlr:
    """lazrs calls its wave packets of formats 4 and 5 version 2, which LASzip refuses. They are version 1."""
    record = bytearray(lazrs.LazVlr.new_for_compression(point_format, extra_bytes).record_data())
    for place in range(_ITEMS, len(record), 6):  # each has a type, a size and a version
        if record[place] == _WAVE_PACKET:
            record[place + 4] = 1
    return lazrs.LazVlr(bytes(record))


def _kept_records(start: bytearray, header: laspy.LasHeader, normalised: bool) -> tuple[list[bytes], bytes]:
    """The records before the points, each with its header, and the bytes between them and the points."""
    records, descriptions, end = [], b"", struct.unpack_from("<H", start, HEADER_SIZE)[0]
    fits = bool(header.vlrs.get("ExtraBytesVlr"))  # else no reader could open the file with that record
    for begin, end, owner, number in records_in(start):
        if (owner, number) == EXTRA_BYTES and (normalised or not fits):
            descriptions = descriptions or (bytes(start[begin:end]) if fits else b"")
        elif owner not in _DROPPED_OWNERS:
            records.append(bytes(start[begin - RECORD_HEADER : end]))
    if normalised:
        records.append(_record(*EXTRA_BYTES, b"Extra bytes", descriptions + _further_attributes(header)))
    return records, bytes(start[end:])


def _further_attributes(header: laspy.LasHeader) -> bytes:
    """Describe any extra bytes that the source has left undescribed, and then the elevation."""
    described = [
        about for record in header.vlrs.get("ExtraBytesVlr")[:1] for about in record.extra_bytes_structs
    ]
    unnamed = header.point_format.num_extra_bytes - sum(about.dtype().itemsize for about in described)
    name, taken = ELEVATION, {about.format_name().lower() for about in described}
    while name in taken:
        name += "_"
    attributes = [(_UINT8, 0, f"extra_byte_{number + 1}", 0.0, 0.0, "") for number in range(unnamed)]
    attributes.append((_INT32, _SCALED, name, header.scales[2], header.offsets[2], "Z before normalising"))
    return b"".join(
        struct.pack("<2x2B32s76xd16xd16x32s", kind, options, name.encode(), scale, offset, text.encode())
        for kind, options, name, scale, offset, text in attributes
    )


def _record(owner: bytes, number: int, description: bytes, content: bytes) -> bytes:
    return struct.pack("<2x16sHH32s", owner, number, len(content), description) + content


def _closing_records(source: BinaryIO, header: laspy.LasHeader) -> Iterator[tuple[int, int]]:
    """The start and the length of each extended record to keep. LAS 1.3 has only that of the waveforms."""
    place, count = header.start_of_first_evlr, header.number_of_evlrs
    if not count and header.global_encoding.waveform_data_packets_internal:
        place, count = header.start_of_waveform_data_packet_record, 1
    size = source.seek(0, 2)
    for _ in range(count if place else 0):
        if place + _EXTENDED_HEADER > size:
            return
        source.seek(place)
        owner, length = struct.unpack("<2x16s2xQ32x", source.read(_EXTENDED_HEADER))
        if owner.partition(b"\0")[0] not in _DROPPED_OWNERS:
            yield place, min(_EXTENDED_HEADER + length, size - place)
        place += _EXTENDED_HEADER + length
