"""Two readers behind one interface: a span of a file in, the same columns out."""

import json
import os
import re
from collections.abc import Callable, Collection
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import laspy
import lazrs
import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.points.header import Span, damaged, laszip_record, reading

Columns = dict[str, Array]
Reader = Callable[[Path, Span, Collection[str]], Columns]
"""Returns `x`, `y` and `z` in the file's units, `time` (absent if the format has none), `intensity`,
`return_number`, `classification`, `excluded` (withheld or synthetic), `source_id`, `channel`, `scan_angle`
in steps of ANGLE_STEP, and each extra attribute asked for under EXTRA + its name."""

ANGLE_STEP = 0.006  # degrees
EXTRA = "extra:"
_LEGACY_OVERLAP = 12
_PDAL_NAMES = {
    "x",
    "y",
    "z",
    "time",
    "gpstime",
    "intensity",
    "classification",
    "returnnumber",
    "pointsourceid",
}
_PDAL_NAMES |= {"scanangle", "scananglerank", "scanchannel", "withheld", "synthetic", "overlap"}


def choose_reader(name: str) -> str:
    """Resolve `auto`, and refuse a reader that is not installed."""
    if name == "laspy":
        return name
    if _pdal_works():
        return "pdal"
    if name == "pdal":
        raise LakeshoreError(
            "The PDAL reader needs the python-pdal package and the PDAL library. "
            "Install them (conda-forge has both), or pass --reader laspy."
        )
    return "laspy"


def read_with_laspy(path: Path, span: Span, attributes: Collection[str]) -> Columns:
    """Decode by the chunk table, since `LasReader.seek` returns wrong points on COPC files."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")  # each worker process owns one core
    with reading(path), path.open("rb") as stream:
        header = laspy.LasHeader.read_from(stream)
        stream.seek(span.offset)
        raw = np.empty(span.count * header.point_format.size, np.uint8)
        if span.chunks:
            compressed = stream.read(sum(length for _, length in span.chunks))
            lazrs.decompress_points_with_chunk_table(
                compressed, laszip_record(header), raw, list(span.chunks), _selection(bool(attributes))
            )
        elif stream.readinto(raw.data) < len(raw):
            raise damaged(path, "is truncated")
        points = laspy.ScaleAwarePointRecord(
            raw.view(header.point_format.dtype()), header.point_format, header.scales, header.offsets
        )
        modern = header.point_format.id >= 6
        columns = {name: np.asarray(points[name]) for name in ("x", "y", "z", "intensity", "classification")}
        columns |= {
            "return_number": np.asarray(points.return_number),
            "excluded": (np.asarray(points.withheld) | np.asarray(points.synthetic)).view(bool),
            "source_id": np.asarray(points.point_source_id),
            "channel": np.asarray(points.scanner_channel) if modern else np.zeros(span.count, np.uint8),
            "scan_angle": np.asarray(points.scan_angle) if modern else _angle_steps(points.scan_angle_rank),
        }
        if "gps_time" in header.point_format.dimension_names:
            columns["time"] = np.asarray(points.gps_time)
        return columns | {EXTRA + name: np.asarray(points[name], np.float64) for name in attributes}


def read_with_pdal(path: Path, span: Span, attributes: Collection[str]) -> Columns:
    import pdal

    with reading(path):
        with path.open("rb") as stream:
            point_format = laspy.LasHeader.read_from(stream).point_format
        if not _suits_pdal(point_format):
            return read_with_laspy(path, span, attributes)
        stage = {
            "type": "readers.las",
            "filename": re.sub(r"([*?\[])", r"[\1]", str(path)),  # PDAL takes a name for a pattern
            "start": span.first,
            "count": span.count,
            "threads": 1,
            "nosrs": True,
            "use_eb_vlr": bool(attributes),
        }
        pipeline = pdal.Pipeline(json.dumps([stage]))
        if pipeline.execute() != span.count:
            raise damaged(path, "is truncated")
        points = pipeline.arrays[0]
        classification = points["Classification"]
        if point_format.id < 6:  # PDAL turns the old overlap class into a flag
            classification = np.where(points["Overlap"], np.uint8(_LEGACY_OVERLAP), classification)
        columns = {
            "x": points["X"],
            "y": points["Y"],
            "z": points["Z"],
            "intensity": points["Intensity"],
            "classification": classification,
            "return_number": points["ReturnNumber"],
            "excluded": (points["Withheld"] | points["Synthetic"]).view(bool),
            "source_id": points["PointSourceId"],
            "channel": points["ScanChannel"] if point_format.id >= 6 else np.zeros(span.count, np.uint8),
            "scan_angle": _angle_steps(points["ScanAngleRank"]),
        }
        if "gps_time" in point_format.dimension_names:
            columns["time"] = points["GpsTime"]
        names = {name.lower(): name for name in points.dtype.names}
        for name in attributes:
            columns[EXTRA + name] = points[names[_pdal_spelling(name)]].astype(np.float64)
        return columns


READERS: dict[str, Reader] = {"laspy": read_with_laspy, "pdal": read_with_pdal}


@cache
def _pdal_works() -> bool:
    if find_spec("pdal") is None:
        return False
    try:
        import pdal  # noqa: F401
    except (ImportError, OSError, RuntimeError):
        return False
    return True


def _suits_pdal(point_format: laspy.PointFormat) -> bool:
    """PDAL refuses waveform formats, and lets an extra attribute overwrite the standard one of its name."""
    extra = {name.lower() for name in point_format.extra_dimension_names}
    return not point_format.has_waveform_packet and not extra & _PDAL_NAMES


def _pdal_spelling(name: str) -> str:
    return re.sub(r"^[^a-z]|[^a-z0-9_ ]", "_", name.lower())


def _angle_steps(degrees: Array) -> Array:
    return np.rint(np.asarray(degrees, np.float32) * np.float32(1 / ANGLE_STEP)).astype(np.int16)


def _selection(extra_bytes: bool) -> lazrs.DecompressionSelection:
    """From point format 6 on, the layers that nothing reads are not decoded."""
    skipped = lazrs.SELECTIVE_DECOMPRESS_RGB | lazrs.SELECTIVE_DECOMPRESS_NIR
    skipped |= lazrs.SELECTIVE_DECOMPRESS_WAVEPACKET | lazrs.SELECTIVE_DECOMPRESS_USER_DATA
    if not extra_bytes:
        skipped |= lazrs.SELECTIVE_DECOMPRESS_ALL_EXTRA_BYTES
    return lazrs.DecompressionSelection(lazrs.SELECTIVE_DECOMPRESS_ALL & ~skipped)
