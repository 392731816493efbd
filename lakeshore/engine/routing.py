"""Worker tasks that decode a source once and deal its points, dropouts and lows out to tiles."""

import uuid
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from lakeshore.catalog.grid import Bounds, Tile, union
from lakeshore.catalog.survey import Source
from lakeshore.engine.ledger import Ledger, Record
from lakeshore.engine.spills import Fields, Spill, read_spills, write_spill
from lakeshore.engine.stash import take_decoded
from lakeshore.errors import UnreadableFileError, without_causes
from lakeshore.kernels.routing import extremes, group_by_tile, take, take_positions
from lakeshore.points import footprint
from lakeshore.points.cloud import concatenate, convert, select
from lakeshore.points.lows import LOW_FIELDS, Lows
from lakeshore.points.positions import ORIGINS
from lakeshore.points.pulses import (
    DROPOUT_FIELDS,
    PULSE_FIELDS,
    all_dropouts,
    find_dropouts,
    in_sequence,
    period_range,
    periods_of,
    pulses_of,
    times_are_usable,
)
from lakeshore.points.readers import READERS, Columns
from lakeshore.points.steps import STEPS
from lakeshore.points.strays import NEAREST_STRAY, without_strays
from lakeshore.points.twins import STAMP, stamps
from lakeshore.storage import discard, read_array, write_array

Kind = Literal["points", "dropouts", "lows"]
Period = tuple[int, int]  # a beam, and the number of its period
Holders = Mapping[Period, Sequence[tuple[Spill, slice]]]  # where its pulses are


@dataclass(frozen=True)
class Router:
    """What every routing task of a run shares."""

    ledger: Ledger
    scratch: Path
    reader: str
    tile_size: int
    halo: int
    fields: Fields  # of the points
    lows: Lows | None
    dropouts: bool

    def load(self, kind: Kind) -> tuple[Fields, int]:
        """The columns of a kind of parcel, and its halo."""
        if kind == "lows":
            return LOW_FIELDS, self.halo + (self.lows.halo if self.lows else 0)
        return self.fields if kind == "points" else DROPOUT_FIELDS, self.halo


class Parcel(NamedTuple):
    """What one task found for one tile and its halo."""

    tile: Tile
    inside: bool  # some of it lies in the tile itself
    kind: Kind
    spill: Spill | None  # None for a tile that is up to date


@dataclass(frozen=True)
class RoutedSpan:
    parcels: list[Parcel]
    bounds: Bounds | None
    counts: Counter[str]  # those of a Record
    calibrated: Counter[str]
    times: tuple[float, float]
    pulses: Spill | None = None
    footprint: Path | None = None
    periods: Sequence[Period] = ()  # that hold one of its pulses
    rows: Mapping[Period, slice] = field(default_factory=dict)  # of the pulses that a period needs


@dataclass(frozen=True)
class RoutedSource:
    record: Record
    parcels: list[Parcel] = field(default_factory=list)


def route_whole(router: Router, source: Source, skip: frozenset[Tile]) -> RoutedSource:
    """Route a source of one span. Nothing is written for the tiles in `skip`."""
    span, pulses, swept = _route(router, source, 0, skip)
    parcels = [*span.parcels, *_deal_marks(router, all_dropouts(pulses, span.bounds or ()), skip)]
    return _conclude(router, source, [span], parcels, swept)


def route_several(
    router: Router, jobs: Sequence[tuple[Source, frozenset[Tile]]]
) -> list[RoutedSource | UnreadableFileError]:
    """Small sources, for each of which a task would cost half as much as decoding it."""
    results: list[RoutedSource | UnreadableFileError] = []
    for source, skip in jobs:
        try:
            results.append(route_whole(router, source, skip))
        except UnreadableFileError as error:
            results.append(without_causes(error))
    return results


def route_span(router: Router, source: Source, number: int, skip: frozenset[Tile]) -> RoutedSpan:
    """Route one span of a longer source, and keep its pulses for `mark_periods`."""
    span, pulses, swept = _route(router, source, number, skip)
    spill = write_spill(_scratch_file(router), PULSE_FIELDS, pulses)
    path = spill.path.with_suffix(".npy")
    write_array(path, swept, synced=False)
    periods = periods_of(pulses)
    near = {(beam, period + step) for beam, period in periods for step in (-1, 0, 1)}
    ranges = {key: period_range(pulses, *key) for key in near}
    rows = {key: own for key, own in ranges.items() if own.stop > own.start}
    return replace(span, pulses=spill, footprint=path, periods=periods, rows=rows)


def mark_periods(
    router: Router, holders: Holders, bounds: Sequence[float], skip: frozenset[Tile]
) -> list[Parcel]:
    """Route the dropouts of some periods of a longer source, which has these bounds."""
    marks = []
    for key, own in holders.items():
        spills, parts = zip(*own, strict=True)
        pulses = read_spills(PULSE_FIELDS, spills, parts)
        marks.append(find_dropouts(in_sequence(pulses) if len(spills) > 1 else pulses, *key, bounds))
    return _deal_marks(router, marks, skip)


def join_spans(
    router: Router, source: Source, spans: Sequence[RoutedSpan], marks: Sequence[Parcel]
) -> RoutedSource:
    parcels = [*(parcel for span in spans for parcel in span.parcels), *marks]
    swept = footprint.merge([read_array(span.footprint) for span in spans if span.footprint])
    return _conclude(router, source, spans, parcels, swept)


