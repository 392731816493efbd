"""The fingerprints of a stage's tiles, as numbers in arrays.

A tile's fingerprint is a hash of the sum of those of its inputs. So those of a country are worked out at
once, and the order of the inputs does not count.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lakeshore.grid.tile_sets import TileSet, tile_codes
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import fingerprint
from lakeshore.kernels.compiling import Array

ABSENT = 0  # in the place of the fingerprint of a tile that has none


def as_numbers(fingerprints: Iterable[str]) -> Array:
    """Fingerprints in hexadecimal, as uint64."""
    return np.array([int(text[:16], 16) for text in fingerprints], np.uint64)


def hashed(numbers: Array, *settings: Any) -> Array:
    """Hash each of these uint64 together with the same JSON. No result is `ABSENT`."""
    values = numbers + as_numbers([fingerprint(*settings)])
    for shift, factor in ((32, 0x9E3779B97F4A7C15), (29, 0xD6E8FEB86659FD93), (32, 0xD6E8FEB86659FD93)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31)) | np.uint64(1)


@dataclass(frozen=True, slots=True)
class TileFingerprints:
    """A fingerprint for each of some tiles."""

    tiles: TileSet
    values: Array  # uint64, in the order of the tiles

    @classmethod
    def joined(cls, parts: Iterable["TileFingerprints"] = ()) -> "TileFingerprints":
        """Join parts that share no tile."""
        parts = [cls(TileSet.of(), np.empty(0, np.uint64)), *parts]
        codes = np.concatenate([part.tiles.codes for part in parts])
        order = np.argsort(codes)
        return cls(TileSet(codes[order]), np.concatenate([part.values for part in parts])[order])

    @classmethod
    def alike(cls, tiles: TileSet, state: str) -> "TileFingerprints":
        """The same fingerprint for all these tiles."""
        return cls(tiles, hashed(np.zeros(len(tiles), np.uint64), state))

    def items(self) -> Iterator[tuple[Tile, int]]:
        return zip(self.tiles, self.values.tolist(), strict=True)

    def at(self, tiles: TileSet) -> Array:
        """The fingerprint of each of these tiles, or `ABSENT`."""
        places, found = self.tiles.find(tiles)
        values = np.full(len(tiles), ABSENT, np.uint64)
        values[found] = self.values[places[found]]
        return values

    def only(self, tiles: Iterable[Tile]) -> "TileFingerprints":
        """Those of these tiles, which must all have one."""
        return TileFingerprints(kept := TileSet.of(tiles), self.at(kept))

    def differing(self, stored: "TileFingerprints") -> TileSet:
        """The tiles whose stored fingerprint is another, or absent."""
        return self.tiles.where(self.values != stored.at(self.tiles))

    def digest(self) -> str:
        """One fingerprint for them all."""
        return hashlib.sha256(self.tiles.codes.tobytes() + self.values.tobytes()).hexdigest()[:24]

    def sums_in(self, west: Array, south: Array, east: Array, north: Array) -> Array:
        """For each box of tiles, edges included, a sum over its tiles' fingerprints and places."""
        codes = self.tiles.codes
        running = np.append(np.uint64(0), np.cumsum(hashed(self.values + hashed(codes.view(np.uint64)))))
        sums = np.zeros(len(west), np.uint64)
        for step in range(int((east - west).max(initial=-1)) + 1):
            first = np.searchsorted(codes, tile_codes(west + step, south))
            last = np.searchsorted(codes, tile_codes(west + step, north), "right")
            sums += (running[last] - running[first]) * (west + step <= east)
        return sums
