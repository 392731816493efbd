"""Coordinate reference systems (CRS): reading them from LAS records or user input, and comparing them.

It also gives their units, their names for messages, and transformers between them.
"""

import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyproj
from pyproj.exceptions import CRSError, ProjError

from lakeshore.errors import LakeshoreError

DEGREES = "EPSG:4326"
LENGTH_UNITS = {"metre": 1.0, "foot": 0.3048, "us-foot": 1200 / 3937}
_GEOKEY_UNITS = {9001: "metre", 9002: "foot", 9003: "us-foot"}
_VERTICAL_CRS_KEY, _VERTICAL_UNIT_KEY = 4096, 4099


@dataclass(frozen=True)
class SpatialReference:
    """A source's horizontal CRS and unit of height. Either is None when it is not stated."""

    wkt: str | None = None  # the horizontal CRS
    z_unit: float | None = None  # metres for one unit of height

    def to_json(self) -> dict[str, Any]:
        return {"wkt": self.wkt, "z_unit": self.z_unit}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "SpatialReference":
        return cls(wkt=stored["wkt"], z_unit=stored["z_unit"])


@lru_cache(maxsize=64)
def parse(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=64)
def from_user(text: str) -> SpatialReference:
    """Parse a CRS that a user typed: an EPSG code, WKT or a PROJ string."""
    try:
        reference = _describe(parse(text))
    except CRSError:
        reference = SpatialReference()
    if reference.wkt is None:
        raise LakeshoreError(
            f"'{text[:80]}' is not a known horizontal CRS. Give a code such as EPSG:28992, or WKT."
        )
    return reference


def horizontal(text: str) -> str:
    """The WKT of the horizontal part of a CRS that a user typed."""
    return str(from_user(text).wkt)


@lru_cache(maxsize=64)
def from_records(wkt: str, keys: bytes, doubles: bytes, texts: bytes) -> SpatialReference:
    """The CRS in a file's WKT record, completed by its GeoTIFF keys."""
    stated = _from_wkt(wkt)
    entries = [entry for entry in struct.iter_unpack("<4H", keys[8 : len(keys) // 8 * 8]) if entry[0]]
    if stated.wkt is None and entries:
        stated = SpatialReference(_from_geokeys(entries, doubles, texts).wkt, stated.z_unit)
    return SpatialReference(stated.wkt, stated.z_unit or _geokey_z_unit(entries))


def xy_unit(wkt: str) -> float:
    """Metres for one horizontal unit of a projected CRS."""
    return parse(wkt).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def in_metres(wkt: str) -> str:
    """The same projection with its axes in metres."""
    if xy_unit(wkt) == 1:
        return wkt
    content = parse(wkt).to_json_dict()
    for key in ("id", "ids", "usages", "scope", "area", "bbox", "remarks"):
        content.pop(key, None)
    content["name"] += " (in metres)"
    for axis in content["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return _registered(pyproj.CRS.from_json_dict(content)).to_wkt()


@lru_cache(maxsize=256)
def same(one: str, other: str) -> bool:
    """Whether two CRSs are equivalent, whatever their spelling and order of axes."""
    return one == other or parse(one).equals(parse(other), ignore_axis_order=True)


@lru_cache(maxsize=64)
def label(wkt: str) -> str:
    """A CRS's name, with its code when it has one."""
    crs = parse(wkt)
    code = crs.to_json_dict().get("id")
    return f"{code['authority']}:{code['code']} ({crs.name})" if code else crs.name


@lru_cache(maxsize=16)
def transformer(source: str, target: str) -> pyproj.Transformer:
    """A cached transformer that takes and gives x (or longitude) first."""
    try:
        return pyproj.Transformer.from_crs(parse(source), parse(target), always_xy=True)
    except ProjError:
        raise LakeshoreError(
            f"PROJ knows no way from {label(source)} to {label(target)}. Check both."
        ) from None


def _describe(crs: pyproj.CRS) -> SpatialReference:
    heights = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    if crs.is_bound and crs.source_crs is not None:
        crs = crs.source_crs
    wkt = _registered(crs.to_2d()).to_wkt() if crs.is_projected or crs.is_geographic else None
    return SpatialReference(wkt, heights[0] if heights else None)


def _registered(crs: pyproj.CRS) -> pyproj.CRS:
    """The EPSG's own definition of an equivalent CRS, so that two spellings compare equal."""
    code = crs.to_epsg(min_confidence=70)
    return pyproj.CRS.from_epsg(code) if code else crs


def _from_wkt(wkt: str) -> SpatialReference:
    if not wkt.strip():
        return SpatialReference()
    try:
        return _describe(parse(wkt))
    except CRSError:
        pass
    # Some writers nest a compound CRS wrongly, while each of its parts is sound.
    parts = []
    for keyword in ("PROJCS", "VERT_CS"):
        try:
            parts.append(_describe(parse(_bracketed(wkt, keyword))))
        except CRSError:
            parts.append(SpatialReference())
    return SpatialReference(parts[0].wkt, parts[1].z_unit)


def _bracketed(wkt: str, keyword: str) -> str:
    start, depth = wkt.find(keyword), 0
    for bracket in re.finditer(r"[\[\]]", wkt[start:] if start >= 0 else ""):
        depth += 1 if bracket.group() == "[" else -1
        if depth == 0:
            return wkt[start : start + bracket.end()]
    return ""


def _geokey_z_unit(entries: list[tuple[int, ...]]) -> float | None:
    values = {key: value for key, location, _, value in entries if location == 0}
    if values.get(_VERTICAL_UNIT_KEY) in _GEOKEY_UNITS:
        return LENGTH_UNITS[_GEOKEY_UNITS[values[_VERTICAL_UNIT_KEY]]]
    try:
        return _describe(parse(f"EPSG:{values[_VERTICAL_CRS_KEY]}")).z_unit
    except (KeyError, CRSError):
        return None


def _from_geokeys(entries: list[tuple[int, ...]], doubles: bytes, texts: bytes) -> SpatialReference:
    """Parse GeoTIFF keys by handing them to GDAL in a one-pixel GeoTIFF, as it knows all their spellings."""
    from rasterio.errors import RasterioError
    from rasterio.io import MemoryFile

    model_key, geographic_key, projection_key, method_key, projected = 1024, 2048, 3072, 3075, 1
    present = {entry[0] for entry in entries}
    if not present & {geographic_key, projection_key, method_key}:
        return SpatialReference()
    if projection_key in present and model_key not in present:
        entries = [(model_key, 0, 1, projected), *entries]
    directory = b"".join(struct.pack("<4H", *entry) for entry in [(1, 1, 0, len(entries)), *sorted(entries)])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with MemoryFile(_one_pixel_tiff(directory, doubles, texts)) as file, file.open() as image:
                return (
                    _describe(parse(image.crs.to_wkt(version="WKT2_2019")))
                    if image.crs
                    else SpatialReference()
                )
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
