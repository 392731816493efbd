"""Decodes a span of a LAS or LAZ file with laspy or PDAL. Both readers return the same columns."""

import json
import os
import re
from collections.abc import Callable, Collection
from functools import cache
from importlib.util import find_spec
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import laspy
import lazrs
import numpy as np

from lakeshore.batching import in_batches
from lakeshore.errors import LakeshoreError
from lakeshore.grid.classes import FLAGS
from lakeshore.grid.points import ANGLE_STEP, Columns
from lakeshore.io.points.containers import is_plain, open_points
from lakeshore.io.points.faults import cut_short, reading
from lakeshore.io.points.header import Span
from lakeshore.io.points.records import Parsed, laszip_record, parse_header
from lakeshore.io.storage import url_of
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.records import unpack_records
from lakeshore.text import one_line


class Decoded(NamedTuple):
    """The points of a span, as its file stores them.

    The columns are `x`, `y` and `z` before scale and offset, `time` (absent if the format has none),
    `intensity`, `return_number`, `echo_count`, `classification`, `flags` (grid.classes.FLAGS),
    `source_id`, `channel`, `scan_angle` in steps of ANGLE_STEP, and each attribute asked for under
    EXTRA + its name. An attribute is an extra one, or one of ON_REQUEST. It is NaN for its no-data value.
    """

    columns: Columns
    scaling: dict[str, tuple[float, float]]  # the scale and offset of each axis

    def coordinate(self, axis: str) -> Array:
        """The coordinates along one axis in the file's units, with scale and offset applied."""
        scale, offset = self.scaling[axis]
        return self.columns[axis] * scale + offset


Reader = Callable[[Path, Span, Collection[str]], Decoded]

EXTRA = "extra:"
USER_DATA, INTENSITY = ON_REQUEST = ("user_data", "intensity")
_LEGACY_OVERLAP = 12
_BATCH_POINTS = 450_000  # for one call of lazrs, which holds the GIL while the worker must answer Dask
_PDAL_BATCH = 20_000  # points, which stay in the processor's cache
_PDAL_DIMENSIONS = (
    *("X", "Y", "Z", "GpsTime", "Intensity", "Classification", "ReturnNumber", "NumberOfReturns", "UserData"),
    *("PointSourceId", "ScanAngleRank", "ScanChannel", "Withheld", "Synthetic", "KeyPoint", "Overlap"),
)
_PDAL_NAMES = re.compile(
    "x|y|z|(gps)?time|intensity|classification|returnnumber|pointsourceid|scanangle(rank)?|scanchannel"
    "|numberofreturns|withheld|synthetic|keypoint|overlap",
    re.IGNORECASE,
)


def choose_reader(name: str) -> str:
    """Resolve `auto`, and refuse a reader that is not installed or does not load."""
    if name == "laspy":
        return name
    usable, fault = _load_pdal()
    if usable or name == "auto":
        return "pdal" if usable else "laspy"
    if fault:
        raise LakeshoreError(f"{fault} Repair or reinstall it, or pass --reader laspy.")
    raise LakeshoreError(
        "The PDAL reader needs the python-pdal package and the PDAL library. "
        "Install them (conda-forge has both), or pass --reader laspy."
    )


def reader_warnings(name: str) -> list[str]:
    """Say why `auto` has passed over a PDAL that is installed."""
    fault = _load_pdal()[1] if name == "auto" else None
    return [f"{fault} The points were read with laspy, which gives the same maps."] if fault else []


def read_with_laspy(path: Path, span: Span, attributes: Collection[str]) -> Decoded:
    """Decode a span by the chunk table, since `LasReader.seek` returns wrong points on COPC files."""
    with reading(path), open_points(path) as stream:
        parsed = parse_header(stream)
        raw = _decode(stream, parsed.header, span, _selection(attributes))
        return _completed(_unpack(raw, parsed.header, attributes), parsed)


def read_records(stream: BinaryIO, parsed: Parsed, span: Span) -> tuple[Array, Decoded]:
    """Decode every field of a span. Returns a row of bytes for each point, and the usual columns."""
    raw = _decode(stream, parsed.header, span, lazrs.DecompressionSelection(lazrs.SELECTIVE_DECOMPRESS_ALL))
    return raw.reshape(span.count, -1), _completed(_unpack(raw, parsed.header, ()), parsed)


