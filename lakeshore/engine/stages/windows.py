"""Reads the spills of a tile into the windows that point stages compute, without their duplicates."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from lakeshore.engine.shuffle.footprint import Stretch
from lakeshore.engine.shuffle.partitions import POINTS, Shuffle
from lakeshore.engine.shuffle.spill_files import find_spills
from lakeshore.engine.shuffle.spills import Spill, read_spills
from lakeshore.engine.shuffle.split_pulses import blocks_to_join, find_again, sharing_pairs
from lakeshore.engine.stages.cleaning import within
from lakeshore.engine.stages.definitions import THINNED, PointWindow
from lakeshore.engine.state.coverage import SourceCoverage
from lakeshore.grid.points import STEPS, Columns, Fields, concatenate, select
from lakeshore.grid.tiles import BLOCK, Bounds, Tile, round_up, tile_bounds
from lakeshore.io.points.cleaning import DuplicateFilter, first_copies, point_keys, shared_boxes
from lakeshore.io.points.conversion import FIELDS
from lakeshore.io.points.pulses import is_thinned
from lakeshore.kernels.compiling import Array

WINDOW_POINTS = 8_000_000  # a tile with more is computed in parts, to bound a worker's memory
WINDOW_SIDE = 1000  # metres; likewise

Spills = dict[str, dict[str, list[Spill]]]
"""The spills of the points and of each stream, by the key of their source."""


class SourceFacts(NamedTuple):
    """What a tile's task must know of one of its sources."""

    key: str
    bounds: Bounds | None
    times: Sequence[float]
    stretches: Sequence[Stretch]
    doubled: bool  # it holds some points twice
    thinned: bool  # it lacks pulses

    @classmethod
    def of(cls, key: str, coverage: SourceCoverage) -> "SourceFacts":
        flaws = coverage.inspection.doubled, is_thinned(coverage.inspection.counts)
        return cls(key, coverage.bounds, coverage.times, coverage.stretches, *flaws)


TileSources = Sequence[tuple[SourceFacts, Sequence[str]]]
"""The sources of a tile in the order of their paths, each with the bundles that list its rows there."""


class TileInput(NamedTuple):
    """The spills of a tile, with what is known of their sources. These are named by their keys."""

    spills: Spills
    overlaps: Mapping[str, Sequence[Bounds]]  # where another has the same points
    doubled: Sequence[str]
    thinned: Sequence[str]
    sharing: Sequence[tuple[str, str]]  # pairs that share their pulses

    @classmethod
    def find(cls, shuffle: Shuffle, tile: Tile, sources: TileSources) -> "TileInput":
        spills: Spills = {name: {} for name in shuffle.contents}
        for source, bundles in sources:
            for stream, spill in (
                item for name in bundles for item in find_spills(shuffle.scratch, name, tile)
            ):
                spills[stream].setdefault(source.key, []).append(spill)
        facts = {source.key: source for source, _ in sources}
        overlaps = shared_boxes({key: (own.bounds, own.times) for key, own in facts.items() if own.bounds})
        return cls(
            spills,
            overlaps,
            doubled=[key for key, own in facts.items() if own.doubled],
            thinned=[key for key, own in facts.items() if own.thinned],
            sharing=sharing_pairs({key: facts[key] for key in overlaps}),
        )


def without_shared(shuffle: Shuffle, tile: Tile, given: TileInput) -> Spills:
    """Mask the rows of each spill that an earlier file also holds. Point streams stay as they are."""
    corner = np.tile(tile_bounds(tile, shuffle.tile_size).grown(shuffle.halo)[:2], 2)
    spills = {
        name: {key: list(listed) for key, listed in by_key.items()} for name, by_key in given.spills.items()
    }
    for name in (POINTS, *(stream.name for stream in shuffle.pulse_streams)):
        duplicate_filter, fields = DuplicateFilter(), shuffle.contents[name][0]
        for key, listed in spills[name].items():
            for number, spill in enumerate(listed):
                if name != POINTS and key in given.thinned:
                    spill = spill._replace(constants={**spill.constants, THINNED: 1})
                if key in given.overlaps:
                    boxes = np.rint((given.overlaps[key] - corner) * STEPS).tolist()
                    unseen = duplicate_filter.unseen(key, read_spills(fields, [spill]), boxes)
                    spill = spill if unseen.all() else spill._replace(kept=unseen)
                listed[number] = spill
    return spills


