"""Writes the sentences that open a report: what was mapped, how much, how reliably, and what comes next."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lakeshore.accuracy.figures import with_design
from lakeshore.io.summary import undetermined_classes
from lakeshore.report.assessment import overall_accuracy_text
from lakeshore.report.qgis import PROJECT
from lakeshore.report.tables import hectares, range_text
from lakeshore.text import counted

_NAMED = 4  # classes of a map, or measured quantities
_DOUBTFUL = 0.7  # the user's or producer's accuracy under which a class is named


class Paragraph(NamedTuple):
    title: str
    parts: Sequence[str] = ()  # of its text; every second is a command or a file's name
    items: Sequence[str] = ()  # of a list below it


def opening(summary: dict[str, Any], findings: Sequence[str], can_be_assessed: bool) -> list[Paragraph]:
    """`findings` are the products' own sentences, for what the class maps of run.json do not tell."""
    found = [*map(_largest_classes, summary["maps"][:2]), *findings] or _ranges(summary)
    return [
        Paragraph("What was mapped", [_extent(summary)]),
        *([Paragraph("What was found", items=found)] if found else []),
        Paragraph("How far to trust it", [" ".join(_trust(summary))]),
        Paragraph("What to do next", _next_steps(summary, can_be_assessed)),
    ]


def _joined(texts: Sequence[str]) -> str:
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)


def _extent(summary: dict[str, Any]) -> str:
    products, areas = summary["products"], [entry["hectares"] for entry in summary["surfaces"]]
    areas = [sum(item["hectares"] for item in entry["classes"]) for entry in summary["maps"]] or areas
    files = {
        kind: {
            file["path"]
            for record in products.values()
            if record["made_from"] == kind
            for file in record["inputs"]
        }
        for kind in ("points", "images")
    }
    sources = [counted(len(files["points"]), "file") + " of laser points"] if files["points"] else []
    sources += [counted(len(files["images"]), "image")] if files["images"] else []
    covered = f" The maps cover {hectares(max(areas))} ha" if areas else ""
    sites = f" in {counted(len(summary['sites']), 'site')}" if covered and summary.get("sites") else ""
    made = f"This report shows {_joined(list(products))}" + (
        f", from {_joined(sources)}." if sources else "."
    )
    return made + (covered and f"{covered}{sites}.")


def _largest_classes(entry: dict[str, Any]) -> str:
    classes = sorted(
        (item for item in entry["classes"] if item["hectares"]), key=lambda item: -item["hectares"]
    )
    named = [
        f"{item['name']} ({hectares(item['hectares'])} ha)"
        for item in classes[: _NAMED + (len(classes) == _NAMED + 1)]
    ]
    if rest := classes[len(named) :]:
        area = hectares(sum(item["hectares"] for item in rest))
        named.append(f"{counted(len(rest), 'more class', 'more classes')} ({area} ha)")
    return f"{entry['title']}: {_joined(named) or 'no cell has a class'}."


def _ranges(summary: dict[str, Any]) -> list[str]:
    shown = [entry for entry in summary["surfaces"] if entry["shown"]]
    return [f"{entry['title']}: {range_text(entry)}." for entry in shown[:_NAMED]]


def _trust(summary: dict[str, Any]) -> Iterator[str]:
    for record in map(with_design, summary["accuracy"]):
        checks = counted(record["samples"], f"checked {record['unit']}")
        accuracy = overall_accuracy_text(record)
        yield f"By {checks}, the {record['map']} map has an overall accuracy of {accuracy}."
        accuracies = {
            item["name"]: (item["users_accuracy"], item["producers_accuracy"]) for item in record["classes"]
        }
        if weak := [
            name
            for name, pair in accuracies.items()
            if any(share is not None and share < _DOUBTFUL for share in pair)
        ]:
            listed = _joined(weak[: 2 * _NAMED])
            yield f"For {listed}, over {1 - _DOUBTFUL:.0%} of the class is missed or wrongly mapped."
    if summary["accuracy"]:
        yield "To publish an area, take the estimate and its interval from the section on accuracy."
    else:
        yield "The maps have not been checked against field plots, so their accuracy here is unknown."
    for entry in summary["maps"]:
        if names := undetermined_classes(summary, Path(entry["file"])):
            yield f"{_joined(names)} could not be determined from this survey, and may well be there."
    if any(record["failures"] for record in (summary, *summary["products"].values())):
        yield "Some input was left out, so the maps may have gaps."
    if warnings := summary["warnings"]:
        yield f"The run gave {counted(len(warnings), 'warning')}, listed under the map."


def _next_steps(summary: dict[str, Any], can_be_assessed: bool) -> list[str]:
    repair = "Put right what was left out, and repeat the run. " if summary["failures"] else ""
    parts = [f"{repair}Open ", PROJECT, " in QGIS to see every map."]
    if can_be_assessed and not summary["accuracy"]:
        parts[-1] += " Draw points for a field check with "
        parts += ["lakeshore sample", ", fill in their classes, and judge the map with ", "lakeshore assess"]
        parts += [". Name that file under ", "checks", " in the catalog to have the figures on this page."]
    return parts
