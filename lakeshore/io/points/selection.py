"""Chooses the points of a span that a run uses, by their class, flags and date, and mends return numbers."""

import datetime
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.grid.classes import FLAGS, NOISE_CLASSES, Meaning, meaning_table
from lakeshore.grid.points import Columns
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.ordering import rising_order, run_starts
from lakeshore.kernels.sampling import count_pairs, look_up_pairs

# The names of the counts that the functions here add to. One that begins with LEFT_OUT names its cause.
LEFT_OUT, OUTSIDE_PERIOD, UNDATED = "left out: ", "outside the period", "undated"
KEPT_SYNTHETIC, RENUMBERED = "kept synthetic", "renumbered"

_USUAL_FLAGS = ("synthetic", "withheld")
_WEEK = 604_800  # seconds; a time within this counts from the start of an unknown week
_ADJUSTMENT = 1e9  # seconds that LAS takes off the GPS time
_UNADJUSTED = 7e8  # a later time has not had them taken off: it is of 2002 and after, and not of 2033
_GPS_EPOCH = datetime.date(1980, 1, 6)
_DAY = 86_400
_MOST_ECHOES, _USUAL_ECHOES = 15, 4  # of one pulse, and on average


@dataclass(frozen=True)
class Selection:
    """The catalog's choice of points for one source, and what its class codes mean."""

    ignore_classes: tuple[int, ...] = NOISE_CLASSES
    ignore_flags: tuple[str, ...] | None = None  # None for the usual ones, unless one is plainly a mistake
    meanings: tuple[tuple[int, str], ...] = ()  # codes that the user has explained, with their meaning's name
    period: tuple[datetime.date, datetime.date] | None = None  # the first and the last day

    def to_json(self) -> dict[str, Any]:
        return {
            "ignore_classes": self.ignore_classes,
            "ignore_flags": self.ignore_flags,
            "meanings": self.meanings,
            "period": self.period and [day.isoformat() for day in self.period],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Selection":
        """Release 0.1.0 stored the classes alone, and always left out the usual flags."""
        flags, period = stored.get("ignore_flags", _USUAL_FLAGS), stored.get("period")
        return cls(
            ignore_classes=tuple(stored["ignore_classes"]),
            ignore_flags=None if flags is None else tuple(flags),
            meanings=tuple(map(tuple, stored.get("meanings", ()))),
            period=period and tuple(map(datetime.date.fromisoformat, period)),
        )

    def holds(self, day: datetime.date | None) -> bool:
        """Whether a day lies in the period. An unknown day does."""
        return not (self.period and day) or self.period[0] <= day <= self.period[1]


def wanted_points(raw: Columns, selection: Selection, counts: Counter[str]) -> Array:
    """Mark the decoded points to use. The others are added to `counts`, each under its first cause."""
    pairs, meanings = count_pairs(raw["classification"], raw["flags"]), meaning_table(selection.meanings)
    wanted = np.ones(pairs.shape, bool)

    def leave_out(cause: str, which: Array) -> None:
        counts.update({LEFT_OUT + cause: int(pairs[wanted & which].sum())})
        wanted[np.broadcast_to(which, wanted.shape)] = False

    codes, flags = np.ogrid[:256, :16]
    for code in selection.ignore_classes:
        leave_out(f"class {code}", codes == code)
    for name in sorted(
        _USUAL_FLAGS if selection.ignore_flags is None else selection.ignore_flags, reverse=True
    ):
        flagged = flags & FLAGS[name] > 0
        if name == "overlap":  # which point formats before 6 give as a class
            flagged = flagged | (meanings[codes] == Meaning.OVERLAP)
        if (
            name == "synthetic"
            and selection.ignore_flags is None
            and _is_mistaken(pairs * wanted, flagged, meanings)
        ):
            counts[KEPT_SYNTHETIC] += int(pairs[wanted & flagged].sum())
            continue
        leave_out(f"the {name} flag", flagged)
    keep = np.ones(len(raw["flags"]), bool)
    if pairs[~wanted].any():
        keep = look_up_pairs(wanted, raw["classification"], raw["flags"])
    if selection.period:
        keep &= _in_period(raw.get("time", np.zeros(len(keep))), selection.period, keep, counts)
    return keep


def _is_mistaken(pairs: Array, flagged: Array, meanings: Array) -> bool:
    """Whether the synthetic flag is on most points, and on most of the land.

    A producer's own points only fill in water, or the ground under roofs.
    """
    on_land = pairs * (meanings != Meaning.WATER)[:, None]
    return all(2 * (counts * flagged).sum() > counts.sum() for counts in (pairs, on_land))


def left_out_by_cause(counts: Counter[str]) -> Counter[str]:
    """The points that each class or flag has left out."""
    return Counter(
        {name.removeprefix(LEFT_OUT): n for name, n in counts.items() if name.startswith(LEFT_OUT)}
    )


def describe_loss(counts: Counter[str], total: int) -> str | None:
    """If most of a file's `total` points were left out, say by what, and which key keeps them."""
    causes = left_out_by_cause(counts)
    if 2 * causes.total() <= total:
        return None
    cause = causes.most_common(1)[0][0]
    key = "ignore_classes" if cause.startswith("class") else "ignore_flags"
    share = "All" if causes.total() == total else "Most"
    return f"{share} points were left out, by {cause} above all (to map them, set {key} without it)"


def _in_period(
    time: Array, period: tuple[datetime.date, datetime.date], keep: Array, counts: Counter[str]
) -> Array:
    days, (first, last) = gps_days(time), ((day - _GPS_EPOCH).days for day in period)
    outside = (days < first) | (days > last)
    counts[OUTSIDE_PERIOD] += int(np.count_nonzero(outside & keep))
    counts[UNDATED] += int(np.count_nonzero(np.isnan(days) & keep))
    return ~outside


def gps_days(time: Array) -> Array:
    """The days since GPS time began, or NaN for a time that holds no date.

    The header's bit for the kind of time is wrong in many files, so the size of the number decides.
    """
    seconds = np.where(time > _UNADJUSTED, time, time + _ADJUSTMENT)
    dated = (
        ((time < 0) | (time > _WEEK)) & (seconds > _UNADJUSTED / 2) & (seconds < _UNADJUSTED + _ADJUSTMENT)
    )
    return np.where(dated, np.floor(seconds / _DAY), np.nan)


def dates_of(times: Iterable[float | None]) -> list[datetime.date | None]:
    """The day of each GPS time, or None for one that holds no date."""
    days = gps_days(np.array([time or 0.0 for time in times], float)).tolist()
    return [None if math.isnan(day) else _GPS_EPOCH + datetime.timedelta(day) for day in days]


def mend_returns(points: Columns, counts: Counter[str]) -> None:
    """Where a return number is 0 or exceeds its pulse's count, number the echoes again from the top down.

    A pulse is known by its GPS time. Without one, such an echo counts as the last of its pulse.
    """
    number, total = points["return_number"], points["echo_count"]
    if not (faulty := (number == 0) | (number > total)).any():
        return
    counts[RENUMBERED] += int(np.count_nonzero(faulty & (number != 1)))  # a first echo lacks only its count
    points["return_number"] = number = np.maximum(number, 1)
    points["echo_count"] = total = np.maximum(total, number)
    time = points["time"]
    by_time = rising_order(time)
    starts = run_starts(time[by_time])
    sizes = np.diff(starts)
    spoilt = (
        np.logical_or.reduceat(faulty[by_time], starts[:-1]) & (sizes > 1) & (time[by_time[starts[:-1]]] != 0)
    )
    if len(time) <= _USUAL_ECHOES * len(sizes) and spoilt.any():  # else the times are rounded or missing
        _renumber(points, by_time[spoilt.repeat(sizes)])


def _renumber(points: Columns, rows: Array) -> None:
    """Number these rows, which are whole pulses, by their height within each."""
    pulse = [points[name][rows] for name in ("time", "channel", "source_id")]
    place = [points[axis][rows] for axis in "xyz"]
    order = np.lexsort((place[0], place[1], -place[2], *pulse))
    begins, moves = np.ones((2, len(rows)), bool)
    begins[1:] = np.logical_or.reduce([np.diff(key[order]) != 0 for key in pulse])
    moves[1:] = begins[1:] | np.logical_or.reduce([np.diff(key[order]) != 0 for key in place])
    starts, echoes = np.flatnonzero(begins), np.cumsum(moves)  # a doubled point is the same echo
    group = np.cumsum(begins) - 1
    rank = echoes - echoes[starts][group] + 1
    size = np.maximum.reduceat(rank, starts)[group]
    rows, fits = rows[order], size <= _MOST_ECHOES
    points["return_number"][rows[fits]], points["echo_count"][rows[fits]] = rank[fits], size[fits]
