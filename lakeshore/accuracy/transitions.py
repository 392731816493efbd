"""Codes the change between two class maps as transitions: what each cell was, and what it became.

This is step 7 of the fusion paper. `classes_of` picks classes from a legend by their names, such as those
that count as wetland or as trees.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.io.cube.layers import MapClass
from lakeshore.io.tables import parse_number
from lakeshore.io.vectors.classes import Legend, require_class
from lakeshore.kernels.compiling import Array
from lakeshore.text import words

NEVER, STABLE, NEW, LOST = 1, 2, 3, 4
WETLAND_CHANGES = (  # new and lost have the colours of the paper's figure 6
    MapClass(NEVER, "No wetland", "#e4e7e8"),
    MapClass(STABLE, "Stable wetland", "#7fae7a"),
    MapClass(NEW, "New wetland", "#f5c400"),
    MapClass(LOST, "Lost wetland", "#d01c8b"),
)
MOST_CLASSES = 99
_WHITE = (255, 255, 255)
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


@dataclass(frozen=True)
class Transitions:
    """The codes, legend and areas of the transitions between some classes, of which some may be wetland."""

    classes: tuple[MapClass, ...]  # with codes from 1 to MOST_CLASSES
    wetland: tuple[int, ...]

    @property
    def base(self) -> int:
        """A transition's code is `base` times the earlier class, plus the later one."""
        return 10 if max(item.code for item in self.classes) < 10 else 100

    @property
    def dtype(self) -> str:
        return "uint8" if self.base == 10 else "uint16"

    @property
    def legend(self) -> tuple[MapClass, ...]:
        """A class for each transition. What stayed is pale, and what changed has mostly its new colour."""
        return tuple(
            MapClass(self.base * old.code + new.code, f"{old.name}, unchanged", _blend(old.rgb, _WHITE, 0.75))
            if old == new
            else MapClass(
                self.base * old.code + new.code, f"{old.name} to {new.name}", _blend(new.rgb, old.rgb, 0.2)
            )
            for old, new in product(self.classes, repeat=2)
        )

    def codes(self, before: Array, after: Array) -> Array:
        """Combine two arrays of classes into transition codes. A cell with 0, no class, in either gets 0."""
        return (before.astype(self.dtype) * self.base + after.astype(self.dtype)) * (
            (before > 0) & (after > 0)
        )

    def wetland_codes(self, transitions: Array) -> Array:
        """Reduce transition codes to those of `WETLAND_CHANGES`."""
        was, stays = (np.isin(part, self.wetland) for part in np.divmod(np.arange(self.base**2), self.base))
        table = np.select([was & stays, stays, was], [STABLE, NEW, LOST], NEVER).astype(np.uint8)
        table[0] = 0
        return table[transitions]

    def figures(self, hectares: Mapping[int, float]) -> dict[str, Any]:
        """Sum up the change as JSON, given the hectares of each transition code."""
        names, found = {item.code: item.name for item in self.classes}, sorted(hectares)
        kinds = self.wetland_codes(np.array(found, np.int64)).tolist()
        rows = [
            {"code": code, "from": names[code // self.base], "to": names[code % self.base]}
            | {"hectares": round(hectares[code], 4)}
            for code in found
            if hectares[code]
        ]
        wetland = {
            name: round(sum(hectares[code] for code, k in zip(found, kinds, strict=True) if k == kind), 4)
            for name, kind in (("stable", STABLE), ("new", NEW), ("lost", LOST))
        }
        return {
            "hectares": round(sum(hectares.values()), 4),
            "changed_hectares": round(sum(hectares[c] for c in found if c // self.base != c % self.base), 4),
            "wetland": wetland if self.wetland else None,
            "transitions": rows,
        }


def transition_rows(figures: Mapping[str, Any]) -> list[list[Any]]:
    """Lay out the transitions of `Transitions.figures` as a table with a header."""
    columns = ["code", "from", "to", "hectares"]
    return [columns, *([row[name] for name in columns] for row in figures["transitions"])]


def _blend(one: tuple[int, ...], other: tuple[int, ...], share: float) -> str:
    return "#" + bytes(round(a + share * (b - a)) for a, b in zip(one, other, strict=True)).hex()


def classes_of(kind: Sequence[str], legend: Legend, given: Sequence[str] | None, key: str) -> list[int]:
    """Return the codes of the classes that are `given` by name or code. `key` names the setting in errors.

    If `given` is None, they are the classes whose name has a word of `kind`, and no negation.
    """
    if given is None:
        named = {code: set(words(name)) for code, name in legend.items()}
        spellings = {word + ending for word in kind for ending in ("", "s", "es")}
        return [code for code, terms in named.items() if terms & spellings and not terms & _NEGATIONS]
    if legend:
        return sorted({require_class(name, legend, key) for name in given})
    if any((number := parse_number(name)) is None or not number.is_integer() for name in given):
        raise LakeshoreError(f"{key}: the map has no class names. Give the classes by their codes.")
    return sorted({int(parse_number(name) or 0) for name in given})
