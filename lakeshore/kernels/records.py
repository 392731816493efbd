"""Unpacks the standard fields of LAS point records into columns, in one loop over their bytes."""

import numpy as np

from lakeshore.kernels.compiling import Array, inlined, kernel


@kernel
def unpack_records(
    raw: Array, size: int, modern: bool, timed: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """Unpack records of `size` bytes each. `modern` stands for the point formats from 6 on.

    Returns rows of X, Y and Z; the GPS time, if `timed`; rows of the intensity and the source id; the scan
    angle; and rows of the three bytes that follow the intensity.
    """
    count, shift = len(raw) // size, 2 * modern
    xyz, time = np.empty((3, count), np.int32), np.empty(count * timed, np.uint64)
    words = np.empty((2, count), np.uint16)
    angle = np.empty(count, np.int16)
    flags = np.empty((3, count), np.uint8)
    for i in range(count):
        start = i * size
        xyz[0, i], xyz[1, i], xyz[2, i] = _long(raw, start), _long(raw, start + 4), _long(raw, start + 8)
        words[0, i], words[1, i] = _word(raw, start + 12), _word(raw, start + 18 + shift)
        flags[0, i] = _byte(raw, start + 14)
        flags[1, i] = _byte(raw, start + 15)
        flags[2, i] = _byte(raw, start + 16)
        angle[i] = _word(raw, start + 18) if modern else np.int8(_byte(raw, start + 16))
        if timed:
            time[i] = _long(raw, start + 20 + shift) | _long(raw, start + 24 + shift) << 32
    return xyz, time.view(np.float64), words, angle, flags


@inlined
def _byte(raw: Array, place: int) -> np.int64:
    return np.int64(raw[np.uint64(place)])


@inlined
def _word(raw: Array, place: int) -> np.int64:
    """Read two bytes, little-endian. The compiler makes one load of them."""
    return _byte(raw, place) | _byte(raw, place + 1) << 8


@inlined
def _long(raw: Array, place: int) -> np.int64:
    return _word(raw, place) | _word(raw, place + 2) << 16
