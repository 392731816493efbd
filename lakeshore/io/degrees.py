"""Parses longitudes and latitudes as people and receivers write them: 46.75, 46°44'50"N or N 46 44.83."""

import re
from typing import Literal, NamedTuple

Axis = Literal["longitude", "latitude"]

_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEWZ]|north|south|east|west)?\s*(?P<sign>[-−–+])?\s*
    (?P<degrees>{_NUMBER})\s*(?:[°º˚*:]|d(?:eg(?:rees)?)?\.?)?
    (?:[\s-]*(?<![\d.,])(?P<minutes>{_NUMBER})\s*(?:['′’‘´`:]|(?P<lettered>m)(?:in)?\.?)?
        (?:[\s-]*(?<![\d.,])(?P<seconds>{_NUMBER})\s*(?:["″”“]|['′’´`]{{2}}|sec\.?|(?(lettered)(?-i:s)|))?)?
    )?\s*(?P<after>[NSEWZ]|north|south|east|west)?""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_AXES: dict[str, Axis] = {
    "N": "latitude",
    "S": "latitude",
    "Z": "latitude",
    "E": "longitude",
    "W": "longitude",
}
_NEGATIVE = "SZW"  # Z is the Dutch south


class Angle(NamedTuple):
    degrees: float
    axis: Axis | None  # as its letter says
    step: float  # degrees of its last digit


def parse_angle(text: str) -> Angle | None:
    """Parse degrees with any minutes and seconds. The letter O is refused: it is east or west by language."""
    found = _ANGLE.fullmatch(" ".join(text.split()))
    if not found or (found["before"] and found["after"]):
        return None
    letter = (found["before"] or found["after"] or "")[:1].upper()
    texts = [part.replace(",", ".") for part in found.group("degrees", "minutes", "seconds") if part]
    parts, is_minus = list(map(float, texts)), found["sign"] not in (None, "+")
    if letter and len(parts) == 1 and len(texts[0].partition(".")[0]) in (4, 5):  # NMEA's ddmm.mmm
        parts = list(divmod(parts[0], 100))
    if any(part >= 60 for part in parts[1:]) or any("." in part for part in texts[:-1]):
        return None
    if is_minus and letter and letter not in _NEGATIVE:
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    step = 10.0 ** -len(texts[-1].partition(".")[2]) / 60 ** (len(parts) - 1)
    return Angle(
        -degrees if is_minus or (letter and letter in _NEGATIVE) else degrees, _AXES.get(letter), step
    )


def parse_position(text: str) -> tuple[Angle, Angle] | None:
    """The longitude and latitude in one text. Both need their letter, since either may come first."""
    for gap in re.finditer(r"\s*[;/]\s*|,?\s+|,|(?<=[NSEW])(?=\d)|(?=[NSEW]\s*\d)", text):
        pair = parse_angle(text[: gap.start()]), parse_angle(text[gap.end() :])
        by_axis = {angle.axis: angle for angle in pair if angle}
        if by_axis.keys() == {"longitude", "latitude"}:
            return by_axis["longitude"], by_axis["latitude"]
    return None
