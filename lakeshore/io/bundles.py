"""Writes and reads bundles: files that hold many pieces of bytes, and JSON that says what and where they are.

They stand in for many small files, of which a cluster allows few. A bundle begins with the start and the end
of its JSON, as two little-endian uint64. The pieces follow, and the JSON comes last.
"""

import json
import struct
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lakeshore.io.storage import ByteRange, range_reader, replacing
from lakeshore.kernels.compiling import Array

_HEADER = struct.Struct("<QQ")


class BundleWriter:
    """A bundle that is being written. Its `index` is stored as its JSON."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream, self.index = stream, dict[str, Any]()
        stream.write(bytes(_HEADER.size))

    def add(self, content: bytes) -> ByteRange:
        """Append a piece, and return where it lies."""
        start = self.stream.tell()
        return start, start + self.stream.write(content)

    def add_columns(self, name: str, columns: Mapping[str, Array]) -> None:
        """Append arrays of plain values, and list them under a name for `ColumnReader`."""
        self.index[name] = listed = {}
        for column, values in columns.items():
            kind = np.lib.format.dtype_to_descr(values.dtype)
            listed[column] = [kind, values.shape, *self.add(values.tobytes())]


@contextmanager
def writing_bundle(path: Path, synced: bool = True) -> Iterator[BundleWriter]:
    """Yield a bundle, which appears whole at `path` once the `with` block has succeeded."""
    with replacing(path, synced) as temporary, temporary.open("wb") as stream:
        yield (bundle := BundleWriter(stream))
        place = bundle.add(json.dumps(bundle.index, separators=(",", ":")).encode())
        stream.seek(0)
        stream.write(_HEADER.pack(*place))


def read_bundle_index(path: Path) -> dict[str, Any] | None:
    """The JSON of a bundle, or None if the file is absent or damaged."""
    try:
        with range_reader(path) as read:
            start, end = _HEADER.unpack(read(0, _HEADER.size))
            return json.loads(read(start, end)) if 0 < end - start < 1 << 32 else None
    except (FileNotFoundError, ValueError, OverflowError, struct.error):
        return None


class ColumnReader:
    """Reads what `BundleWriter.add_columns` has written to a scratch file."""

    def __init__(self, path: Path) -> None:
        self._path, self._index = path, require_bundle_index(path)
        self.names = list(self._index)

    def read(self, name: str, only: Collection[str] | None = None) -> dict[str, Array]:
        """Read the columns under a name: all, or `only` some."""
        listed = {key: about for key, about in self._index[name].items() if only is None or key in only}
        first = min((start for *_, start, _ in listed.values()), default=0)
        last = max((end for *_, end in listed.values()), default=0)
        with range_reader(self._path) as read:
            content = memoryview(read(first, last) if last > first else b"")
        return {
            column: np.frombuffer(content[start - first : end - first], np.lib.format.descr_to_dtype(kind))
            .reshape(shape)
            .copy()
            for column, (kind, shape, start, end) in listed.items()
        }


def require_bundle_index(path: Path) -> dict[str, Any]:
    """The JSON of a bundle on scratch."""
    if (index := read_bundle_index(path)) is None:
        raise OSError(f"The scratch file {path} is gone or incomplete. Is the disk full?")
    return index
