"""Coordinate reference systems (CRS): reading them from text, and comparing them.

It also gives their units, their names for messages, and transformers between them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pyproj
from pyproj.exceptions import CRSError, ProjError

from lakeshore.errors import LakeshoreError
from lakeshore.text import one_line

DEGREES = "EPSG:4326"
LENGTH_UNITS = {"metre": 1.0, "foot": 0.3048, "us-foot": 1200 / 3937}
METRES_IN_A_DEGREE = 111_320  # along a meridian, roughly
_SAME_PLACE = 2.0  # metres within which a stated datum shift agrees with PROJ's
_UNNAMED = re.compile(r"(?i)(d_)?(unknown|unnamed|not.specified|user.defined|undefined)")


@dataclass(frozen=True)
class SpatialReference:
    """A source's horizontal CRS, unit of height and height system. Each is None when it is not stated."""

    wkt: str | None = None  # the horizontal CRS
    z_unit: float | None = None  # metres for one unit of height
    vertical: str | None = None  # the name of the vertical datum

    def to_json(self) -> dict[str, Any]:
        return {"wkt": self.wkt, "z_unit": self.z_unit, "vertical": self.vertical}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "SpatialReference":
        return cls(wkt=stored["wkt"], z_unit=stored["z_unit"], vertical=stored["vertical"])


@lru_cache(maxsize=64)
def parse(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=64)
def from_user(text: str) -> SpatialReference:
    """Parse a CRS that a user typed: an EPSG code, WKT or a PROJ string."""
    try:
        reference = describe(parse(text))
    except CRSError:
        reference = SpatialReference()
    if reference.wkt is None:
        raise LakeshoreError(
            f"'{one_line(text)[:80]}' is not a known horizontal CRS. Give a code such as EPSG:28992, or WKT."
        )
    return reference


def horizontal(text: str) -> str:
    """The WKT of the horizontal part of a CRS that a user typed."""
    return str(from_user(text).wkt)


def xy_unit(wkt: str) -> float:
    """Metres for one horizontal unit of a projected CRS."""
    return parse(wkt).axis_info[0].unit_conversion_factor


def rough_unit(wkt: str) -> float:
    """As `xy_unit`, but a degree counts as `METRES_IN_A_DEGREE`."""
    return xy_unit(wkt) if parse(wkt).is_projected else METRES_IN_A_DEGREE


@lru_cache(maxsize=64)
def in_metres(wkt: str) -> str:
    """The same projection with its axes in metres."""
    if xy_unit(wkt) == 1:
        return wkt
    whole = parse(wkt).to_json_dict()
    content = whole.get("source_crs", whole)  # which lies inside one with a datum shift
    for key in ("id", "ids", "usages", "scope", "area", "bbox", "remarks"):
        content.pop(key, None)
    content["name"] += " (in metres)"
    for axis in content["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return registered(pyproj.CRS.from_json_dict(whole)).to_wkt()


@lru_cache(maxsize=256)
def same(one: str, other: str) -> bool:
    """Whether two CRSs are equivalent, whatever their spelling and order of axes."""
    if one == other:
        return True
    first, second = parse(one), parse(other)
    if (
        first.is_bound != second.is_bound
        and has_datum(without_shift(first))
        and has_datum(without_shift(second))
    ):
        first, second = without_shift(first), without_shift(second)  # only one spells out its datum's shift
    return first.equals(second, ignore_axis_order=True)


def needs_reprojection(wkt: str, target: str) -> bool:
    """Whether a CRS differs from `target`, which is in metres, by more than its unit."""
    return not (parse(wkt).is_projected and same(in_metres(wkt), target))


def without_shift(crs: pyproj.CRS) -> pyproj.CRS:
    """The CRS without the TOWGS84 shift that may come with it."""
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def has_datum(crs: pyproj.CRS) -> bool:
    """Whether a CRS names its datum or gives its shift. An ellipsoid alone does not say where it lies."""
    return crs.is_bound or bool(crs.datum and not _UNNAMED.match(crs.datum.name))


@lru_cache(maxsize=64)
def short_text(wkt: str) -> str:
    """The EPSG code of a CRS that is exactly a registered one, and else its WKT."""
    code = parse(wkt).to_epsg(min_confidence=100)
    return f"EPSG:{code}" if code else wkt


def label(wkt: str) -> str:
    """A CRS's name, with its code when it has one."""
    crs = without_shift(parse(wkt))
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


def describe(crs: pyproj.CRS) -> SpatialReference:
    """Split a CRS into its horizontal part, with any datum shift, and what it says of heights."""
    heights = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    crs, *others = crs.sub_crs_list or [crs]
    datums = [without_shift(part).datum for part in (crs, *others) if part.is_vertical]
    names = [datum.name for datum in datums if datum and not _UNNAMED.match(datum.name)]
    wkt = registered(crs.to_2d()).to_wkt() if crs.is_projected or crs.is_geographic else None
    return SpatialReference(wkt, heights[0] if heights else None, names[0] if names else None)


def registered(crs: pyproj.CRS) -> pyproj.CRS:
    """The EPSG's own definition of the same CRS, so that two spellings compare equal, or else `crs` itself.

    PROJ matches an unnamed datum with any on its ellipsoid, so a match counts only if `crs` names its datum
    or the code. A stated shift stays, unless PROJ's own for that datum agrees with it.
    """
    plain = without_shift(crs)
    if (code := plain.to_epsg(min_confidence=70)) is None:
        return crs
    known, stated = pyproj.CRS.from_epsg(code), plain.to_json_dict().get("id", {}).get("code")
    if not (has_datum(plain) or code == stated or plain.name == f"EPSG:{code}"):
        return crs
    return crs if crs.is_bound and _shift_between(crs, known) > _SAME_PLACE else known


def _shift_between(bound: pyproj.CRS, known: pyproj.CRS) -> float:
    """The metres by which two definitions of one CRS disagree in the middle of its area of use."""
    area = known.area_of_use
    middle = (area.west, area.south) if area else (0.0, 0.0)
    if area and area.west < area.east:
        middle = (area.west + area.east) / 2, (area.south + area.north) / 2
    place = pyproj.Transformer.from_crs(DEGREES, known, always_xy=True).transform(*middle)
    again = pyproj.Transformer.from_crs(bound, DEGREES, always_xy=True).transform(*place)
    return pyproj.Geod(ellps="WGS84").inv(*middle, *again)[2]
