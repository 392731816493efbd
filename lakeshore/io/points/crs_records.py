"""Reads the CRS of a LAS file from its records: WKT, libLAS's own WKT, and GeoTIFF keys."""

import re
import struct
import warnings
from collections.abc import Mapping
from functools import lru_cache

from pyproj.exceptions import CRSError

from lakeshore.io.crs import LENGTH_UNITS, SpatialReference, describe, in_metres, label, parse, same

_GEOKEY_UNITS = {9001: "metre", 9002: "foot", 9003: "us-foot"}
_PROJECTED_CRS_KEY, _VERTICAL_CRS_KEY, _VERTICAL_UNIT_KEY = 3072, 4096, 4099
_USER_DEFINED = 32767


@lru_cache(maxsize=64)
def from_records(
    wkt: str, keys: bytes, doubles: bytes, texts: bytes, wkt_bit: bool
) -> tuple[SpatialReference, str | None]:
    """The CRS of a file, and a warning if its records disagree.

    The header's `wkt_bit` says which record holds. Keys without an EPSG code yield to WKT all the same, since
    writers differ in the units of their parameters. What one record lacks is taken from the other.
    """
    entries = [entry for entry in struct.iter_unpack("<4H", keys[8 : len(keys) // 8 * 8]) if entry[0]]
    values = {key: value for key, location, _, value in entries if location == 0}
    has_code = 0 < values.get(_PROJECTED_CRS_KEY, 0) < _USER_DEFINED
    in_wkt, heights = from_wkt(wkt), _geokey_heights(values)
    keyed = _from_geokeys(entries, doubles, texts).wkt if entries and (has_code or not in_wkt.wkt) else None
    in_keys = SpatialReference(keyed, heights.z_unit, heights.vertical)
    first, second = (in_keys, in_wkt) if has_code and not wkt_bit else (in_wkt, in_keys)
    remark = None
    if first.wkt and second.wkt and not agree(first.wkt, second.wkt):
        remark = (
            f"The header states both {label(first.wkt)} and {label(second.wkt)}. Its WKT bit chooses the "
            "first (else set points[N].crs)"
        )
    unit, vertical = first.z_unit or second.z_unit, first.vertical or second.vertical
    return SpatialReference(first.wkt or second.wkt, unit, vertical), remark


def agree(one: str, other: str) -> bool:
    """Whether two statements of a CRS give the same projection, in whatever unit."""
    one, other = (in_metres(wkt) if parse(wkt).is_projected else wkt for wkt in (one, other))
    return same(one, other)


def from_wkt(wkt: str) -> SpatialReference:
    """The CRS in a record or a file of WKT. It is empty if the text cannot be understood."""
    if not wkt.strip():
        return SpatialReference()
    try:
        return describe(parse(wkt))
    except CRSError:
        pass
    # Some writers nest a compound CRS wrongly, while each of its parts is sound.
    parts = []
    for keyword in ("PROJCS", "VERT_CS"):
        try:
            parts.append(describe(parse(_bracketed(wkt, keyword))))
        except CRSError:
            parts.append(SpatialReference())
    return SpatialReference(parts[0].wkt, parts[1].z_unit, parts[1].vertical)


def _bracketed(wkt: str, keyword: str) -> str:
    start, depth = wkt.find(keyword), 0
    for bracket in re.finditer(r"[\[\]]", wkt[start:] if start >= 0 else ""):
        depth += 1 if bracket.group() == "[" else -1
        if depth == 0:
            return wkt[start : start + bracket.end()]
    return ""


def _geokey_heights(values: Mapping[int, int]) -> SpatialReference:
    try:
        stated = describe(parse(f"EPSG:{values[_VERTICAL_CRS_KEY]}"))
    except (KeyError, CRSError):
        stated = SpatialReference()
    unit = LENGTH_UNITS.get(_GEOKEY_UNITS.get(values.get(_VERTICAL_UNIT_KEY, 0), ""))
    return SpatialReference(None, unit or stated.z_unit, stated.vertical)


def _from_geokeys(entries: list[tuple[int, ...]], doubles: bytes, texts: bytes) -> SpatialReference:
    """Parse GeoTIFF keys by handing them to GDAL in a one-pixel GeoTIFF, as it knows all their spellings."""
    from rasterio.errors import RasterioError
    from rasterio.io import MemoryFile

    model_key, geographic_key, method_key, projected = 1024, 2048, 3075, 1
    present = {entry[0] for entry in entries}
    if not present & {geographic_key, _PROJECTED_CRS_KEY, method_key}:
        return SpatialReference()
    if _PROJECTED_CRS_KEY in present and model_key not in present:
        entries = [(model_key, 0, 1, projected), *entries]
    directory = b"".join(struct.pack("<4H", *entry) for entry in [(1, 1, 0, len(entries)), *sorted(entries)])
    try:
        content = _one_pixel_tiff(directory, doubles, texts)
        with warnings.catch_warnings(action="ignore"), MemoryFile(content) as file, file.open() as image:
            return describe(parse(image.crs.to_wkt(version="WKT2_2019"))) if image.crs else SpatialReference()
    except (RasterioError, CRSError, UnicodeDecodeError):
        return SpatialReference()


def _one_pixel_tiff(directory: bytes, doubles: bytes, texts: bytes) -> bytes:
    text, short, double = 2, 3, 12
    numbers = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}  # size, depth, colour, where the pixel is
    tags = [struct.pack("<HHII", tag, short, 1, value) for tag, value in numbers.items()]
    body = bytes(8)
    texts = texts.rstrip(b"\0").replace(b"\0", b"|").ljust(7, b"|") + b"\0"
    for tag, kind, width, content in (
        (34735, short, 2, directory),
        (34736, double, 8, doubles.ljust(8, b"\0")),
        (34737, text, 1, texts),
    ):
        tags.append(struct.pack("<HHII", tag, kind, len(content) // width, 8 + len(body)))
        body += content + bytes(-len(content) % 8)
    return (
        b"II*\0"
        + struct.pack("<I", 8 + len(body))
        + body
        + struct.pack("<H", len(tags))
        + b"".join(tags)
        + bytes(4)
    )
