"""Bounding boxes, the places and sizes of tiles, and a check that the inputs lie near each other.

Tiles lie on round world coordinates: tile (column, row) starts at (column * size, row * size).
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lakeshore.errors import LakeshoreError

BLOCK = 10  # metres; most cell sizes divide it, and it divides every tile size, halo and extent
HECTARE = 10_000  # m²
_SMALLEST, _LARGEST = 20, 2000  # metres; a worker holds every layer of a tile in memory
_DEFAULT_SIZES = (1000, 500, 250, 100)
_SPARSE = 2.0  # points/m² below which the largest default tile is used
_TILE_POINTS = 6e6

Tile = tuple[int, int]
_WIDEST_SURVEY = 5e6  # metres


class Bounds(NamedTuple):
    """A bounding box in metres. That of points includes its east and north edges; that of cells does not."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    def grown(self, margin: float) -> "Bounds":
        return Bounds(self.west - margin, self.south - margin, self.east + margin, self.north + margin)

    def contains(self, other: "Bounds") -> bool:
        across = self.west <= other.west and other.east <= self.east
        return across and self.south <= other.south and other.north <= self.north

    def meets(self, other: "Bounds") -> bool:
        """Whether the two boxes overlap or touch."""
        across = self.west <= other.east and other.west <= self.east
        return across and self.south <= other.north and other.south <= self.north

    def within(self, other: "Bounds") -> "Bounds":
        """The intersection with another box, which this one must meet."""
        return Bounds(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def cells(self, size: int) -> "Bounds":
        """The bounds of the cells of `size` that hold the points of this box."""
        west, south, east, north = (math.floor(edge / size) * size for edge in self)
        return Bounds(west, south, east + size, north + size)

    def corners(self, size: int) -> tuple[Tile, Tile]:
        """The south-western and north-eastern of the tiles that hold the points of this box."""
        west, south, east, north = (math.floor(edge / size) for edge in self)
        return (west, south), (east, north)

    def tiles(self, size: int) -> list[Tile]:
        """The tiles that hold the points of this box."""
        (west, south), (east, north) = self.corners(size)
        return [(column, row) for row in range(south, north + 1) for column in range(west, east + 1)]


def union(parts: Iterable[Bounds]) -> Bounds:
    west, south, east, north = zip(*parts, strict=True)
    return Bounds(min(west), min(south), max(east), max(north))


def shared_area(one: Bounds, other: Bounds) -> float:
    across = min(one.east, other.east) - max(one.west, other.west)
    return max(across, 0) * max(min(one.north, other.north) - max(one.south, other.south), 0)


def tile_bounds(tile: Tile, size: int) -> Bounds:
    column, row = tile
    return Bounds(column * size, row * size, (column + 1) * size, (row + 1) * size)


def alignment_of(cells: Iterable[float]) -> int:
    """The side in metres of the smallest square of whole blocks that these cell sizes all divide."""
    return math.lcm(BLOCK, *(round(cell) for cell in cells if cell > BLOCK))


def round_up(metres: float, size: int) -> int:
    """The least multiple of `size` that is at least so long, as a halo must be of whole blocks."""
    return math.ceil(metres / size) * size


def round_tile_size(metres: float, alignment: int = BLOCK) -> int:
    """Round a tile size up to a multiple of `alignment`, within the sizes that are allowed."""
    return min(round_up(max(metres, _SMALLEST), alignment), _LARGEST // alignment * alignment)


def default_tile_size(density: float | None, wide_halo: bool = False) -> int:
    """The largest of a few round sizes whose tiles hold a comfortable number of points.

    A wide halo is most of the work on a small tile, so then twice as many are allowed.
    """
    if density is not None and density < _SPARSE:
        return _DEFAULT_SIZES[0]
    limit = 2 * _TILE_POINTS if wide_halo else _TILE_POINTS
    fitting = [size for size in _DEFAULT_SIZES[1:] if size * size * (density or 0) <= limit]
    return max(fitting, default=_DEFAULT_SIZES[-1])


def check_extent(bounds: dict[Path, Bounds], key: str = "points") -> None:
    """Refuse files that lie too far apart to share a CRS. `key` is their key in the catalog."""
    for low, high in ((0, 2), (1, 3)) if bounds else ():
        one, _ = min(bounds.items(), key=lambda item: item[1][low])
        other, _ = max(bounds.items(), key=lambda item: item[1][high])
        if (apart := bounds[other][high] - bounds[one][low]) > _WIDEST_SURVEY:
            raise LakeshoreError(
                f"{one} and {other} lie {apart / 1000:,.0f} km apart, so they cannot share a CRS. "
                f"Correct it with {key}[N].crs in the catalog, or run them separately."
            )
