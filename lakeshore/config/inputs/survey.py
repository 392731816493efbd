"""Assembles the header scans of a run into a survey: sources that all read into one CRS in metres."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from lakeshore.config.inputs.neighbours import Described, differing_height_systems, heights_in_feet
from lakeshore.config.inputs.references import Placed, References
from lakeshore.config.inputs.scan import HeaderScan
from lakeshore.config.schema import Catalog, ClassCodes, PointEntry
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError, name_some, remarks_on
from lakeshore.grid.classes import NOISE_CLASSES
from lakeshore.grid.tiles import Bounds, check_extent, union
from lakeshore.io import crs
from lakeshore.io.crs_checks import outside_cause
from lakeshore.io.points.conversion import Conversion
from lakeshore.io.points.header import Header, read_header
from lakeshore.io.points.selection import Selection, dates_of
from lakeshore.io.storage import fingerprint, locate
from lakeshore.io.versions import same_version, without_etag

_CURE = "Correct the first with points[N].crs in the catalog"
_SMALLEST_AREA = 2500.0  # m²; a file counts as at least this large, so that a sliver does not seem dense


@dataclass(frozen=True)
class Source:
    """A point file, with all that is needed to read it into the maps' CRS and units."""

    path: Path
    size: int
    modified: int
    span_points: int
    span_counts: tuple[int, ...]
    bounds: Bounds | None  # by the header, which may be wrong
    conversion: Conversion
    simulated: bool
    entry: int  # the number of its entry under `points`
    attributes: tuple[str, ...]
    key: str  # a fingerprint that changes whenever the source's points would

    @property
    def count(self) -> int:
        return sum(self.span_counts)

    def header(self) -> Header:
        """Read the header again, with its spans. Raise if the file has changed since the scan."""
        header = read_header(self.path, self.span_points)
        if header.size != self.size or not same_version(self.path, header.modified, self.modified):
            raise UnreadableFileError(
                f"{self.path} changed during the run. Run again once it is complete.", self.path
            )
        return header

    def to_json(self) -> dict[str, Any]:
        """Convert to JSON without the conversion, which most sources of a survey share."""
        return {
            "path": str(self.path),
            "size": self.size,
            "modified": self.modified,
            "span_points": self.span_points,
            "span_counts": self.span_counts,
            "bounds": self.bounds,
            "simulated": self.simulated,
            "entry": self.entry,
            "attributes": self.attributes,
            "key": self.key,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], conversion: Conversion) -> "Source":
        return cls(
            path=locate(stored["path"]),
            size=stored["size"],
            modified=stored["modified"],
            span_points=stored["span_points"],
            span_counts=tuple(stored["span_counts"]),
            bounds=stored["bounds"] and Bounds(*stored["bounds"]),
            conversion=conversion,
            simulated=stored["simulated"],
            entry=stored["entry"],
            attributes=tuple(stored["attributes"]),
            key=stored["key"],
        )


@dataclass(frozen=True)
class Survey:
    """The sources of a run in their common CRS, with the files that could not be read."""

    crs: str
    sources: list[Source]
    unreadable: dict[Path, str]
    warnings: list[str]
    files: Mapping[Path, int] = field(default_factory=dict)  # all that are named, with their entry's number
    entries: list[str] = field(default_factory=list)  # the path of each entry under `points`
    sampled: int = 0  # points that calibration has decoded
    cached_spans: frozenset[tuple[Path, int]] = frozenset()  # spans that calibration has left on scratch
    stated_crs: str | None = None  # the one that `crs` stands in for, since it misstates lengths
    described: list[Described] = field(default_factory=list)  # the sources with bounds, in the period

    @property
    def count(self) -> int:
        return sum(source.count for source in self.sources)

    @property
    def bounds(self) -> Bounds | None:
        boxes = [source.bounds for source in self.sources if source.bounds]
        return union(boxes) if boxes else None

    @property
    def density(self) -> float | None:
        return density_of(self.sources)


def density_of(sources: Sequence[Source]) -> float | None:
    """Points/m² inside a file's bounds, for the file that holds the median point."""
    files = sorted(
        (source.count / max(source.bounds.width * source.bounds.height, _SMALLEST_AREA), source.count)
        for source in sources
        if source.bounds
    )
    remaining = sum(count for _, count in files) / 2
    for density, count in files:
        remaining -= count
        if remaining <= 0:
            return density
    return None


