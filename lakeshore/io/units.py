"""Reads the unit that a column's name or a cell states, as in "Height (cm)", "radius_m" or "54 cm"."""

import re

from lakeshore.io.tables import number_in, split_unit

_METRES = {
    metres: re.compile(spellings)
    for metres, spellings in {
        1.0: "m|met(er|re)s?",
        0.1: "dm|decimet(er|re)s?",
        0.01: "cm|centimet(er|re)s?",
        0.001: "mm|millimet(er|re)s?",
        1000.0: "km|kilomet(er|re)s?",
        0.3048: "ft|feet|foot",
        0.0254: "in|inch(es)?",
    }.items()
}
_IN_A_CELL = re.compile(r"(.*\d)\s*([a-zA-Z]+)")
_INVERSE = re.compile(r"(?:1?/|per )(\w+)|([a-z]+)\^?(?:-1|−1|⁻¹)")
_PER_CENT = ("%", "pct", "percent", "per cent")


def metres_in(unit: str) -> float | None:
    """The metres in one unit of length, or None if the text names none."""
    return next((metres for metres, name in _METRES.items() if name.fullmatch(unit.lower())), None)


def length_in(text: str, column: str, place: str) -> float:
    """A cell in metres, by its own unit or else by its column's. Errors name `place`."""
    if (found := _IN_A_CELL.fullmatch(text)) and (metres := metres_in(found[2])):
        return number_in(found[1], place) * metres
    return number_in(text, place) * (metres_in(split_unit(column)[1]) or 1)


def per_metre_in(text: str, column: str, place: str) -> float:
    """A cell of a column such as "density (1/cm)", per metre."""
    found = _INVERSE.fullmatch(split_unit(column)[1])
    return number_in(text, place) / ((found and metres_in(found[1] or found[2])) or 1)


def share_in(text: str, column: str, place: str) -> float:
    """A cell as a share of 1. It is in per cent if it has the sign, or its column's name has."""
    in_per_cent = text.endswith("%") or split_unit(column)[1] in _PER_CENT
    return number_in(text.removesuffix("%").strip(), place) / (100 if in_per_cent else 1)
