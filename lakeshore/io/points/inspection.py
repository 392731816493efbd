"""Collects what the decoded points show of a file's quality, for the warnings after a run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lakeshore.grid.points import STEPS, Columns
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.cleaning import point_keys
from lakeshore.io.points.pulses import rough_quantile
from lakeshore.io.points.selection import gps_days
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.sampling import NO_HEIGHT, lowest_along_edges, number_keys, sample_places

EDGE_PARTS = 16
_EDGE_WIDTH = 3 * STEPS
_SAMPLE = 20_000  # points of a file that are searched for duplicates
_VALUES = 4000  # of a span, from which its times and its intensity are judged


@dataclass(frozen=True)
class Inspection:
    """The findings on a span or a whole file."""

    counts: Counter[str] = field(default_factory=Counter)  # named in `selection`, `classes` and `pulses`
    times: Sequence[float] = ()  # the earliest and the latest GPS time that holds a date
    intensities: Sequence[int] = ()  # the one that one echo in a hundred exceeds, and the highest
    # The lowest z in metres, or None, along the parts of the west, south, east and north edges of the header.
    edges: Sequence[Sequence[float | None]] = ()
    doubled: bool = False  # it holds some points twice
    keys: Array | None = None  # of a span's sample of points

    def to_json(self) -> dict[str, Any]:
        return {
            "counts": dict(self.counts),
            "times": self.times,
            "intensities": self.intensities,
            "edges": self.edges,
            "doubled": self.doubled,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Inspection":
        return cls(
            counts=Counter(stored["counts"]),
            times=stored["times"],
            intensities=stored["intensities"],
            edges=stored["edges"],
            doubled=stored["doubled"],
        )


def inspect_span(points: Columns, counts: Counter[str], bounds: Bounds | None, in_file: int) -> Inspection:
    """Inspect the converted points of a span. `bounds` and the count `in_file` are from the file's header."""
    if not len(x := points["x"]):
        return Inspection(+counts)
    y, z, stride = points["y"], points["z"], len(x) // _VALUES + 1
    times = points["time"][::stride]
    times = times[np.isfinite(gps_days(times))]
    edges = []
    if bounds:
        box = np.rint(np.array(bounds) * STEPS).astype(np.int64)
        lowest = lowest_along_edges(x, y, z, box, _EDGE_WIDTH, EDGE_PARTS).tolist()
        edges = [[None if low == NO_HEIGHT else round(low / STEPS, 2) for low in edge] for edge in lowest]
    return Inspection(
        +counts,
        [float(times.min()), float(times.max())] if len(times) else [],
        [int(rough_quantile(points["intensity"][::stride], 0.99)), int(points["intensity"].max())],
        edges,
        keys=point_keys(points, np.flatnonzero(sample_places(x, y, 0, _SAMPLE / in_file))),
    )


def inspect_file(spans: Sequence[Inspection], more: Counter[str]) -> Inspection:
    """Join the inspections of a file's spans, and add `more` counts."""
    times = [time for span in spans for time in span.times]
    keys = np.concatenate([np.empty(0, np.uint64), *(span.keys for span in spans if span.keys is not None)])
    edges = [
        [min((low for low in lows if low is not None), default=None) for lows in zip(*edge, strict=True)]
        for edge in zip(*(span.edges for span in spans if span.edges), strict=True)
    ]
    return Inspection(
        sum((span.counts for span in spans), more),
        [min(times), max(times)] if times else [],
        [
            max(values)
            for values in zip(*(span.intensities for span in spans if span.intensities), strict=True)
        ],
        edges,
        doubled=number_keys(keys.view(np.int64))[1] < len(keys),
    )
