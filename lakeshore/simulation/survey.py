"""Writes simulated strips over the shore as LAZ files, and gives their true dropouts and classes."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
import pyproj

from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.header import SIMULATOR
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.echoes import Echoes, reflect
from lakeshore.simulation.flight import Pulses, Scanner, Strip, fire
from lakeshore.simulation.receiver import GainControl, Receiver
from lakeshore.simulation.shore import surface_at

CRS = "EPSG:32633"
ORIGIN = (700_000.0, 5_180_000.0, 150.0)  # of the scene, in the CRS
INTENSITY_SCALE = 0.004  # reflectance of one unit of an 8-bit intensity
DEMO_SCANNER = Scanner(receiver=Receiver())
DEMO_STRIPS = (
    Strip(1, 0, 640, y=100, time=400_000),
    Strip(2, 640, 0, y=220, time=400_200, height_offset=0.35, climb=150),
    Strip(3, 0, 640, y=340, time=400_400, height_offset=-0.15, climb=-120),
)


def write_strip(path: Path, strip: Strip, scanner: Scanner, seed: int = 0) -> Array:
    """Write one strip, a batch at a time, and return the true dropouts as rows of time, x and y.

    A true dropout is a run of lost pulses between two echoes of one scan line. It has the time of the
    first echo, and lies midway between the two.
    """
    header = new_header("1.2", 1, datetime.date(2010, 8, 1))
    random = np.random.default_rng([seed, strip.source_id])
    control = scanner.receiver and GainControl(scanner.receiver)
    dropouts, previous = [np.empty((0, 3))], np.empty((0, 4))
    with writing_laz(path, header) as writer:
        for pulses in fire(scanner, strip):
            echoes = reflect(pulses, scanner, random)
            points = _as_points(header, pulses, echoes, strip)
            if control and len(points):
                cosine = 1 / np.hypot(1, pulses.lean[echoes.pulse])
                distance = (scanner.altitude + strip.climb - echoes.z) / cosine
                power = control.receiver.power(echoes.reflectance, distance, cosine)
                points.intensity, points.user_data = control.record(power, pulses.line[echoes.pulse])
            writer.write_points(points)
            columns = [points.gps_time, points.x, points.y, pulses.line[echoes.pulse]]
            answered = np.vstack([previous, np.column_stack(columns)[echoes.number == echoes.count]])
            before, after, previous = answered[:-1], answered[1:], answered[-1:]
            gap = (after[:, 0] - before[:, 0] > 1.5 / scanner.pulse_rate) & (after[:, 3] == before[:, 3])
            dropouts.append(np.column_stack([before[gap, 0], (before[gap, 1:3] + after[gap, 1:3]) / 2]))
    return np.vstack(dropouts)


def new_header(version: str, point_format: int, flown: datetime.date) -> laspy.LasHeader:
    """A LAS header in the scene's CRS, which marks its file as simulated."""
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, 0.01), np.array(ORIGIN)
    header.system_identifier, header.creation_date = SIMULATOR, flown
    header.add_crs(pyproj.CRS(CRS))
    return header


@contextmanager
def writing_laz(path: Path, header: laspy.LasHeader) -> Iterator[laspy.LasWriter]:
    """Open a writer that compresses to LAZ, whatever the suffix of the path."""
    with (
        path.open("wb") as stream,
        laspy.LasWriter(stream, header, do_compress=True, closefd=False) as writer,
    ):
        yield writer


def true_classes(bounds: Bounds, cell: float, label: Callable[[Array, Array], Array] | None = None) -> Array:
    """A north-up raster of the class at each cell's centre: by `label`, or that of the shore."""
    columns, rows = ((np.arange(round(side / cell)) + 0.5) * cell for side in (bounds.width, bounds.height))
    x, y = np.meshgrid(bounds.west - ORIGIN[0] + columns, bounds.north - ORIGIN[1] - rows)
    return (label(x.ravel(), y.ravel()) if label else surface_at(x.ravel(), y.ravel()).label).reshape(x.shape)


def _as_points(
    header: laspy.LasHeader, pulses: Pulses, echoes: Echoes, strip: Strip
) -> laspy.ScaleAwarePointRecord:
    points = laspy.ScaleAwarePointRecord.zeros(len(echoes.pulse), header=header)
    if len(points):
        points.x, points.y = echoes.x + ORIGIN[0], echoes.y + ORIGIN[1]
        points.z = echoes.z + ORIGIN[2] + strip.height_offset
        points.gps_time = pulses.time[echoes.pulse]
        points.intensity = np.rint(echoes.reflectance / INTENSITY_SCALE)
        points.return_number, points.number_of_returns = echoes.number, echoes.count
        points.scan_angle_rank = np.rint(np.degrees(np.arctan(pulses.lean[echoes.pulse])))
        points.point_source_id[:] = strip.source_id
    return points
