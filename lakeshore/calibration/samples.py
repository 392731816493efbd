"""Takes the sample of a survey that calibration is fitted to, and stores each part of it in a file.

A small survey is read whole, and so is a file under one of the user's polygons. Of the other files only the
heads, the first points of LAZ chunks, are decoded, which is enough for the track and for a sample of echoes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from lakeshore.calibration import CALIBRATION_REVISION
from lakeshore.calibration.radar_equation import Signals
from lakeshore.calibration.rays import find_rays, longest_rays
from lakeshore.calibration.setup import Setup
from lakeshore.config.inputs.survey import Source
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.io.points.conversion import convert
from lakeshore.io.points.header import SAMPLE_ONE_IN, Span
from lakeshore.io.points.readers import READERS, Decoded, read_with_laspy
from lakeshore.io.storage import fingerprint, replacing
from lakeshore.kernels.compiling import Array

WHOLE_SURVEY = 5_000_000  # points up to which all are read
CELL = 5  # metres; the echoes of a cell are sampled together
_ECHOES = 1_500_000  # about the most that are sampled
_POLYGON_ECHOES = 200_000  # from one span, at most
_PROBES = 200  # echoes of a span that check the trajectory
_KEPT = ("x", "y", "z", "time", "source_id", "scan_angle", "echo_count", "recorded", "width", "gain")


@dataclass(frozen=True)
class SamplePart:
    """What one task reads: one span whole, or the heads of all the spans of a source."""

    source: Source
    signals: Signals
    span: int | None
    share: float  # the share of the cells whose echoes are sampled
    with_rays: bool
    polygons: dict[int, bytes]  # WKB, by their number in the setup

    @property
    def name(self) -> str:
        """The name of the part's file, which is a fingerprint of all that its content depends on."""
        shapes = {number: shape.hex() for number, shape in self.polygons.items()}
        read = (self.source.key, self.source.span_points, self.signals.to_json(), self.span)
        return fingerprint(CALIBRATION_REVISION, read, self.share, self.with_rays, shapes) + ".npz"

    @property
    def points(self) -> int:
        """About how many points its task decodes."""
        return self.source.count // SAMPLE_ONE_IN if self.span is None else self.source.span_counts[self.span]


def plan_sample_parts(setup: Setup) -> list[SamplePart]:
    """Split the sampling of a setup's sources into tasks, and choose the share of the cells to sample."""
    tree, small = shapely.STRtree(setup.polygons), sum(s.count for s, _ in setup.sources) <= WHOLE_SURVEY
    under = [
        tree.query(shapely.box(*source.bounds.grown(1)), "intersects") if source.bounds else range(len(tree))
        for source, _ in setup.sources
    ]
    whole = [small or len(numbers) > 0 for numbers in under]
    read = sum(
        s.count / (1 if full else SAMPLE_ONE_IN) for (s, _), full in zip(setup.sources, whole, strict=True)
    )
    halvings = max(math.ceil(math.log2(read / _ECHOES)), 0)  # whole, so that a new file seldom changes them
    share = 2.0**-halvings
    parts = []
    for (source, signals), numbers, full in zip(setup.sources, under, whole, strict=True):
        polygons = {int(number): setup.polygons[number].wkb for number in sorted(numbers)}
        spans = range(len(source.span_counts)) if full else [None]
        parts += [
            SamplePart(source, signals, span, share, not setup.trajectories, polygons) for span in spans
        ]
    return parts


