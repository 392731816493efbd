"""Finds how many points a LAS or LAZ file holds, where its header is wrong and the data leave no doubt."""

import struct
from bisect import bisect_left
from typing import BinaryIO

import lazrs

from lakeshore.io.points.records import Parsed, laszip_record

_FARTHEST = 150_000  # from the first point, in the file's units; bytes that decode to more are no point
_LAYERED = 6  # from this point format on, each LAZ chunk states its count


def count_in_las(stream: BinaryIO, parsed: Parsed, size: int) -> int:
    """The number of points of an uncompressed file of `size` bytes. It may be more than the file holds."""
    header = parsed.header
    start, width, stated = header.offset_to_point_data, header.point_format.size, header.point_count
    later = header.start_of_first_evlr, header.start_of_waveform_data_packet_record
    held, rest = divmod(min([size, *(end for end in later if end >= start)]) - start, width)
    by_return = int(header.number_of_points_by_return.sum())
    if held in (*parsed.counts, by_return) and held:
        return held
    if held < stated or rest or not held:
        return stated or parsed.counts[1]
    places = []
    for number in (0, min(stated, held - 1), held - 1):
        stream.seek(start + number * width)
        if len(set(record := stream.read(width))) == 1:  # padding
            return stated
        places.append(struct.unpack_from("<3i", record) * header.scales)
    return held if all(abs(place - places[0]).max() < _FARTHEST for place in places) else stated


def count_in_laz(stream: BinaryIO, parsed: Parsed, chunks: list[tuple[int, int]]) -> int:
    """The number of points of a compressed file, whose chunk table gives the points and bytes of each chunk.

    With chunks of a fixed size the table lists the last as a full one.
    """
    header, record = parsed.header, laszip_record(parsed.header)
    stated, listed = header.point_count or parsed.counts[1], sum(points for points, _ in chunks)
    if not chunks or stated > listed:
        return stated
    if lazrs.LazVlr(record).uses_variable_size_chunks():
        return listed
    (full, length), width = chunks[-1], header.point_format.size
    before = listed - full
    agreed = before < stated and int(header.number_of_points_by_return.sum()) <= stated
    if length <= width or (agreed and header.point_format.id < _LAYERED):
        return stated
    stream.seek(header.offset_to_point_data + 8 + sum(length for _, length in chunks[:-1]))
    if header.point_format.id >= _LAYERED:
        last = int.from_bytes(stream.read(width + 4)[width:], "little")
    else:
        last = _fitting_count(stream.read(length), record, width, full, stated - before)
    return max(before + last, stated) if 0 < last <= full else stated


def _fitting_count(chunk: bytes, record: bytes, width: int, most: int, stated: int) -> int:
    """The fewest points whose decoding needs a chunk's last byte, or 0. An encoder writes no spare one."""

    def fails(count: int, length: int) -> bool:
        try:
            points = bytearray(count * width)
            lazrs.decompress_points_with_chunk_table(chunk[:length], record, points, [(count, length)])
        except lazrs.LazrsError:
            return True
        return False

    if 0 < stated <= most and fails(stated, len(chunk) - 1):
        return stated
    count = 1 + bisect_left(range(1, most + 1), True, key=lambda count: fails(count, len(chunk) - 1))
    return 0 if count > most or fails(count, len(chunk)) else count
