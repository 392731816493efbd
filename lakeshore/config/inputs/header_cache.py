"""What is known of files without opening them: from an earlier run's scan, or roughly from their index."""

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
from lakeshore.io.points.header import Header
from lakeshore.io.points.reflectance import ReflectanceScale
from lakeshore.io.storage import fingerprint, for_each, read_json, unlisted, url_of, write_json

if TYPE_CHECKING:
    from lakeshore.io.points.indexes import Listed

CACHE_VERSION = 1  # a cache of another version is ignored, and the headers are read again
_MOST_FAILURES = 64


def read_header_cache(file: Path, asked: Mapping[Path, str]) -> dict[Path, HeaderScan]:
    """What the last scan found. `asked` holds a fingerprint of the settings that each file is read with."""
    stored = read_json(file)
    if not stored or stored["revision"] != CACHE_VERSION:
        return {}
    kinds, scans = {key: _kind(*kind) for key, kind in stored["kinds"].items()}, {}
    for path, settings in asked.items():
        if (row := stored["files"].get(str(path))) and row[0] == settings:
            _, kind, size, modified, count, box, first, spans, bounds = row
            shared, *rest = kinds[kind]
            fields: Any = size, modified, count, tuple(box), first and tuple(first), *shared, ()
            scans[path] = HeaderScan(
                Header(unlisted(path), *fields), tuple(spans), bounds and Bounds(*bounds), *rest
            )
    return scans


def check_cached_headers(scans: Mapping[Path, HeaderScan]) -> dict[Path, HeaderScan | UnreadableFileError]:
    """The findings of the files that are unchanged, and an error for each that its server does not give.

    A server that keeps failing is not asked for the rest: a country's files would take days to time out.
    """
    failed = Counter[str]()  # requests in a row, by server

    def check(path: Path) -> HeaderScan | UnreadableFileError | None:
        header, server = scans[path].header, url.host if (url := url_of(path)) else None
        if server and failed[server] >= _MOST_FAILURES:
            return UnreadableFileError(f"{path} was not asked for, since its server keeps failing.", path)
        try:
            state = path.stat()
        except OSError as error:
            if server is None:
                return None  # the workers may see it all the same
            failed[server] += not isinstance(error, FileNotFoundError | PermissionError)
            return UnreadableFileError(f"{path} cannot be read: {error.strerror}.", path)
        failed[server or ""] = 0
        unchanged = (state.st_size, state.st_mtime_ns) == (header.size, header.modified)
        return scans[path] if unchanged and (server or os.access(path, os.R_OK)) else None

    return {path: found for path, found in zip(scans, for_each(scans, check), strict=True) if found}


def write_header_cache(file: Path, asked: Mapping[Path, str], scans: Mapping[Path, HeaderScan]) -> None:
    kinds: dict[str, Any] = {}
    keys: dict[str, str] = {}
    rows = {}
    for path, own in scans.items():
        header = own.header
        kind = [header.reference.to_json(), header.simulated, header.attributes, header.record_size]
        kind += [own.reflectance and own.reflectance.to_json(), own.remark]
        if (text := repr(kind)) not in keys:
            keys[text] = fingerprint(text)[:8]
            kinds[keys[text]] = kind
        box = header.bounds if own.bounds else (0, 0, 0, 0)  # it may hold NaN
        figures = header.size, header.modified, header.count, box, header.first_point
        rows[str(path)] = [asked[path], keys[text], *figures, own.span_counts, own.bounds]
    with suppress(ValueError):  # of a point that is no number; the next run then scans again
        write_json(file, {"revision": CACHE_VERSION, "kinds": kinds, "files": rows})


def estimate_headers(sample: HeaderScan, wkt: str, listed: list["Listed"]) -> dict[Path, HeaderScan]:
    """Files like `sample`, whose CRS is `wkt`, where their index puts them. Good for a forecast alone."""
    from lakeshore.io.points.indexes import in_crs

    header, known, scans = sample.header, sample.bounds, {}
    placed = [(own, own.degrees) for own in listed if own.degrees]
    for (own, _), box in zip(placed, in_crs([box for _, box in placed], wkt), strict=True) if known else ():
        share = box.width * box.height / max(known.width * known.height, 1) if known else 1
        count, span = own.points or max(round(header.count * share), 1), max(sample.span_counts[0], 1_000_000)
        like = replace(header, path=own.path, count=count, size=header.size * count // header.count)
        spans = tuple(min(span, count - first) for first in range(0, count, span))
        scans[own.path] = replace(sample, header=like, span_counts=spans, bounds=box)
    return scans


def _kind(reference: Any, simulated: bool, attributes: Any, size: int, scale: Any, remark: Any) -> Any:
    shared = crs.SpatialReference.from_json(reference), simulated, attributes, size
    return shared, scale and ReflectanceScale.from_json(scale), remark
