"""Builds the summary of a run, which is stored as run.json and shown in the report."""

import platform
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from lakeshore.calibration.advice import advise, left_out
from lakeshore.engine.image_run import ImageResult
from lakeshore.engine.point_run import Outcome, PointPlan
from lakeshore.engine.stages.definitions import MissingData, PointPipeline
from lakeshore.grid.sites import find_sites
from lakeshore.grid.tiles import BLOCK, HECTARE, tile_bounds
from lakeshore.io import crs
from lakeshore.report.quality import SplitFiles, quality_record, quality_warnings
from lakeshore.version import __version__

SUMMARY_VERSION = 1
_LIBRARIES = ("numpy", "numba", "dask", "distributed", "zarr", "laspy", "lazrs", "pdal", "rasterio", "pyproj")
_MANY_POINTS = 50_000


def begin_summary(settings: dict[str, Any], warnings: Sequence[str], began: datetime) -> dict[str, Any]:
    """Start a summary with every key, as a run that mapped nothing would have it."""
    return {
        "format_version": SUMMARY_VERSION,
        "status": None,
        "started": began.isoformat(timespec="seconds"),
        "simulated": False,
        "failures": [],
        "warnings": list(warnings),
        **dict.fromkeys(("points_read", "points_decoded", "points_mapped", "tiles", "tiles_computed"), 0),
        "crs": None,
        "bounds": None,
        "sites": [],
        "maps": [],
        "surfaces": [],
        "polygons": [],
        "survey_quality": None,
        "point_density": None,
        "strip_quality": None,
        "strips_compared": False,
        "calibration": [],
        "accuracy": [],
        "timings": {},
        "versions": _versions(),
        "settings": settings,
        "methods": {},
        "products_made": [],
        "products": {},
        "inputs": [],
    }


def add_images(summary: dict[str, Any], result: ImageResult) -> None:
    """Add the result of a product of images to the summary. Its own record goes under its name."""
    pipeline, outputs = result.pipeline, result.outputs
    summary["simulated"] |= outputs.record["simulated"]
    summary["failures"] += outputs.failures
    summary["warnings"] += outputs.warnings
    summary["crs"] = crs.label(pipeline.crs)
    summary["bounds"] = summary["bounds"] or list(pipeline.grid.bounds)
    summary["methods"][pipeline.name] = pipeline.settings
    summary[pipeline.name] = outputs.record | {
        "cell_size": pipeline.grid.cell,
        "bounds": list(pipeline.grid.bounds),
        "blocks": result.tiles,
        "blocks_computed": result.tiles_computed,
    }


def add_points(
    summary: dict[str, Any],
    outcome: Outcome,
    plan: PointPlan,
    calibrations: Sequence[dict[str, Any]],
) -> None:
    """Add the maps, counts, calibrations and warnings of the products of points to the summary."""
    pipelines, split = plan.pipelines, SplitFiles(outcome.sources)
    maps, known = _maps(outcome, pipelines), plan.survey.warnings
    findings = [text for text in quality_warnings(plan.survey, outcome, split) if text not in known]
    calibrations = [_with_all_echoes(record, outcome) for record in calibrations]
    remarks = [text for record in calibrations for text in (*left_out(record), *advise(record))]
    points = sum(coverage.points for _, coverage in outcome.sources) - outcome.cleaned.total()
    # The largest class map stands for the flown area.
    hectares = max((sum(item["hectares"] for item in entry["classes"]) for entry in maps), default=0)
    lacking = MissingData(
        without_reflectance=[
            s.path.name for s, c in outcome.sources if c.points and not s.conversion.gives_reflectance
        ],
        without_time=[s.path.name for s, c in outcome.sources if 2 * c.untimed > c.points],
        density=points / max(hectares * HECTARE, 1),
        files_by=_files_by_count(outcome, split),
        single_echoes=_with_single_echoes(outcome, split),
        cells=outcome.cells,
    )
    for pipeline in pipelines:
        codes, files = pipeline.undetermined(lacking), {f"maps/{name}" for name in pipeline.maps}
        for item in (item for entry in maps if entry["file"] in files for item in entry["classes"]):
            item["determined"] = item["code"] not in codes
    summary |= {
        "simulated": any(source.simulated for source, _ in outcome.sources),
        "failures": [*outcome.unreadable.values(), *outcome.failed_tiles],
        "warnings": [
            *summary["warnings"],
            *outcome.warnings,
            *findings,
            *remarks,
            *(text for p in pipelines for text in p.advise(lacking)),
            *(
                text
                for p in pipelines
                for text in p.warn_from_counts({name: outcome.cells[name] for name in p.maps})
            ),
        ],
        "points_read": outcome.points_read,
        "points_decoded": outcome.points_decoded,
        "points_mapped": points,
        "tiles": len(outcome.tiles),
        "tiles_computed": outcome.tiles_computed,
        "crs": crs.label(outcome.cube.crs),
        "bounds": list(outcome.bounds),
        "sites": _sites(outcome),
        "maps": maps,
        "surfaces": _surfaces(outcome, pipelines),
        "polygons": [{"file": f"maps/{name}"} | record for name, record in sorted(outcome.polygons.items())],
        "survey_quality": quality_record(outcome, split, [*known, *findings], plan.needs.filters_noise),
        "calibration": calibrations,
        "methods": {pipeline.name: pipeline.settings for pipeline in pipelines if not pipeline.auxiliary},
        "inputs": _inputs(outcome),
    }
    for pipeline in pipelines:
        summary |= pipeline.summarise({name: outcome.cells[name] for name in pipeline.maps})


