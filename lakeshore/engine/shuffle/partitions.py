"""Worker tasks that decode a point file and write its points and streams to scratch, a file for each tile.

A file of one span takes one task, `shuffle_source`. A longer one takes `shuffle_span` for each span,
`shuffle_periods` for its pulse streams, and `join_spans` at the end.
"""

import logging
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lakeshore.calibration.positions import ORIGINS
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle import footprint
from lakeshore.engine.shuffle.spills import Spill, is_constant, read_spills, take_cached_span, write_spill
from lakeshore.engine.stages.definitions import THINNED, PointStream, PulseStream
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.errors import UnreadableFileError, without_causes
from lakeshore.grid.points import STEPS, Columns, Fields, concatenate, select
from lakeshore.grid.tiles import Bounds, Tile, union
from lakeshore.io.points.cleaning import MIN_OUTLIER_DISTANCE, STAMP, stamps, without_outliers
from lakeshore.io.points.conversion import convert
from lakeshore.io.points.inspection import Inspection, inspect_file, inspect_span
from lakeshore.io.points.pulses import (
    PULSE_FIELDS,
    count_gaps,
    in_sequence,
    period_range,
    periods_of,
    pulses_of,
    times_are_usable,
)
from lakeshore.io.points.readers import READERS
from lakeshore.io.storage import discard, read_array, write_array
from lakeshore.kernels.partitioning import extremes, group_by_tile, take, take_positions

_log = logging.getLogger(__name__)

POINTS = "points"  # the name that the points have among the streams
Period = tuple[int, int]  # a beam, and the number of its period
PulseSpills = Mapping[Period, Sequence[tuple[Spill, slice]]]  # the spills and rows with each period's pulses


@dataclass(frozen=True)
class Shuffle:
    """The settings and folders that all decoding tasks of a run share."""

    coverage_store: CoverageStore
    scratch: Path
    reader: str
    tile_size: int
    halo: int  # metres
    fields: Fields  # of the points
    point_streams: tuple[PointStream, ...]
    pulse_streams: tuple[PulseStream, ...]

    @property
    def contents(self) -> dict[str, tuple[Fields, int]]:
        """The columns and the halo of the points and of each stream, by name."""
        return (
            {POINTS: (self.fields, self.halo)}
            | {
                stream.name: ({**stream.fields, THINNED: np.uint8}, self.halo)
                for stream in self.pulse_streams
            }
            | {stream.name: (stream.fields, self.halo + stream.halo) for stream in self.point_streams}
        )


class Partition(NamedTuple):
    """The rows of the points, or of one stream, that one task has for one tile and its halo."""

    tile: Tile
    inside: bool  # some rows lie in the tile itself, and not only in its halo
    stream: str  # or POINTS
    spill: Spill | None  # None for a tile that the task was told to skip


class ShuffledPulses(NamedTuple):
    """The partitions of the pulse streams from some periods of a source, with the counts of its gaps."""

    partitions: list[Partition]
    counts: Counter[str]


@dataclass(frozen=True)
class ShuffledSpan:
    """The partitions of one decoded span, and what it adds to its source's coverage.

    The fields with defaults are set only for a source of several spans, whose later tasks read them.
    """

    number: int
    partitions: list[Partition]
    inspection: Inspection
    bounds: Bounds | None
    counts: Counter[str]  # by the name of their field in SourceCoverage
    calibrated: Counter[str]
    stream_counts: Counter[str]
    times: tuple[float, float]
    pulses: Spill | None = None
    footprint: Path | None = None
    periods: Sequence[Period] = ()  # those that hold one of its pulses
    rows: Mapping[Period, slice] = field(default_factory=dict)  # the rows of `pulses` that each period needs


@dataclass(frozen=True)
class ShuffledSource:
    """The coverage and all the partitions of a source that has been decoded to its end."""

    coverage: SourceCoverage
    partitions: list[Partition] = field(default_factory=list)


def shuffle_source(shuffle: Shuffle, source: Source, skip: frozenset[Tile]) -> ShuffledSource:
    """Decode and partition a source of one span. Nothing is written for the tiles in `skip`."""
    span, pulses, swept = _decode_and_partition(shuffle, source, 0, skip)
    periods = ((select(pulses, period_range(pulses, *period)), period) for period in periods_of(pulses))
    from_pulses = _partition_pulse_streams(shuffle, periods, span.bounds or (), skip)
    return _save_coverage(shuffle, source, [span], [from_pulses], swept)


