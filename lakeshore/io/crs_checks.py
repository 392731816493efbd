"""Checks coordinates against their CRS: whether they can lie in it, and whether it keeps lengths true."""

import math
from collections.abc import Iterator
from functools import lru_cache

import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.crs.coordinate_operation import UTMConversion
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs

_NEAR, _NEAR_A_ZONE = 150, 750  # km outside an area of use; countries stretch one zone far east and west
_MOST_STRETCH = 0.025  # the share by which a projection may misstate an area; twice as much for a length
_KM_A_DEGREE = 111.2
_ZONE = 1_000_000  # metres that each unit of a zone's number adds to an easting

Position = tuple[float, float]


def degrees_mismatch(wkt: str, bounds: Bounds, count: int) -> str | None:
    """Say so if coordinates are degrees and their CRS is projected, or the other way round."""
    like_degrees = max(abs(bounds.west), abs(bounds.east)) <= 360 and max(-bounds.south, bounds.north) <= 90
    if not crs.parse(wkt).is_projected:
        if like_degrees:
            return None
        swapped = max(-bounds.west, bounds.east) <= 90 and max(-bounds.south, bounds.north) <= 180
        return "seem to have latitude and longitude swapped" if swapped else "are not degrees"
    crowded = count > 100 and 0 < bounds.width * bounds.height < min(count / 10_000, 1)
    return "look like degrees" if like_degrees and crowded else None


def outside_cause(wkt: str, x: float, y: float) -> str | None:
    """None if a position can lie in a projected CRS, and else the likely cause and its cure."""
    if can_lie_in(wkt, x, y):
        return None
    for cause, position in _corrections(wkt, x, y):
        if _lies_in(wkt, position, 20, 100):
            other = _crs_for(wkt, (x, y), position)
            return f"They {cause}: set points[N].crs to {other or 'the CRS that they are in'}"
    return "Set points[N].crs to the CRS that they are in"


def can_lie_in(wkt: str, x: float, y: float) -> bool:
    return _lies_in(wkt, (x, y), _NEAR, _NEAR_A_ZONE)


def is_on_earth(wkt: str, x: float, y: float) -> bool:
    """Whether a position in a projected CRS has a longitude and a latitude."""
    return all(map(math.isfinite, _degrees(wkt, (x, y))))


def true_scale_crs(wkt: str, x: float, y: float) -> tuple[str, float]:
    """Return a projected CRS in metres as it is, or the UTM zone of (x, y) if its scale there is far from 1.

    The number is the factor by which the given CRS misstates areas.
    """
    corners = [_degrees(wkt, (x + east, y + north)) for east, north in ((0, 0), (100, 0), (0, 100))]
    geod = crs.parse(wkt).get_geod()
    if not geod or not all(math.isfinite(value) for corner in corners for value in corner):
        return wkt, 1.0
    (first, _, across), (second, _, along) = (geod.inv(*corners[0], *corner) for corner in corners[1:])
    area = across * along * abs(math.sin(math.radians(first - second))) / 100**2
    lengths = max(abs(across / 100 - 1), abs(along / 100 - 1))
    if not area > 0 or (abs(area - 1) <= _MOST_STRETCH and lengths <= 2 * _MOST_STRETCH):
        return wkt, 1.0
    longitude, latitude = corners[0]
    zone, base = _utm_zone(longitude), crs.parse(wkt).geodetic_crs
    if base is None or crs.parse(wkt).is_bound or base.to_epsg() == 4326:
        return wgs84_utm(longitude, latitude), 1 / area
    side = "N" if latitude >= 0 else "S"
    utm = pyproj.crs.ProjectedCRS(
        UTMConversion(str(zone), side), f"{base.name} / UTM zone {zone}{side}", geodetic_crs=base
    )
    return crs.registered(utm).to_wkt(), 1 / area


def wgs84_utm(longitude: float, latitude: float) -> str:
    """The WKT of the UTM zone of a place, on WGS 84."""
    return crs.horizontal(f"EPSG:{(32600 if latitude >= 0 else 32700) + _utm_zone(longitude)}")


