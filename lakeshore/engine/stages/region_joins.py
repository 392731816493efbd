"""Joins components into regions: first those of each shard, and then the regions that cross a shard's border.

So no task holds more than one shard's components, or the few of all shards that lie on a border. Everything
is identified by its key, and a region has the lowest key of its components.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lakeshore.grid.points import Columns, concatenate, select
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.regions import totals

TOTAL = "total:"  # begins the name of a column that is added up over a region

Tables = dict[str, Columns]


def join_in_shard(
    rims: Sequence[Columns], tiles: Array, inner: Array, outer: Array, outward: Array
) -> Tables:
    """Join the components on the sides of one shard's tiles.

    `rims` has the keys and totals of those of each tile. `inner` has the pairs of keys that are linked within
    the shard, as two rows. `outward` has those that leave it to the east or south, and `outer` lists all of
    its keys that are linked to another shard.
    """
    rim = _stacked(rims)
    regions = _regions(rim, inner)
    members = {"key": rim["key"], "region": regions["region"]}
    members["tile"] = np.repeat(tiles, [len(own["key"]) for own in rims], axis=0)
    whole = select(regions, np.unique(regions["region"], return_index=True)[1])
    whole["key"] = whole.pop("region")
    border = select({name: members[name] for name in ("key", "region")}, np.isin(members["key"], outer))
    return {
        "members": select(members, np.argsort(members["key"])),
        "regions": whole,
        "border": border,
        "outward": {"pairs": outward},
        "rim": select(whole, np.isin(whole["key"], border["region"])),
    }


def join_shards(
    shards: Array, borders: Sequence[Columns], outward: Array, rims: Sequence[Columns]
) -> list[Tables]:
    """Join the regions that cross the borders of shards, from the tables of `join_in_shard`.

    For each shard, "joined" has the whole region and its totals for each of the shard's own. "parts" lists
    the parts, with their shards, of the whole regions that begin in it.
    """
    border, rim = concatenate(list(borders)), _stacked(rims)
    regions = _regions(rim, border["region"][_places(border["key"], outward)])
    starts = np.cumsum([0, *(len(own["key"]) for own in rims)])
    shard_of = np.repeat(np.arange(len(shards)), np.diff(starts))
    first_shards = shard_of[_places(rim["key"], regions["region"])]
    by_first = np.argsort(first_shards, kind="stable")
    ends = np.searchsorted(first_shards[by_first], np.arange(len(shards) + 1))
    parts = {"key": rim["key"], "region": regions["region"], "shard": shards[shard_of]}
    return [
        {
            "joined": select(regions | {"key": rim["key"]}, slice(*starts[number : number + 2])),
            "parts": select(parts, by_first[ends[number] : ends[number + 1]]),
        }
        for number in range(len(shards))
    ]


def _regions(rows: Columns, pairs: Array) -> Columns:
    """For each row, the key and the totals of the region that the linked pairs of keys join it to."""
    keys = rows["key"]
    one, other = _places(keys, pairs)
    count, labels = connected_components(coo_array((np.ones(len(one), bool), (one, other)), (len(keys),) * 2))
    joined = {"region": -totals("max_", -keys, labels + 1, count)}
    for name in rows.keys() - {"key"}:
        joined[name] = totals(name.removeprefix(TOTAL), rows[name], labels + 1, count)
    return select(joined, labels)


def _stacked(parts: Sequence[Columns]) -> Columns:
    """Concatenate columns. A tile without a table lacks some totals, which are 0 there."""
    names = {name for part in parts for name in part}
    return {
        name: np.concatenate([part.get(name, np.zeros_like(part["key"])) for part in parts]) for name in names
    }


def _places(keys: Array, wanted: Array) -> Array:
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)]
