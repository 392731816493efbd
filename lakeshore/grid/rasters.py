"""The grid of a raster: where its cells lie on the map, and how it is cut into windows."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array

_SLACK = 1e-4  # of a cell, by which an edge may pass a grid line and still lie on it


class RasterGrid(NamedTuple):
    """A north-up grid of square cells, by its north-western corner, cell size, rows and columns."""

    west: float
    north: float
    cell: float
    rows: int
    columns: int

    def to_json(self) -> dict[str, Any]:
        return {
            "west": self.west,
            "north": self.north,
            "cell": self.cell,
            "rows": self.rows,
            "columns": self.columns,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "RasterGrid":
        return cls(
            west=stored["west"],
            north=stored["north"],
            cell=stored["cell"],
            rows=stored["rows"],
            columns=stored["columns"],
        )

    @classmethod
    def around(cls, box: Bounds, cell: float, corner: tuple[float, float] = (0, 0)) -> "RasterGrid":
        """The smallest grid that covers `box`, with grid lines through the point `corner`."""
        lattice = cls(*corner, cell, 0, 0)
        top, left, bottom, right = lattice._reach(box)
        return lattice.part(top, left, bottom - top, right - left)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> Bounds:
        south, east = self.north - self.rows * self.cell, self.west + self.columns * self.cell
        return Bounds(self.west, south, east, self.north)

    @property
    def transform(self) -> tuple[float, ...]:
        """The arguments of rasterio's Affine."""
        return self.cell, 0, self.west, 0, -self.cell, self.north

    def centres(self) -> tuple[Array, Array]:
        """The y of each row and the x of each column."""
        down, across = ((np.arange(count) + 0.5) * self.cell for count in self.shape)
        return self.north - down, self.west + across

    def part(self, row: int, column: int, rows: int, columns: int) -> "RasterGrid":
        """The window of `rows` × `columns` cells that starts at this row and column. It is not clipped."""
        west, north = self.west + column * self.cell, self.north - row * self.cell
        return RasterGrid(round(west, 6), round(north, 6), self.cell, rows, columns)

    def under(self, box: Bounds) -> "RasterGrid | None":
        """The part of the grid that `box` overlaps, or None."""
        top, left, bottom, right = self._reach(box)
        top, left, bottom, right = max(top, 0), max(left, 0), min(bottom, self.rows), min(right, self.columns)
        return self.part(top, left, bottom - top, right - left) if top < bottom and left < right else None

    def coarsened(self, times: int) -> "RasterGrid":
        """The grid from the same corner that covers this one with cells of `times` × `times`."""
        rows, columns = (math.ceil(side / times) for side in self.shape)
        return self._replace(cell=round(self.cell * times, 6), rows=rows, columns=columns)

    def cells_under(self, other: "RasterGrid") -> tuple[Array, Array]:
        """The nearest row for the centre of each of `other`'s rows, and the same for its columns."""
        y, x = other.centres()
        rows, columns = (np.floor(way / self.cell + _SLACK) for way in (self.north - y, x - self.west))
        return rows.clip(0, self.rows - 1).astype(int), columns.clip(0, self.columns - 1).astype(int)

    def with_halo(self, part: "RasterGrid", cells: int) -> "RasterGrid":
        """A part with a halo of `cells`, clipped to this grid."""
        return self.under(part.bounds.grown(cells * self.cell)) or part

    def slices(self, part: "RasterGrid") -> tuple[slice, slice]:
        """The rows and columns of a part, in an array on this grid."""
        row, column = round((self.north - part.north) / self.cell), round((part.west - self.west) / self.cell)
        return slice(row, row + part.rows), slice(column, column + part.columns)

    def windows(self, side: int, box: Bounds | None = None) -> Iterator["RasterGrid"]:
        """Cut the grid into squares of `side` cells from the north-west, clipped at its edges.

        With `box`, only those that it overlaps are given.
        """
        if (part := self.under(box) if box else self) is None:
            return
        rows, columns = self.slices(part)
        for row in range(rows.start // side * side, rows.stop, side):
            for column in range(columns.start // side * side, columns.stop, side):
                yield self.part(row, column, min(side, self.rows - row), min(side, self.columns - column))

    def _reach(self, box: Bounds) -> tuple[int, int, int, int]:
        top, bottom = ((self.north - edge) / self.cell for edge in (box.north, box.south))
        left, right = ((edge - self.west) / self.cell for edge in (box.west, box.east))
        return (
            math.floor(top + _SLACK),
            math.floor(left + _SLACK),
            math.ceil(bottom - _SLACK),
            math.ceil(right - _SLACK),
        )
