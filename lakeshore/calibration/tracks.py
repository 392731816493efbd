"""Finds the sensor's track: from the trajectory files, or else strip by strip from where the rays meet.

A reconstructed track has a position for each second. It passes as near to the rays as it can, by robust least
squares, while it accelerates no more than an aircraft on a survey line.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from lakeshore.calibration.positions import is_week_time
from lakeshore.calibration.rays import longest_rays
from lakeshore.calibration.samples import SamplePart, load_sample
from lakeshore.calibration.setup import Setup
from lakeshore.calibration.trajectory import read_trajectory
from lakeshore.kernels.compiling import Array

LONGEST_PAUSE = 20.0  # seconds without a ray, after which a new strip begins
FEWEST_RAYS = 12
HEIGHTS = (15.0, 8000.0)  # metres above the echoes: from drones to jets
SPEEDS = (1.0, 200.0)  # m/s
STEEPEST_CLIMB = 10.0  # m/s
LARGEST_ERROR = 0.01  # of a position, as a share of the height; reflectance is off by twice that
_MARGIN = 5  # seconds that the track runs on before the first ray and after the last
_ACCELERATION = (0.3, 0.3, 0.15)  # m/s² in x, y and z: the standard deviations of the prior
_VELOCITY = (500.0, 500.0, 5.0)  # m/s, likewise
_MOST_SCATTER = 0.1  # of the rays, over the width of their fan; its square is the bias of the height
_OUTLIER = 3.0  # standard deviations at which a ray has half its weight
_ROUNDS, _DRAWS = 6, 24  # of reweighting, and from the posterior
_BAND = 6  # diagonals of the normal equations above the main one
_CACHED = 256  # sample parts whose rays stay in memory


@dataclass(frozen=True)
class Reconstruction:
    """The figures of one strip's reconstructed track, or the reason why it was refused."""

    source_id: int
    start: float  # GPS seconds
    seconds: float
    rays: int
    refused: str | None
    height: float | None = None  # metres above the last echoes
    altitude: float | None = None
    speed: float | None = None
    off_line: float | None = None  # metres; the farthest from the straight line between its ends
    miss: float | None = None  # metres by which the median ray passes the track

    def to_json(self) -> dict[str, Any]:
        return {
            "source_id": self.source_id,
            "start": self.start,
            "seconds": self.seconds,
            "rays": self.rays,
            "refused": self.refused,
            "height": self.height,
            "altitude": self.altitude,
            "speed": self.speed,
            "off_line": self.off_line,
            "miss": self.miss,
        }


def reconstruct(rays: Array) -> tuple[Reconstruction, Array]:
    """Reconstruct a track from one strip's rays, which are in order of time.

    Returns its figures, and rows of time, x, y and z. There are no rows when the track is refused.
    """
    time = rays["time"]
    about = (int(rays["source_id"][0]), round(float(time[0]), 1), round(float(np.ptp(time)), 1), len(rays))
    nothing = np.empty((0, 4))
    if len(rays) < FEWEST_RAYS:
        return Reconstruction(*about, "too few pulses have several echoes"), nothing
    knots = np.arange(np.floor(time[0]) - _MARGIN, np.ceil(time[-1]) + _MARGIN + 1)
    try:
        track, errors, misses = _solve(rays, knots)
    except np.linalg.LinAlgError:
        return Reconstruction(*about, "its rays are parallel"), nothing

    seen = (knots >= np.floor(time[0])) & (knots <= np.floor(time[-1]) + 1)
    height = float(np.median(np.interp(time, knots, track[:, 2]) - rays["z"]))
    steps, miss = np.diff(track[seen], axis=0), float(np.median(misses))
    speed, climb = float(np.median(np.hypot(*steps[:, :2].T))), float(np.abs(steps[:, 2]).max())
    fan = np.hypot(rays["east"].std(), rays["north"].std()) * abs(height)
    sure = errors <= LARGEST_ERROR * height
    reasons = {
        f"its rays meet {height:,.0f} m above the echoes": not HEIGHTS[0] <= height <= HEIGHTS[1],
        f"its rays do not meet: they scatter by {miss:.1f} m in a fan of {fan:.0f} m": miss
        > _MOST_SCATTER * fan,
        "its rays leave the height uncertain by over 1%": not sure[seen].any(),
        f"it would fly at {speed:,.0f} m/s": not SPEEDS[0] <= speed <= SPEEDS[1],
        f"it would climb or sink at {climb:,.0f} m/s": climb > STEEPEST_CLIMB,
    }
    if refused := next((reason for reason, holds in reasons.items() if holds), None):
        return Reconstruction(*about, refused), nothing
    figures = (height, np.median(track[seen, 2]), speed, _off_line(track[seen]), miss)
    rows = np.column_stack([knots, track.round(1)])  # rounded, so that a far ray changes no position
    return Reconstruction(*about, None, *(round(float(figure), 2) for figure in figures)), rows[sure]


