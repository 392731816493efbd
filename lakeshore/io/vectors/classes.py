"""Class names as people type them, matched to a legend."""

from collections.abc import Mapping, Sequence

from lakeshore.errors import LakeshoreError, suggest
from lakeshore.io.tables import parse_number
from lakeshore.text import one_line, words

_FILLERS = ("or", "and")  # "water/artificial" is "Water or artificial"

Legend = Mapping[int, str]


def class_key(name: str) -> str:
    """Equal for names that differ only in case, spacing and punctuation. A number keeps its sign."""
    if (number := parse_number(name)) is not None:
        return f"{number:.15g}"
    signs = "".join(c for c in name if c in "<>≤≥+")  # "<2 m" is not ">2 m"
    return signs + "".join(word for word in words(name) if word not in _FILLERS) or name.strip().casefold()


def find_class(name: str, legend: Legend, aliases: Mapping[str, int] | None = None) -> int | None:
    """By its name, an alias, its code, or the first words of one class's name alone."""
    key = class_key(name)
    spellings = [*((own, code) for code, own in legend.items()), *(aliases or {}).items()]
    for own, code in [*spellings, *((str(code), code) for code in legend)]:
        if class_key(own) == key:
            return code
    begun = [code for code, own in legend.items() if key in _beginnings(own)]
    return begun[0] if len(begun) == 1 and parse_number(name) is None else None


def require_class(name: str, legend: Legend, place: str, aliases: Mapping[str, int] | None = None) -> int:
    if (code := find_class(name, legend, aliases)) is None:
        raise LakeshoreError(f"{place}: unknown class '{one_line(name)}'. {suggest(name, legend.values())}")
    return code


def parse_pairs(texts: Sequence[str], option: str, example: str) -> list[tuple[str, str]]:
    pairs = []
    for text in texts:
        left, _, right = (part.strip() for part in text.partition("="))
        if not (left and right):
            raise LakeshoreError(f"{option} '{text}' cannot be read. Write it as in {option} '{example}'.")
        pairs.append((left, right))
    return pairs


def _beginnings(name: str) -> list[str]:
    parts = words(name)
    return [class_key(" ".join(parts[:count])) for count in range(1, len(parts))]