def _sites(outcome: Outcome) -> list[list[float]]:
    """By the files, or by the tiles where one file holds sites that lie far apart."""
    boxes = (c.bounds.cells(BLOCK).within(outcome.bounds) for _, c in outcome.sources if c.bounds)
    sites = find_sites([box for box in boxes if min(box.width, box.height) > 0])
    size, whole = outcome.cube.tile_size, outcome.bounds
    if not sites and len(outcome.tiles) * size**2 < whole.width * whole.height / 10:
        sites = find_sites([tile_bounds(tile, size).within(whole) for tile in outcome.tiles])
    return list(map(list, sites))


def _inputs(outcome: Outcome) -> list[dict[str, Any]]:
    """List the point files. An unreadable one whose results were kept has both its counts and its error."""
    inputs: dict[Path, dict[str, Any]] = {
        source.path: {"path": str(source.path), "points": source.count, "points_mapped": coverage.points}
        for source, coverage in outcome.sources
    }
    for path, error in outcome.unreadable.items():
        inputs.setdefault(path, {"path": str(path)})["error"] = error
    return list(inputs.values())


def _about(pipeline: PointPipeline, name: str) -> dict[str, Any]:
    cell = pipeline.maps[name].cell
    return {"file": f"maps/{name}", "title": pipeline.title, "citation": pipeline.citation, "cell_size": cell}


def _maps(outcome: Outcome, pipelines: Sequence[PointPipeline]) -> list[dict[str, Any]]:
    return [
        _about(pipeline, name)
        | {
            "classes": [
                item.to_json() | {"hectares": outcome.cells[name][item.code] * layer.cell**2 / HECTARE}
                for item in layer.classes
            ],
        }
        for pipeline in sorted(pipelines, key=lambda pipeline: pipeline.is_base_map)
        for name, layer in pipeline.maps.items()
        if layer.classes
    ]


def _surfaces(outcome: Outcome, pipelines: Sequence[PointPipeline]) -> list[dict[str, Any]]:
    """The continuous maps that hold any value."""
    return [
        _about(pipeline, name)
        | {
            "title": pipeline.title
            if name in pipeline.relief and name == next(iter(pipeline.maps))
            else layer.description,
            "shown": name in (pipeline.shown or pipeline.maps),
            "relief": name in pipeline.relief,
            "unit": layer.unit,
            "lowest": min(cells) / 100,
            "highest": max(cells) / 100,
            "hectares": sum(cells.values()) * layer.cell**2 / HECTARE,
        }
        for pipeline in pipelines
        for name, layer in pipeline.maps.items()
        if not layer.classes and not pipeline.auxiliary and (cells := outcome.cells[name])
    ]


def _files_by_count(outcome: Outcome, split: SplitFiles) -> dict[str, list[str]]:
    """For each count of the point streams, list the files in which it counts most of the points.

    A file whose ground is in another one is left out, since it lacks nothing.
    """
    files = defaultdict[str, list[str]](list)
    for source, coverage in outcome.sources:
        for name, count in () if source.path in split.beside_ground else coverage.stream_counts.items():
            files[name] += [source.path.name] if 2 * count > coverage.points else []
    return files


def _with_single_echoes(outcome: Outcome, split: SplitFiles) -> list[str]:
    """List the files that seem to keep only one echo of each pulse.

    A small file over a field may truly have no others, so it is listed only when no file has any.
    """
    single = [(s, c) for s, c in outcome.sources if c.points and not (c.onward and c.later)]
    single = [(s, c) for s, c in single if s.path not in split.completed or not (c.onward or c.later)]
    everywhere = len(single) == sum(coverage.points > 0 for _, coverage in outcome.sources)
    return [source.path.name for source, coverage in single if everywhere or coverage.points > _MANY_POINTS]


def _with_all_echoes(record: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    """Replace the echo counts of a fit, which are of its sample, with those of all the decoded echoes."""
    counts = (Counter(c.calibrated) for source, c in outcome.sources if source.entry in record["entries"])
    return record | {"echoes": dict(sum(counts, Counter[str]()))}


def _versions() -> dict[str, str]:
    versions = {"lakeshore": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
