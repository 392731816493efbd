"""The products that a catalog can name."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from lakeshore.catalog.request import Request
from lakeshore.catalog.schema import FROM_IMAGES, PRODUCTS
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.products.base import Product
from lakeshore.products.charting import ImageProduct
from lakeshore.products.survey.product import build_survey


def _build(name: str, options: dict[str, Any], request: Request) -> Any:
    """A run loads only the products that it makes."""
    if name in request.own:
        return import_module("lakeshore.products.own").build_own(request.own[name], request)
    return getattr(import_module(f"lakeshore.products.{name}.product"), f"build_{name}")(options, request)


@dataclass(frozen=True)
class Products:
    names_of_points: list[str]  # also of those that a product of images needs
    of_images: list[ImageProduct]
    warnings: list[str]


def choose_products(request: Request) -> Products:
    """Check the names of the products, and build those of images."""
    catalog, known = request.catalog, [*PRODUCTS, *request.own]
    if taken := request.own.keys() & {*PRODUCTS, "survey"}:
        raise LakeshoreError(f"'{min(taken)}' is one of lakeshore's products. Give yours another name.")
    for name in catalog.products:
        if name not in known:
            raise LakeshoreError(f"{request.origin}: unknown product '{name}'. {suggest(name, known)}")
    named = {name: options or {} for name, options in catalog.products.items()}
    of_images = [_build(name, named[name], request) for name in named if name in FROM_IMAGES]
    if of_images and not catalog.images:
        raise LakeshoreError(
            f"{request.origin}: {of_images[0].name} needs imagery. List it under 'images' in a catalog."
        )
    lidar = [name for name in named if name not in FROM_IMAGES]
    if not (catalog.points or of_images):
        raise LakeshoreError(
            f"{request.origin}: {lidar[0]} needs 'points'. Add them, or ask for fusion or forest."
        )
    warnings = []
    if catalog.images and not (of_images or request.listed.keys() & set(FROM_IMAGES)):
        warnings.append("The images are not used. To map them, add fusion or forest to the products.")
    if not catalog.points:
        return Products(
            [], of_images, [f"The catalog has no points, so {name} is not computed." for name in lidar]
        )
    lidar += [name for product in of_images for name in product.wants if name not in lidar]
    return Products(lidar, of_images, warnings)


def build_point_products(request: Request, lidar: Sequence[str]) -> list[Product]:
    """These products, and those that they stand on. Their rule sets and models are read."""
    catalog = request.catalog
    options = {**request.listed, **catalog.products}
    of_points = [_build(name, options.get(name) or {}, request) for name in lidar]
    stages = [stage for product in of_points for stage in product.point_stages]
    if any(stage.lows for stage in stages) and "terrain" not in lidar:
        of_points.append(_build("terrain", {}, request))
    of_points.sort(key=lambda product: product.name != "terrain")  # the others read its layers
    if any(stage.needs_flight or stage.lows or catalog.calibrates for stage in stages):
        of_points.append(build_survey(catalog))
    return of_points
