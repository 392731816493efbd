"""The products that a catalog can name."""

from lakeshore.catalog.request import Request
from lakeshore.errors import LakeshoreError, suggest
from lakeshore.products.base import Product
from lakeshore.products.survey.product import build_survey
from lakeshore.products.wetland.product import build_wetland

_BUILDERS = {"wetland": build_wetland}


def build_products(request: Request) -> list[Product]:
    for name in request.catalog.products:
        if name not in _BUILDERS:
            raise LakeshoreError(f"{request.origin}: unknown product '{name}'. {suggest(name, _BUILDERS)}")
    named = request.catalog.products.items()
    return [
        *(_BUILDERS[name](options or {}, request) for name, options in named),
        build_survey(request.catalog),
    ]
