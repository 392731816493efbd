"""Groups a task's rows by tile, writes them to few scratch files, and finds a tile's rows there again.

A large partition gets a file of its own, which goes as soon as its tile is done. The small ones share a
bundle, whose index lists the large ones too. So the client handles only the names of files.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lakeshore.engine.shuffle.spills import Packing, Spill, append_spill, is_constant, width, write_spill
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.points import STEPS, Columns, Fields
from lakeshore.grid.tile_sets import TileSet, tile_codes
from lakeshore.grid.tiles import BLOCK, Tile
from lakeshore.io.bundles import BundleWriter, require_bundle_index, writing_bundle
from lakeshore.io.storage import remove_files
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.partitioning import group_by_tile, take, take_positions

_OWN_FILE = 1 << 20  # bytes from which a partition does not share its file
_WIDE_HALO = 3  # tiles; beyond that, rows are grouped by their blocks, since each goes to so many tiles


class Destinations(NamedTuple):
    """What the sweep expects of the tiles that a source may reach.

    Rows for any other tile are kept in a second bundle, in case a wrong header has hidden its points.
    """

    planned: TileSet  # they will be computed
    skipped: TileSet  # nothing is written for them


class SpillFiles(NamedTuple):
    """A bundle on scratch, and the files that its index names."""

    name: str
    tiles: TileSet
    inside: TileSet  # those with rows in the tile itself, and not only in its halo
    own: Mapping[Tile, Sequence[str]]

    @property
    def names(self) -> list[str]:
        return [self.name, *(name for names in self.own.values() for name in names)]


class Partitions(NamedTuple):
    """What one task has found for the tiles, the skipped ones included, and where it has put their rows."""

    tiles: TileSet
    inside: TileSet
    files: list[SpillFiles]


class Partitioner:
    """On a worker: writes the partitions of one task. `result` holds once `writing_partitions` has ended."""

    def __init__(self, stack: ExitStack, scratch: Path, tile_size: int, destinations: Destinations) -> None:
        self._stack, self._scratch, self._size = stack, scratch, tile_size * STEPS
        self._planned, self._skipped = set(destinations.planned), set(destinations.skipped)
        self._bundles: dict[bool, _Bundle] = {}  # for the planned tiles, and for the others
        self._tiles, self._inside = set[Tile](), set[Tile]()

    def add(self, stream: str, columns: Columns, fields: Fields, halo_metres: int) -> None:
        """Write the rows of each tile and its halo. In a spill, x and y count from the halo's corner."""
        size, halo = self._size, halo_metres * STEPS
        others = [name for name in fields if name not in ("x", "y")]
        constants = {name: int(columns[name][0]) for name in others if is_constant(columns[name])}
        varying = [name for name in others if name not in constants]
        for (column, row), members in self._members(columns["x"], columns["y"], halo):
            x, y, inside = take_positions(
                columns["x"], columns["y"], members, column * size, row * size, size, halo
            )
            self._tiles.add(tile := (column, row))
            if inside:
                self._inside.add(tile)
            if tile not in self._skipped:
                rest = columns
                if len(members) < len(columns["x"]):  # often a whole span falls in one tile
                    rest = {name: take(columns[name], members) for name in varying}
                self._bundle(tile in self._planned).add(
                    tile, stream, fields, rest | {"x": x, "y": y}, constants
                )

    @property
    def result(self) -> Partitions:
        inside, files = TileSet.of(self._inside), []
        for bundle in self._bundles.values():
            tiles = TileSet.of(bundle.tiles)
            files.append(SpillFiles(bundle.path.name, tiles, tiles & inside, dict(bundle.own)))
        return Partitions(TileSet.of(self._tiles), inside, files)

    def finish(self) -> None:
        """Write the indexes. Each tile's entries are a text, so that a reader parses only its own."""
        for bundle in self._bundles.values():
            bundle.writer.index |= {_key(tile): json.dumps(listed) for tile, listed in bundle.tiles.items()}

    def _members(self, x: Array, y: Array, halo: int) -> Iterator[tuple[Tile, Array]]:
        """Yield each tile with the indices of its rows. A skipped one may get only some of them."""
        if halo <= _WIDE_HALO * self._size:
            yield from group_by_tile(x, y, self._size, halo)
            return
        blocks = tile_codes(x.astype(np.int64) // (BLOCK * STEPS), y // (BLOCK * STEPS))
        _, firsts, block_of = np.unique(blocks, return_index=True, return_inverse=True)
        for tile, reached in group_by_tile(x[firsts], y[firsts], self._size, halo):
            members = firsts[reached]
            if tile not in self._skipped:
                members = np.flatnonzero((np.bincount(reached, minlength=len(firsts)) > 0)[block_of])
            yield tile, members.astype(np.int32)

    def _bundle(self, planned: bool) -> "_Bundle":
        if planned not in self._bundles:
            path = scratch_file(self._scratch)
            self._bundles[planned] = _Bundle(
                path, self._stack.enter_context(writing_bundle(path, synced=False))
            )
        return self._bundles[planned]


class _Bundle:
    def __init__(self, path: Path, writer: BundleWriter) -> None:
        self.path, self.writer = path, writer
        self.tiles, self.own = defaultdict[Tile, list[Any]](list), defaultdict[Tile, list[str]](list)

    def add(
        self, tile: Tile, stream: str, fields: Fields, columns: Columns, known: Mapping[str, int]
    ) -> None:
        if len(columns["x"]) * width(fields) < _OWN_FILE:
            spill = append_spill(self.writer.stream, self.path, fields, columns, known)
        else:
            spill = write_spill(scratch_file(self.path.parent), fields, columns, known)
            self.own[tile].append(spill.path.name)
        entry = [stream, spill.path.name, spill.place, spill.length, spill.constants, spill.packed]
        self.tiles[tile].append(entry)


@contextmanager
def writing_partitions(scratch: Path, tile_size: int, destinations: Destinations) -> Iterator[Partitioner]:
    with ExitStack() as stack:
        partitioner = Partitioner(stack, scratch, tile_size, destinations)
        try:
            yield partitioner
        except UnreadableFileError:  # the run goes on without this file
            remove_files(scratch, (name for files in partitioner.result.files for name in files.names))
            raise
        partitioner.finish()


def find_spills(scratch: Path, bundle: str, tile: Tile) -> Iterator[tuple[str, Spill]]:
    """Yield the spills that a bundle lists for a tile, each after the name of its stream."""
    for stream, name, place, length, constants, packed in json.loads(_index(scratch, bundle)[_key(tile)]):
        packings = {column: Packing(*packing) for column, packing in packed.items()}
        yield stream, Spill(scratch / name, length, constants, None, packings, tuple(place))


def scratch_file(scratch: Path) -> Path:
    return scratch / uuid.uuid4().hex


@lru_cache(128)  # the next tile needs mostly the same
def _index(scratch: Path, bundle: str) -> dict[str, Any]:
    return require_bundle_index(scratch / bundle)


def _key(tile: Tile) -> str:
    return f"{tile[0]}_{tile[1]}"
