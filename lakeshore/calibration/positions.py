"""Finds where the sensor was when it received each echo, from a track or from the flying height."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.grid.points import ANGLE_STEP, STEPS, Columns
from lakeshore.io.storage import locate, on_disk
from lakeshore.kernels.beams import find_on_track
from lakeshore.kernels.compiling import Array

WEEK = 604_800.0  # seconds
ADJUSTMENT = 1e9  # seconds by which adjusted standard time is less than GPS time
LONGEST_STEP = 5.0  # seconds between two positions that are joined by a line
LEVEL_FLIGHT = 60.0  # seconds beyond a reconstructed track for which its altitude is taken to hold
ORIGINS = ("trajectory", "echoes", "scan_angle", "unknown")
TRAJECTORY, ECHOES, SCAN_ANGLE, UNKNOWN = range(len(ORIGINS))


@dataclass(frozen=True)
class Beams:
    """The distance and the direction from each echo to the sensor."""

    range: Array  # metres; NaN where the origin is unknown
    up: Array  # with `east` and `north`, the unit vector
    east: Array  # 0 where only the scan angle is known
    north: Array
    origin: Array  # indexes ORIGINS


@dataclass(frozen=True)
class Positions:
    """What is known of the sensor's position: the file of its track, and any stated height or altitude."""

    track: Path  # rows of source id (0 for a trajectory), time, x, y and z, ordered by the first two
    measured: bool  # from a trajectory file, which must then cover every echo that has a time
    weekly: bool  # its times count from the start of the GPS week
    height: float | None  # of the flight above the ground
    altitude: float | None  # of the flight, in the points' heights

    def to_json(self) -> dict[str, Any]:
        return {
            "track": str(self.track),
            "measured": self.measured,
            "weekly": self.weekly,
            "height": self.height,
            "altitude": self.altitude,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Positions":
        return cls(
            track=locate(stored["track"]),
            measured=stored["measured"],
            weekly=stored["weekly"],
            height=stored["height"],
            altitude=stored["altitude"],
        )

    def beams(self, points: Columns) -> Beams:
        """Find the beam of each echo from the track.

        An echo that the track does not cover gets its beam from its scan angle, with the track's altitude
        nearby or else the stated height or altitude.
        """
        timed = points["time"] != 0
        time = week_time(points["time"]) if self.weekly else points["time"]
        time = time if timed.all() else np.where(timed, time, np.nan)
        strips = np.zeros_like(points["source_id"]) if self.measured else points["source_id"]
        track = np.asarray(np.load(on_disk(self.track), mmap_mode="r"))
        xyz, reach = tuple(points[axis] for axis in "xyz"), 0.0 if self.measured else LEVEL_FLIGHT
        vectors, tracked = find_on_track(strips, time, xyz, 1 / STEPS, track, LONGEST_STEP, reach)
        east, north, up = vectors
        distance = np.sqrt(east * east + north * north + up * up)
        origin = np.full(len(up), TRAJECTORY if self.measured else ECHOES, np.uint8)
        if not tracked.all():
            rest = ~tracked
            stated = (
                self.height or np.nan if self.altitude is None else self.altitude - points["z"][rest] / STEPS
            )
            up[rest] = np.where(np.isnan(up[rest]) & ~(timed[rest] & self.measured), stated, up[rest])
            east[rest] = north[rest] = 0
            distance[rest] = up[rest] / np.cos(np.radians(points["scan_angle"][rest] * ANGLE_STEP))
            origin[rest] = np.where(np.isnan(up[rest]), UNKNOWN, SCAN_ANGLE)
        distance[~((up > 0) & (distance > 0))] = np.nan
        vectors /= distance
        return Beams(distance, up, east, north, origin)


def is_week_time(time: Array) -> Array:
    """Whether each time is GPS week time, judged by its value since many headers have the wrong flag.

    Some sensors count on past the week's end.
    """
    return (time >= 0) & (time < 2 * WEEK)


def week_time(time: Array) -> Array:
    """Convert GPS week time or adjusted standard time to seconds of the week."""
    if len(time) and time.min() >= 0 and time.max() < WEEK:
        return time
    # The adjustment is reduced first, or the sum would lose the microseconds.
    return np.where(is_week_time(time), time, time + ADJUSTMENT % WEEK) % WEEK


def clock_name(weekly: bool) -> str:
    return "GPS week time" if weekly else "adjusted standard time"


def describe_times(time: Array) -> str:
    """Word the range and the kind of some GPS times, for an error message."""
    weekly = bool(is_week_time(time).all())
    span = f"{time.min():.1f} to {time.max():.1f} s of {clock_name(weekly)}"
    if weekly:
        return span
    return f"{span} ({week_time(time).min():.1f} to {week_time(time).max():.1f} s of its week)"
