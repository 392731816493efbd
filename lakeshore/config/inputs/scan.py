"""Reads the headers of point files on a worker, for their spans, their bounds and their reflectance scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lakeshore.config.schema import Reflectance
from lakeshore.errors import LakeshoreError, UnreadableFileError, without_causes
from lakeshore.grid.tiles import Bounds, union
from lakeshore.io.points.header import Header, read_header
from lakeshore.io.points.readers import read_with_laspy
from lakeshore.io.points.reflectance import ReflectanceScale, file_reflectance_scale, find_attribute

# No file is wider or sparser, in its own units, unless an outlier has stretched its bounds.
_WIDEST, _SPARSEST = 300_000, 2000  # the second is the area for each point


@dataclass(frozen=True)
class HeaderScan:
    """What the header of one point file says, before the catalog's CRS and units are applied."""

    header: Header  # without its spans, which would fill the client's memory on a large archive
    span_counts: tuple[int, ...]
    bounds: Bounds | None  # in the file's units; None when the header's cannot be right
    reflectance: ReflectanceScale | None
    remark: str | None  # a warning about the file's reflectance attribute


def scan_files(
    files: Sequence[tuple[Path, Reflectance | None]], span_points: int, measure: bool
) -> list[HeaderScan | UnreadableFileError]:
    """Scan files, each with the reflectance that the catalog states for it.

    An unreadable file gives its error in the place of a scan. Spans have about `span_points` points. With
    `measure`, a file whose header has no believable bounds is decoded to find them.
    """
    scans: list[HeaderScan | UnreadableFileError] = []
    for path, reflectance in files:
        try:
            scans.append(_scan(read_header(path, span_points), reflectance, measure))
        except UnreadableFileError as error:
            scans.append(without_causes(error))
    return scans


def _scan(header: Header, stated: Reflectance | None, measure: bool) -> HeaderScan:
    bounds = scale = remark = None
    if header.count:
        bounds = _believable_bounds(header) or (_measured_bounds(header) if measure else None)
        scale, remark = (_stated_scale(header, stated), None) if stated else file_reflectance_scale(header)
    counts = tuple(span.count for span in header.spans)
    return HeaderScan(replace(header, spans=()), counts, bounds, scale, remark)


def _believable_bounds(header: Header) -> Bounds | None:
    bounds = Bounds(*header.bounds)
    if not all(map(math.isfinite, bounds)) or header.first_point is None:
        return None
    if not (0 <= bounds.width < _WIDEST and 0 <= bounds.height < _WIDEST):
        return None
    if bounds.width * bounds.height > _SPARSEST * max(header.count, 10_000):
        return None
    slack = 0.01 * max(bounds.width, bounds.height) + 1e-6
    return bounds if bounds.grown(slack).contains(Bounds(*header.first_point, *header.first_point)) else None


def _measured_bounds(header: Header) -> Bounds | None:
    parts = []
    for span in header.spans:
        points = read_with_laspy(header.path, span, [])
        x, y = points.coordinate("x"), points.coordinate("y")
        parts.append(Bounds(float(x.min()), float(y.min()), float(x.max()), float(y.max())))
    bounds = union(parts)
    return bounds if bounds.width < _WIDEST and bounds.height < _WIDEST else None


def _stated_scale(header: Header, stated: Reflectance) -> ReflectanceScale:
    attribute = None
    if stated.attribute is not None and stated.attribute.lower() != "intensity":
        attribute = find_attribute(header.attributes, stated.attribute)
        if attribute is None:
            raise LakeshoreError(
                f"{header.path} has no attribute '{stated.attribute}'. Set reflectance.attribute to one of: "
                f"{', '.join(['intensity', *header.attributes])}."
            )
    return ReflectanceScale(attribute, stated.scale, stated.offset, decibels=stated.unit == "dB")