def shuffle_sources(
    shuffle: Shuffle, jobs: Sequence[tuple[Source, frozenset[Tile]]]
) -> list[ShuffledSource | UnreadableFileError]:
    """Shuffle several small sources in one task, since a task for each would cost half as much as decoding.

    An unreadable source gives its error in the place of its result.
    """
    results: list[ShuffledSource | UnreadableFileError] = []
    for source, skip in jobs:
        try:
            results.append(shuffle_source(shuffle, source, skip))
        except UnreadableFileError as error:
            results.append(without_causes(error))
    return results


def shuffle_span(shuffle: Shuffle, source: Source, number: int, skip: frozenset[Tile]) -> ShuffledSpan:
    """Decode and partition one span of a longer source. Its pulses and footprint are left on scratch."""
    span, pulses, swept = _decode_and_partition(shuffle, source, number, skip)
    spill = write_spill(_scratch_file(shuffle), PULSE_FIELDS, pulses)
    path = spill.path.with_suffix(".npy")
    write_array(path, swept, synced=False)
    periods = periods_of(pulses)
    near = {(beam, period + step) for beam, period in periods for step in (-1, 0, 1)}
    ranges = {key: period_range(pulses, *key) for key in near}
    rows = {key: part for key, part in ranges.items() if part.stop > part.start}
    return replace(span, pulses=spill, footprint=path, periods=periods, rows=rows)


def shuffle_periods(
    shuffle: Shuffle, pulse_spills: PulseSpills, bounds: Sequence[float], skip: frozenset[Tile]
) -> ShuffledPulses:
    """Find and partition the pulse streams in some periods of a longer source, which has these bounds."""

    def pulses_in(period: Period) -> Columns:
        spills, rows = zip(*pulse_spills[period], strict=True)
        pulses = read_spills(PULSE_FIELDS, spills, rows)
        return in_sequence(pulses) if len(spills) > 1 else pulses

    return _partition_pulse_streams(shuffle, ((pulses_in(key), key) for key in pulse_spills), bounds, skip)


def join_spans(
    shuffle: Shuffle, source: Source, spans: Sequence[ShuffledSpan], from_pulses: Sequence[ShuffledPulses]
) -> ShuffledSource:
    """Finish a longer source: merge its spans' footprints, store its coverage and list its partitions."""
    spans = sorted(spans, key=lambda span: span.number)
    swept = footprint.merge([read_array(span.footprint) for span in spans if span.footprint])
    return _save_coverage(shuffle, source, spans, from_pulses, swept)


def _decode_and_partition(
    shuffle: Shuffle, source: Source, number: int, skip: frozenset[Tile]
) -> tuple[ShuffledSpan, Columns, footprint.Footprint]:
    """Partition one span's points and point streams. Return the result, the pulses and the footprint."""
    decoded = take_cached_span(shuffle.scratch, source, number)
    if decoded is None:
        span_of_file = source.header().spans[number]
        decoded = READERS[shuffle.reader](source.path, span_of_file, source.conversion.attributes)
    points = convert(decoded, source.conversion, counts=(found := Counter[str]()))
    del decoded
    loaded = len(points["x"])
    bounds = _bounds(points)
    if bounds and max(bounds.width, bounds.height) > MIN_OUTLIER_DISTANCE:
        points = without_outliers(points, source.path)
        bounds = _bounds(points)
    points[STAMP] = stamps(points)
    inspection = inspect_span(points, found, source.bounds, source.count)
    calibrated = complete_points(points, source, shuffle.fields)
    flight = points if "time" in shuffle.fields else select(points, slice(0))
    pulses = pulses_of(flight)
    if not times_are_usable(flight, pulses):
        points["time"][:] = 0
        pulses = select(pulses, slice(0))
    count, echo = len(points["x"]), points["return_number"]
    masks = {"untimed": points["time"] == 0, "onward": echo < points["echo_count"], "later": echo > 1}
    counts = {name: int(np.count_nonzero(which)) for name, which in masks.items()}
    counts |= {"points": count, "outliers": loaded - count}
    partitions, stream_counts = _partition(shuffle, points, POINTS, skip), Counter[str]()
    for stream in shuffle.point_streams:
        rows, counted = stream.select(points)
        partitions += _partition(shuffle, rows, stream.name, skip)
        stream_counts.update(counted)
    _log.debug("Decoded span %d of %s: %d points.", number, source.path, count)
    times = (float(points["time"].min()), float(points["time"].max())) if count else (0.0, 0.0)
    span = ShuffledSpan(
        number, partitions, inspection, bounds, Counter(counts), calibrated, stream_counts, times
    )
    swept = footprint.trace(flight, pulses)
    return span, pulses if shuffle.pulse_streams else select(pulses, slice(0)), swept


