"""Describes the bar charts that stand beside the report's tables. chart.html draws them in plain HTML."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from lakeshore.io.tables import parse_number

_MOST_BARS = 30


class Series(NamedTuple):
    """A value for each row of a chart, or None, with any interval."""

    name: str
    values: Sequence[float | None]
    intervals: Sequence[Sequence[float] | None] = ()


@dataclass(frozen=True)
class Chart:
    """Horizontal bars from zero: one for each label in each series."""

    labels: Sequence[str]
    series: Sequence[Series]
    unit: str  # "%" for shares of 1
    highest: float | None = None  # of the axis; by default a round number beyond all values
    colours: Sequence[str | None] = ()  # of each label, for a single series

    @classmethod
    def of_hectares(cls, table: Sequence[Sequence[str]], colours: dict[str, str]) -> "Chart | None":
        """Chart a table of classes by its column "Hectares", if it has one."""
        header, *rows = table or [[]]  # that of the changes is empty where there are none
        rows = [row for row in rows if not colours or row[0] in colours]
        if "Hectares" not in header[1:] or not 1 < len(rows) <= _MOST_BARS:
            return None
        values = [parse_number(row[header.index("Hectares")].replace(",", "")) for row in rows]
        words = [place for place, title in enumerate(header) if not place or title in ("Name", "To")]
        labels = [(" to " if "To" in header else " ").join(row[place] for place in words) for row in rows]
        return cls(
            labels, [Series("Area", values)], "ha", colours=[colours[row[0]] for row in rows if colours]
        )

    @classmethod
    def of_map(cls, entry: Mapping[str, Any]) -> "Chart":
        """Chart the hectares of one of run.json's `maps`."""
        classes = [item for item in entry["classes"] if item.get("determined", True)]
        names, areas, colours = ([item[key] for item in classes] for key in ("name", "hectares", "colour"))
        return cls(names, [Series("Area", areas)], "ha", colours=colours)

    @property
    def end(self) -> float:
        """The value at the end of the axis."""
        limits = (limits[1] for series in self.series for limits in series.intervals if limits)
        most = max([*limits, *(value or 0 for series in self.series for value in series.values), 0]) or 1
        power = 10 ** math.floor(math.log10(most))
        return (
            self.highest
            or next(step for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * power >= most) * power
        )

    @property
    def ticks(self) -> list[str]:
        """The labels at the start, the middle and the end of the axis."""
        values = (0, self.end / 2, self.end)
        return [f"{value:.0%}" if self.unit == "%" else f"{value:,.10g} {self.unit}" for value in values]
