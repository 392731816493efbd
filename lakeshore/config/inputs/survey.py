"""Assembles the header scans of a run into a survey: sources that all read into one CRS in metres."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lakeshore.config.inputs.scan import HeaderScan
from lakeshore.config.schema import Catalog
from lakeshore.errors import LakeshoreError, UnreadableFileError, UnreadableFilesError, name_some, remarks_on
from lakeshore.grid.tiles import Bounds, check_extent, union
from lakeshore.io import crs
from lakeshore.io.points.conversion import Conversion
from lakeshore.io.points.header import Header, read_header
from lakeshore.io.storage import fingerprint, locate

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
        if (header.size, header.modified) != (self.size, self.modified):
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

    @property
    def count(self) -> int:
        return sum(source.count for source in self.sources)

    @property
    def bounds(self) -> Bounds | None:
        boxes = [source.bounds for source in self.sources if source.bounds]
        return union(boxes) if boxes else None

    @property
    def density(self) -> float | None:
        """Points/m² inside a file's bounds, for the file that holds the median point."""
        files = sorted(
            (source.count / max(source.bounds.width * source.bounds.height, _SMALLEST_AREA), source.count)
            for source in self.sources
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
    remarks: dict[str, list[str]] = defaultdict(list)
    usable: list[tuple[HeaderScan, str, float, int]] = []
    for path, number in files.items():
        if (scan := scans.get(path)) is None:
            continue
        if not scan.span_counts:
            remarks["No points, so left out"].append(path.name)
        else:
            if catalog.sensing(number).calibration:  # it takes the place of the file's own attribute
                scan = replace(scan, reflectance=None, remark=None)
            wkt, z_unit = reference_of(catalog, number, scan)
            if z_unit is None:
                z_unit = crs.xy_unit(wkt) if crs.parse(wkt).is_projected else 1.0
                if z_unit != 1:
                    remarks["Heights taken to be in feet, like the CRS (else set z_unit)"].append(path.name)
            if scan.remark:
                remarks[scan.remark].append(path.name)
            usable.append((scan, wkt, z_unit, number))
    if all(scan.header.path in unreadable for scan, *_ in usable):
        raise nothing_to_map(unreadable, [path for path in files if path not in unreadable])

    target = _common_crs(catalog, {wkt: scan.header.path for scan, wkt, *_ in reversed(usable)})
    sources = [_source(*item, target, catalog, span_points) for item in usable]
    check_extent({source.path: source.bounds for source in sources if source.bounds})
    return Survey(target, sources, unreadable, remarks_on(remarks), files)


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


def reference_of(catalog: Catalog, number: int, scan: HeaderScan) -> tuple[str, float | None]:
    """Return a file's CRS as WKT, and its unit of height in metres if that is stated anywhere.

    The `crs` of entry `number` overrides the file's, and the catalog's serves a file without one.
    """
    entry, in_file = catalog.points[number], scan.header.reference
    given = entry.crs or (None if in_file.wkt else catalog.crs)
    stated = crs.from_user(given) if given else in_file
    if stated.wkt is None:
        raise LakeshoreError(
            f"{scan.header.path} has no CRS. Pass --crs, or set points[{number}].crs in the catalog."
        )
    unit = entry.z_unit or catalog.z_unit
    return stated.wkt, crs.LENGTH_UNITS[unit] if unit else stated.z_unit or in_file.z_unit


def _common_crs(catalog: Catalog, examples: dict[str, Path]) -> str:
    """Return the maps' CRS: `target_crs`, or else the projected one that all files must share, in metres."""
    if catalog.target_crs:
        return crs.in_metres(crs.horizontal(catalog.target_crs))
    cure = "Pass --target-crs with a projected CRS for the maps, or set target_crs in the catalog."
    (first, first_path), *others = sorted(examples.items(), key=lambda example: example[1])
    for wkt, path in [(first, first_path), *others]:
        if not crs.parse(wkt).is_projected:
            raise LakeshoreError(f"{path} has a geographic CRS, in degrees: {crs.label(wkt)}. {cure}")
        if not crs.same(crs.in_metres(wkt), crs.in_metres(first)):
            raise LakeshoreError(
                f"The files differ in CRS: {first_path} has {crs.label(first)} and {path} has "
                f"{crs.label(wkt)}. {cure}"
            )
    return crs.in_metres(first)


def _source(
    scan: HeaderScan, wkt: str, z_unit: float, entry: int, target: str, catalog: Catalog, span_points: int
) -> Source:
    header, bounds = scan.header, scan.bounds
    ignored = tuple(sorted(set(catalog.ignore_classes)))
    if crs.parse(wkt).is_projected and crs.same(crs.in_metres(wkt), target):
        conversion = Conversion(crs.xy_unit(wkt), z_unit, None, ignored, scan.reflectance)
        bounds = bounds and Bounds(*(edge * conversion.xy_unit for edge in bounds))
    else:
        conversion = Conversion(1.0, z_unit, (wkt, target), ignored, scan.reflectance)
        transformer = crs.transformer(wkt, target)
        if header.first_point and not all(map(math.isfinite, transformer.transform(*header.first_point))):
            raise LakeshoreError(
                f"The points of {header.path} cannot be brought from {crs.label(wkt)} to "
                f"{crs.label(target)}. Check both, and correct the first with points[N].crs in the catalog."
            )
        bounds = bounds and Bounds(*transformer.transform_bounds(*bounds))
        bounds = bounds if bounds and 0 <= bounds.width < 1e6 and 0 <= bounds.height < 1e6 else None
    key = fingerprint(str(header.path), header.size, header.modified, header.count, conversion.to_json())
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
