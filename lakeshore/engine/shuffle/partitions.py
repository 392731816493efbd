"""Worker tasks that decode point files, and leave their points and streams on scratch, grouped by tile.

Whole files take one task, `shuffle_sources`. A longer one takes `shuffle_spans` for some of its spans at a
time, `shuffle_periods` for its pulse streams, and `join_spans` at the end.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lakeshore.batching import in_batches
from lakeshore.calibration.positions import ORIGINS
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle import footprint
from lakeshore.engine.shuffle.spill_files import (
    Destinations,
    Partitioner,
    Partitions,
    SpillFiles,
    scratch_file,
    writing_partitions,
)
from lakeshore.engine.shuffle.spills import Spill, count_rows, read_spills, take_cached_span, write_spill
from lakeshore.engine.stages.definitions import THINNED, PointStream, PulseStream
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.errors import UnreadableFileError, without_causes
from lakeshore.grid.points import STEPS, Columns, Fields, concatenate, select
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Bounds, union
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
from lakeshore.io.storage import read_array, remove_files, write_array
from lakeshore.kernels.partitioning import extremes

_log = logging.getLogger(__name__)

POINTS = "points"  # the name that the points have among the streams
PULSES_AT_ONCE = 3_000_000  # in a group of periods, whose stream rows are held together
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

    def partitioning(self, destinations: Destinations) -> AbstractContextManager[Partitioner]:
        return writing_partitions(self.scratch, self.tile_size, destinations)


@dataclass(frozen=True)
class ShuffledSpan:
    """What one decoded span adds to its source's coverage.

    The fields from `pulses` on are set only for a source of several spans, whose later tasks read them.
    """

    number: int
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


class ShuffledPart(NamedTuple):
    """What one task has done for a source: the spans that it has decoded, its partitions, and the gaps."""

    spans: list[ShuffledSpan]
    partitions: Partitions
    gaps: Counter[str]

    @property
    def scratch_names(self) -> list[str]:
        names = [name for files in self.partitions.files for name in files.names]
        return [*names, *interim_files(self.spans)]


class ShuffledSource(NamedTuple):
    """The coverage and the scratch files of a source that has been decoded to its end."""

    coverage: SourceCoverage
    files: list[SpillFiles]


def shuffle_sources(
    shuffle: Shuffle, jobs: Sequence[tuple[Source, Destinations]]
) -> list[ShuffledSource | UnreadableFileError]:
    """Decode and partition whole sources. An unreadable one gives its error in the place of its result."""
    results: list[ShuffledSource | UnreadableFileError] = []
    with shuffle.coverage_store.saving() as save:
        for source, destinations in jobs:
            whole = _shuffle_one_span if len(source.span_counts) == 1 else _shuffle_all_spans
            try:
                with shuffle.partitioning(destinations) as partitioner:
                    spans, gaps, swept = whole(shuffle, partitioner, source)
            except UnreadableFileError as error:
                results.append(without_causes(error))
            else:
                part = ShuffledPart(spans, partitioner.result, gaps)
                results.append(_joined(shuffle, partial(save, source.key), [part], swept))
    return results


def shuffle_spans(
    shuffle: Shuffle, source: Source, numbers: Sequence[int], destinations: Destinations
) -> ShuffledPart:
    """Decode and partition some spans of a longer source. Their pulses and footprints are left on scratch."""
    with shuffle.partitioning(destinations) as partitioner:
        spans = _shuffle_spans(shuffle, partitioner, source, numbers)
    return ShuffledPart(spans, partitioner.result, Counter())


def group_periods(spans: Sequence[ShuffledSpan]) -> Iterator[PulseSpills]:
    """Group the periods of a source by about `PULSES_AT_ONCE` pulses."""
    pulse_spills: dict[Any, list[tuple[Any, slice]]] = defaultdict(list)
    for span in spans:
        for key, rows in span.rows.items():
            pulse_spills[key].append((span.pulses, rows))
    periods = sorted({key for span in spans for key in span.periods})
    for group in in_batches(periods, lambda key: count_rows(pulse_spills[key]), PULSES_AT_ONCE):
        yield {key: pulse_spills[key] for key in group}


def shuffle_periods(
    shuffle: Shuffle, groups: Sequence[PulseSpills], bounds: Sequence[float], destinations: Destinations
) -> ShuffledPart:
    """Find and partition the pulse streams in some periods of a longer source, which has these bounds."""
    with shuffle.partitioning(destinations) as partitioner:
        gaps = _shuffle_periods(shuffle, partitioner, groups, bounds)
    return ShuffledPart([], partitioner.result, gaps)


def join_spans(shuffle: Shuffle, source: Source, parts: Sequence[ShuffledPart]) -> ShuffledSource:
    """Finish a longer source: merge its spans' footprints, store its coverage and list its files."""
    with shuffle.coverage_store.saving() as save:
        return _joined(shuffle, partial(save, source.key), parts, _merged_footprint(spans_of(parts)))


def spans_of(parts: Iterable[ShuffledPart]) -> list[ShuffledSpan]:
    return sorted((span for part in parts for span in part.spans), key=lambda span: span.number)


def interim_files(spans: Iterable[ShuffledSpan]) -> list[str]:
    """The names of the scratch files that only the later tasks of their source need."""
    return [
        path.name for span in spans for path in (span.pulses and span.pulses.path, span.footprint) if path
    ]


_Decoded = tuple[list[ShuffledSpan], Counter[str], footprint.Footprint]  # the counts are those of the gaps


