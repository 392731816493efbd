"""Prints the accuracy tables of `lakeshore train`, and draws the vertical profiles of segments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lakeshore.grid.points import Columns
from lakeshore.products.urban.echoes import ABOVE
from lakeshore.report.figures import ACCENT, INK, QUIET, SECOND, drawing
from lakeshore.report.tables import format_number, simulated_label, table_lines

_RATES = {"true_negative_rate": "TN rate", "completeness": "Completeness", "correctness": "Correctness"}
_AXES = {
    "echo_width": "Echo width",
    "amplitude": "Amplitude",
    "cross_section": "Cross section σ (m²)",
    "backscatter": "Backscatter coefficient γ",
}
_KINDS = {"First": ACCENT, "Intermediate": SECOND, "Last and single": QUIET}
_BOX_STYLE = {
    "widths": 0.7,
    "orientation": "horizontal",
    "manage_ticks": False,
    "medianprops": {"color": SECOND},
    "flierprops": {"markersize": 2, "markeredgecolor": INK},
}


class Profile(NamedTuple):
    """One segment and its echoes, from which its vertical profile is drawn."""

    id: int
    vegetation: int
    area: float
    echoes: Columns

    @property
    def title(self) -> str:
        return f"Segment {self.id}: {'vegetation' if self.vegetation else 'other'}, {self.area:g} m2"


def training_lines(record: dict[str, Any]) -> list[str]:
    """Tabulate the accuracy of every model beside the paper's, and say which model was saved."""
    labelled, model = record["vegetation"] + record["buildings"], record["model"]
    lines = [
        f"Of {record['segments']:,} segments, {record['vegetation']:,} are labelled as vegetation and "
        f"{record['buildings']:,} as buildings. {record['training']:,} trained the models.",
        f"\nOn the other {labelled - record['training']:,}{simulated_label(record)}:",
        *_table(record["validation"]),
    ]
    if record["test"]:
        lines += [f"\nOn the test run{simulated_label(record)}:", *_table(record["test"])]
    lines.append("\n'Paper' is the completeness and correctness that Höfle et al. (2012) had in Vienna.")
    if record["absent"]:
        lines.append(f"The survey lacks the features of: {', '.join(record['absent'])}.")
    return [*lines, f"Wrote {model['file']}: the {model['classifier']} on {model['features']}."]


def _table(rows: Sequence[dict[str, Any]]) -> list[str]:
    header = ("Features", "Classifier", "TP", "FP", "FN", "TN", *_RATES.values(), "Paper")
    body = (
        [
            *(row[key] for key in ("features", "classifier", "tp", "fp", "fn", "tn")),
            *(format_number(row[key], ".2f") for key in _RATES),
            " ".join(f"{value:.2f}" for value in row["paper"].values()) if row["paper"] else "",
        ]
        for row in rows
    )
    return table_lines([header, *body], left=2)


def draw_profiles(path: Path, profiles: Sequence[Profile], simulated: bool) -> None:
    """Draw a row for each segment: its echoes by height, and each attribute's box plot for every metre."""
    names = [name for name in _AXES if any(np.isfinite(item.echoes.get(name, [])).any() for item in profiles)]
    title = "Vertical profiles" + " (simulated)" * simulated
    with drawing(path, title, 4.6 + 2.6 * len(names), 0.6 + 3.4 * len(profiles)) as figure:
        grid = figure.subplots(len(profiles), 1 + len(names), sharex="col", sharey=True, squeeze=False)
        for (counts, *boxes), profile in zip(grid, profiles, strict=True):
            finite = np.isfinite(profile.echoes["height"])
            metres = np.floor(np.maximum(profile.echoes["height"][finite], 0)).astype(int)
            levels, kinds, left = np.unique(metres), profile.echoes["kind"][finite] % ABOVE, 0
            for kind, (label, colour) in enumerate(_KINDS.items()):
                number = np.bincount(metres, kinds == kind)[levels]
                counts.barh(levels + 0.5, number, 0.85, left, color=colour, label=label)
                left = left + number
            counts.set(ylabel="Height above the terrain (m)")
            counts.set_title(profile.title, loc="left")
            for axes, name in zip(boxes, names, strict=True):
                values = profile.echoes[name][finite]
                groups = [values[(metres == level) & np.isfinite(values)] for level in levels]
                if groups:
                    axes.boxplot(groups, positions=levels + 0.5, **_BOX_STYLE)
        for axes, label in zip(grid[-1], ["Echoes", *(_AXES[name] for name in names)], strict=True):
            axes.set_xlabel(label)
        grid[0, 0].legend(loc="upper right")
