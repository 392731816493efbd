"""Computes the flown area of each tile from the footprints of the sources over it.

A source's footprint is completed by its partners: nearby files that hold the same strips at the same time. It
is then cut to the source's own bounds, so that a file missing from a delivery is not taken for a lake.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from lakeshore.engine.shuffle import footprint
from lakeshore.engine.stages.definitions import FLOWN, FLOWN_STAGE
from lakeshore.engine.stages.tiles import tile_result
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage, StoredAt
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.shard_store import TileResult
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import BLOCK, Bounds, Tile, tile_bounds
from lakeshore.io.storage import fingerprint

_PARTNER_REACH = 2000  # metres: the widest swath
_PERIOD = 1000  # moments of a footprint; partners are looked for among the files of the same period


class Cover(NamedTuple):
    """Where the footprints of a source and of its partners are stored."""

    footprint: StoredAt
    partners: list[StoredAt]
    bounds: Bounds  # of the source, rounded outwards to whole blocks


class PlannedCover(NamedTuple):
    cover: Cover
    tiles: TileSet  # that it may reach
    fingerprint: int


def plan_covers(coverages: Mapping[str, SourceCoverage], tile_size: int) -> list[PlannedCover]:
    """On the client: find each source's partners, and the tiles that it may cover with them."""
    placed = {key: coverage.bounds for key, coverage in sorted(coverages.items()) if coverage.bounds}
    keys_at = defaultdict(set)
    for key, bounds in placed.items():
        for place in product(bounds.tiles(_PARTNER_REACH), _periods(coverages[key])):
            keys_at[place].add(key)
    covers = []
    for key in sorted(_outermost(placed, coverages)):
        bounds = placed[key]
        around = bounds.grown(_PARTNER_REACH)
        places = product(around.tiles(_PARTNER_REACH), _periods(coverages[key]))
        near = set().union(*(keys_at.get(place, ()) for place in places)) - {key}
        partners = sorted(
            k for k in near if around.meets(placed[k]) and _share_a_strip(coverages[key], coverages[k])
        )
        stored = [coverages[other].footprint for other in partners]
        cover = Cover(coverages[key].footprint, stored, bounds.cells(BLOCK))
        tiles = TileSet.under(bounds, tile_size) if partners else coverages[key].swept
        covers.append(PlannedCover(cover, tiles, int(fingerprint(key, partners, cover.bounds)[:16], 16)))
    return covers


def compute_flown(
    store: CoverageStore, tiles: TileFingerprints, covers: Sequence[Sequence[Cover]]
) -> Iterator[TileResult]:
    """On a worker: rasterise the footprints over some tiles, each of which has its list of `covers`."""
    size = store.tile_size
    for (tile, state), listed in zip(tiles.items(), covers, strict=True):
        box, flown = tile_bounds(tile, size), np.zeros((size, size), np.uint8)
        for cover in listed:
            west, south, east, north = map(int, box.within(cover.bounds))
            part = flown[south - int(box.south) :, west - int(box.west) :][: north - south, : east - west]
            if not part.all():
                part |= footprint.swept_cells(
                    _completed(store, cover), west, south, (north - south, east - west)
                )
        yield tile_result(FLOWN_STAGE, tile, state, {FLOWN.name: flown[::-1]})


def _completed(store: CoverageStore, cover: Cover) -> footprint.Footprint:
    """A source's footprint, with those parts of its partners' that were flown at the same time."""
    own = store.footprint(cover.footprint)
    if not cover.partners:
        return own
    others = np.concatenate([store.footprint(partner) for partner in cover.partners])
    return footprint.joined([own, footprint.during(others, footprint.stretches(own))])


def _outermost(placed: Mapping[str, Bounds], coverages: Mapping[str, SourceCoverage]) -> list[str]:
    """The sources that no other encloses in both place and time, as the root of an octree does its nodes.

    An enclosed one adds nothing, since it is a partner of the other.
    """
    kept, kept_at = [], defaultdict[Tile, list[str]](list)
    for key in sorted(placed, key=lambda key: -placed[key].width * placed[key].height):
        bounds, stretches = placed[key].cells(BLOCK), coverages[key].stretches
        enclosing = (
            coverages[other].stretches
            for other in kept_at[bounds.corners(_PARTNER_REACH)[0]]
            if placed[other].cells(BLOCK).contains(bounds)
        )
        if coverages[key].untimed or not any(
            all(_lies_in(s, theirs) for s in stretches) for theirs in enclosing
        ):
            kept.append(key)
            for tile in bounds.tiles(_PARTNER_REACH):
                kept_at[tile].append(key)
    return kept


def _lies_in(stretch: footprint.Stretch, others: Sequence[footprint.Stretch]) -> bool:
    """Whether the echoes of a stretch, without its widened ends, lie within one of the others."""
    strip, first, last = stretch
    silence = footprint.LONGEST_SILENCE
    return any(s == strip and begin <= first + silence and last - silence <= end for s, begin, end in others)


def _periods(coverage: SourceCoverage) -> set[tuple[int, int]]:
    """The (strip, period) pairs in which a file has points, as a coarse index of time."""
    return {
        (stretch[0], n)
        for stretch in coverage.stretches
        for n in range(int(stretch[1] // _PERIOD), int(stretch[2] // _PERIOD) + 1)
    }


def _share_a_strip(one: SourceCoverage, other: SourceCoverage) -> bool:
    return any(a[0] == b[0] and a[1] <= b[2] and b[1] <= a[2] for a in one.stretches for b in other.stretches)
