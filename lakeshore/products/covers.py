"""Which classes of a map are wetland, and which are trees, by their names."""

from collections.abc import Sequence

from lakeshore.errors import LakeshoreError
from lakeshore.field.classes import Legend, require_class
from lakeshore.field.tables import parse_number
from lakeshore.text import words

WETLAND = (
    "wetland",
    "reed",
    "phragmites",
    "scirpus",
    "typha",
    "carex",
    "sedge",
    "marsh",
    "swamp",
    "bog",
    "fen",
)
TREES = ("tree", "forest", "woodland")
_NEGATIONS = {"no", "non", "not"}


def classes_of(kind: Sequence[str], legend: Legend, given: Sequence[str] | None, key: str) -> list[int]:
    """The codes of the `given` names or codes. Without any, those whose name has a word of `kind`."""
    if given is None:
        named = {code: set(words(name)) for code, name in legend.items()}
        spellings = {word + ending for word in kind for ending in ("", "s", "es")}
        return [code for code, own in named.items() if own & spellings and not own & _NEGATIONS]
    if legend:
        return sorted({require_class(name, legend, key) for name in given})
    if any((number := parse_number(name)) is None or not number.is_integer() for name in given):
        raise LakeshoreError(f"{key}: the map has no class names. Give the classes by their codes.")
    return sorted({int(parse_number(name) or 0) for name in given})
