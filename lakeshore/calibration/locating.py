"""The track of a whole survey: from its trajectory files, or else reconstructed strip by strip."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from lakeshore.calibration.rays import longest_rays
from lakeshore.calibration.samples import Piece, load_sample
from lakeshore.calibration.setup import Setup
from lakeshore.calibration.tracks import LONGEST_PAUSE, Reconstruction, reconstruct
from lakeshore.calibration.trajectory import read_trajectory
from lakeshore.kernels.compiling import Array
from lakeshore.points.positions import is_week_time

_HELD = 256  # pieces whose rays stay in memory


def find_track(
    setup: Setup, pieces: Sequence[Piece], folder: Path
) -> tuple[Array, bool, list[Reconstruction]]:
    """The rows that `Positions` reads, whether their times are weekly, and how each strip fared."""
    if setup.settings.trajectory:
        times = (load_sample(folder, piece, "probes")["time"] for piece in pieces)
        weekly = any(is_week_time(time[time != 0]).any() for time in times)
        like = setup.sources[0][0].conversion
        rows, weekly = read_trajectory(setup.trajectories, setup.settings.trajectory, like, setup.crs, weekly)
        return np.column_stack([np.zeros(len(rows)), rows]), weekly, []
    parts, strips = [np.empty((0, 5))], []
    for rays in _strips(pieces, folder):
        strip, rows = reconstruct(rays)
        parts.append(np.column_stack([np.full(len(rows), strip.source_id), rows]))
        strips.append(strip)
    return (
        np.concatenate(parts),
        False,
        [*strips, *_without_rays(pieces, folder, {s.source_id for s in strips})],
    )


def _strips(pieces: Sequence[Piece], folder: Path) -> Iterator[Array]:
    """The rays of one strip at a time, from all the files that hold it, by source id and time."""
    stretches, rays_of = [], lru_cache(_HELD)(lambda number: load_sample(folder, pieces[number], "rays"))
    for number in range(len(pieces)):
        rays = rays_of(number)
        breaks = (
            np.flatnonzero((np.diff(rays["source_id"]) != 0) | (np.diff(rays["time"]) > LONGEST_PAUSE)) + 1
        )
        for begin, end in pairwise([0, *breaks, len(rays)] if len(rays) else []):
            stretches.append(
                (rays["source_id"][begin], rays["time"][begin], rays["time"][end - 1], number, begin, end)
            )
    held: list[Array] = []
    strip, until = -1, 0.0
    for source_id, first, last, number, begin, end in sorted(stretches):
        if held and (source_id != strip or first - until > LONGEST_PAUSE):
            yield longest_rays(np.concatenate(held))
            held = []
        strip, until = source_id, max(until, last) if held else last
        held.append(rays_of(number)[begin:end])
    if held:
        yield longest_rays(np.concatenate(held))


def _without_rays(pieces: Sequence[Piece], folder: Path, known: set[int]) -> Iterator[Reconstruction]:
    times: dict[int, list[float]] = defaultdict(list)
    for probes in (load_sample(folder, piece, "probes") for piece in pieces):
        for source_id in set(probes["source_id"].tolist()) - known:
            own = probes["time"][probes["source_id"] == source_id]
            times[source_id] += [float(own.min()), float(own.max())]
    for source_id, own in sorted(times.items()):
        reason = "no pulse has echoes far enough apart" if any(own) else "it has no GPS time"
        yield Reconstruction(source_id, round(min(own), 1), round(max(own) - min(own), 1), 0, reason)
