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
from lakeshore.grid.tiles import Bounds, shared_area
from lakeshore.io.crs import LENGTH_UNITS
from lakeshore.text import plain

_FOOT = LENGTH_UNITS["foot"]
_APART = 10  # metres between files that are still neighbours
_OTHER_YEAR = 200  # days; a campaign may run from autumn to spring
_DEEPER = 12  # times as bright; four more bits make it 16
_STEP, _EVEN = 1.5, 0.25  # metres of a step at a border, and the share of it by which it may vary
_FEWEST_PLACES = 4  # along a border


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
    if len(files) < 2:
        return
    import shapely

    boxes = shapely.box(*np.array([file.bounds.grown(_APART / 2) for file in files]).T)
    for one, other in shapely.STRtree(boxes).query(boxes).T.tolist():
        if one != other:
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
    suspects = {one.path.name: None for one, other in neighbours(files) if _seems_in_feet(one, other)}
    if not suspects:
        return []
    return [
        f"The heights of {name_some(suspects)} are about 3.28 times those of the files beside, so they seem "
        "to be in feet. If so, name these files under points with z_unit: foot (or us-foot)."
    ]


def height_steps(files: Sequence[Described]) -> list[str]:
    """Warn of an even step in the ground along a border, as an unstated height system leaves."""
    for one, other in neighbours([file for file in files if file.edges]):
        ours, theirs = _along_border(one, other)
        if len(ours) and not _seems_in_feet(one, other):
            low, step, high = np.quantile(ours - theirs, (0.2, 0.5, 0.8))
            if step > _STEP and high - low < min(_EVEN * step, _STEP):
                return [
                    f"The ground in {one.path.name} lies {step:.1f} m above that in {other.path.name} all "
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


def _seems_in_feet(one: Described, other: Described) -> bool:
    ours, theirs = _along_border(one, other)
    if len(ours):
        apart = np.median(np.abs(ours - theirs))
        return bool(apart > _STEP and np.median(np.abs(ours * _FOOT - theirs)) < min(apart / 10, _STEP))
    if not (one.heights and other.heights):
        return False
    (low, high), (their_low, their_high) = one.heights, other.heights
    if (
        overlap_share(one.bounds, other.bounds) > 0.5
    ):  # one may hold the ground, and the other the trees on it
        return low > their_high + _STEP and abs(low * _FOOT - their_low) < 0.02 * abs(their_low) and low > 50
    return low > their_high + _STEP and low * _FOOT <= their_high and their_low <= high * _FOOT


def _along_border(one: Described, other: Described) -> tuple[np.ndarray, np.ndarray]:
    """The lowest heights of two files at the same places along their border. Empty if they share too few."""
    for edge in range(4) if one.edges and other.edges else ():
        opposite, start = (edge + 2) % 4, (edge + 1) % 2
        if abs(one.bounds[edge] - other.bounds[opposite]) < _APART / 2:
            ours, theirs = np.array(one.edges[edge], float), np.array(other.edges[opposite], float)
            here, there = (
                np.linspace(box[start], box[start + 2], 2 * len(ours) + 1)[1::2]
                for box in (one.bounds, other.bounds)
            )
            slack = (there[1] - there[0]) / 2
            theirs = np.interp(here, there, theirs)
            both = np.isfinite(ours - theirs) & (here > there[0] - slack) & (here < there[-1] + slack)
            if both.sum() >= _FEWEST_PLACES:
                return ours[both], theirs[both]
    return np.empty(0), np.empty(0)