def _shuffle_one_span(shuffle: Shuffle, partitioner: Partitioner, source: Source) -> _Decoded:
    span, pulses, swept = _decode_and_partition(shuffle, partitioner, source, 0)
    periods = ((select(pulses, period_range(pulses, *period)), period) for period in periods_of(pulses))
    return [span], _partition_pulse_streams(shuffle, partitioner, periods, span.bounds or ()), swept


def _shuffle_all_spans(shuffle: Shuffle, partitioner: Partitioner, source: Source) -> _Decoded:
    spans = _shuffle_spans(shuffle, partitioner, source, range(len(source.span_counts)))
    gaps = _shuffle_periods(shuffle, partitioner, group_periods(spans), joint_bounds(spans) or ())
    swept = _merged_footprint(spans)
    remove_files(shuffle.scratch, interim_files(spans))
    return spans, gaps, swept


def _shuffle_spans(
    shuffle: Shuffle, partitioner: Partitioner, source: Source, numbers: Iterable[int]
) -> list[ShuffledSpan]:
    spans: list[ShuffledSpan] = []
    try:
        for number in numbers:
            spans.append(_shuffle_span(shuffle, partitioner, source, number))
    except UnreadableFileError:
        remove_files(shuffle.scratch, interim_files(spans))
        raise
    return spans


def _shuffle_span(shuffle: Shuffle, partitioner: Partitioner, source: Source, number: int) -> ShuffledSpan:
    span, pulses, swept = _decode_and_partition(shuffle, partitioner, source, number)
    spill = write_spill(scratch_file(shuffle.scratch), PULSE_FIELDS, pulses)
    path = spill.path.with_suffix(".npy")
    write_array(path, swept, synced=False)
    periods = periods_of(pulses)
    near = {(beam, period + step) for beam, period in periods for step in (-1, 0, 1)}
    ranges = {key: period_range(pulses, *key) for key in near}
    rows = {key: part for key, part in ranges.items() if part.stop > part.start}
    return replace(span, pulses=spill, footprint=path, periods=periods, rows=rows)


def _shuffle_periods(
    shuffle: Shuffle, partitioner: Partitioner, groups: Iterable[PulseSpills], bounds: Sequence[float]
) -> Counter[str]:
    def pulses_in(listed: Sequence[tuple[Spill, slice]]) -> Columns:
        spills, rows = zip(*listed, strict=True)
        pulses = read_spills(PULSE_FIELDS, spills, rows)
        return in_sequence(pulses) if len(spills) > 1 else pulses

    gaps = Counter[str]()
    for group in groups:
        periods = ((pulses_in(listed), period) for period, listed in group.items())
        gaps += _partition_pulse_streams(shuffle, partitioner, periods, bounds)
    return gaps


def _merged_footprint(spans: Sequence[ShuffledSpan]) -> footprint.Footprint:
    return footprint.merge([read_array(span.footprint) for span in spans if span.footprint])


def _decode_and_partition(
    shuffle: Shuffle, partitioner: Partitioner, source: Source, number: int
) -> tuple[ShuffledSpan, Columns, footprint.Footprint]:
    """Partition one span's points and point streams. Return its counts, the pulses and the footprint."""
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
    contents, stream_counts = shuffle.contents, Counter[str]()
    partitioner.add(POINTS, points, *contents[POINTS])
    for stream in shuffle.point_streams:
        rows, counted = stream.select(points)
        partitioner.add(stream.name, rows, *contents[stream.name])
        stream_counts.update(counted)
    _log.debug("Decoded span %d of %s: %d points.", number, source.path, count)
    times = (float(points["time"].min()), float(points["time"].max())) if count else (0.0, 0.0)
    span = ShuffledSpan(number, inspection, bounds, Counter(counts), calibrated, stream_counts, times)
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
    partitioner: Partitioner,
    periods: Iterable[tuple[Columns, Period]],
    bounds: Sequence[float],
) -> Counter[str]:
    """Find and partition the rows of the pulse streams, and return the counts of the gaps."""
    found, counts = defaultdict(list), Counter[str]()
    for pulses, period in periods:
        counts.update(count_gaps(pulses))
        for stream in shuffle.pulse_streams:
            found[stream.name].append(stream.find(pulses, *period, bounds))
    for name, parts in found.items():
        rows = concatenate(parts)
        partitioner.add(name, rows | {THINNED: np.zeros(len(rows["x"]), np.uint8)}, *shuffle.contents[name])
    return counts


def _joined(
    shuffle: Shuffle,
    save: Callable[[SourceCoverage, footprint.Footprint], SourceCoverage],
    parts: Sequence[ShuffledPart],
    swept: footprint.Footprint,
) -> ShuffledSource:
    spans, partitions = spans_of(parts), [part.partitions for part in parts]
    gaps = sum((part.gaps for part in parts), Counter[str]())
    corners = np.floor(footprint.swept_boxes(swept) / shuffle.tile_size).astype(np.int64)
    boxes = set(map(tuple, corners.tolist()))
    counts: dict[str, Any] = {name: sum(span.counts[name] for span in spans) for name in spans[0].counts}
    coverage = SourceCoverage(
        **counts,
        bounds=joint_bounds(spans),
        times=[min(span.times[0] for span in spans), max(span.times[1] for span in spans)],
        tiles=TileSet.union(written.tiles for written in partitions),
        core_tiles=TileSet.union(written.inside for written in partitions),
        swept=TileSet.union(TileSet.under(Bounds(*box), 1) for box in boxes),
        stretches=footprint.stretches(swept),
        calibrated=dict(sum((span.calibrated for span in spans), Counter[str]())),
        stream_counts=dict(sum((span.stream_counts for span in spans), Counter[str]())),
        inspection=inspect_file([span.inspection for span in spans], gaps),
    )
    return ShuffledSource(save(coverage, swept), [files for written in partitions for files in written.files])
