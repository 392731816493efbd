"""Names each cluster as water, wetland, trees or other land, from its spectrum and from the prior map.

The prior map is a class map, by default the lidar's. Training polygons and the catalog's `names` overrule
what is decided here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.io.cube.layers import MapClass, default_colour
from lakeshore.io.vectors.classes import class_key, find_class
from lakeshore.text import one_line

WATER = MapClass(1, "Water", "#a9cbe8")
WETLAND = MapClass(2, "Wetland", "#62b357")
TREES = MapClass(3, "Trees", "#1f4d2b")
OTHER = MapClass(4, "Other land", "#e3cf9b")
COVERS = (WATER, WETLAND, TREES, OTHER)
BARE = 0.1  # NDVI, below which a surface has no green plants
GREEN = 0.3  # NDVI, above which they cover it
DARK = 0.5  # of the brightest cluster's near infrared; water is darker
SHADED = 1.2  # times the visible brightness of the darkest green cluster; crowns are no brighter
MOSTLY = 0.5
_ALIASES = {"tree": TREES.code, "trees/shrubs": TREES.code, "other lands": OTHER.code}


@dataclass(frozen=True)
class Evidence:
    """What is known of one cluster, from which it is named.

    `nir` and `visible` are shares of the brightest cluster's value, averaged over the dates.
    """

    ndvi: list[float]  # on each fused date that saw it
    nir: float
    visible: float
    wetland: float | None  # the share of the cluster that is wetland in the prior map, if that says enough
    trees: float | None
    flooded: bool = False  # dark in the near infrared and with an NDVI below 0, on some date
    water: float | None = None  # its shares in the lidar's land cover
    buildings: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "ndvi": self.ndvi,
            "nir": self.nir,
            "visible": self.visible,
            "wetland": self.wetland,
            "trees": self.trees,
            "flooded": self.flooded,
            "water": self.water,
            "buildings": self.buildings,
        }


def name_cluster(cluster: Evidence, clusters: Sequence[Evidence]) -> tuple[MapClass, str]:
    """Return the land cover of a cluster, and the reason for it. `clusters` are all that have cells.

    Spectra alone cannot tell wetland from other plants, so only the prior map gives that name.
    """
    if (cluster.buildings or 0) > MOSTLY:  # a dark roof looks like water
        return OTHER, "mostly buildings in the land cover"
    if (cluster.water or 0) > MOSTLY and max(cluster.ndvi) < GREEN:  # and muddy water like soil
        return WATER, "mostly water in the land cover, and green on no date"
    if cluster.nir < DARK and np.mean(cluster.ndvi) < BARE:
        return WATER, "dark in the near infrared, and not green"
    if cluster.flooded:
        return WATER, "water on some dates, and not used on the others"
    if max(cluster.ndvi) < BARE:  # lidar takes fences, cars and roofs for plants
        return OTHER, "bare on every date"
    if cluster.wetland is not None:
        rest = 1 - cluster.wetland - (cluster.trees or 0)
        if cluster.wetland > max(cluster.trees or 0, rest):
            return WETLAND, "mostly wetland in the prior map"
        if cluster.trees is not None and cluster.trees > rest:
            return TREES, "mostly trees in the prior map"
        if cluster.trees is not None:
            return OTHER, "mostly neither wetland nor trees in the prior map"
    if max(cluster.ndvi) < GREEN:
        return OTHER, "green on no date"
    darkest = min(other.visible for other in clusters if max(other.ndvi) >= GREEN)
    if cluster.visible <= SHADED * darkest:
        return TREES, "among the darkest of the green clusters"
    return OTHER, "green, and brighter than trees"


def legend_for(names: Sequence[str]) -> tuple[tuple[MapClass, ...], list[int]]:
    """Return the legend of the four COVERS and any other names given, and the code of each name."""
    standard = {item.code: item.name for item in COVERS}
    added: dict[str, MapClass] = {}
    codes = []
    for name in names:
        code = None if name.isdecimal() else find_class(name, standard, _ALIASES)
        if code is None and class_key(name) not in added:
            added[class_key(name)] = MapClass(
                len(COVERS) + len(added) + 1, one_line(name), default_colour(len(added) + 2)
            )
        codes.append(code or added[class_key(name)].code)
    return (*COVERS, *added.values()), codes


def cluster_legend(names: Mapping[int, str]) -> tuple[MapClass, ...]:
    """Make a legend that gives each cluster a colour."""
    return tuple(MapClass(code, name, default_colour(code - 1)) for code, name in names.items())
