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

from lakeshore.calibration.positions import ORIGINS
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle import footprint
from lakeshore.engine.shuffle.spill_files import (
    NO_PARTITIONS,
    Destinations,
    Partitioner,
    Partitions,
    SpillFiles,
    scratch_file,
    writing_partitions,
)
from lakeshore.engine.shuffle.spills import Spill, read_spills, take_cached_span, write_spill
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
PULSES_AT_ONCE = 3_000_000  # for one call of `shuffle_periods`, which holds the stream rows that it finds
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


class ShuffledPulses(NamedTuple):
    """The partitions of the pulse streams from some periods of a source, with the counts of its gaps."""

    partitions: Partitions
    counts: Counter[str]


@dataclass(frozen=True)
class ShuffledSpan:
    """The partitions of one decoded span, and what it adds to its source's coverage.

    The fields from `pulses` on are set only for a source of several spans, whose later tasks read them.
    """

    number: int
    inspection: Inspection
    bounds: Bounds | None
    counts: Counter[str]  # by the name of their field in SourceCoverage
    calibrated: Counter[str]
    stream_counts: Counter[str]
    times: tuple[float, float]
    partitions: Partitions = NO_PARTITIONS
    pulses: Spill | None = None
    footprint: Path | None = None
    periods: Sequence[Period] = ()  # those that hold one of its pulses
    rows: Mapping[Period, slice] = field(default_factory=dict)  # the rows of `pulses` that each period needs

    @property
    def interim_files(self) -> list[str]:
        """The names of the scratch files that only the later tasks of its source need."""
        return [path.name for path in (self.pulses and self.pulses.path, self.footprint) if path]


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
                spans, from_pulses, swept = whole(shuffle, source, destinations)
            except UnreadableFileError as error:
                results.append(without_causes(error))
            else:
                results.append(_joined(shuffle, partial(save, source.key), spans, from_pulses, swept))
    return results


def shuffle_spans(
    shuffle: Shuffle, source: Source, numbers: Sequence[int], destinations: Destinations
) -> list[ShuffledSpan]:
    """Decode and partition some spans of a longer source. Their pulses and footprints are left on scratch."""
    spans: list[ShuffledSpan] = []
    try:
        for number in numbers:
            spans.append(_shuffle_span(shuffle, source, number, destinations))
    except UnreadableFileError:
        remove_files(shuffle.scratch, scratch_names(spans, []))
        raise
    return spans


def group_periods(spans: Sequence[ShuffledSpan]) -> Iterator[PulseSpills]:
    """Group the periods of a source by about `PULSES_AT_ONCE` pulses."""
    pulse_spills: dict[Any, list[tuple[Any, slice]]] = defaultdict(list)
    for span in spans:
        for key, rows in span.rows.items():
            pulse_spills[key].append((span.pulses, rows))
    group, held = {}, 0
    for key in sorted({key for span in spans for key in span.periods}):
        group[key] = pulse_spills[key]
        held += sum(rows.stop - rows.start for _, rows in pulse_spills[key])
        if held >= PULSES_AT_ONCE:
            yield group
            group, held = {}, 0
    if group:
        yield group


def shuffle_periods(
    shuffle: Shuffle, pulse_spills: PulseSpills, bounds: Sequence[float], destinations: Destinations
) -> ShuffledPulses:
    """Find and partition the pulse streams in some periods of a longer source, which has these bounds."""

    def pulses_in(period: Period) -> Columns:
        spills, rows = zip(*pulse_spills[period], strict=True)
        pulses = read_spills(PULSE_FIELDS, spills, rows)
        return in_sequence(pulses) if len(spills) > 1 else pulses

    with shuffle.partitioning(destinations) as partitioner:
        periods = ((pulses_in(key), key) for key in pulse_spills)
        gaps = _partition_pulse_streams(shuffle, partitioner, periods, bounds)
    return ShuffledPulses(partitioner.result, gaps)


def join_spans(
    shuffle: Shuffle, source: Source, spans: Sequence[ShuffledSpan], from_pulses: Sequence[ShuffledPulses]
) -> ShuffledSource:
    """Finish a longer source: merge its spans' footprints, store its coverage and list its files."""
    spans = sorted(spans, key=lambda span: span.number)
    with shuffle.coverage_store.saving() as save:
        return _joined(shuffle, partial(save, source.key), spans, from_pulses, _merged_footprint(spans))


def scratch_names(spans: Sequence[ShuffledSpan], from_pulses: Sequence[ShuffledPulses]) -> list[str]:
    """The names of all the scratch files that these parts of a source have left."""
    partitions = [*(span.partitions for span in spans), *(part.partitions for part in from_pulses)]
    names = [name for written in partitions for files in written.files for name in files.names]
    return [*names, *(name for span in spans for name in span.interim_files)]


_Decoded = tuple[list[ShuffledSpan], list[ShuffledPulses], footprint.Footprint]


def _shuffle_one_span(shuffle: Shuffle, source: Source, destinations: Destinations) -> _Decoded:
    with shuffle.partitioning(destinations) as partitioner:
        span, pulses, swept = _decode_and_partition(shuffle, partitioner, source, 0)
        periods = ((select(pulses, period_range(pulses, *period)), period) for period in periods_of(pulses))
        gaps = _partition_pulse_streams(shuffle, partitioner, periods, span.bounds or ())
    return [span], [ShuffledPulses(partitioner.result, gaps)], swept


def _shuffle_all_spans(shuffle: Shuffle, source: Source, destinations: Destinations) -> _Decoded:
    spans = shuffle_spans(shuffle, source, range(len(source.span_counts)), destinations)
    bounds = joint_bounds(spans) or ()
    from_pulses = [shuffle_periods(shuffle, group, bounds, destinations) for group in group_periods(spans)]
    swept = _merged_footprint(spans)
    remove_files(shuffle.scratch, [name for span in spans for name in span.interim_files])
    return spans, from_pulses, swept


def _shuffle_span(shuffle: Shuffle, source: Source, number: int, destinations: Destinations) -> ShuffledSpan:
    with shuffle.partitioning(destinations) as partitioner:
        span, pulses, swept = _decode_and_partition(shuffle, partitioner, source, number)
    spill = write_spill(scratch_file(shuffle.scratch), PULSE_FIELDS, pulses)
    path = spill.path.with_suffix(".npy")
    write_array(path, swept, synced=False)
    periods = periods_of(pulses)
    near = {(beam, period + step) for beam, period in periods for step in (-1, 0, 1)}
    ranges = {key: period_range(pulses, *key) for key in near}
    rows = {key: part for key, part in ranges.items() if part.stop > part.start}
    return replace(
        span, partitions=partitioner.result, pulses=spill, footprint=path, periods=periods, rows=rows
    )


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
    spans: Sequence[ShuffledSpan],
    from_pulses: Sequence[ShuffledPulses],
    swept: footprint.Footprint,
) -> ShuffledSource:
    partitions = [*(span.partitions for span in spans), *(part.partitions for part in from_pulses)]
    gaps = sum((part.counts for part in from_pulses), Counter[str]())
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
