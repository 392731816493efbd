"""Change between two class maps (step 7 of the fusion paper): what each cell was, and what it became."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lakeshore.cube.layers import MapClass
from lakeshore.kernels.compiling import Array

NEVER, STABLE, NEW, LOST = 1, 2, 3, 4
WETLAND_CHANGES = (  # new and lost have the colours of the paper's figure 6
    MapClass(NEVER, "No wetland", "#e4e7e8"),
    MapClass(STABLE, "Stable wetland", "#7fae7a"),
    MapClass(NEW, "New wetland", "#f5c400"),
    MapClass(LOST, "Lost wetland", "#d01c8b"),
)
MOST_CLASSES = 99
_WHITE = (255, 255, 255)


@dataclass(frozen=True)
class Transitions:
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
        """What stayed is pale, and what changed has mostly the colour of what it became."""
        return tuple(
            MapClass(self.base * old.code + new.code, f"{old.name}, unchanged", _blend(old.rgb, _WHITE, 0.75))
            if old == new
            else MapClass(
                self.base * old.code + new.code, f"{old.name} to {new.name}", _blend(new.rgb, old.rgb, 0.2)
            )
            for old, new in product(self.classes, repeat=2)
        )

    def codes(self, before: Array, after: Array) -> Array:
        """0 where either map has no class, as here and in the maps."""
        return (before.astype(self.dtype) * self.base + after.astype(self.dtype)) * (
            (before > 0) & (after > 0)
        )

    def wetland_codes(self, transitions: Array) -> Array:
        was, stays = (np.isin(part, self.wetland) for part in np.divmod(np.arange(self.base**2), self.base))
        table = np.select([was & stays, stays, was], [STABLE, NEW, LOST], NEVER).astype(np.uint8)
        table[0] = 0
        return table[transitions]

    def figures(self, hectares: Mapping[int, float]) -> dict[str, Any]:
        """From the hectares of each transition."""
        names, found = {item.code: item.name for item in self.classes}, sorted(hectares)
        kinds = self.wetland_codes(np.array(found, np.int64)).tolist()
        rows = [
            {"code": code, "from": names[code // self.base], "to": names[code % self.base]}
            | {"hectares": round(hectares[code], 4)}
            for code in found
            if hectares[code]
        ]
        wetland = {
            name: round(sum(hectares[code] for code, own in zip(found, kinds, strict=True) if own == kind), 4)
            for name, kind in (("stable", STABLE), ("new", NEW), ("lost", LOST))
        }
        return {
            "hectares": round(sum(hectares.values()), 4),
            "changed_hectares": round(sum(hectares[c] for c in found if c // self.base != c % self.base), 4),
            "wetland": wetland if self.wetland else None,
            "transitions": rows,
        }


def transition_rows(figures: Mapping[str, Any]) -> list[list[Any]]:
    columns = ["code", "from", "to", "hectares"]
    return [columns, *([row[name] for name in columns] for row in figures["transitions"])]


def _blend(one: tuple[int, ...], other: tuple[int, ...], share: float) -> str:
    return "#" + bytes(round(a + share * (b - a)) for a, b in zip(one, other, strict=True)).hex()
