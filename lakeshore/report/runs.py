"""A run's result, forecast and status, as lines of text."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from lakeshore.calibration.advice import describe_origins
from lakeshore.provenance import earlier_products
from lakeshore.report.forest import forest_lines
from lakeshore.report.fusion import fusion_lines
from lakeshore.report.tables import hectares, simulated_mark
from lakeshore.text import shown

if TYPE_CHECKING:
    from lakeshore.workflows.planning import Forecast

_MOST_PENDING = 20
_ADVICE = dict.fromkeys(("stopped", "died", "failed"), ". Repeat its command to go on.")


def result_lines(folder: Path, summary: dict[str, Any]) -> list[str]:
    lines: list[str] = []
    label = simulated_mark(summary)
    for entry in summary["maps"]:
        lines.append(f"{entry['title']}{label}, in hectares:")
        width = max(len(item["name"]) for item in entry["classes"])
        for item in entry["classes"]:
            if item["hectares"]:
                lines.append(f"  {item['name']:<{width}} {hectares(item['hectares']):>12}")
    surfaces = [entry for entry in summary["surfaces"] if entry["shown"]]
    for entry in surfaces:
        unit = "" if entry["unit"] == "1" else f" {entry['unit']}"
        lines.append(f"{entry['title']}{label}: {entry['lowest']:,.2f} to {entry['highest']:,.2f}{unit}.")
    if fusion := summary.get("fusion"):
        lines += fusion_lines(fusion)
    if forest := summary.get("forest"):
        lines += forest_lines(forest)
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
    written = [*summary["maps"], *summary["polygons"], *surfaces]
    written += [{"file": file} for file in (forest["maps"] if forest else ())]
    for entry in [*written, *([{"file": fusion["dates"][-1]["landcover_map"]}] if fusion else [])]:
        lines.append(f"Map:    {shown(folder) / entry['file']}")
    if more := len(summary["surfaces"]) - len(surfaces):
        lines.append(f"        and {more} more in {shown(folder) / 'maps'}")
    lines.append(f"Report: {shown(folder) / 'report.html'}")
    return lines


def forecast_lines(forecast: "Forecast") -> list[str]:
    survey, needs = forecast.survey, forecast.needs
    stored, memory = sum(source.size for source in survey.sources), needs.worker_memory
    lines = {"CRS": forecast.crs}
    if survey.sources:
        lines = {"Files": f"{len(survey.sources):,} with {survey.count:,} points, {_size(stored)}"} | lines
    if (bounds := survey.bounds) and survey.density is not None:
        lines["Extent"] = (
            f"x {bounds.west:.0f} to {bounds.east:.0f}, y {bounds.south:.0f} to {bounds.north:.0f} "
            f"({bounds.width:,.0f} by {bounds.height:,.0f} m)"
        )
        lines["Density"] = f"{survey.density:.3g} points/m2 in a typical file"
    if survey.sources:
        lines["Tiles"] = f"{needs.tiles:,} of {forecast.tile_size} m"
    for chart in forecast.charts:
        frame, dates = chart.frame, ", ".join(chart.dates) or "undated"
        lines[chart.name.title() if len(forecast.charts) > 1 else "Images"] = (
            f"{dates}, on {frame.columns:,} by {frame.rows:,} cells of {frame.cell:g} m"
        )
    lines |= {
        "Workers": f"{forecast.workers}" + (f", reading with {forecast.reader}" if survey.sources else ""),
        "Memory": f"about {_size(memory)} a worker, {_size(memory * forecast.workers)} in all",
        "Disk": f"about {_size(needs.results)} of results and {_size(needs.scratch)} of scratch"
        + ("" if forecast.free_disk is None else f"; {_size(forecast.free_disk)} free"),
    }
    return [f"{name + ':':<9}{text}" for name, text in lines.items()]


def status_lines(record: dict[str, Any]) -> list[str]:
    state, step = record["state"], f"{record['step']}, {record['step_done']:.0%}"
    lines = [f"Run:   {state}" + ("" if "complete" in state else f" at: {step}") + _ADVICE.get(state, "")]
    lines += [f"Cause: {record['reason']}"] if record["reason"] else []
    lines.append(f"Time:  started {record['started']}, last heard of {record['updated']}")
    if tiles := record["tiles"]:
        lines.append("Tiles: {done:,} done, {failed:,} failed, {pending:,} pending".format(**tiles))
    for name, product in record["products"].items():
        lines.append(f"Holds: {name}, {product['status']}, from the run of {product['started']}")
    for own in record["pending"][:_MOST_PENDING]:
        lines.append("Pending: ({}, {}) to ({}, {}), {reason}".format(*own["bounds"], **own))
    return [*lines, *(f"Failed: {text}" for text in record["failures"])]


def _size(count: float) -> str:
    unit, name = next(
        pair for pair in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB")) if count >= pair[0]
    )
    value = count / (unit or 1e3)
    return f"{value:.1f} {name}" if value < 10 else f"{value:.0f} {name}"