def _decode(
    stream: BinaryIO, header: laspy.LasHeader, span: Span, layers: lazrs.DecompressionSelection
) -> Array:
    os.environ.setdefault("RAYON_NUM_THREADS", "1")  # each worker process owns one core
    stream.seek(span.offset)
    raw, start = np.empty(span.count * header.point_format.size, np.uint8), 0
    for chunks in in_batches(span.chunks, lambda chunk: chunk[0], _BATCH_POINTS):
        count, length = map(sum, zip(*chunks, strict=True))
        part = raw[start : (start := start + count * header.point_format.size)]
        lazrs.decompress_points_with_chunk_table(
            stream.read(length), laszip_record(header), part, chunks, layers
        )
    if not span.chunks and cast(BufferedIOBase, stream).readinto(raw.data) < len(raw):
        raise EOFError
    return raw


def _unpack(raw: Array, header: laspy.LasHeader, attributes: Collection[str]) -> Decoded:
    point_format = header.point_format
    modern, timed = point_format.id >= 6, "gps_time" in point_format.standard_dimension_names
    xyz, time, words, angle, (returns, flags, third) = unpack_records(raw, point_format.size, modern, timed)
    columns = dict(zip(("x", "y", "z", "intensity", "source_id"), (*xyz, *words), strict=True)) | {
        "return_number": returns & (0b1111 if modern else 0b111),
        "echo_count": returns >> 4 if modern else returns >> 3 & 0b111,
        "classification": third if modern else flags & 0b11111,
        "flags": flags & 0b1111 if modern else flags >> 5,
        "channel": flags >> 4 & 0b11 if modern else np.zeros(len(flags), np.uint8),
        "scan_angle": angle if modern else _angle_steps(angle),
    }
    columns |= {"time": time} if timed else {}
    points = laspy.ScaleAwarePointRecord(
        raw.view(point_format.dtype()), point_format, header.scales, header.offsets
    )
    columns |= {EXTRA + name: np.asarray(points[name], np.float64) for name in attributes}
    return Decoded(columns, dict(zip("xyz", zip(header.scales, header.offsets, strict=True), strict=True)))


def _completed(decoded: Decoded, parsed: Parsed) -> Decoded:
    """Apply the attributes' no-data values, and the offset that LAS 1.5 may take off the time."""
    columns = decoded.columns
    for name, (value, step) in parsed.no_data.items():
        if (values := columns.get(EXTRA + name)) is not None:
            columns[EXTRA + name] = np.where(np.abs(values - value) <= step / 4, np.nan, values)
    if parsed.time_shift and "time" in columns:
        columns["time"] = np.where(columns["time"] == 0, 0, columns["time"] + parsed.time_shift)
    return decoded


def read_with_pdal(path: Path, span: Span, attributes: Collection[str]) -> Decoded:
    """Decode a span with PDAL, or with laspy if the file is remote or packed, or does not suit PDAL."""
    import pdal

    with reading(path):
        if url_of(path) or not is_plain(path):
            return read_with_laspy(path, span, attributes)
        with path.open("rb") as stream:
            parsed = parse_header(stream)
        if not _suits_pdal(parsed, span):
            return read_with_laspy(path, span, attributes)
        point_format = parsed.header.point_format
        stage = {
            "type": "readers.las",
            "filename": re.sub(r"([*?\[])", r"[\1]", str(path)),  # PDAL takes a name for a pattern
            "start": span.first,
            "count": span.count,
            "threads": 1,
            "nosrs": True,
            "use_eb_vlr": bool(set(attributes) - set(ON_REQUEST)),
        }
        wanted = [name for name in _PDAL_DIMENSIONS if not stage["use_eb_vlr"]]  # none stands for all
        # Its `iterator` is quicker, but signals its end without a lock, and so may wait for ever.
        (pipeline := pdal.Pipeline(json.dumps([stage]))).execute(allowed_dims=wanted)
        if len(records := pipeline.arrays[0]) < span.count:
            raise cut_short(path, "is truncated")
        del pipeline
        points = _as_columns(records, attributes)
        classification, names = points["Classification"], ["Synthetic", "KeyPoint", "Withheld", "Overlap"]
        if point_format.id < 6:  # PDAL turns the old overlap class into a flag
            classification = np.where(points[names.pop()], np.uint8(_LEGACY_OVERLAP), classification)
        bits = zip(names, FLAGS.values(), strict=False)
        flags = np.bitwise_or.reduce([points[name] * np.uint8(bit) for name, bit in bits])
        columns = {
            "x": points["X"],
            "y": points["Y"],
            "z": points["Z"],
            "intensity": points["Intensity"],
            "classification": classification,
            "return_number": points["ReturnNumber"],
            "echo_count": points["NumberOfReturns"],
            "flags": flags,
            "source_id": points["PointSourceId"],
            "channel": points["ScanChannel"] if point_format.id >= 6 else np.zeros(span.count, np.uint8),
            "scan_angle": _angle_steps(points["ScanAngleRank"]),
        }
        if "gps_time" in point_format.dimension_names:
            columns["time"] = points["GpsTime"]
        columns |= {EXTRA + name: points[EXTRA + name].astype(np.float64) for name in attributes}
        return _completed(Decoded(columns, dict.fromkeys("xyz", (1.0, 0.0))), parsed)


