"""Adds a record of each product to a run's summary, whether this run has made it or an earlier one."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely

from lakeshore.engine.image_run import ImageResult
from lakeshore.engine.stages.definitions import FLOWN, PointPipeline, RegionStage
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.engine.state.removals import describe_removal
from lakeshore.errors import name_some, redact
from lakeshore.grid.sites import find_sites
from lakeshore.grid.tiles import HECTARE, Bounds, union
from lakeshore.io.storage import locate
from lakeshore.io.summary import (
    ProductRecord,
    image_products,
    image_record,
    product_record,
    products_of,
)

if TYPE_CHECKING:
    from lakeshore.config.inputs.scenes import Scene


def add_product_records(
    summary: dict[str, Any],
    pipelines: Sequence[PointPipeline],
    images: Sequence[ImageResult],
    scenes: Sequence["Scene"],
) -> None:
    """Add a record for each product that the run has made."""
    for point_pipeline in (pipeline for pipeline in pipelines if not pipeline.auxiliary):
        polygons = [stage.file for stage in point_pipeline.raster_stages if isinstance(stage, RegionStage)]
        files = [f"maps/{name}" for name in (*point_pipeline.maps, *polygons)]
        summary["products"][point_pipeline.name] = product_record(summary, files) | {
            "sites": summary["sites"]
        }
    for made in images:
        pipeline, files = made.pipeline, [f"maps/{name}" for name in (*made.outputs.maps, *made.files)]
        record = image_record(summary, pipeline.name, files, inputs := _images(pipeline, scenes))
        boxes = (Bounds(*image["bounds"]).within(pipeline.grid.bounds) for image in inputs)
        sites = find_sites([box for box in boxes if min(box.width, box.height) > 0])
        summary["products"][pipeline.name] = record | {"sites": list(map(list, sites))}
    summary["products_made"] = list(summary["products"])


def joint_sites(products: dict[str, ProductRecord]) -> list[list[float]]:
    """The bounds of each site, if the products lie scattered: see `find_sites`."""
    boxes = [
        Bounds(*box) for record in products.values() for box in record.get("sites") or [record["bounds"]]
    ]
    longest: list[list[float]] = max(
        (record.get("sites", []) for record in products.values()), key=len, default=[]
    )
    is_alike = set(boxes) == {Bounds(*box) for box in longest}
    return longest if is_alike else list(map(list, find_sites(boxes)))


def removed_images(
    pipeline: ImagePipeline, scenes: Sequence["Scene"], earlier: Sequence[dict[str, Any]]
) -> list[str]:
    """Warn of the images that a product no longer has, with the area that no other of their date covers."""
    images = _images(pipeline, scenes)
    named = {image["path"] for image in images}
    if not (gone := [image for image in earlier if image["path"] not in named and "bounds" in image]):
        return []

    def covered(listed: Sequence[dict[str, Any]], date: str) -> Any:
        return shapely.union_all([shapely.box(*image["bounds"]) for image in listed if image["date"] == date])

    lost = shapely.union_all(
        [covered(gone, date) - covered(images, date) for date in {g["date"] for g in gone}]
    )
    files = [locate(image["path"]) for image in gone]
    return [describe_removal(files, lost.area / HECTARE, f"the maps of {pipeline.name}")]


def add_earlier_products(
    summary: dict[str, Any], earlier: dict[str, Any], stored: Collection[str], unfinished: Collection[str]
) -> None:
    """Add the products that `earlier` lists and this run has not made, after those that it has.

    `stored` names the groups of the cube. A product without one is no longer listed, and a warning says so.
    """
    made = dict(summary["products"])
    others = {name: record for name, record in products_of(earlier).items() if name not in made}
    kept = {name: record for name, record in others.items() if name in stored}
    summary["warnings"] = [*summary["warnings"], *_warnings(summary, others, stored, unfinished)]
    if not kept:
        return
    files = {file for record in kept.values() for file in record["files"]}
    for kind in ("maps", "surfaces", "polygons"):
        summary[kind] = [*summary[kind], *(entry for entry in earlier[kind] if entry["file"] in files)]
    assessed, maps = {(entry["map"], entry["file"]) for entry in summary["accuracy"]}, _stems(files)
    summary["accuracy"] += [
        entry
        for entry in earlier["accuracy"]
        if entry["map"] in maps and (entry["map"], entry["file"]) not in assessed
    ]
    summary["methods"] |= {name: earlier["methods"][name] for name in kept}
    summary |= {name: earlier[name] for name in image_products(kept)}
    if not summary["strips_compared"] and FLOWN.group in stored:
        summary |= {key: earlier.get(key) for key in ("point_density", "strip_quality", "strips_compared")}
    if not summary["survey_quality"] and any(record["made_from"] == "points" for record in kept.values()):
        summary["survey_quality"] = earlier.get("survey_quality")
    summary["products"] = made | kept
    summary["crs"] = summary["crs"] or earlier["crs"]
    summary["bounds"] = _joint_bounds(summary["products"])
    summary["simulated"] |= any(record["simulated"] for record in kept.values())


def _warnings(
    summary: dict[str, Any],
    others: dict[str, ProductRecord],
    stored: Collection[str],
    unfinished: Collection[str],
) -> list[str]:
    """Warn of the products of earlier runs that are no longer in step with the cube."""
    named = {file["path"] for file in summary["inputs"]}
    wider = [
        name
        for name, record in others.items()
        if name in stored
        and record["made_from"] == "points"
        and any(file["path"] not in named for file in record["inputs"])
    ]
    remarks = {
        "The cube was built anew, as for another CRS, and no longer holds {}. The earlier files are still in "
        "maps/, and another run brings them back into the cube and the report.": [
            name for name in others if name not in stored
        ],
        "A run of {} was stopped. Repeat it to bring the maps up to date.": [
            name for name in others if name in unfinished
        ],
        "This run lacks some files of {}, whose maps stay as they were. The cube's flown area is now that of "
        "this run, and so is any terrain that it has made.": wider if summary["strips_compared"] else [],
    }
    return [text.format(name_some(names, 9)) for text, names in remarks.items() if names]


def _images(pipeline: ImagePipeline, scenes: Sequence["Scene"]) -> list[dict[str, Any]]:
    return [
        {
            "path": str(scene.raster.path),
            "entry": redact(scene.entry.path),
            "date": scene.date,
            "bounds": list(scene.raster.bounds(pipeline.crs)),
        }
        for scene in scenes
    ]


def _stems(files: Collection[str]) -> set[str]:
    return {Path(file).stem for file in files}


def _joint_bounds(products: dict[str, ProductRecord]) -> list[float]:
    """The bounds around the products of points, or around all if there is none, as in a single run."""
    of_points = [record for record in products.values() if record["made_from"] == "points"]
    return list(union(Bounds(*record["bounds"]) for record in of_points or products.values()))
