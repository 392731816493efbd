"""Writes batches of points from another format as one LAS file, which is then read like any other."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import laspy
import numpy as np
from laspy.vlrs.known import WktCoordinateSystemVlr

from lakeshore.grid.points import ANGLE_STEP, Columns
from lakeshore.io.points.faults import damaged
from lakeshore.text import plain

NAMES = {  # the usual names of each of laspy's dimensions, without case, spaces and punctuation
    "x": ("x", "easting", "east", "e", "lon", "long", "longitude", "xcoord", "pointx", "rechtswert"),
    "y": ("y", "northing", "north", "n", "lat", "latitude", "ycoord", "pointy", "hochwert"),
    "z": ("z", "elevation", "elev", "height", "h", "altitude", "alt", "zcoord", "pointz", "hoehe", "höhe"),
    "intensity": ("intensity", "i", "int"),
    "classification": ("classification", "class", "c"),
    "return_number": ("returnnumber", "return", "returnnum", "rn", "echo", "echonumber"),
    "number_of_returns": ("numberofreturns", "numreturns", "nreturns", "returns", "nr", "numberofechoes"),
    "gps_time": ("gpstime", "time", "t"),
    "point_source_id": ("pointsourceid", "sourceid", "flightline", "strip"),
    "scan_angle": ("scanangle", "scananglerank"),
    "scanner_channel": ("scanchannel", "scannerchannel"),
    "synthetic": ("synthetic",),
    "withheld": ("withheld",),
    "overlap": ("overlap",),
}
_MILLIMETRE, _FINEST_DEGREE = 0.001, 1e-8


def dimension_of(name: str) -> str | None:
    """The dimension that a column of this name holds. A unit in brackets is passed over."""
    key = plain(name.replace("[", "(").partition("(")[0])
    return next((dimension for dimension, names in NAMES.items() if key in names), None)


def write_points(batches: Iterable[Columns], stream: BinaryIO, source: Path, wkt: str = "") -> None:
    """Write batches whose columns have the names of NAMES. `source` is the file that messages name."""
    header, writer = laspy.LasHeader(version="1.4", point_format=6), None
    if wkt:
        header.vlrs.append(WktCoordinateSystemVlr(wkt))
        header.global_encoding.wkt = True
    for batch in (batch for batch in batches if len(batch["x"])):
        if writer is None:
            x, y = batch["x"], batch["y"]
            in_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90 and max(np.ptp(x), np.ptp(y)) < 5
            header.scales = np.array([_FINEST_DEGREE if in_degrees else _MILLIMETRE] * 2 + [_MILLIMETRE])
            header.offsets = np.array([np.round(np.median(x)), np.round(np.median(y)), 0.0])
            writer = laspy.LasWriter(stream, header, do_compress=False, closefd=False)
        writer.write_points(_records(batch, header, source))
    (writer or laspy.LasWriter(stream, header, do_compress=False, closefd=False)).close()


def _records(batch: Columns, header: laspy.LasHeader, source: Path) -> laspy.ScaleAwarePointRecord:
    records = laspy.ScaleAwarePointRecord.zeros(len(batch["x"]), header=header)
    ones = np.ones(len(records))
    for name, values in ({"return_number": ones, "number_of_returns": ones} | batch).items():
        if name in ("x", "y", "z", "gps_time"):
            try:
                records[name] = values
            except OverflowError:
                raise damaged(source, f"is damaged: its {name} spans thousands of kilometres") from None
        else:
            dimension = header.point_format.dimension_by_name(name)
            whole = np.rint(np.nan_to_num(values / ANGLE_STEP if name == "scan_angle" else values))
            records[name] = np.clip(whole, dimension.min, dimension.max).astype(np.int64)
    return records