def _solve(rays: Array, knots: Array) -> tuple[Array, Array, Array]:
    """Return the position at each knot, the standard error that it leaves in a range, and each ray's miss."""
    origin = np.array([np.median(rays[axis]) for axis in "xyz"])
    below = rays["z"] - origin[2]
    observed = np.concatenate(
        [rays["x"] - origin[0] - rays["east"] * below, rays["y"] - origin[1] - rays["north"] * below]
    )
    parts = (
        _crossings(rays, knots),
        _differences(len(knots), (-1, 1), _VELOCITY),
        _differences(len(knots), (1, -2, 1), _ACCELERATION),
    )
    first, terms = map(np.concatenate, zip(*parts, strict=True))
    system = _Equations(first, terms, 3 * len(knots))
    seen = slice(len(observed))
    weights, right = np.ones(len(first)), np.zeros(len(first))
    weights[seen], right[seen] = 0.1, observed
    for _ in range(_ROUNDS):
        factor, used = (cholesky_banded(system.normal_bands(weights)), False), weights.copy()
        solution = cho_solve_banded(factor, system.transposed_times(right * weights**2))
        misses = np.hypot(*(system.times(solution) - right)[seen].reshape(2, -1))
        noise = np.maximum(
            np.median(misses * rays["length"]) / rays["length"], max(np.median(misses) / 2, 0.05)
        )
        weights[seen] = np.tile(1 / np.hypot(noise, misses / _OUTLIER), 2)
    # Draws from the posterior, since the inverse of a long strip's matrix would be large.
    normal_draws = np.random.default_rng(0).normal(size=(len(used), _DRAWS))
    draws = cho_solve_banded(
        factor, np.transpose([system.transposed_times(used * vec) for vec in normal_draws.T])
    )
    errors = np.sqrt((draws**2).mean(axis=1)).reshape(-1, 3)
    lean = np.median(np.hypot(rays["east"], rays["north"]))
    return solution.reshape(-1, 3) + origin, np.hypot(errors[:, 2], lean * np.hypot(*errors[:, :2].T)), misses


class _Equations:
    """Equations whose terms in each row are those of successive unknowns.

    Sparse matrices would take four times as long.
    """

    def __init__(self, first: Array, terms: Array, unknowns: int) -> None:
        self._terms, self._unknowns = terms, unknowns
        self._columns = np.minimum(first[:, None] + np.arange(_BAND + 1), unknowns - 1)  # beyond, terms are 0

    def times(self, values: Array) -> Array:
        return (self._terms * values[self._columns]).sum(axis=1)

    def transposed_times(self, values: Array) -> Array:
        return np.bincount(self._columns.ravel(), (self._terms * values[:, None]).ravel(), self._unknowns)

    def normal_bands(self, weights: Array) -> Array:
        """The matrix of the weighted normal equations, in the upper form that `cholesky_banded` takes."""
        terms = self._terms * weights[:, None]
        products = ((k, terms[:, k:] * terms[:, : _BAND + 1 - k]) for k in range(_BAND, -1, -1))
        return np.array(
            [np.bincount(self._columns[:, k:].ravel(), band.ravel(), self._unknowns) for k, band in products]
        )


