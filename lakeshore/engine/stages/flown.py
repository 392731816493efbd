"""Computes the flown area of each tile from the footprints of the sources over it.

A source's footprint is completed by its partners: nearby files that hold the same strips at the same time. It
is then cut to the source's own bounds, so that a file missing from a delivery is not taken for a lake.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lakeshore.engine.shuffle import footprint
from lakeshore.engine.stages.definitions import FLOWN, FLOWN_STAGE
from lakeshore.engine.stages.tiles import tile_result
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage, StoredAt
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.shard_store import TileResult
from lakeshore.grid.overlaps import meeting_boxes, meeting_intervals, numbered
from lakeshore.grid.tile_sets import TileSet, tile_codes
from lakeshore.grid.tiles import BLOCK, Bounds, tile_bounds
from lakeshore.io.storage import fingerprint
from lakeshore.kernels.compiling import Array

_PARTNER_REACH = 2000  # metres: the widest swath


class SourceFootprint(NamedTuple):
    """Where the footprints of a source and of its partners are stored."""

    own: StoredAt
    partners: list[StoredAt]
    bounds: Bounds  # of the source, rounded outwards to whole blocks


class PlannedFootprint(NamedTuple):
    source: SourceFootprint
    tiles: TileSet  # that it may reach
    fingerprint: int


def plan_footprints(coverages: Mapping[str, SourceCoverage], tile_size: int) -> list[PlannedFootprint]:
    """On the client: find each source's partners, and the tiles that it may cover with them."""
    placed = {key: coverage.bounds for key, coverage in sorted(coverages.items()) if coverage.bounds}
    keys, found, footprints = list(placed), [coverages[key] for key in placed], []
    boxes = np.array(list(placed.values()), float).reshape(-1, 4)
    partners = _partners(boxes, found)
    for number in _outermost(boxes, found):
        own, others, bounds = found[number], partners[number], placed[keys[number]]
        source = SourceFootprint(
            own.footprint, [found[other].footprint for other in others], bounds.cells(BLOCK)
        )
        state = fingerprint(keys[number], [keys[other] for other in others], source.bounds)
        tiles = TileSet.under(bounds, tile_size) if others else own.swept
        footprints.append(PlannedFootprint(source, tiles, int(state[:16], 16)))
    return footprints


def compute_flown(
    store: CoverageStore, tiles: TileFingerprints, footprints: Sequence[Sequence[SourceFootprint]]
) -> Iterator[TileResult]:
    """On a worker: rasterise the footprints over some tiles, each of which has its list of `footprints`."""
    size = store.tile_size
    for (tile, state), listed in zip(tiles.items(), footprints, strict=True):
        box, flown = tile_bounds(tile, size), np.zeros((size, size), np.uint8)
        for source in listed:
            west, south, east, north = map(int, box.within(source.bounds))
            part = flown[south - int(box.south) :, west - int(box.west) :][: north - south, : east - west]
            if not part.all():
                part |= footprint.swept_cells(
                    _completed(store, source), west, south, (north - south, east - west)
                )
        yield tile_result(FLOWN_STAGE, tile, state, {FLOWN.name: flown[::-1]})


def _completed(store: CoverageStore, source: SourceFootprint) -> footprint.Footprint:
    """A source's footprint, with those parts of its partners' that were flown at the same time."""
    own = store.footprint(source.own)
    if not source.partners:
        return own
    others = np.concatenate([store.footprint(partner) for partner in source.partners])
    return footprint.joined([own, footprint.during(others, footprint.stretches(own))])


def _partners(boxes: Array, coverages: Sequence[SourceCoverage]) -> dict[int, list[int]]:
    """For each source, the numbers of those within reach that hold one of its strips at the same time."""
    rows = [(number, *stretch) for number, own in enumerate(coverages) for stretch in own.stretches]
    sources, strips, firsts, lasts = np.array(rows, np.int64).reshape(-1, 4).T
    # Times repeat from week to week, so stretches are compared only within the squares that they reach.
    grown = boxes[sources] + np.array([-1, -1, 1, 1]) * _PARTNER_REACH / 2
    west, south, east, north = (grown // _PARTNER_REACH).astype(np.int64).T
    copies, square = numbered((east - west + 1) * (north - south + 1))
    up, across = np.divmod(square, (east - west + 1)[copies])
    squares = np.unique(tile_codes(west[copies] + across, south[copies] + up), return_inverse=True)[1]
    groups = np.unique(tile_codes(strips[copies], squares), return_inverse=True)[1]
    pairs = sources[copies[meeting_intervals(groups, firsts[copies], lasts[copies])]]
    one, other = np.divmod(np.unique(pairs * len(boxes) + pairs[::-1]), len(boxes) or 1)
    gaps = np.maximum(boxes[one, :2] - boxes[other, 2:], boxes[other, :2] - boxes[one, 2:])
    return _by_first(one, other, (one != other) & (gaps <= _PARTNER_REACH).all(axis=1))


def _outermost(boxes: Array, coverages: Sequence[SourceCoverage]) -> list[int]:
    """The sources that no other encloses in both place and time, as the root of an octree does its nodes.

    An enclosed one adds nothing, since it is a partner of the other.
    """
    one, other = meeting_boxes(blocks := boxes // BLOCK)
    inside = (blocks[other, :2] <= blocks[one, :2]) & (blocks[one, 2:] <= blocks[other, 2:])
    enclosing, kept = _by_first(one, other, inside.sum(axis=1) == 2), set[int]()
    for number in np.argsort(-np.prod(boxes[:, 2:] - boxes[:, :2], axis=1), kind="stable").tolist():
        own, around = coverages[number], (coverages[n].stretches for n in enclosing[number] if n in kept)
        if own.untimed or not any(all(_lies_in(s, theirs) for s in own.stretches) for theirs in around):
            kept.add(number)
    return sorted(kept)


def _by_first(firsts: Array, seconds: Array, wanted: Array) -> dict[int, list[int]]:
    listed = defaultdict(list)
    for first, second in zip(firsts[wanted].tolist(), seconds[wanted].tolist(), strict=True):
        listed[first].append(second)
    return listed


def _lies_in(stretch: footprint.Stretch, others: Sequence[footprint.Stretch]) -> bool:
    """Whether the echoes of a stretch, without its widened ends, lie within one of the others."""
    strip, first, last = stretch
    silence = footprint.LONGEST_SILENCE
    return any(s == strip and begin <= first + silence and last - silence <= end for s, begin, end in others)
