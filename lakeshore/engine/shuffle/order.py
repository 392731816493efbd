"""The order in which tiles are swept, and the points that wait on scratch along the front."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from lakeshore.config.inputs.survey import Source
from lakeshore.grid.tiles import Bounds, Tile, outline

Shares = dict[Tile, dict[str, float]]
"""The points of each tile and its halo, by source."""

_NARROWEST = 4  # files across a band, which then decodes up to half as much again


def sweep_order(tiles: Sequence[Tile]) -> list[Tile]:
    """In rows across the survey's shorter side, which keeps the front short."""
    return sorted(tiles) if _across(tiles) else sorted(tiles, key=lambda tile: tile[::-1])


def shares_of(sources: Iterable[Source], size: int, halo: int) -> Shares:
    """Points are taken to be spread evenly over each file's bounds."""
    shares: Shares = defaultdict(dict)
    for source in sources:
        if source.bounds:
            own = source.bounds.grown(0.5)
            density = source.count / (own.width * own.height)
            for tile in source.bounds.grown(halo).tiles(size):
                shares[tile][source.key] = density * shared_area(own, outline(tile, size).grown(halo))
    return shares


def shared_area(one: Bounds, other: Bounds) -> float:
    across = min(one.east, other.east) - max(one.west, other.west)
    return max(across, 0) * max(min(one.north, other.north) - max(one.south, other.south), 0)


def most_buffered_points(shares: Shares, tiles: Sequence[Tile]) -> float:
    """The most points that wait at once."""
    sizes: dict[str, float] = defaultdict(float)
    for tile in tiles:
        for key, points in shares[tile].items():
            sizes[key] += points
    held = most = 0.0
    for tile in sweep_order(tiles):
        held += sum(sizes.pop(key, 0) for key in shares[tile])
        most = max(most, held)
        held -= sum(shares[tile].values())
    return most


def cut_into_bands(
    tiles: Sequence[Tile], sources: Sequence[Source], size: int, halo: int, limit: float
) -> list[set[Tile]]:
    """Bands along the survey whose fronts hold about `limit` points. None if one will do, or none would help.

    A file is decoded for every band that it reaches.
    """
    if not tiles:
        return []
    axis, front = _across(tiles), most_buffered_points(shares_of(sources, size, halo), tiles)
    lines = sorted({tile[axis] for tile in tiles})
    widths = sorted(own.bounds[axis + 2] - own.bounds[axis] for own in sources if own.bounds) or [0]
    most = int(len(lines) * size / (_NARROWEST * max(widths[len(widths) // 2], size / _NARROWEST)))
    count = min(int(front / limit) + 1, most)
    numbers = {line: place * count // len(lines) for place, line in enumerate(lines)}
    return [{tile for tile in tiles if numbers[tile[axis]] == band} for band in range(count) if count > 1]


def _across(tiles: Sequence[Tile]) -> int:
    """The axis of the shorter side."""
    columns, rows = ({tile[axis] for tile in tiles} for axis in (0, 1))
    return int(len(columns) > len(rows))