def without_doubled(shuffle: Shuffle, spills: Spills, doubled: Sequence[str]) -> tuple[Spills, int]:
    """Mask the points that their own file has held before. Also count those in the tile itself."""
    points, count, side = dict(spills[POINTS]), 0, shuffle.tile_size + 2 * shuffle.halo
    core = Bounds(0, 0, side, side).grown(-shuffle.halo)
    for key in points.keys() & doubled:
        keys, inside, listed = [], [], points[key]
        for spill in listed:
            columns = read_spills(shuffle.fields, [spill._replace(kept=None)])
            keys.append(point_keys(columns))
            inside.append(within(columns, core))
        first = first_copies(np.concatenate(keys))
        count += int(np.count_nonzero(np.concatenate(inside) & ~first))
        parts = np.split(first, np.cumsum([spill.length for spill in listed])[:-1])
        points[key] = [
            spill._replace(kept=kept if spill.kept is None else kept & spill.kept)
            for spill, kept in zip(listed, parts, strict=True)
        ]
    return spills | {POINTS: points}, count


def joined_blocks(shuffle: Shuffle, spills: Spills, sharing: Sequence[tuple[str, str]]) -> Array | None:
    """The blocks of the tile and its halo in which the pulse streams must be found again, if any."""
    if not (sharing and shuffle.pulse_streams):
        return None
    return blocks_to_join(sharing, spills[POINTS], shuffle.fields, shuffle.tile_size + 2 * shuffle.halo)


def windows_of(
    shuffle: Shuffle, spills: Spills, joined: Array | None, limit: int, alignment: int
) -> Iterator[tuple[Bounds, PointWindow]]:
    """Yield each window of a tile with its bounds in the tile, leaving out empty ones.

    The tile is one window if it fits. Otherwise it is cut into equal squares that hold up to `limit` points.
    """
    size, halo = shuffle.tile_size, shuffle.halo
    side = min(size, WINDOW_SIDE // alignment * alignment)
    listed = {name: [spill for part in by_key.values() for spill in part] for name, by_key in spills.items()}
    if sum(spill.length for spill in listed[POINTS]) > limit:
        counts = _count_blocks(listed[POINTS], size + 2 * halo)
        while side > alignment and _fullest(counts, size, side, halo) > limit:
            side = min(round_up(side * 0.75, alignment), side - alignment)
    for south, west in product(range(0, size, side), repeat=2):
        found = {}
        for name, files in listed.items():
            fields, margin = shuffle.contents[name]
            whole = side == size
            found[name] = (
                read_spills(fields, files) if whole else _cut(fields, files, west, south, side + 2 * margin)
            )
        if joined is not None:
            blocks = (side + 2 * halo) // BLOCK
            here = np.pad(joined, (0, blocks))[south // BLOCK :, west // BLOCK :][:blocks, :blocks]
            for stream in shuffle.pulse_streams if here.any() else ():
                found[stream.name] = find_again(stream, found[stream.name], found[POINTS], here)
        if any(
            len(found[name]["x"]) for name in (POINTS, *(stream.name for stream in shuffle.pulse_streams))
        ):
            part = Bounds(west, south, min(west + side, size), min(south + side, size))
            core = Bounds(halo, halo, halo + part.width, halo + part.height)
            yield part, PointWindow(found.pop(POINTS), found, side + 2 * halo, core)


def _count_blocks(spills: Sequence[Spill], side: int) -> Array:
    blocks = side // BLOCK
    counts = np.zeros(blocks * blocks, np.int64)
    for spill in spills:
        x, y = read_spills({axis: FIELDS[axis] for axis in "xy"}, [spill]).values()
        counts += np.bincount(y // (BLOCK * STEPS) * blocks + x // (BLOCK * STEPS), minlength=len(counts))
    return counts.reshape(blocks, blocks)


def _fullest(counts: Array, size: int, side: int, halo: int) -> int:
    """The most points that any window of this side holds with its halo, from the counts of the blocks."""
    starts, reach = range(0, size // BLOCK, side // BLOCK), (side + 2 * halo) // BLOCK
    return max(
        counts[row : row + reach, column : column + reach].sum() for row in starts for column in starts
    )


def _cut(fields: Fields, spills: Sequence[Spill], west: int, south: int, side: int) -> Columns:
    """Read the rows that lie in one square, with x and y counted from its corner."""
    parts = [read_spills(fields, [])]
    for spill in spills:
        columns = read_spills(fields, [spill])
        columns["x"] -= west * STEPS
        columns["y"] -= south * STEPS
        parts.append(select(columns, within(columns, Bounds(0, 0, side, side))))
    return concatenate(parts)