def _route(
    router: Router, source: Source, number: int, skip: frozenset[Tile]
) -> tuple[RoutedSpan, Columns, footprint.Footprint]:
    decoded = take_decoded(router.scratch, source, number)
    if decoded is None:
        span_of_file = source.header().spans[number]
        decoded = READERS[router.reader](source.path, span_of_file, source.conversion.attributes)
    points = convert(decoded, source.conversion)
    del decoded
    loaded = len(points["x"])
    bounds = _bounds(points)
    if bounds and max(bounds.width, bounds.height) > NEAREST_STRAY:
        points = without_strays(points, source.path)
        bounds = _bounds(points)
    points |= {STAMP: stamps(points["time"])} if STAMP in router.fields else {}
    calibrated = complete_points(points, source, router.fields)
    flight = points if "time" in router.fields else select(points, slice(0))
    pulses = pulses_of(flight)
    if not times_are_usable(flight, pulses):
        points["time"][:] = 0
        pulses = select(pulses, slice(0))
    count, echo = len(points["x"]), points["return_number"]
    marked = {"untimed": points["time"] == 0, "onward": echo < points["echo_count"], "later": echo > 1}
    counts = {name: int(np.count_nonzero(which)) for name, which in marked.items()}
    counts |= {"points": count, "strays": loaded - count, "unlabelled": 0}
    parcels = _deal(router, points, "points", skip)
    if router.lows:
        has_ground = router.lows.has_ground(points)
        parcels += _deal(router, router.lows.pick(points, has_ground), "lows", skip)
        counts["unlabelled"] = 0 if has_ground else count
    times = (float(points["time"].min()), float(points["time"].max())) if count else (0.0, 0.0)
    span = RoutedSpan(parcels, bounds, Counter(counts), calibrated, times)
    swept = footprint.trace(flight, pulses)
    return span, pulses if router.dropouts else select(pulses, slice(0)), swept


def complete_points(points: Columns, source: Source, fields: Fields) -> Counter[str]:
    """Give the points every one of `fields`, and count how that went."""
    if radiometry := source.conversion.radiometry:
        points |= radiometry.apply(points, source.path)
    for name in fields.keys() - points.keys():
        blank = np.nan if np.issubdtype(fields[name], np.floating) else 0
        points[name] = np.full(len(points["x"]), blank, fields[name])
    if radiometry is None:
        return Counter()
    counts = {name: np.count_nonzero(points["origin"] == i) for i, name in enumerate(ORIGINS)}
    return Counter({name: int(n) for name, n in (counts | {"saturated": points["saturated"].sum()}).items()})


def _bounds(points: Columns) -> Bounds | None:
    x, y = points["x"], points["y"]
    return Bounds(*(edge / STEPS for edge in extremes(x, y))) if len(x) else None


def joint_bounds(spans: Sequence[RoutedSpan]) -> Bounds | None:
    parts = [span.bounds for span in spans if span.bounds]
    return union(parts) if parts else None


def _deal_marks(router: Router, marks: list[Columns], skip: frozenset[Tile]) -> list[Parcel]:
    return _deal(router, concatenate(marks), "dropouts", skip) if marks else []


def _deal(router: Router, columns: Columns, kind: Kind, skip: frozenset[Tile]) -> list[Parcel]:
    fields, metres = router.load(kind)
    size, halo = router.tile_size * STEPS, metres * STEPS
    tiles, order, starts = group_by_tile(columns["x"], columns["y"], size, halo)
    parcels = []
    for (column, row), begin, end in zip(tiles.tolist(), starts, starts[1:], strict=False):
        members = order[begin:end]
        x, y, inside = take_positions(
            columns["x"], columns["y"], members, column * size, row * size, size, halo
        )
        spill = None
        if (column, row) not in skip:
            rest = columns
            if len(members) < len(columns["x"]):  # often a whole span falls in one tile
                rest = {name: take(columns[name], members) for name in fields if name not in ("x", "y")}
            spill = write_spill(_scratch_file(router), fields, rest | {"x": x, "y": y})
        parcels.append(Parcel((column, row), inside, kind, spill))
    return parcels


def _conclude(
    router: Router,
    source: Source,
    spans: Sequence[RoutedSpan],
    parcels: list[Parcel],
    swept: footprint.Footprint,
) -> RoutedSource:
    corners = np.floor(footprint.swept_boxes(swept) / router.tile_size).astype(np.int64)
    boxes = np.unique(corners, axis=0).tolist()
    record = Record(
        **{name: sum(span.counts[name] for span in spans) for name in spans[0].counts},
        bounds=joint_bounds(spans),
        times=[min(span.times[0] for span in spans), max(span.times[1] for span in spans)],
        tiles=sorted({parcel.tile for parcel in parcels}),
        homes=sorted({parcel.tile for parcel in parcels if parcel.inside}),
        swept=sorted({tile for box in boxes for tile in Bounds(*box).tiles(1)}),
        stretches=footprint.stretches(swept),
        calibrated=dict(sum((span.calibrated for span in spans), Counter[str]())),
    )
    router.ledger.save(source.key, record, swept)
    return RoutedSource(record, parcels)


def discard_parcels(parcels: Iterable[Parcel]) -> None:
    for parcel in parcels:
        if parcel.spill:
            discard(parcel.spill.path)


def _scratch_file(router: Router) -> Path:
    return router.scratch / uuid.uuid4().hex
