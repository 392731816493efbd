"""The record of a run, as run.json holds it and the report shows it."""

import platform
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from lakeshore.calibration.advice import advise, left_out
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.image_run import ImageResult
from lakeshore.engine.point_run import Outcome
from lakeshore.engine.stages.definitions import MissingData, PointPipeline
from lakeshore.engine.state.coverage import SourceCoverage
from lakeshore.errors import remarks_on
from lakeshore.grid.tiles import HECTARE
from lakeshore.io import crs
from lakeshore.version import __version__

SUMMARY_VERSION = 1
_LIBRARIES = ("numpy", "numba", "dask", "distributed", "zarr", "laspy", "lazrs", "pdal", "rasterio", "pyproj")
_BOUNDS_SLACK = 1.0  # metres by which points may pass their header's bounds without a remark
_MANY_POINTS = 50_000


def begin_summary(settings: dict[str, Any], warnings: Sequence[str], began: datetime) -> dict[str, Any]:
    """With every key, as a run that mapped nothing would have it."""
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
        "maps": [],
        "surfaces": [],
        "polygons": [],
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
    """The product's own record goes under its name."""
    pipeline, outputs = result.pipeline, result.outputs
    summary["simulated"] |= outputs.record["simulated"]
    summary["failures"] += outputs.failures
    summary["warnings"] += outputs.warnings
    summary["crs"], summary["bounds"] = (
        crs.label(pipeline.crs),
        summary["bounds"] or list(pipeline.grid.bounds),
    )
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
    products: Sequence[PointPipeline],
    calibrations: Sequence[dict[str, Any]],
) -> None:
    maps = _maps(outcome, products)
    calibrations = [_with_all_echoes(record, outcome) for record in calibrations]
    remarks = [text for record in calibrations for text in (*left_out(record), *advise(record))]
    points = sum(record.points for _, record in outcome.sources)
    # The largest class map stands for the flown area.
    hectares = max((sum(item["hectares"] for item in entry["classes"]) for entry in maps), default=0)
    lacking = MissingData(
        without_reflectance=[
            s.path.name for s, r in outcome.sources if r.points and not s.conversion.gives_reflectance
        ],
        without_time=[
            source.path.name for source, record in outcome.sources if 2 * record.untimed > record.points
        ],
        density=points / max(hectares * HECTARE, 1),
        files_by=_files_by_count(outcome),
        single_echoes=_with_single_echoes(outcome),
    )
    summary |= {
        "simulated": any(source.simulated for source, _ in outcome.sources),
        "failures": [*outcome.unreadable.values(), *outcome.failed_tiles],
        "warnings": [
            *summary["warnings"],
            *outcome.warnings,
            *_remarks(outcome),
            *remarks,
            *(text for p in products for text in p.advise(lacking)),
            *(text for p in products for text in p.appraise({name: outcome.cells[name] for name in p.maps})),
        ],
        "points_read": outcome.points_read,
        "points_decoded": outcome.points_decoded,
        "points_mapped": points,
        "tiles": len(outcome.tiles),
        "tiles_computed": outcome.tiles_computed,
        "crs": crs.label(outcome.cube.crs),
        "bounds": list(outcome.bounds),
        "maps": maps,
        "surfaces": _surfaces(outcome, products),
        "polygons": [
            {"file": f"maps/{name}", "count": count} for name, count in sorted(outcome.polygons.items())
        ],
        "calibration": calibrations,
        "methods": {product.name: product.settings for product in products if not product.auxiliary},
        "inputs": _inputs(outcome),
    }
    for product in products:
        summary |= product.summarise({name: outcome.cells[name] for name in product.maps})


def _inputs(outcome: Outcome) -> list[dict[str, Any]]:
    """A file that is unreadable and whose results were kept has both its counts and its error."""
    inputs: dict[Path, dict[str, Any]] = {
        source.path: {"path": str(source.path), "points": source.count, "points_mapped": record.points}
        for source, record in outcome.sources
    }
    for path, error in outcome.unreadable.items():
        inputs.setdefault(path, {"path": str(path)})["error"] = error
    return list(inputs.values())


def _about(product: PointPipeline, name: str) -> dict[str, Any]:
    cell = product.maps[name].cell
    return {"file": f"maps/{name}", "title": product.title, "citation": product.citation, "cell_size": cell}


def _maps(outcome: Outcome, products: Sequence[PointPipeline]) -> list[dict[str, Any]]:
    return [
        _about(product, name)
        | {
            "classes": [
                item.to_json() | {"hectares": outcome.cells[name][item.code] * layer.cell**2 / HECTARE}
                for item in layer.classes
            ],
        }
        for product in products
        for name, layer in product.maps.items()
        if layer.classes
    ]


def _surfaces(outcome: Outcome, products: Sequence[PointPipeline]) -> list[dict[str, Any]]:
    """The continuous maps that hold any value."""
    return [
        _about(product, name)
        | {
            "title": product.title if product.relief else layer.description,
            "shown": name in (product.shown or product.maps),
            "relief": product.relief,
            "unit": layer.unit,
            "lowest": min(cells) / 100,
            "highest": max(cells) / 100,
            "hectares": sum(cells.values()) * layer.cell**2 / HECTARE,
        }
        for product in products
        for name, layer in product.maps.items()
        if not layer.classes and not product.auxiliary and (cells := outcome.cells[name])
    ]


def _files_by_count(outcome: Outcome) -> dict[str, list[str]]:
    files = defaultdict[str, list[str]](list)
    for source, record in outcome.sources:
        for name, count in record.stream_counts.items():
            files[name] += [source.path.name] if 2 * count > record.points else []
    return files


def _with_single_echoes(outcome: Outcome) -> list[str]:
    """A small file over a field may have no other, so it counts only when no file has."""
    single = [(s, r) for s, r in outcome.sources if r.points and not (r.onward and r.later)]
    everywhere = len(single) == sum(record.points > 0 for _, record in outcome.sources)
    return [source.path.name for source, record in single if everywhere or record.points > _MANY_POINTS]


def _with_all_echoes(record: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    """A fit has counted its sample, and routing has since counted every echo."""
    own = (Counter(r.calibrated) for source, r in outcome.sources if source.entry in record["entries"])
    return record | {"echoes": dict(sum(own, Counter[str]()))}


def _remarks(outcome: Outcome) -> list[str]:
    tests = {
        "The header's bounds are wrong, so those of the points were used": _has_wrong_bounds,
        "Every point is noise, withheld or synthetic, so left out": lambda _, record: not record.points,
        "Stray points, kilometres from the rest, were left out": lambda _, record: record.outliers,
    }
    return remarks_on(
        {text: [s.path.name for s, r in outcome.sources if test(s, r)] for text, test in tests.items()}
    )


def _has_wrong_bounds(source: Source, record: SourceCoverage) -> bool:
    return bool(
        record.bounds and not (source.bounds and source.bounds.grown(_BOUNDS_SLACK).contains(record.bounds))
    )


def _versions() -> dict[str, str]:
    versions = {"lakeshore": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