def assemble(
    catalog: Catalog,
    files: dict[Path, int],
    scans: Mapping[Path, HeaderScan],
    unreadable: dict[Path, str],
    span_points: int,
) -> Survey:
    """Choose the maps' CRS, and make a source of each scanned file that has points.

    An unreadable file that has a scan from an earlier run is among the sources too.
    """
    references = References(catalog)
    remarks, usable = references.remarks, list[Placed]()
    for path, number in files.items():
        if (scan := scans.get(path)) is None:
            continue
        if not scan.span_counts:
            remarks["No points, so left out"].append(path.name)
        else:
            if catalog.sensing(number).calibration:  # it takes the place of the file's own attribute
                scan = replace(scan, reflectance=None, remark=None)
            try:
                usable.append(references.place(scan, number))
            except LakeshoreError:
                if path not in unreadable:  # else its sidecar is out of reach with it
                    raise
            for remark in filter(None, (scan.remark, *scan.header.remarks)):
                remarks[remark].append(path.name)
    if all(file.scan.header.path in unreadable for file in usable):
        raise nothing_to_map(unreadable, [path for path in files if path not in unreadable])

    stated, target, notes = references.common_crs(usable)
    selections = [_selection(catalog, entry) for entry in catalog.points]
    sources = [_source(file, target, selections[file.entry], span_points) for file in usable]
    check_extent({source.path: source.bounds for source in sources if source.bounds})
    days = dates_of(file.scan.header.first_time for file in usable)
    described = [
        _described(file, source, day)
        for file, source, day in zip(usable, sources, days, strict=True)
        if source.bounds and source.conversion.selection.holds(day)
    ]
    warnings = [
        *remarks_on(remarks),
        *notes,
        *differing_height_systems(described),
        *heights_in_feet(described),
    ]
    return Survey(target, sources, unreadable, warnings, files, stated_crs=stated, described=described)


def nothing_to_map(unreadable: dict[Path, str], empty: Sequence[Path]) -> LakeshoreError:
    """The error for a run in which every file is unreadable or `empty`."""
    if not unreadable:
        return LakeshoreError(
            f"There is no usable point in {name_some(map(str, empty))}. Give files with points."
        )
    others = len(unreadable) + len(empty) - 1
    first = next(iter(unreadable.values()))
    message = f"{first} No other file ({others} in all) has points to map." if others else first
    return UnreadableFilesError(message, dict(unreadable), none_read=True)


def _selection(catalog: Catalog, entry: PointEntry) -> Selection:
    """A code that `classes` explains is kept, unless it means noise or `ignore_classes` is given with it."""
    meanings = (entry.classes or catalog.classes or ClassCodes()).meanings
    noise = {code for code, name in meanings.items() if name == "noise"}
    ignored = set(catalog.ignore_classes) - (
        meanings.keys() if catalog.ignore_classes == NOISE_CLASSES else set()
    )
    flags = catalog.ignore_flags if entry.ignore_flags is None else entry.ignore_flags
    return Selection(
        tuple(sorted(ignored | noise)),
        flags and tuple(sorted(set(flags))),
        tuple(sorted(item for item in meanings.items() if item[0] not in noise)),
        catalog.period,
    )


def _described(file: Placed, source: Source, day: datetime.date | None) -> Described:
    header = file.scan.header
    heights = header.heights and (header.heights[0] * file.z_unit, header.heights[1] * file.z_unit)
    return Described(
        source.path, cast(Bounds, source.bounds), file.vertical, heights, (day, day) if day else None
    )


def _source(file: Placed, target: str, selection: Selection, span_points: int) -> Source:
    scan, entry, wkt, z_unit, _ = file
    header, bounds = scan.header, scan.bounds
    if not crs.needs_reprojection(wkt, target):
        conversion = Conversion(crs.xy_unit(wkt), z_unit, None, selection, scan.reflectance)
        bounds = bounds and Bounds(*(edge * conversion.xy_unit for edge in bounds))
    else:
        conversion = Conversion(1.0, z_unit, (wkt, target), selection, scan.reflectance)
        transformer = crs.transformer(wkt, target)
        if header.first_point and not all(map(math.isfinite, transformer.transform(*header.first_point))):
            raise LakeshoreError(
                f"The points of {header.path} cannot be brought from {crs.label(wkt)} to "
                f"{crs.label(target)}. Check both. {outside_cause(wkt, *header.first_point) or _CURE}."
            )
        bounds = bounds and Bounds(*transformer.transform_bounds(*bounds))
        bounds = bounds if bounds and 0 <= bounds.width < 1e6 and 0 <= bounds.height < 1e6 else None
    version = without_etag(header.path, header.modified)
    key = fingerprint(str(header.path), header.size, version, header.count, conversion.to_json())
    return Source(
        header.path,
        header.size,
        header.modified,
        span_points,
        scan.span_counts,
        bounds,
        conversion,
        header.simulated,
        entry,
        tuple(header.attributes),
        key,
    )
