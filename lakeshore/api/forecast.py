"""Forecasts the tiles, memory, disk and files that a run will need, from the headers of its input."""

import shutil

from lakeshore.api.planning import RunPlan, planned
from lakeshore.api.requests import Request
from lakeshore.config.inputs.neighbours import differing_years
from lakeshore.config.inputs.survey import Survey
from lakeshore.engine.estimate import Estimate, estimate, estimate_images
from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.definitions import MissingData
from lakeshore.io import crs
from lakeshore.io.storage import url_of
from lakeshore.report.records import Plan
from lakeshore.text import byte_size


def forecast(request: Request, progress: Progress) -> Plan:
    """Plan a run, and estimate its needs. No job is submitted to a batch system."""
    batch = request.catalog.cluster
    with planned(request.with_keys(cluster=None), progress, "forecast") as plan:
        plan.choose_tile_size()
        workers = batch.jobs * batch.cores if batch else plan.connect().threads
    survey = plan.points.survey if plan.points else Survey(plan.images[0].crs, [], {}, [])
    needs = estimate(plan.points, workers, plan.output.largest_map) if plan.points else Estimate(0, 0, 0, 0)
    for pipeline in plan.images:
        needs = estimate_images(needs, pipeline)
    folder, free, warnings = plan.output.folder, None, [*plan.warnings, *_advice(plan)]
    warnings += differing_years(survey.described)
    if not url_of(folder):
        free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
        if needs.results + needs.scratch * (not request.catalog.scratch) > free:
            warnings.append(
                f"The disk of {folder} may be too small for this run. Give -o a folder on a larger one."
            )
    return Plan(
        {"warnings": warnings, "failures": list(survey.unreadable.values())},
        _lines(plan, survey, needs, workers, free),
        files=len(survey.sources),
        points=survey.count,
        tiles=needs.tiles,
        crs=crs.label(survey.crs),
        worker_memory=needs.worker_memory,
        scratch=needs.scratch,
        results=needs.results,
        output_files=needs.files,
        temporary_files=needs.temporary_files,
    )


def _advice(plan: RunPlan) -> list[str]:
    """What the products say to files without reflectance, which is all that a header shows to be missing."""
    if not plan.points:
        return []
    calibrated = {
        source.path
        for setup in plan.setups
        if setup.settings.gives_reflectance
        for source, _ in setup.sources
    }
    sources = (source for source in plan.points.survey.sources if source.path not in calibrated)
    names = [source.path.name for source in sources if not source.conversion.reflectance]
    missing = MissingData(without_reflectance=names, without_time=[], density=None)
    return [text for pipeline in plan.points.pipelines for text in pipeline.advise(missing)]


def _lines(plan: RunPlan, survey: Survey, needs: Estimate, workers: int, free: int | None) -> list[str]:
    lines, memory = {"CRS": crs.label(survey.crs)}, needs.worker_memory
    if plan.points:
        stored = byte_size(sum(source.size for source in survey.sources))
        lines = {"Files": f"{len(survey.sources):,} with {survey.count:,} points, {stored}"} | lines
        if (bounds := survey.bounds) and survey.density is not None:
            lines["Extent"] = (
                f"x {bounds.west:.0f} to {bounds.east:.0f}, y {bounds.south:.0f} to {bounds.north:.0f} "
                f"({bounds.width:,.0f} by {bounds.height:,.0f} m)"
            )
            lines["Density"] = f"{survey.density:.3g} points/m2 in a typical file"
        if days := sorted(file.days[0] for file in survey.described if file.days):
            lines["Flown"] = " to ".join(dict.fromkeys(map(str, (days[0], days[-1]))))
        lines["Tiles"] = f"{needs.tiles:,} of {plan.points.tile_size} m"
    for pipeline in plan.images:
        grid, dates = pipeline.grid, ", ".join(pipeline.dates) or "undated"
        lines[pipeline.name.title() if len(plan.images) > 1 else "Images"] = (
            f"{dates}, on {grid.columns:,} by {grid.rows:,} cells of {grid.cell:g} m"
        )
    lines |= {
        "Workers": f"{workers}" + (f", reading with {plan.points.reader}" if plan.points else ""),
        "Memory": f"about {byte_size(memory)} a worker, {byte_size(memory * workers)} in all",
        "Disk": f"about {byte_size(needs.results)} of results and {byte_size(needs.scratch)} of scratch"
        + ("" if free is None else f"; {byte_size(free)} free"),
        "Writes": f"about {_rounded(needs.files)} files and folders"
        + (f", and up to {_rounded(needs.temporary_files)} more during the run" if plan.points else ""),
    }
    return [f"{name + ':':<9}{text}" for name, text in lines.items()]


def _rounded(count: int) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"
