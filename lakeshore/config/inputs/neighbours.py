"""Warns where neighbouring point files differ: in height system, unit of height, year or intensity depth.

Each function returns a list with one warning, or with none.
"""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lakeshore.errors import name_some
from lakeshore.grid.overlaps import meeting_boxes
from lakeshore.grid.tiles import Bounds, shared_area
from lakeshore.io.crs import LENGTH_UNITS
from lakeshore.kernels.compiling import Array
from lakeshore.text import plain

_FOOT = LENGTH_UNITS["foot"]
_APART = 10  # metres between files that are still neighbours
_OTHER_YEAR = 200  # days; a campaign may run from autumn to spring
_DEEPER = 12  # times as bright; four more bits make it 16
_STEP, _EVEN = 1.5, 0.25  # metres of a step at a border, and the share of it by which it may vary
_FEWEST_PLACES = 4  # along a border
_AT_ONCE = 20_000  # pairs of files


class Described(NamedTuple):
    """What is known of a file, from its header alone or from its points too."""

    path: Path
    bounds: Bounds
    vertical: str | None = None
    heights: tuple[float, float] | None = None  # the lowest and the highest, in metres
    days: tuple[datetime.date, datetime.date] | None = None  # the first and the last
    intensities: Sequence[int] = ()  # as in `Inspection`, unless its reflectance is an attribute
    scale: object = None  # what turns its intensity into reflectance
    edges: Sequence[Sequence[float | None]] = ()  # as in `Inspection`


def neighbours(files: Sequence[Described]) -> Iterator[tuple[Described, Described]]:
    """Yield each pair of files that overlap or touch, in both orders."""
    for one, other in _pairs(_boxes(files)).T.tolist():
        yield files[one], files[other]


def overlap_share(one: Bounds, other: Bounds) -> float:
    """The share of the smaller box that the other covers."""
    one, other = one.grown(0.5), other.grown(0.5)
    return shared_area(one, other) / min(one.width * one.height, other.width * other.height)


def differing_height_systems(files: Sequence[Described]) -> list[str]:
    stated = [file for file in files if file.vertical]
    for one, other in neighbours(stated) if len({file.vertical for file in stated}) > 1 else ():
        if plain(str(one.vertical)) != plain(str(other.vertical)):
            return [
                f"Neighbouring files differ in height system: {one.path.name} has {one.vertical}, and "
                f"{other.path.name} has {other.vertical}. Heights are not converted, so the terrain may have "
                "a step there. Convert one of them, or map them separately."
            ]
    return []


def heights_in_feet(files: Sequence[Described]) -> list[str]:
    """Warn of files whose heights fit those of a neighbour only if they are feet."""
    suspects = {
        files[number].path.name: None
        for border in _borders(files)
        for number in border.one[_seem_in_feet(files, border)].tolist()
    }
    if not suspects:
        return []
    return [
        f"The heights of {name_some(suspects)} are about 3.28 times those of the files beside, so they seem "
        "to be in feet. If so, name these files under points with z_unit: foot (or us-foot)."
    ]


def height_steps(files: Sequence[Described]) -> list[str]:
    """Warn of an even step in the ground along a border, as an unstated height system leaves."""
    for border in _borders(files := [file for file in files if file.edges]):
        low, step, high = (_quantile(border.ours - border.theirs, share) for share in (0.2, 0.5, 0.8))
        even = (step > _STEP) & (high - low < np.minimum(_EVEN * step, _STEP))
        for pair in np.flatnonzero(even & ~_seem_in_feet(files, border)):
            one, other = files[border.one[pair]], files[border.other[pair]]
            return [
                f"The ground in {one.path.name} lies {step[pair]:.1f} m above that in {other.path.name} all "
                "along their border, so they seem to differ in height system. Convert one of them, or "
                "map them separately."
            ]
    return []


def differing_years(files: Sequence[Described]) -> list[str]:
    """Warn if neighbours, or the strips of one file, were flown in different years."""
    dated = [file for file in files if file.days]
    days = [day for file in dated for day in file.days or ()]
    if not days or max(days).year == min(days).year:
        return []
    names: dict[int, dict[str, None]] = {}
    for one, other in (*((file, file) for file in dated), *neighbours(dated)):
        if one.days and other.days:
            first, last = one.days[0], other.days[1]
            if first.year < last.year and (last - first).days > _OTHER_YEAR:
                names.setdefault(first.year, {})[one.path.name] = None
                names.setdefault(last.year, {})[other.path.name] = None
    if not names:
        return []
    years = "; ".join(f"{year} in {name_some(names[year], 2)}" for year in sorted(names))
    return [
        f"The survey mixes years at the same or neighbouring places ({years}). To map one of them, set "
        f"period in the catalog, or pass --set period={max(names)}."
    ]


