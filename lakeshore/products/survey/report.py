"""The report's section on the quality of the survey: its faults, removed points, density and strips."""

from pathlib import Path
from typing import Any

from lakeshore.report.overlays import read_views, sites_of
from lakeshore.report.pictures import DIFFERENCE, ramp_overlay
from lakeshore.report.tables import ReportSection, Table

_LEAST_REACH = 0.2  # metres; the colour ramp reaches at least this far, so that good strips look pale
_STRIP_FIGURES = {"median": "Median difference", "percentile_95": "95% are within", "largest": "Largest"}


def sections(summary: dict[str, Any], folder: Path) -> list[ReportSection]:
    quality, strips = summary.get("survey_quality"), summary["strip_quality"]
    if not (quality or summary["strips_compared"]):
        return []
    sentences, tables, overlays = [], [], []
    if quality:
        sentences, tables = _sentences(quality), [_counts(quality, summary["points_mapped"])]
    if density := summary.get("point_density"):
        sentences.append(
            "Half of the land has over {median:g} points/m², and nine tenths have {percentile_5:g} to "
            "{percentile_95:g} ({file}). The maps are least sure where the points are few.".format(**density)
        )
        if (folder / density["file"]).exists():
            views = read_views(folder / density["file"], sites_of(summary))
            overlays.append(ramp_overlay("Point density", views, "/m²"))
    if strips:
        sentences.append(
            f"{strips['file']} has the height of the later strip above the earlier, where both meet a smooth "
            "surface. The classes do not depend on it, since no cell mixes strips."
        )
        figures = ([name, f"{strips[key]:.2f} m"] for key, name in _STRIP_FIGURES.items())
        tables.append([["Strip quality", f"On {strips['hectares']:,.2f} ha"], *figures])
        if (folder / strips["file"]).exists():
            views = read_views(folder / strips["file"], sites_of(summary))
            reach = max(strips["percentile_95"], _LEAST_REACH)
            overlays.append(
                ramp_overlay(
                    "Height difference between strips (later minus earlier)", views, "m", DIFFERENCE, reach
                )
            )
    elif summary["strips_compared"]:
        sentences.append("No two strips overlap on a smooth surface, so their heights were not compared.")
    findings = quality["findings"] if quality else []
    return [
        ReportSection("Survey quality", " ".join(sentences), tables=tables, overlays=overlays, items=findings)
    ]


def _sentences(quality: dict[str, Any]) -> list[str]:
    sentences = [] if quality["findings"] else ["The checks of the files found no fault."]
    if days := quality["flown"]:
        sentences.append(
            f"It was flown {f'on {days[0]}' if days[0] == days[1] else 'from ' + ' to '.join(days)}."
        )
    if count := quality["files_sharing_pulses"]:
        sentences.append(
            f"{count:,} files share their pulses with others, so dropouts are found in all together."
        )
    return [*sentences, *([] if quality["noise"] else ["The noise filter was not used."])]


def _counts(quality: dict[str, Any], mapped: int) -> Table:
    noise = quality["noise"] or {}
    counts = {
        **{f"Left out by {cause}": count for cause, count in quality["left_out"].items()},
        "Outside the period": quality["outside_period"],
        "Twice in one file": quality["doubled"],
        "With a repaired return number": quality["renumbered"],
    }
    rows = {f"Removed as {side} noise": count for side, count in noise.items()}
    rows |= {name: count for name, count in counts.items() if count}
    rows |= {"Mapped": mapped} if mapped else {}
    return [["Points", "Number"], *([name, f"{count:,}"] for name, count in rows.items())]