def complete_points(points: Columns, source: Source, fields: Fields) -> Counter[str]:
    """Calibrate the points in place if their source has a radiometry, and add blanks for missing `fields`.

    Returns the number of calibrated echoes by the origin of their sensor position, and of saturated ones.
    """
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


def joint_bounds(spans: Sequence[ShuffledSpan]) -> Bounds | None:
    parts = [span.bounds for span in spans if span.bounds]
    return union(parts) if parts else None


def _partition_pulse_streams(
    shuffle: Shuffle,
    periods: Iterable[tuple[Columns, Period]],
    bounds: Sequence[float],
    skip: frozenset[Tile],
) -> ShuffledPulses:
    found, counts, partitions = defaultdict(list), Counter[str](), []
    for pulses, period in periods:
        counts.update(count_gaps(pulses))
        for stream in shuffle.pulse_streams:
            found[stream.name].append(stream.find(pulses, *period, bounds))
    for name, parts in found.items():
        rows = concatenate(parts)
        partitions += _partition(shuffle, rows | {THINNED: np.zeros(len(rows["x"]), np.uint8)}, name, skip)
    return ShuffledPulses(partitions, counts)


def _partition(shuffle: Shuffle, columns: Columns, stream: str, skip: frozenset[Tile]) -> list[Partition]:
    """Group rows by tile, and write a spill for each tile that is not in `skip`.

    In a spill, x and y count from the corner of the tile's halo.
    """
    fields, metres = shuffle.contents[stream]
    size, halo = shuffle.tile_size * STEPS, metres * STEPS
    tiles, order, starts = group_by_tile(columns["x"], columns["y"], size, halo)
    partitions, others = [], [name for name in fields if name not in ("x", "y")]
    constants = {name: int(columns[name][0]) for name in others if is_constant(columns[name])}
    varying = [name for name in others if name not in constants]
    for (column, row), begin, end in zip(tiles.tolist(), starts, starts[1:], strict=False):
        members = order[begin:end]
        x, y, inside = take_positions(
            columns["x"], columns["y"], members, column * size, row * size, size, halo
        )
        spill = None
        if (column, row) not in skip:
            rest = columns
            if len(members) < len(columns["x"]):  # often a whole span falls in one tile
                rest = {name: take(columns[name], members) for name in varying}
            spill = write_spill(_scratch_file(shuffle), fields, rest | {"x": x, "y": y}, constants)
        partitions.append(Partition((column, row), inside, stream, spill))
    return partitions


def _save_coverage(
    shuffle: Shuffle,
    source: Source,
    spans: Sequence[ShuffledSpan],
    from_pulses: Sequence[ShuffledPulses],
    swept: footprint.Footprint,
) -> ShuffledSource:
    partitions = [partition for span in spans for partition in span.partitions]
    partitions += [partition for part in from_pulses for partition in part.partitions]
    gaps = sum((part.counts for part in from_pulses), Counter[str]())
    corners = np.floor(footprint.swept_boxes(swept) / shuffle.tile_size).astype(np.int64)
    boxes = np.unique(corners, axis=0).tolist()
    coverage = SourceCoverage(
        **{name: sum(span.counts[name] for span in spans) for name in spans[0].counts},
        bounds=joint_bounds(spans),
        times=[min(span.times[0] for span in spans), max(span.times[1] for span in spans)],
        tiles=sorted({partition.tile for partition in partitions}),
        core_tiles=sorted({partition.tile for partition in partitions if partition.inside}),
        swept=sorted({tile for box in boxes for tile in Bounds(*box).tiles(1)}),
        stretches=footprint.stretches(swept),
        calibrated=dict(sum((span.calibrated for span in spans), Counter[str]())),
        stream_counts=dict(sum((span.stream_counts for span in spans), Counter[str]())),
        inspection=inspect_file([span.inspection for span in spans], gaps),
    )
    shuffle.coverage_store.save(source.key, coverage, swept)
    return ShuffledSource(coverage, partitions)


def discard_partitions(partitions: Iterable[Partition]) -> None:
    """Delete the scratch files of these partitions."""
    for partition in partitions:
        if partition.spill:
            discard(partition.spill.path)


def _scratch_file(shuffle: Shuffle) -> Path:
    return shuffle.scratch / uuid.uuid4().hex