def differing_intensities(files: Sequence[Described]) -> list[str]:
    """Warn if neighbours store their intensity with different numbers of bits, and one scale serves both."""
    dim, bright = Counter[str](), Counter[str]()
    measured = [file for file in files if file.intensities and file.intensities[0]]
    levels = [file.intensities[0] for file in measured]
    for one, other in neighbours(measured) if levels and max(levels) >= _DEEPER * min(levels) else ():
        (ours, our_highest), (theirs, _) = one.intensities, other.intensities
        deeper = any(our_highest < limit <= theirs for limit in (1 << 8, 1 << 12))
        if deeper and theirs >= _DEEPER * ours and one.scale == other.scale:
            dim[one.path.name], bright[other.path.name] = ours, theirs
    if not dim:
        return []
    return [
        f"Neighbouring files differ in intensity depth: it reaches about {max(dim.values()):,} in "
        f"{name_some(dim)}, and {max(bright.values()):,} in {name_some(bright)}. For reflectance, give each "
        "kind its own entry under points, with its own reflectance.scale or calibration."
    ]


class _Borders(NamedTuple):
    """Pairs of neighbours by their numbers, and a row of the lowest heights of each along their border."""

    one: Array
    other: Array
    ours: Array  # NaN where either has none, and all along if they share too few places
    theirs: Array
    above: Array  # whether all heights of the first lie well above those of the second


def _boxes(files: Sequence[Described]) -> Array:
    return np.array([file.bounds for file in files], float).reshape(-1, 4)


def _pairs(boxes: Array) -> Array:
    return meeting_boxes(boxes + np.array([-1, -1, 1, 1]) * _APART / 2)


def _borders(files: Sequence[Described]) -> Iterator[_Borders]:
    """Yield the borders of all neighbours, many at a time."""
    pairs = _pairs(boxes := _boxes(files))
    heights = np.array([file.heights or (np.nan, np.nan) for file in files])
    edges = np.full((len(files), 4, max((len(f.edges[0]) for f in files if f.edges), default=0)), np.nan)
    for number, file in enumerate(files):
        if file.edges:
            edges[number] = file.edges
    for start in range(0, pairs.shape[1], _AT_ONCE):
        one, other = pairs[:, start : start + _AT_ONCE]
        ours, theirs = np.full((2, len(one), edges.shape[2] or 1), np.nan)
        for edge in range(4) if edges.size else ():
            opposite, along = (edge + 2) % 4, slice((edge + 1) % 2, None, 2)
            meet = np.abs(boxes[one, edge] - boxes[other, opposite]) < _APART / 2
            rows = np.flatnonzero(meet & np.isnan(ours).all(axis=1))
            here, there = one[rows], other[rows]
            beside = _resampled(edges[there, opposite], boxes[there, along], boxes[here, along])
            both = np.isfinite(edges[here, edge] - beside)
            both &= both.sum(axis=1, keepdims=True) >= _FEWEST_PLACES
            ours[rows], theirs[rows] = np.where(both, [edges[here, edge], beside], np.nan)
        yield _Borders(one, other, ours, theirs, heights[one, 0] > heights[other, 1] + _STEP)


def _resampled(values: Array, ends: Array, wanted: Array) -> Array:
    """Resample each row, whose values are spread evenly between its two `ends`, between the `wanted` ends."""
    count = values.shape[1]
    middles = wanted[:, :1] - ends[:, :1] + np.diff(wanted) * (np.arange(count) + 0.5) / count
    places = np.round(middles / np.maximum(np.diff(ends), 1e-9) * count - 0.5, 6)
    return np.where(
        (places > -0.5) & (places < count - 0.5), _interpolated(values, places.clip(0, count - 1)), np.nan
    )


def _quantile(rows: Array, share: float) -> Array:
    """The quantile of each row, without NaN. NumPy's `nanquantile` would loop over them in Python."""
    last = np.maximum(np.isfinite(rows).sum(axis=1, keepdims=True) - 1, 0)
    return _interpolated(np.sort(rows), share * last)[:, 0]


def _interpolated(rows: Array, places: Array) -> Array:
    low, high = (np.take_along_axis(rows, end(places).astype(int), 1) for end in (np.floor, np.ceil))
    return low + (high - low) * (places % 1)


def _seem_in_feet(files: Sequence[Described], borders: _Borders) -> Array:
    """For each pair, whether the first is in feet: by their border, or else by their headers."""
    apart, in_feet = (_quantile(np.abs(borders.ours * unit - borders.theirs), 0.5) for unit in (1, _FOOT))
    found = (apart > _STEP) & (in_feet < np.minimum(apart / 10, _STEP))
    for pair in np.flatnonzero(np.isnan(apart) & borders.above):
        one, other = files[borders.one[pair]], files[borders.other[pair]]
        (low, high), (their_low, their_high) = one.heights or (0, 0), other.heights or (0, 0)
        if overlap_share(one.bounds, other.bounds) > 0.5:  # one may hold the ground, the other its trees
            found[pair] = abs(low * _FOOT - their_low) < 0.02 * abs(their_low) and low > 50
        else:
            found[pair] = low * _FOOT <= their_high and their_low <= high * _FOOT
    return found
