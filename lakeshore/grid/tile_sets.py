"""Sets of tiles held in arrays, so that a country's tiles take little memory and no loop in Python."""

from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from lakeshore.grid.tiles import Bounds, Tile
from lakeshore.kernels.compiling import Array

_COLUMN = 1 << 32


def tile_codes(columns: Any, rows: Any) -> Any:
    """One integer for each tile. They sort as the pairs (column, row) do."""
    return columns * _COLUMN + rows


class TileSet(Set[Tile]):
    """A set of tiles that never changes. It gives them in order: by column, and then by row."""

    __slots__ = ("codes",)

    def __init__(self, codes: Array) -> None:
        """`codes` are `tile_codes` as int64, in rising order and each once."""
        self.codes = codes

    @classmethod
    def of(cls, tiles: Iterable[Sequence[int]] = ()) -> "TileSet":
        if isinstance(tiles, TileSet):
            return tiles
        return cls(np.array(sorted({tile_codes(column, row) for column, row in tiles}), np.int64))

    @classmethod
    def under(cls, box: Bounds, size: int) -> "TileSet":
        """The tiles that hold the points of a box."""
        (west, south), (east, north) = box.corners(size)
        return cls(tile_codes(np.arange(west, east + 1)[:, None], np.arange(south, north + 1)).ravel())

    @classmethod
    def union(cls, sets: Iterable["TileSet"]) -> "TileSet":
        return cls(np.unique(np.concatenate([np.empty(0, np.int64), *(tiles.codes for tiles in sets)])))

    @property
    def columns(self) -> Array:
        return (self.codes + _COLUMN // 2) >> 32

    @property
    def rows(self) -> Array:
        return self.codes - self.columns * _COLUMN

    def where(self, mask: Any) -> "TileSet":
        """The tiles that are marked in a mask, which is in their order."""
        return TileSet(self.codes[np.asarray(mask, bool)])

    def with_neighbours(self) -> "TileSet":
        """These tiles, and those that share a side with one."""
        return TileSet.union(TileSet(self.codes + step) for step in (0, -1, 1, -_COLUMN, _COLUMN))

    def find(self, others: "TileSet") -> tuple[Array, Array]:
        """The place of each of the others in this set, and whether it is there at all."""
        places = np.searchsorted(self.codes, others.codes)
        found = places < len(self.codes)
        found[found] = self.codes[places[found]] == others.codes[found]
        return places, found

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[Tile]:
        return zip(self.columns.tolist(), self.rows.tolist(), strict=True)

    def __contains__(self, tile: Any) -> bool:
        place = self.codes.searchsorted(code := tile_codes(*tile))
        return bool(place < len(self.codes) and self.codes[place] == code)

    def __and__(self, others: Set[Any]) -> "TileSet":
        return self.where(TileSet.of(others).find(self)[1])

    def __sub__(self, others: Set[Any]) -> "TileSet":
        return self.where(~TileSet.of(others).find(self)[1]) if others else self

    def __or__(self, others: Set[Any]) -> "TileSet":  # type: ignore[override]
        return TileSet.union([self, TileSet.of(others)]) if others else self

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self.codes.tobytes(),)  # NumPy's own pickle takes several times as long

    @classmethod
    def _from_iterable(cls, tiles: Iterable[Any]) -> "TileSet":  # type: ignore[override]
        return cls.of(tiles)


def _from_bytes(codes: bytes) -> TileSet:
    return TileSet(np.frombuffer(codes, np.int64))


class TileLookup:
    """Tells which of many sets hold a tile, as which files reach it."""

    def __init__(self, sets: Sequence[TileSet]) -> None:
        codes = np.concatenate([np.empty(0, np.int64), *(tiles.codes for tiles in sets)])
        order = np.argsort(codes, kind="stable")
        self._numbers = np.repeat(np.arange(len(sets), dtype=np.int32), [len(tiles) for tiles in sets])[order]
        found, starts = np.unique(codes[order], return_index=True)
        self.tiles, self._starts = TileSet(found), np.append(starts, len(codes))

    def numbers_at(self, tile: Tile) -> list[int]:
        """The numbers of the sets that hold a tile, in rising order."""
        code, codes = tile_codes(*tile), self.tiles.codes
        first, last = codes.searchsorted(code), codes.searchsorted(code, "right")
        return self._numbers[self._starts[first] : self._starts[last]].tolist()

    def pairs(self, tiles: TileSet) -> tuple[Array, Array]:
        """Wherever a set holds one of these tiles: the tile's place among them, and the set's number."""
        places, found = (np.repeat(values, np.diff(self._starts)) for values in tiles.find(self.tiles))
        return places[found], self._numbers[found]

    def sums(self, values: Array, tiles: TileSet) -> Array:
        """For each of these tiles, the sum of the `values` of the sets that hold it."""
        running = np.concatenate([np.zeros(1, values.dtype), np.cumsum(values[self._numbers])])
        first, last = (np.searchsorted(self.tiles.codes, tiles.codes, side) for side in ("left", "right"))
        return running[self._starts[last]] - running[self._starts[first]]


class ShardGrid(NamedTuple):
    """Groups tiles into squares of `side` × `side`. Each square is named by its north-western tile."""

    corner: Tile  # any such tile
    side: int

    def shard_of(self, tile: Any) -> Any:
        """The square of a tile. It also takes an array of columns with one of rows."""
        column, row = tile
        return column - (column - self.corner[0]) % self.side, row + (self.corner[1] - row) % self.side

    def split(self, tiles: TileSet) -> dict[Tile, TileSet]:
        """The tiles of each square that has any."""
        shards = tile_codes(*self.shard_of((tiles.columns, tiles.rows)))
        order = np.argsort(shards, kind="stable")
        found, starts = np.unique(shards[order], return_index=True)
        parts = np.split(tiles.codes[order], starts[1:])
        return dict(zip(TileSet(found), map(TileSet, parts), strict=False))
