"""Finds rays: the lines through the last and the first echo of a pulse, which point at the sensor.

`tracks` reconstructs the sensor's track from them when there is no trajectory.
"""

import numpy as np

from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.ordering import run_starts

RAY = np.dtype(
    [("source_id", "u2"), *((name, "f8") for name in ("time", "x", "y", "z", "east", "north", "length"))]
)
"""A ray starts at the last echo, in metres. `east` and `north` are its lean for each metre of height."""

SHORTEST = 2.0  # metres of height between the two echoes
_FLATTEST = 1.2  # the tangent of the widest look angle
_MOMENT, _PLACE = 0.25, 25.0  # seconds and metres within which one ray is enough


def find_rays(points: Columns) -> Array:
    """Find the rays of the timed pulses that have several echoes, thinned by `longest_rays`.

    `points` must have `echo_count`, the number of their pulse's echoes.
    """
    names = ("source_id", "channel", "time", "return_number", "echo_count", "x", "y", "z")
    echoes = select(
        {name: points[name] for name in names}, (points["echo_count"] > 1) & (points["time"] != 0)
    )
    echoes = select(echoes, np.lexsort([echoes[name] for name in names[3::-1]]))
    starts = run_starts(*(echoes[name] for name in names[:3]))
    first, last = select(echoes, starts[:-1]), select(echoes, starts[1:] - 1)
    east, north, up = ((first[axis] - last[axis].astype(np.int64)) / STEPS for axis in "xyz")
    # Where pulses share a time stamp, their return numbers repeat.
    repeats = np.cumsum(np.diff(echoes["return_number"], prepend=0) == 0)
    one_pulse = (repeats[starts[1:] - 1] == repeats[starts[:-1]]) & (
        first["echo_count"] == last["echo_count"]
    )
    sound = one_pulse & (up >= SHORTEST) & (np.hypot(east, north) < _FLATTEST * up)

    rays = np.empty(np.count_nonzero(sound), RAY)
    for name in ("source_id", "time", "x", "y", "z"):
        rays[name] = last[name][sound] / STEPS if name in "xyz" else last[name][sound]
    rays["east"], rays["north"], rays["length"] = east[sound] / up[sound], north[sound] / up[sound], up[sound]
    return longest_rays(rays)


def longest_rays(rays: Array) -> Array:
    """Keep the longest ray of each moment and place, sorted by source id and time.

    Thinning parts of the rays first gives the same result.
    """
    keys = [rays["source_id"], rays["time"] // _MOMENT, rays["x"] // _PLACE, rays["y"] // _PLACE]
    order = np.lexsort([rays["time"], -rays["length"], *keys[::-1]])
    rays = rays[order[run_starts(*(key[order] for key in keys))[:-1]]]
    return rays[np.lexsort([rays["y"], rays["x"], rays["time"], rays["source_id"]])]
