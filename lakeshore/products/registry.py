"""Finds the products that a catalog names, checks their settings, and adds the products that they need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, cast

from lakeshore.config.documents import Section
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.io.summary import own_products, products_of
from lakeshore.products import LATER_PRODUCTS, PRODUCTS
from lakeshore.products.base import Context, ImageInputs, ProductSpec

_SURVEY = "survey"  # the product that comes with the others, and that no catalog names


def find_product(name: str) -> ProductSpec:
    """Import one of lakeshore's built-in products by its name."""
    return import_module(f"lakeshore.products.{name}.product").PRODUCT


def stored_products(summary: dict[str, Any]) -> list[ProductSpec]:
    """The built-in products that an output holds according to its run.json, and then `survey`."""
    names = [name for name in PRODUCTS if name in products_of(summary).keys() - own_products(summary)]
    return [find_product(name) for name in (*names, _SURVEY)]


@dataclass(frozen=True)
class Selected:
    """A product with its checked settings."""

    spec: ProductSpec
    settings: Section


@dataclass(frozen=True)
class Selection:
    """The products of a run, each after those that it needs."""

    of_points: dict[str, Selected]
    of_images: dict[str, Selected]
    warnings: list[str]


def select_products(context: Context, custom: Mapping[str, ProductSpec]) -> Selection:
    """Check the names and the settings of a run's products. `custom` has those that the user has written."""
    catalog = context.catalog
    specs = _named_products(context, custom)
    of_images = {
        spec.name: Selected(spec, context.settings(spec.name, spec.settings))
        for spec in specs
        if spec.made_from == "images"
    }
    lidar = [spec for spec in specs if spec.made_from == "points"]
    if of_images and not catalog.images:
        raise LakeshoreError(
            f"{context.origin}: {next(iter(of_images))} needs imagery. List it under 'images' in a catalog."
        )
    if not (catalog.points or of_images):
        others = " or ".join(name for name in PRODUCTS if find_product(name).made_from == "images")
        raise LakeshoreError(
            f"{context.origin}: {lidar[0].name} needs 'points'. Add them, or ask for {others}."
        )
    if not catalog.points:
        warnings = [f"The catalog has no points, so {spec.name} is not computed." for spec in lidar]
        return Selection({}, of_images, warnings)

    of_points: dict[str, Selected] = {}

    def add(spec: ProductSpec) -> None:
        if spec is not custom.get(spec.name) and not context.may_build(spec.name):
            raise LakeshoreError(
                f"The output holds a product of your own named '{spec.name}', so lakeshore's cannot be made "
                "there. Give another -o."
            )
        settings = context.settings(spec.name, spec.settings)
        for name in spec.needs(settings, context):
            add(find_product(name))
        of_points.setdefault(spec.name, Selected(spec, settings))

    needed = (
        find_product(name) for item in of_images.values() for name in item.spec.needs(item.settings, context)
    )
    for spec in (*lidar, *needed):
        add(spec)
    return Selection(of_points, of_images, [] if of_images else _unused_images(context))


def build_point_pipelines(selection: Selection, context: Context) -> list[PointPipeline]:
    """Build the pipeline of each point product, and last that of `survey` if the run reads what it needs."""
    context = replace(context, selected=frozenset(selection.of_points))
    pipelines = [item.spec.build(item.settings, context) for item in selection.of_points.values()]
    stages = [stage for pipeline in cast(list[PointPipeline], pipelines) for stage in pipeline.point_stages]
    filters = context.catalog.noise_filter and any(stage.sees != "delivered" for stage in stages)
    if filters or any(stage.needs_flight or stage.streams or context.catalog.calibrates for stage in stages):
        pipelines.append(find_product(_SURVEY).build(Section(), context))
    return cast(list[PointPipeline], pipelines)


def build_image_pipeline(selected: Selected, context: Context, images: ImageInputs) -> ImagePipeline:
    return cast(ImagePipeline, selected.spec.build(selected.settings, replace(context, images=images)))


def _named_products(context: Context, custom: Mapping[str, ProductSpec]) -> list[ProductSpec]:
    available = list(dict.fromkeys([*PRODUCTS, *custom]))
    if taken := (custom.keys() & {*PRODUCTS, _SURVEY}) - {*LATER_PRODUCTS}:
        raise LakeshoreError(f"'{min(taken)}' is one of lakeshore's products. Give yours another name.")
    for name in context.catalog.products:
        if name not in available:
            raise LakeshoreError(f"{context.origin}: unknown product '{name}'. {suggest(name, available)}")
    return [custom.get(name) or find_product(name) for name in context.catalog.products]


def _unused_images(context: Context) -> list[str]:
    """Warn if the catalog lists images, but no product that uses them."""
    names = [name for name in PRODUCTS if context.catalog.images and find_product(name).made_from == "images"]
    if names and context.listed.keys().isdisjoint(names):
        return [f"The images are not used. To map them, add {' or '.join(names)} to the products."]
    return []
