"""Turns what a user gives to `run`, `plan` or `calibrate` into one checked `Request`.

The catalog comes from a file, a dict or a list of paths, and flags and single settings are laid over it.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lakeshore.config.assignments import as_data, assign, split_assignment
from lakeshore.config.documents import read_document, respell_keys, validate
from lakeshore.config.schema import Catalog, as_list, spell_out_area
from lakeshore.errors import LakeshoreError
from lakeshore.io.storage import locate
from lakeshore.products import PRODUCTS
from lakeshore.products.base import Context, ProductSpec

_COMMAND_LINE = "The command line"


@dataclass(frozen=True)
class Request:
    """A run as it was asked for. It stays in this package: the layers below are given only what they need."""

    context: Context
    output: Path
    client: Any = None  # the user's Dask client
    custom: Mapping[str, ProductSpec] = field(default_factory=dict)  # the user's own products

    @property
    def catalog(self) -> Catalog:
        return self.context.catalog

    def with_keys(self, **keys: Any) -> "Request":
        """The same request with other values for some top-level keys of its catalog."""
        return replace(self, context=replace(self.context, catalog=self.catalog.model_copy(update=keys)))


def load_request(
    inputs: Sequence[str] | Mapping[str, Any],
    output: Path | None = None,
    products: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    assignments: Iterable[str | tuple[str, Any]] = (),
) -> Request:
    """Read and check a catalog.

    `options` replace top-level keys, unless they are None. `assignments` set any key, each as KEY=VALUE or
    as a pair.
    """
    given = {key: value for key, value in (options or {}).items() if value is not None}
    changes = [
        split_assignment(item) if isinstance(item, str) else (item[0], as_data(item[1]))
        for item in assignments
    ]
    content, folder, origin = _read(inputs)
    origin += ", with the command line's settings" if (given or changes) and folder else ""
    folder, content = folder or Path.cwd(), respell_keys(content, Catalog.model_fields)
    if isinstance(names := content.get("products"), str | list):
        content["products"] = dict.fromkeys(map(str, as_list(names)))
    if isinstance(content.get("products"), dict):
        content["products"] = respell_keys(content["products"], PRODUCTS)
    if kind := given.pop("cluster", None):
        given["cluster"] = (content["cluster"] if isinstance(content.get("cluster"), dict) else {}) | {
            "kind": kind
        }
    if given.keys() & {"workers", "scheduler", "cluster"}:  # these take the place of the catalog's choice
        content = {key: value for key, value in content.items() if key not in ("scheduler", "cluster")}
    if isinstance(area := given.get("area"), str | Path):
        with suppress(ValueError):  # which the catalog's check raises again
            given["area"] = area = spell_out_area(str(area))
            area |= (
                {"path": str(locate(area["path"]))} if "path" in area and "://" not in area["path"] else {}
            )
    content |= given
    listed = content["products"] if isinstance(content.get("products"), dict) else {}
    if products is not None:
        content["products"] = {
            name: listed.get(name) for name in respell_keys(dict.fromkeys(products), PRODUCTS)
        }
    elif "products" not in content and content.get("images") and not content.get("points"):
        content["products"] = {"fusion": {}}
    for key, value in changes:
        for name in listed if products is not None else ():  # one that is set again keeps its other options
            if key.startswith(f"products.{name}.") and isinstance(content["products"], dict):
                content["products"].setdefault(name, listed[name])
        assign(content, key, value)
    catalog = validate(Catalog, content, origin)
    destination = locate(catalog.output, folder) if output is None else locate(output)
    return Request(Context(catalog, folder, origin, listed), destination)


def _read(inputs: Sequence[str] | Mapping[str, Any]) -> tuple[dict[str, Any], Path | None, str]:
    """The catalog's content, its folder if it is a file, and its name."""
    if isinstance(inputs, Mapping):
        return as_data(inputs), None, "The catalog"
    catalogs = [name for name in inputs if name.lower().endswith((".yaml", ".yml"))]
    if catalogs and len(inputs) > 1:
        raise LakeshoreError(
            f"{catalogs[0]} is a catalog, so it must stand alone. List the other inputs in it."
        )
    if images := [name for name in inputs if name.lower().endswith((".tif", ".tiff", ".jp2", ".vrt"))]:
        raise LakeshoreError(f"{images[0]} is an image. List it under 'images' in a catalog, and run that.")
    if catalogs:
        return read_document(path := locate(catalogs[0])), path.parent, catalogs[0]
    return {"points": [{"path": name} for name in inputs]}, None, _COMMAND_LINE