def _utm_zone(longitude: float) -> int:
    return int((longitude + 180) // 6 % 60) + 1


def _corrections(wkt: str, x: float, y: float) -> Iterator[tuple[str, Position]]:
    if _ZONE < x < 100 * _ZONE and _is_zone(wkt):
        yield f"seem to carry the zone number {x // _ZONE:.0f} before the easting", (x % _ZONE, y)
    if crs.xy_unit(wkt) == 1:
        yield "look like feet", (x * crs.LENGTH_UNITS["us-foot"], y * crs.LENGTH_UNITS["us-foot"])
    else:
        yield "look like metres, not feet", (x / crs.xy_unit(wkt), y / crs.xy_unit(wkt))
    if 0 < x < _ZONE and (prefix := _false_easting(wkt) // _ZONE * _ZONE) and _is_zone(wkt):
        yield "seem to lack the zone number before the easting", (x + prefix, y)
    yield "seem to have their axes swapped, x for y", (y, x)


def _lies_in(wkt: str, position: Position, margin: float, margin_of_zone: float) -> bool:
    """Whether a position lies within `margin` km of the CRS's area of use. Without one, in the world."""
    if (projection := _projection(wkt)) is None:
        return True
    longitude, latitude = _degrees(wkt, position)
    if not (math.isfinite(longitude) and math.isfinite(latitude)):
        return False
    if math.dist(projection.transform(longitude, latitude), position) > 1000:
        return False  # it has wrapped around the globe
    if (area := crs.without_shift(crs.parse(wkt)).area_of_use) is None:
        return True
    beyond = (longitude - area.west) % 360 - ((area.east - area.west) % 360 or 360)
    across = max(min(beyond, (area.west - longitude) % 360), 0) * math.cos(math.radians(latitude))
    along = max(area.south - latitude, latitude - area.north, 0)
    return (
        across * _KM_A_DEGREE <= (margin_of_zone if _is_zone(wkt) else margin)
        and along * _KM_A_DEGREE <= margin
    )


def _degrees(wkt: str, position: Position) -> Position:
    projection = _projection(wkt)
    return projection.transform(*position, direction="INVERSE") if projection else (math.inf, math.inf)


@lru_cache(maxsize=64)
def _projection(wkt: str) -> pyproj.Transformer | None:
    """The transformer from degrees east of Greenwich to a CRS, or None if PROJ cannot compute it.

    The degrees are on the CRS's own datum where possible, which spares PROJ its search for a shift.
    """
    system = crs.without_shift(crs.parse(wkt))
    base = system.geodetic_crs
    usual = base and base.prime_meridian and not base.prime_meridian.longitude
    usual = usual and base and base.axis_info[0].unit_name.lower() == "degree"
    try:
        return pyproj.Transformer.from_crs(base if usual else crs.DEGREES, system, always_xy=True)
    except ProjError:
        return None


@lru_cache(maxsize=64)
def _is_zone(wkt: str) -> bool:
    operation = crs.without_shift(crs.parse(wkt)).coordinate_operation
    return bool(operation and operation.method_name == "Transverse Mercator" and crs.xy_unit(wkt) == 1)


def _false_easting(wkt: str) -> float:
    operation = crs.without_shift(crs.parse(wkt)).coordinate_operation
    parameters = operation.params if operation else ()
    return next((float(item.value) for item in parameters if item.name == "False easting"), 0.0)


def _crs_for(wkt: str, stated: Position, corrected: Position) -> str | None:
    """The label of an EPSG CRS on the same datum that puts the `stated` position where the `corrected` is."""
    place, base = _degrees(wkt, corrected), crs.parse(wkt).geodetic_crs
    around = AreaOfInterest(place[0] - 0.5, place[1] - 0.5, place[0] + 0.5, place[1] + 0.5)
    for about in query_crs_info("EPSG", [PJType.PROJECTED_CRS], around):
        code = f"EPSG:{about.code}"
        if (
            base
            and about.name.startswith(f"{base.name} /")
            and math.dist(_degrees(code, stated), place) < 1e-3
        ):
            return f"{code} ({about.name})"
    return None