def take_sample(part: SamplePart, folder: Path, reader: str, keep: Callable[[Decoded], None] | None) -> int:
    """On a worker: decode one part, write its sample to `folder`, and return the number of points decoded.

    `keep` is called with a span that was decoded whole.
    """
    source = part.source
    attributes = [*part.signals.attributes, *filter(None, dict(source.conversion.extras).values())]
    header, decoded_points = source.header(), 0
    parts: dict[str, list[Columns]] = {"echoes": [], "inside": [], "probes": []}
    rays = []
    for span in header.spans if part.span is None else [header.spans[part.span]]:
        if part.span is None:
            decoded = _read_heads(source.path, header.sample_spans(span), attributes)
        else:
            decoded = READERS[reader](source.path, span, attributes)
        if keep:
            keep(decoded)
        decoded_points += len(decoded.columns["x"])
        points = convert(decoded, source.conversion, part.signals.columns(decoded.columns))
        rays.append(find_rays(points if part.with_rays else select(points, slice(0))))
        points = {name: points[name] for name in _KEPT if name in points}
        parts["echoes"].append(select(points, _cell_hashes(points) < part.share))
        parts["inside"].append(_inside(points, part.polygons))
        parts["probes"].append(select(points, _probes(points["time"])))
    arrays = {kind: _as_records(concatenate(listed)) for kind, listed in parts.items()}
    with replacing(folder / part.name) as temporary, temporary.open("wb") as stream:
        np.savez(stream, allow_pickle=False, rays=longest_rays(np.concatenate(rays)), **arrays)
    return decoded_points


def load_sample(folder: Path, part: SamplePart, kind: str) -> Array:
    """Load one kind of rows from a part's file, as a structured array.

    The kinds are `rays`, `echoes` in the sampled cells, echoes `inside` the polygons, and `probes` from all
    over.
    """
    with (folder / part.name).open("rb") as stream, np.load(stream) as stored:
        return stored[kind]


def as_columns(records: Array) -> Columns:
    return {name: np.ascontiguousarray(records[name]) for name in records.dtype.names or ()}


def _as_records(columns: Columns) -> Array:
    return np.rec.fromarrays(list(columns.values()), [(name, array.dtype) for name, array in columns.items()])


def _read_heads(path: Path, heads: list[Span], attributes: list[str]) -> Decoded:
    """Decode the heads of a span, always with laspy, since PDAL would open the file anew for each."""
    if heads[0].chunks:  # they follow one another, so one call decodes them all
        chunks = tuple(head.chunks[0] for head in heads)
        heads = [Span(heads[0].first, sum(head.count for head in heads), heads[0].offset, chunks)]
    parts = [read_with_laspy(path, head, attributes) for head in heads]
    return Decoded(concatenate([part.columns for part in parts]), parts[0].scaling)


def _cell_hashes(points: Columns) -> Array:
    """Hash each point's cell to a number from 0 to 1, so that all strips over a cell are sampled or none."""
    column, row = ((points[axis] // (CELL * STEPS)).astype(np.uint64) for axis in "xy")
    mixed = (column * np.uint64(0x9E3779B97F4A7C15) + row) * np.uint64(0xD1B54A32D192ED03)
    return ((mixed ^ mixed >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) / 2**24


def _inside(points: Columns, polygons: dict[int, bytes]) -> Columns:
    """Select the points in each polygon, thinned if they are many, with its number as `polygon`."""
    parts = [select(points, slice(0)) | {"polygon": np.empty(0, np.int32)}]
    x, y = points["x"], points["y"]
    for number, shape in zip(polygons, shapely.from_wkb(list(polygons.values())), strict=True):
        west, south, east, north = (round(edge * STEPS) for edge in shape.bounds)
        near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
        near = near[:: len(near) * len(polygons) // _POLYGON_ECHOES + 1]
        members = near[shapely.contains_xy(shape, x[near] / STEPS, y[near] / STEPS)]
        parts.append(select(points, members) | {"polygon": np.full(len(members), number, np.int32)})
    return concatenate(parts)


def _probes(time: Array) -> Array:
    """Pick the indices of a few points from all along a span, with the earliest and the latest."""
    spread = np.arange(0, len(time), len(time) // _PROBES + 1)
    return np.append(spread, [time.argmin(), time.argmax()]) if len(time) else spread
