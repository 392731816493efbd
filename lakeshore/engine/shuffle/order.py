"""Orders the tiles for the sweep, and predicts how many points will wait on scratch in that order."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile, shared_area, tile_bounds
from lakeshore.kernels.compiling import Array

Shares = dict[Tile, dict[str, float]]
"""The expected number of points in each tile and its halo, by the key of their source."""

_NARROWEST = 4  # the least width of a band, in files; up to half as much again is then decoded


def sweep_ranks(tiles: TileSet) -> Array:
    """The place of each tile in rows across the survey's shorter side, so that few have points waiting."""
    order = np.arange(len(tiles)) if _across(tiles) else np.argsort(tiles.rows, kind="stable")
    return np.argsort(order)


def shares_of(sources: Iterable[Source], size: int, halo: int) -> Shares:
    """Estimate the points that each source gives each tile, as if they were spread evenly over its bounds."""
    shares: Shares = defaultdict(dict)
    for source in sources:
        if source.bounds:
            bounds = source.bounds.grown(0.5)
            density = source.count / (bounds.width * bounds.height)
            for tile in source.bounds.grown(halo).tiles(size):
                shares[tile][source.key] = density * shared_area(bounds, tile_bounds(tile, size).grown(halo))
    return shares


def most_buffered_points(shares: Shares, tiles: TileSet) -> float:
    """Estimate the most points that wait on scratch at once while these tiles are swept."""
    sizes: dict[str, float] = defaultdict(float)
    for tile in tiles:
        for key, points in shares[tile].items():
            sizes[key] += points
    held = most = 0.0
    for _, tile in sorted(zip(sweep_ranks(tiles).tolist(), tiles, strict=True)):
        held += sum(sizes.pop(key, 0) for key in shares[tile])
        most = max(most, held)
        held -= sum(shares[tile].values())
    return most


def cut_into_bands(
    tiles: TileSet, sources: Sequence[Source], size: int, halo: int, limit: float
) -> list[set[Tile]]:
    """Split the tiles into bands along the survey, so that sweeping one keeps about `limit` points waiting.

    The list is empty if one sweep will do, or if bands would not help. A file is decoded once for every band
    that it reaches.
    """
    if not tiles:
        return []
    axis, buffered = _across(tiles), most_buffered_points(shares_of(sources, size, halo), tiles)
    lines = sorted({tile[axis] for tile in tiles})
    widths = sorted(s.bounds[axis + 2] - s.bounds[axis] for s in sources if s.bounds) or [0]
    most = int(len(lines) * size / (_NARROWEST * max(widths[len(widths) // 2], size / _NARROWEST)))
    count = min(int(buffered / limit) + 1, most)
    numbers = {line: place * count // len(lines) for place, line in enumerate(lines)}
    return [{tile for tile in tiles if numbers[tile[axis]] == band} for band in range(count) if count > 1]


def _across(tiles: TileSet) -> int:
    """The axis of the survey's shorter side: 0 for x, 1 for y."""
    return int(len(np.unique(tiles.columns)) > len(np.unique(tiles.rows)))
