"""Caches the header scans of point files in the output, so that a rerun need not open unchanged files.

For a forecast, `estimate_headers` also makes up rough scans from an index of the files.
"""

import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.config.inputs.scan import HeaderScan
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.points.archives import archive_of, has_version
from lakeshore.io.points.header import Header
from lakeshore.io.points.reflectance import ReflectanceScale
from lakeshore.io.storage import fingerprint, for_each, read_json, unlisted, url_of, write_json

if TYPE_CHECKING:
    from lakeshore.io.points.indexes import Listed

CACHE_VERSION = 2  # a cache of another version is ignored, and the headers are read again
_MOST_FAILURES = 64


def read_header_cache(file: Path, asked: Mapping[Path, str]) -> dict[Path, HeaderScan]:
    """Read the cached scans of the files in `asked`, without checking whether the files have changed.

    `asked` holds a fingerprint of the settings that each file is read with. A scan with another is left out.
    """
    stored = read_json(file)
    if not stored or stored["revision"] != CACHE_VERSION:
        return {}
    kinds, scans = {key: _decode_kind(kind) for key, kind in stored["kinds"].items()}, {}
    for path, settings in asked.items():
        if (row := stored["files"].get(str(path))) and row[0] == settings:
            _, kind, size, modified, count, box, first, heights, time, spans, bounds = row
            shared, reflectance, remark = kinds[kind]
            header = Header(
                path=unlisted(path),
                size=size,
                modified=modified,
                count=count,
                bounds=tuple(box),
                first_point=first and tuple(first),
                spans=(),
                heights=heights and tuple(heights),
                first_time=time,
                **shared,
            )
            scans[path] = HeaderScan(header, tuple(spans), bounds and Bounds(*bounds), reflectance, remark)
    return scans


def check_cached_headers(scans: Mapping[Path, HeaderScan]) -> dict[Path, HeaderScan | UnreadableFileError]:
    """Return the scans of the files that are unchanged, and an error for each that its server does not give.

    A server that keeps failing is not asked for the rest: a country's files would take days to time out.
    """
    failed = Counter[str]()  # requests in a row, by server

    def check(path: Path) -> HeaderScan | UnreadableFileError | None:
        header, server = scans[path].header, url.host if (url := url_of(path)) else None
        if server and failed[server] >= _MOST_FAILURES:
            return UnreadableFileError(f"{path} was not asked for, since its server keeps failing.", path)
        try:
            unchanged = has_version(path, header.size, header.modified)
        except OSError as error:
            if server is None:
                return None  # the workers may see it all the same
            failed[server] += not isinstance(error, FileNotFoundError | PermissionError)
            return UnreadableFileError(f"{path} cannot be read: {error.strerror}.", path)
        failed[server or ""] = 0
        return scans[path] if unchanged and (server or os.access(archive_of(path) or path, os.R_OK)) else None

    return {path: found for path, found in zip(scans, for_each(scans, check), strict=True) if found}


def write_header_cache(file: Path, asked: Mapping[Path, str], scans: Mapping[Path, HeaderScan]) -> None:
    """Write the cache. What many files share, such as their CRS, is stored once as a "kind"."""
    kinds: dict[str, Any] = {}
    keys: dict[str, str] = {}
    rows = {}
    for path, scan in scans.items():
        header = scan.header
        kind = [header.reference.to_json(), header.simulated, header.attributes, header.record_size]
        kind += [header.remarks, scan.reflectance and scan.reflectance.to_json(), scan.remark]
        if (text := repr(kind)) not in keys:
            keys[text] = fingerprint(text)[:8]
            kinds[keys[text]] = kind
        box = header.bounds if scan.bounds else (0, 0, 0, 0)  # it may hold NaN
        figures = header.size, header.modified, header.count, box, header.first_point
        rows[str(path)] = [
            asked[path],
            keys[text],
            *figures,
            header.heights,
            header.first_time,
            scan.span_counts,
            scan.bounds,
        ]
    with suppress(ValueError):  # a first point that is no number; the next run then scans again
        write_json(file, {"revision": CACHE_VERSION, "kinds": kinds, "files": rows})


def estimate_headers(sample: HeaderScan, wkt: str, listed: list["Listed"]) -> dict[Path, HeaderScan]:
    """Estimate the scans of indexed files without opening them. They are good for a forecast alone.

    Each file is taken to be like `sample`, whose CRS is `wkt`, and to lie where the index puts it.
    """
    from lakeshore.io.points.indexes import in_crs

    header, extent, scans = sample.header, sample.bounds, {}
    if extent is None:
        return {}
    placed = [(row, row.degrees) for row in listed if row.degrees]
    for (row, _), box in zip(placed, in_crs([box for _, box in placed], wkt), strict=True):
        share = box.width * box.height / max(extent.width * extent.height, 1)
        count, span = row.points or max(round(header.count * share), 1), max(sample.span_counts[0], 1_000_000)
        like = replace(header, path=row.path, count=count, size=header.size * count // header.count)
        like = replace(like, heights=None, first_time=None, remarks=())
        spans = tuple(min(span, count - first) for first in range(0, count, span))
        scans[row.path] = replace(sample, header=like, span_counts=spans, bounds=box)
    return scans


def _decode_kind(stored: list[Any]) -> tuple[dict[str, Any], ReflectanceScale | None, str | None]:
    """Return the fields that the headers of a kind share, and their reflectance scale with its remark."""
    reference, simulated, attributes, record_size, remarks, scale, remark = stored
    shared = {
        "reference": crs.SpatialReference.from_json(reference),
        "simulated": simulated,
        "attributes": attributes,
        "record_size": record_size,
        "remarks": tuple(remarks),
    }
    return shared, scale and ReflectanceScale.from_json(scale), remark
