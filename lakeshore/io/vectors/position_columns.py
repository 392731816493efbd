"""Finds the columns of a table that hold its positions, under the names that they usually have."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from lakeshore.io.tables import find_column, split_unit
from lakeshore.text import words

SHAPES = ("wkt", "geometry", "geom", "wkt_geom")
EASTINGS, NORTHINGS = ("x", "easting", "east", "e"), ("y", "northing", "north", "n")
LONGITUDES, LATITUDES = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_BOTH = ("position", "coordinates", "location", "gps", "lat lon", "lat long")

# The words that tell the two columns of a pair apart. All else in their names must be equal.
_GRID_WORDS = (
    ("x", "y"),
    ("easting", "northing"),
    ("east", "north"),
    ("rechtswert", "hochwert"),
    ("ostwert", "nordwert"),
)
_DEGREE_WORDS = (
    *((longitude, latitude) for longitude in LONGITUDES for latitude in LATITUDES),
    ("longitud", "latitud"),
    ("longitudine", "latitudine"),
    ("lange", "breite"),
    ("langengrad", "breitengrad"),
    ("lengtegraad", "breedtegraad"),
)
# What may be joined to such a word with no space, as in xcoord, UTMX or decimalLongitude. The first wins.
_JOINED = (
    "",
    "decimal",
    "point",
    "coord",
    "coords",
    "coordinate",
    "coordinaat",
    "koordinate",
    "utm",
    "gps",
    "pos",
    "rd",
    "dd",
    "dec",
    "wgs84",
    "centroid",
    "verbatim",
)
_NO_POSITION = {"min", "max", "error", "err", "sd", "std", "sigma", "accuracy", "offset", "size", "res"}

Pair = tuple[str, str]


class PositionColumns(NamedTuple):
    """The names of the columns of each kind that a table has."""

    shape: str | None  # WKT
    grid: list[Pair]  # x and y; several if their names do not say which pair counts
    degrees: list[Pair]  # longitude and latitude, likewise
    both: str | None  # one column that may have longitude and latitude

    @classmethod
    def of(cls, header: Sequence[str]) -> "PositionColumns":
        grid = _named(header, EASTINGS, NORTHINGS) or _alike(header, _GRID_WORDS)
        grid = grid or _named(header, ["utm e"], ["utm n"])
        degrees = _named(header, LONGITUDES, LATITUDES) or _alike(header, _DEGREE_WORDS)
        return cls(find_column(header, SHAPES), grid, degrees, find_column(header, _BOTH))

    @property
    def are_certain(self) -> bool:
        return bool(self.shape or self.grid or self.degrees)


def _named(header: Sequence[str], firsts: Sequence[str], seconds: Sequence[str]) -> list[Pair]:
    first, second = find_column(header, firsts), find_column(header, seconds)
    return [(first, second)] if first and second else []


def _alike(header: Sequence[str], kinds: Sequence[Pair]) -> list[Pair]:
    """The likeliest pairs of columns whose names differ in one word of the `kinds` alone."""
    by_words = {tuple(_words(name)): name for name in header}
    spellings = {
        before + first + after: (before + second + after, rank)
        for rank, joined in enumerate(_JOINED)
        for before, after in ((joined, ""), ("", joined))
        for first, second in kinds[::-1]
        if any(before + second + after in parts for parts in by_words)
    }
    ranks: dict[Pair, int] = {}
    for parts, name in by_words.items():
        for place, word in enumerate(parts if _NO_POSITION.isdisjoint(parts) else ()):
            partner, rank = spellings.get(word, ("", 0))
            if other := by_words.get((*parts[:place], partner, *parts[place + 1 :])):
                rest = "".join([*parts[:place], *parts[place + 1 :]])
                ranks[name, other] = rank + (_JOINED.index(rest) if rest in _JOINED else len(_JOINED))
    return [pair for pair, rank in ranks.items() if rank == min(ranks.values())]


def _words(name: str) -> list[str]:
    """The words of a column's name, without accents and without a unit."""
    letters = unicodedata.normalize("NFKD", split_unit(name)[0])
    return words("".join(letter for letter in letters if not unicodedata.combining(letter)))