def _as_columns(records: Array, attributes: Collection[str]) -> Columns:
    spelt = {name.lower(): name for name in records.dtype.names or ()}
    fields = {name: name for name in _PDAL_DIMENSIONS if name.lower() in spelt}
    fields |= {EXTRA + name: spelt[_pdal_spelling(name)] for name in attributes}
    columns = {name: np.empty(len(records), records.dtype[field]) for name, field in fields.items()}
    for start in range(0, len(records), _PDAL_BATCH):
        for name, field in fields.items():
            columns[name][start : start + _PDAL_BATCH] = records[field][start : start + _PDAL_BATCH]
    return columns


READERS: dict[str, Reader] = {"laspy": read_with_laspy, "pdal": read_with_pdal}


@cache
def _load_pdal() -> tuple[bool, str | None]:
    """Whether PDAL can be used, and the fault of one that is installed but does not load."""
    if find_spec("pdal") is None:
        return False, None
    try:
        import pdal
    except Exception as error:  # its import loads shared libraries and runs a program
        return (
            False,
            f"PDAL is installed, but cannot be imported ({type(error).__name__}: {one_line(str(error))}).",
        )
    return hasattr(pdal, "Pipeline"), None  # any folder named pdal on the path can be imported


def _suits_pdal(parsed: Parsed, span: Span) -> bool:
    """Whether PDAL reads this span correctly.

    It refuses waveform formats and LAS 1.5, believes a faulty header, and lets an extra attribute overwrite
    the standard one of its name.
    """
    header = parsed.header
    clash = any(map(_PDAL_NAMES.fullmatch, header.point_format.extra_dimension_names))
    faulty = parsed.mended or len({*parsed.counts} - {0}) > 1 or span.first + span.count > header.point_count
    return not (header.point_format.has_waveform_packet or header.version.minor > 4 or clash or faulty)


def _pdal_spelling(name: str) -> str:
    if name in ON_REQUEST:
        return name.replace("_", "")
    return re.sub(r"^[^a-z]|[^a-z0-9_ ]", "_", name.lower())


def _angle_steps(degrees: Array) -> Array:
    steps = np.multiply(degrees, np.float32(1 / ANGLE_STEP), dtype=np.float32)
    return np.rint(steps, out=steps).astype(np.int16)


def _selection(attributes: Collection[str]) -> lazrs.DecompressionSelection:
    """The LAZ layers to decode. From point format 6 on, those that nothing reads can be skipped."""
    skipped = lazrs.SELECTIVE_DECOMPRESS_RGB | lazrs.SELECTIVE_DECOMPRESS_NIR
    skipped |= lazrs.SELECTIVE_DECOMPRESS_WAVEPACKET
    if USER_DATA not in attributes:
        skipped |= lazrs.SELECTIVE_DECOMPRESS_USER_DATA
    if set(attributes) <= set(ON_REQUEST):
        skipped |= lazrs.SELECTIVE_DECOMPRESS_ALL_EXTRA_BYTES
    return lazrs.DecompressionSelection(lazrs.SELECTIVE_DECOMPRESS_ALL & ~skipped)
