"""Sets single keys in a catalog's content, as --set and the `settings` of the public functions do."""

import os
import re
from collections.abc import Mapping
from typing import Any

from lakeshore.config.documents import parse
from lakeshore.errors import LakeshoreError
from lakeshore.io.remote import Url

# These may be bare paths, and so may the items of the lists and the settings of a product.
_FILE_KEYS = {"trajectory", "reference", "areas", "mask", "infrared"}
_FILE_LISTS = ("points", "images", "checks")
_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])*")


def as_data(value: Any) -> Any:
    """A copy of Python's values as YAML would give them."""
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_data, value))
    return str(value) if isinstance(value, os.PathLike | Url) else value


def split_assignment(assignment: str) -> tuple[str, Any]:
    """The key and the value of a --set."""
    key, equals, value = assignment.partition("=")
    if not equals or not _KEY.fullmatch(key := key.strip()):
        raise LakeshoreError(
            f"--set '{assignment}' is not KEY=VALUE. Write it as in --set points[0].crs=EPSG:28992."
        )
    return key, parse(value, f"--set {key}")


def assign(content: dict[str, Any], key: str, value: Any) -> None:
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
