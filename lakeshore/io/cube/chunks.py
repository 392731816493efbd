"""Reads and writes the file of one chunk directly, in the format of Zarr's codecs `bytes` and `blosc`.

Zarr writes the metadata, and reads the cube for its users. Tasks go straight to the files, since Zarr's way
through an event loop takes longer for a chunk than its codec does.
"""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc

from lakeshore.errors import LakeshoreError
from lakeshore.io.cube.layers import Layer
from lakeshore.io.storage import write_bytes
from lakeshore.kernels.compiling import Array

COMPRESSION: dict[str, Any] = {
    "cname": "lz4",
    "clevel": 5,
}  # a tenth larger than zstd, in a quarter of the time
_CODEC = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)
_HEADER = struct.Struct("<4xI4xI")  # the bytes of the values, and of the file


def write_chunk(path: Path, layer: Layer, side: int, values: Array) -> None:
    """Write a chunk of `side` × `side` cells, of which `values` are the north-western part.

    A chunk of only nodata has no file. The caller syncs the file.
    """
    values = np.ascontiguousarray(values, _stored(layer))
    if not layer.has_value(values).any():
        path.unlink(missing_ok=True)
        return
    if values.shape != (side, side):
        values = np.pad(values, [(0, side - size) for size in values.shape], constant_values=layer.nodata)
    write_bytes(path, _CODEC.encode(values), synced=False)


def read_chunk(path: Path, layer: Layer, side: int) -> Array | None:
    """Read a chunk's values, or None if it has no file and so holds only nodata."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    values = np.empty((side, side), _stored(layer))
    # Blosc believes the sizes in its header, and would read past the end of a file that was cut short.
    if len(content) >= _HEADER.size and _HEADER.unpack_from(content) == (values.nbytes, len(content)):
        with suppress(RuntimeError):
            return _CODEC.decode(content, values)
    raise LakeshoreError(f"{path} is damaged. Copy the cube again, or remove it and repeat its run.")


def _stored(layer: Layer) -> np.dtype[Any]:
    return np.dtype(layer.dtype).newbyteorder("<")
