"""Matches class names, as people type them, to the classes of a legend."""

import re
from collections.abc import Mapping, Sequence

from lakeshore.errors import LakeshoreError, suggest
from lakeshore.io.tables import parse_number
from lakeshore.text import one_line, words

_FILLERS = ("or", "and")  # "water/artificial" is "Water or artificial"
_SYNONYMS = {"wateropenlandbuilding": "waterartificial"}  # class 1 in the two presets of wetland rules
_LISTED = re.compile(r", | or | and ")

Legend = Mapping[int, str]


def class_key(name: str) -> str:
    """A key equal for names that differ only in case, spacing and punctuation. A number keeps its sign."""
    if (number := parse_number(name)) is not None:
        return f"{number:.15g}"
    signs = "".join(c for c in name if c in "<>≤≥+")  # "<2 m" is not ">2 m"
    key = signs + "".join(word for word in words(name) if word not in _FILLERS) or name.strip().casefold()
    return _SYNONYMS.get(key, key)


def find_class(name: str, legend: Legend, aliases: Mapping[str, int] | None = None) -> int | None:
    """Find a class's code by its name, an alias, its code, or first words that no other class begins with."""
    key = class_key(name)
    spellings = [*((text, code) for code, text in legend.items()), *(aliases or {}).items()]
    for text, code in [*spellings, *((str(code), code) for code in legend)]:
        if class_key(text) == key:
            return code
    begun = [code for code, text in legend.items() if key in _beginnings(text)]
    return begun[0] if len(begun) == 1 and parse_number(name) is None else None


def find_typed_class(name: str, legend: Legend, aliases: Mapping[str, int] | None = None) -> int | None:
    """As `find_class`, but also by a plural or a singular, or by one part of a name such as "A, B or C"."""
    if (code := find_class(name, legend, aliases)) is not None or parse_number(name) is not None:
        return code
    key = class_key(name).removesuffix("s")
    for spellings in (lambda text: [text], _LISTED.split):
        codes = [
            code
            for code, text in legend.items()
            if any(class_key(part).removesuffix("s") == key for part in spellings(text))
        ]
        if codes:
            return codes[0] if len(codes) == 1 else None
    return None


def require_class(name: str, legend: Legend, place: str, aliases: Mapping[str, int] | None = None) -> int:
    """As `find_class`, but raise an error that names `place` if there is no such class."""
    if (code := find_class(name, legend, aliases)) is None:
        raise LakeshoreError(f"{place}: unknown class '{one_line(name)}'. {suggest(name, legend.values())}")
    return code


def parse_pairs(texts: Sequence[str], option: str, example: str) -> list[tuple[str, str]]:
    """Split each LEFT=RIGHT that was given to a command-line option. LEFT may hold >= or <=."""
    pairs = []
    for text in texts:
        found = re.fullmatch(r"(.*?)(?<![<>])=(.*)", text, re.DOTALL)
        left, right = map(str.strip, found.groups() if found else text.partition("=")[::2])
        if not (left and right):
            raise LakeshoreError(f"{option} '{text}' cannot be read. Write it as in {option} '{example}'.")
        pairs.append((left, right))
    return pairs


def _beginnings(name: str) -> list[str]:
    parts = words(name)
    return [class_key(" ".join(parts[:count])) for count in range(1, len(parts))]
