"""Encodes and decodes one chunk, in the format of Zarr's codecs `bytes` and `blosc`.

Zarr writes the metadata, and reads the cube for its users. Tasks go straight to the bytes, since Zarr's way
through an event loop takes longer for a chunk than its codec does.
"""

import struct
from contextlib import suppress
from typing import Any

import numpy as np
from numcodecs import Blosc

from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array

# A tenth larger than zstd, in a quarter of the time.
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
_CODEC = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)
_HEADER = struct.Struct("<4xI4xI")  # the bytes of the values, and of the chunk


def encode_chunk(layer: Layer, side: int, values: Array) -> bytes | None:
    """Encode a chunk of `side` × `side` cells, of which `values` are the north-western part.

    A chunk of only nodata is not stored, and gives None.
    """
    values = np.ascontiguousarray(values, _stored(layer))
    if not layer.has_value(values).any():
        return None
    if values.shape != (side, side):
        values = np.pad(values, [(0, side - size) for size in values.shape], constant_values=layer.nodata)
    return _CODEC.encode(values)


def decode_chunk(layer: Layer, side: int, content: bytes) -> Array | None:
    """Decode a chunk's values, or return None if it is damaged."""
    values = np.empty((side, side), _stored(layer))
    # Blosc believes the sizes in its header, and would read past the end of a chunk that was cut short.
    if len(content) >= _HEADER.size and _HEADER.unpack_from(content) == (values.nbytes, len(content)):
        with suppress(RuntimeError):
            return _CODEC.decode(content, values)
    return None


def _stored(layer: Layer) -> np.dtype[Any]:
    return np.dtype(layer.dtype).newbyteorder("<")