def _crossings(rays: Array, knots: Array) -> tuple[Array, Array]:
    """The equations, for x and then for y, that put the sensor on each ray at the ray's time."""
    before, share = np.divmod(rays["time"] - knots[0], 1)
    terms = np.zeros((2, len(rays), _BAND + 1))
    for axis, lean in enumerate((rays["east"], rays["north"])):
        for start, blend in ((0, 1 - share), (3, share)):
            terms[axis, :, start + axis], terms[axis, :, start + 2] = blend, -blend * lean
    return np.tile(3 * before.astype(np.int64), 2), np.concatenate(terms)


def _differences(knots: int, pattern: tuple[int, ...], spread: tuple[float, ...]) -> tuple[Array, Array]:
    """The prior's equations: differences of successive positions, in units of their standard deviation."""
    count = knots + 1 - len(pattern)
    terms = np.zeros((3 * count, _BAND + 1))
    terms[:, : 3 * len(pattern) : 3] = np.outer(np.tile(np.reciprocal(spread), count), pattern)
    return np.arange(3 * count), terms


def _off_line(track: Array) -> float:
    chord = track[-1] - track[0]
    return float(np.linalg.norm(np.cross(track - track[0], chord), axis=1).max() / np.linalg.norm(chord))


def find_track(
    setup: Setup, parts: Sequence[SamplePart], folder: Path
) -> tuple[Array, bool, list[Reconstruction]]:
    """Read the setup's trajectory, or else reconstruct the track of every strip.

    Returns the rows that `Positions` reads, whether their times are seconds of the week, and how each
    reconstructed strip fared.
    """
    if setup.settings.trajectory:
        times = (load_sample(folder, part, "probes")["time"] for part in parts)
        weekly = any(is_week_time(time[time != 0]).any() for time in times)
        like = setup.sources[0][0].conversion
        rows, weekly = read_trajectory(setup.trajectories, setup.settings.trajectory, like, setup.crs, weekly)
        return np.column_stack([np.zeros(len(rows)), rows]), weekly, []
    tracks, strips = [np.empty((0, 5))], []
    for rays in _strips(parts, folder):
        strip, rows = reconstruct(rays)
        tracks.append(np.column_stack([np.full(len(rows), strip.source_id), rows]))
        strips.append(strip)
    return (
        np.concatenate(tracks),
        False,
        [*strips, *_without_rays(parts, folder, {s.source_id for s in strips})],
    )


def _strips(parts: Sequence[SamplePart], folder: Path) -> Iterator[Array]:
    """Yield the rays of one strip at a time, from all the files that hold it, by source id and time."""
    stretches, rays_of = [], lru_cache(_CACHED)(lambda number: load_sample(folder, parts[number], "rays"))
    for number in range(len(parts)):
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


def _without_rays(parts: Sequence[SamplePart], folder: Path, tried: set[int]) -> Iterator[Reconstruction]:
    """Yield a refusal for each source id among the probes that had no rays, and so was not `tried`."""
    times: dict[int, list[float]] = defaultdict(list)
    for probes in (load_sample(folder, part, "probes") for part in parts):
        for source_id in set(probes["source_id"].tolist()) - tried:
            time = probes["time"][probes["source_id"] == source_id]
            times[source_id] += [float(time.min()), float(time.max())]
    for source_id, ends in sorted(times.items()):
        reason = "no pulse has echoes far enough apart" if any(ends) else "it has no GPS time"
        yield Reconstruction(source_id, round(min(ends), 1), round(max(ends) - min(ends), 1), 0, reason)
