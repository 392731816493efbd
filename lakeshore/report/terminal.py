"""Lays out a run's result and its status as lines of text for the terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lakeshore.calibration.advice import describe_origins
from lakeshore.io.summary import earlier_products, undetermined_classes
from lakeshore.report.tables import hectares, range_text, simulated_label
from lakeshore.text import display_path

_MOST_PENDING = 20
_ADVICE = dict.fromkeys(("stopped", "died", "failed"), ". Repeat its command to go on.")


def result_lines(
    folder: Path, summary: dict[str, Any], of_products: Sequence[tuple[list[str], list[str]]]
) -> list[str]:
    """Lay out a run's summary. `of_products` has each product's further lines and map files."""
    lines: list[str] = []
    label = simulated_label(summary)
    for entry in summary["maps"]:
        lines.append(f"{entry['title']}{label}, in hectares:")
        width = max(len(item["name"]) for item in entry["classes"])
        for item in entry["classes"]:
            if item["hectares"]:
                lines.append(f"  {item['name']:<{width}} {hectares(item['hectares']):>12}")
        if names := undetermined_classes(summary, Path(entry["file"])):
            lines.append(f"  Not determined: {', '.join(names)}.")
    surfaces = [entry for entry in summary["surfaces"] if entry["shown"]]
    lines += [f"{entry['title']}{label}: {range_text(entry)}." for entry in surfaces]
    lines += [line for more, _ in of_products for line in more]
    kept, seconds = summary["tiles"] - summary["tiles_computed"], summary["timings"]["total"]
    lines.append(
        f"Read {summary['points_read']:,} points in {seconds:,.1f} s. "
        f"Tiles: {summary['tiles_computed']:,} computed from points, {kept:,} kept."
        if summary["tiles"]
        else f"Finished in {seconds:,.1f} s."
    )
    for name, product in earlier_products(summary).items():
        lines.append(f"From an earlier run: {name} ({product['started']}, {product['status']}).")
    for fit in summary["calibration"]:
        lines.append(f"Calibrated. Sensor position: {describe_origins(fit['echoes'])}.")
    files = [entry["file"] for entry in (*summary["maps"], *summary["polygons"], *surfaces)]
    for file in (*files, *(file for _, more in of_products for file in more)):
        lines.append(f"Map:    {display_path(folder) / file}")
    if more := len(summary["surfaces"]) - len(surfaces):
        lines.append(f"        and {more} more in {display_path(folder) / 'maps'}")
    lines.append(f"Report: {display_path(folder) / 'report.html'}")
    return [*lines, f"QGIS:   {display_path(folder) / 'maps.qgs'}"]


def status_lines(record: dict[str, Any]) -> list[str]:
    """Lay out the status that `read_status` returns."""
    state, step = record["state"], f"{record['step']}, {record['step_done']:.0%}"
    lines = [f"Run:   {state}" + ("" if "complete" in state else f" at: {step}") + _ADVICE.get(state, "")]
    lines += [f"Cause: {record['reason']}"] if record["reason"] else []
    lines.append(f"Time:  started {record['started']}, last heard of {record['updated']}")
    if tiles := record["tiles"]:
        lines.append("Tiles: {done:,} done, {failed:,} failed, {pending:,} pending".format(**tiles))
    for name, product in record["products"].items():
        lines.append(f"Holds: {name}, {product['status']}, from the run of {product['started']}")
    for tile in record["pending"][:_MOST_PENDING]:
        lines.append("Pending: ({}, {}) to ({}, {}), {reason}".format(*tile["bounds"], **tile))
    return [*lines, *(f"Failed: {text}" for text in record["failures"])]
