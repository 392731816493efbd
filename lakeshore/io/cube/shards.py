"""Reads and writes a shard: the file of a square of chunks, in the format of Zarr's `sharding_indexed`.

Its index comes first, with the offset and the length of each chunk as little-endian uint64, row by row. So a
reader needs two requests for a chunk, and not the size of the file.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from lakeshore.batching import in_batches
from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import ByteRange, range_reader, read_ranges, replacing

Chunk = tuple[int, int]
"""The row and the column of a chunk: in its array, or here in its shard."""
Piece = tuple[Path, int, int]
"""A file, and the start and the end of some bytes in it."""

_ABSENT = np.iinfo(np.uint64).max
_ENTRY = 16  # bytes of the index for each chunk
_AT_ONCE = 32 << 20  # bytes that are held as a shard is written


def damaged(path: Path) -> LakeshoreError:
    return LakeshoreError(f"{path} is damaged. Copy the cube again, or remove it and repeat its run.")


def list_chunks(path: Path, side: int) -> dict[Chunk, ByteRange]:
    """Where each chunk of a shard of `side` × `side` lies. A shard without a file has none."""
    try:
        with range_reader(path) as read:
            return _read_index(path, read, side, np.ndindex(side, side))
    except FileNotFoundError:
        return {}


def read_chunks(path: Path, side: int, wanted: Collection[Chunk]) -> dict[Chunk, bytes]:
    """Read those of the wanted chunks that a shard holds. Neighbours in the file are read together."""
    runs: list[dict[Chunk, ByteRange]] = []
    found, reached = dict[Chunk, bytes](), None
    try:
        with range_reader(path) as read:
            for chunk, (start, end) in _read_index(path, read, side, sorted(wanted)).items():
                runs += [] if start == reached else [{}]
                runs[-1][chunk], reached = (start, end), end
            for run in runs:
                first = min(run.values())[0]
                content = read(first, max(run.values())[1])
                found |= {chunk: content[start - first : end - first] for chunk, (start, end) in run.items()}
    except FileNotFoundError:
        return {}
    return found


def update_shard(path: Path, side: int, changes: Mapping[Chunk, Piece | None]) -> bool:
    """Replace chunks of a shard by pieces of other files, or with None remove them. Say if it had to change.

    The new file reaches the disk before it replaces the old one. The caller syncs the folders. A shard
    without chunks has no file.
    """
    stored = {} if len(changes) == side**2 and all(changes.values()) else list_chunks(path, side)
    if not any(piece or chunk in stored for chunk, piece in changes.items()):
        return False
    merged = {chunk: (path, *place) for chunk, place in stored.items()} | dict(changes)
    if not (pieces := {chunk: piece for chunk, piece in sorted(merged.items()) if piece}):
        path.unlink(missing_ok=True)
        return True
    index, offset = np.full((side, side, 2), _ABSENT, "<u8"), _ENTRY * side**2
    for chunk, (_, start, end) in pieces.items():
        index[chunk], offset = (offset, end - start), offset + end - start
    with replacing(path, synced="content") as temporary, temporary.open("wb") as stream:
        stream.write(index.tobytes())
        for batch in in_batches(pieces.values(), lambda piece: piece[2] - piece[1], _AT_ONCE):
            for (source, start, end), content in zip(batch, read_ranges(batch), strict=True):
                if len(content) != end - start:
                    raise damaged(source)
                stream.write(content)
    return True


def _read_index(
    path: Path, read: Callable[[int, int], bytes], side: int, wanted: Iterator[Chunk] | list[Chunk]
) -> dict[Chunk, ByteRange]:
    if len(content := read(0, _ENTRY * side**2)) != _ENTRY * side**2:
        raise damaged(path)
    index = np.frombuffer(content, "<u8").reshape(side, side, 2)
    entries = {chunk: index[chunk].tolist() for chunk in wanted}
    ranges = {chunk: (start, start + size) for chunk, (start, size) in entries.items() if start != _ABSENT}
    if any(
        start < len(content) or end - start >= 1 << 31 or end >= 1 << 62 for start, end in ranges.values()
    ):
        raise damaged(path)
    return ranges
