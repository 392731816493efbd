"""Turns what a user gives to `run`, `plan` or `calibrate` into one checked `Request`.

The catalog comes from a file, a dict or a list of paths, and flags and single settings are laid over it.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lakeshore.config.documents import parse, read_document, respell_keys, validate
from lakeshore.config.schema import Catalog, as_list, spell_out_area
from lakeshore.errors import LakeshoreError
from lakeshore.io.remote import Url
from lakeshore.io.storage import locate
from lakeshore.products import PRODUCTS
from lakeshore.products.base import Context, ProductSpec

_COMMAND_LINE = "The command line"
# These may be bare paths, and so may the items of the lists and the settings of a product.
_FILE_KEYS = {"trajectory", "reference", "areas", "mask", "infrared"}
_FILE_LISTS = ("points", "images", "checks")
_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])*")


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
        split_assignment(item) if isinstance(item, str) else (item[0], _as_data(item[1]))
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
        _assign(content, key, value)
    catalog = validate(Catalog, content, origin)
    destination = locate(catalog.output, folder) if output is None else locate(output)
    return Request(Context(catalog, folder, origin, listed), destination)


def _read(inputs: Sequence[str] | Mapping[str, Any]) -> tuple[dict[str, Any], Path | None, str]:
    """The catalog's content, its folder if it is a file, and its name."""
    if isinstance(inputs, Mapping):
        return _as_data(inputs), None, "The catalog"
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


def _as_data(value: Any) -> Any:
    """A copy of Python's values as YAML would give them."""
    if isinstance(value, Mapping):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_data, value))
    return str(value) if isinstance(value, os.PathLike | Url) else value


def split_assignment(assignment: str) -> tuple[str, Any]:
    """The key and the value of a --set."""
    key, equals, value = assignment.partition("=")
    if not equals or not _KEY.fullmatch(key := key.strip()):
        raise LakeshoreError(
            f"--set '{assignment}' is not KEY=VALUE. Write it as in --set points[0].crs=EPSG:28992."
        )
    return key, parse(value, f"--set {key}")


def _assign(content: dict[str, Any], key: str, value: Any) -> None:
    """Set a key such as "points[0].crs", and make the sections on the way to it."""
    steps = re.findall(r"[^.\[\]]+", key)
    holder: Any = content
    for depth, step in enumerate(steps):
        place: Any = step
        parent = ".".join(steps[:depth])
        if isinstance(holder, list):
            if not step.isdecimal() or int(step) >= len(holder):
                raise LakeshoreError(
                    f"--set {key}: '{parent}' is a list of {len(holder)}. Name an item, as in {parent}[0]."
                )
            place = int(step)
        elif not isinstance(holder, dict):
            raise LakeshoreError(f"--set {key}: '{parent}' is a single value and holds no keys.")
        if depth == len(steps) - 1:
            holder[place] = value
            return
        inner = holder[place] if isinstance(holder, list) else holder.get(place)
        of_product = steps[0] == "products" and depth > 1
        if isinstance(inner, str) and (of_product or step in _FILE_KEYS or steps[depth - 1] in _FILE_LISTS):
            inner = {"path": inner}
        elif step in ("area", "cluster") and isinstance(inner, str | list):
            inner = {"kind" if step == "cluster" else "path" if isinstance(inner, str) else "box": inner}
        # A copy, since a YAML alias may share the section with another key.
        holder[place] = {} if inner is None else inner.copy() if isinstance(inner, dict | list) else inner
        holder = holder[place]
