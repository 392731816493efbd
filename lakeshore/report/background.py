"""Lets the viewer lay a web map under maps in any CRS, without a projection library in the page."""

import math
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.kernels.compiling import Array

_DEGREE, _KNOTS = 6, 15  # of the polynomials, and the points along each side that they are fitted to
_LEAST_REACH = 10_000  # metres from the middle of the map
_FARTHEST_LATITUDE = 85.05  # that the web's tiles show
_HOST = re.compile(r"[A-Za-z0-9.-]+(:\d+)?")


@dataclass(frozen=True)
class Background:
    """A service of 256-pixel tiles in Web Mercator."""

    address: str  # with {z}, {x} and {y}
    credit: str = ""
    deepest: int = 19  # zoom level

    def __post_init__(self) -> None:
        parts = urlsplit(self.address)
        has_tiles = all(f"{{{key}}}" in self.address for key in "zxy")
        if not (parts.scheme in ("http", "https") and _HOST.fullmatch(parts.netloc) and has_tiles):
            raise LakeshoreError(
                "background must be True, False, or the address of web tiles, as in "
                "https://tiles.example.org/{z}/{x}/{y}.png."
            )

    @property
    def origin(self) -> str:
        return "{0.scheme}://{0.netloc}".format(urlsplit(self.address))

    def to_json(self, wkt: str, bounds: Bounds) -> dict[str, Any] | None:
        """What the page needs to place the tiles around `bounds`, or None if they do not reach it.

        One polynomial leads from the map to the web's square of side 1, and another back. Each takes its
        input as the distance from `middle` in units of `reach`, and has terms x^i × y^j with j
        running fastest.
        """
        reach = max(bounds.width, bounds.height, _LEAST_REACH)
        middle = np.array([bounds.west + bounds.east, bounds.south + bounds.north]) / 2
        along = np.cos(np.linspace(0, math.pi, _KNOTS))
        places = middle + reach * np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
        if not crs.parse(wkt).is_projected:
            return None
        longitude, latitude = crs.transformer(wkt, crs.DEGREES).transform(*places.T)
        if not (np.isfinite(longitude).all() and (np.abs(latitude) < _FARTHEST_LATITUDE).all()):
            return None
        longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180  # whole across 180°
        web = np.column_stack([longitude / 360, -np.arcsinh(np.tan(np.radians(latitude))) / math.tau]) + 0.5
        return {
            "address": self.address,
            "deepest": self.deepest,
            "toWeb": _fit(places, web),
            "toMap": _fit(web, places),
        }


# OpenStreetMap's own server refuses a page that is opened from a file or shown in a notebook.
OPEN_TOPO_MAP = Background(
    "https://a.tile.opentopomap.org/{z}/{x}/{y}.png",
    "Background: © OpenStreetMap contributors, SRTM, OpenTopoMap (CC BY-SA)",
    17,
)


def _fit(given: Array, wanted: Array) -> dict[str, Any]:
    middle, reach = (given.min(axis=0) + given.max(axis=0)) / 2, np.ptp(given, axis=0).max() / 2
    x, y = ((given - middle) / reach).T
    terms = np.polynomial.polynomial.polyvander2d(x, y, [_DEGREE, _DEGREE])
    factors = np.linalg.lstsq(terms, wanted, rcond=None)[0]
    return {"middle": middle.tolist(), "reach": reach, "degree": _DEGREE, "factors": factors.T.tolist()}
