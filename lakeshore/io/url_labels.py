"""Tells apart the web addresses that differ in their query alone, without printing that query."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lakeshore.io.network import queries
from lakeshore.io.remote import Url


def told_apart(paths: Sequence[Any]) -> list[Any]:
    """Give a label to each web address that would equal another, though its query names another file."""
    places, result = defaultdict(list), list(paths)
    for place, path in enumerate(paths):
        if isinstance(path, Url) and path.query:
            places[path].append(place)
    for url, alike in places.items():
        is_named = url.names_a_format or bool(url.selector)
        labels = queries.labels([paths[place].query for place in alike], is_named) if alike[1:] else []
        for place, label in zip(alike, labels, strict=False):
            result[place] = replace(paths[place], label=label or url.label)
    return result
