"""Decides which dates are fused, and which are classified afterwards from that result.

An output remembers both lists, so that a new image leaves the maps of the other dates as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.products.fusion.settings import KEY

FORMAT_VERSION = 1
MOST_FUSED = 8  # dates; each adds five features, and doubles the ways in which clouds can hide some
_LOOK_BACK = 4  # dates, for a cell that the nearest one did not see


@dataclass(frozen=True)
class Series:
    """The dates of a run: those that are clustered together, and those that follow from them."""

    fused: tuple[str, ...]  # by date
    followed: tuple[str, ...]  # in the order in which they came

    @classmethod
    def arrange(cls, dates: Sequence[str], asked: Sequence[str] | None, memory: Any) -> "Series":
        """Divide the dates. `asked` are those that the user wants fused, and `memory` the stored series."""
        if memory and memory.get("format_version") != FORMAT_VERSION:
            raise LakeshoreError(
                "The output holds a series of a later lakeshore. Upgrade, or give another -o."
            )
        if asked and (unknown := sorted(set(asked) - set(dates))):
            raise LakeshoreError(
                f"{KEY}.fuse: no image has the date {unknown[0]}. Choose from: {name_some(dates, 20)}."
            )
        if asked and len(set(asked)) > MOST_FUSED:
            raise LakeshoreError(
                f"{KEY}.fuse: at most {MOST_FUSED} dates can be fused. The others will follow."
            )
        earlier = memory["fused"] if memory and set(memory["fused"]) <= set(dates) else None
        fused = sorted(set(asked or earlier or sorted(dates)[:MOST_FUSED]))
        followed = memory["followed"] if fused == earlier else []
        rest = dict.fromkeys([*followed, *sorted(dates)])
        return cls(tuple(fused), tuple(date for date in rest if date in dates and date not in fused))

    @property
    def dates(self) -> tuple[str, ...]:
        """All dates, in the order in which they are classified."""
        return self.fused + self.followed

    def to_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "fused": self.fused, "followed": self.followed}


def predecessors(date: str, done: Sequence[str]) -> list[str]:
    """The classified dates that give `date` its prior, nearest first: those before it, else those after."""
    before = sorted((other for other in done if other < date), reverse=True)
    return (before or sorted(done))[:_LOOK_BACK]
