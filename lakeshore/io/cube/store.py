"""Reads and writes the values of the cube, the Zarr store with every layer. docs/cube.md gives the format.

A layer made from points is tiled: it has one chunk for each tile. A layer that follows its imagery has a
separate grid, with chunks of CHUNK cells. A square of chunks shares one file, a shard. A group holds the
layers of one product.
"""

import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np

from lakeshore.errors import LakeshoreError, suggest
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import ShardGrid
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds, union
from lakeshore.io.bundles import writing_bundle
from lakeshore.io.cube.chunks import decode_chunk, encode_chunk
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.listing import array_metadata, chunk_files
from lakeshore.io.cube.shards import Chunk, Piece, damaged, list_chunks, read_chunks, update_shard
from lakeshore.io.storage import (
    PARTIAL,
    file_stamp,
    fingerprint,
    for_each,
    read_json,
    remove_tree,
    sync,
    url_of,
)
from lakeshore.kernels.compiling import Array

FORMAT_VERSION = 2
CUBE = "cube.zarr"
CHUNK = 256  # cells along a chunk of a layer that has a separate grid
GRID_SHARD = 16  # chunks along a shard of such a layer
METADATA = "zarr.json"
_SHARD_METRES, _SHARD_TILES = 4000, (2, 16)  # along a shard of tiles; and the fewest and the most tiles


@dataclass(frozen=True)
class Cube:
    """A cube's path and root metadata, with methods to read and write its layers."""

    path: Path
    identity: str  # ties the markers of finished tiles to this cube
    crs: str
    tile_size: int  # 0 in a cube without points
    extent: Bounds  # of the arrays: whole tiles
    bounds: Bounds  # of the survey, over all tiled groups
    complete: bool = False  # whether its tiles are all written
    unfinished: tuple[str, ...] = ()  # the groups whose last run has not finished
    group_bounds: tuple[tuple[str, Bounds], ...] = ()  # of the groups that cover less than `bounds`
    version: int = FORMAT_VERSION  # of the format. Version 1 has a file for each chunk, and is only read

    @classmethod
    def find(cls, path: Path) -> "Cube | None":
        """The cube at `path`, or None if what is there is not one of ours."""
        metadata = read_json(path / METADATA)
        stored = metadata.get("attributes", {}).get("lakeshore") if isinstance(metadata, dict) else None
        if not isinstance(stored, dict):
            return None
        if (version := stored.get("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise LakeshoreError(
                f"{path} has format version {version}, and this lakeshore reads up to {FORMAT_VERSION}. "
                "Upgrade lakeshore."
            )
        extent, bounds = Bounds(*stored["extent"]), Bounds(*stored["bounds"])
        state = stored["complete"], tuple(stored.get("unfinished", ()))
        smaller = tuple((group, Bounds(*box)) for group, box in stored.get("group_bounds", {}).items())
        named = stored["identity"], stored["crs"], stored["tile_size"]
        return cls(path, *named, extent, bounds, *state, smaller, stored["format_version"])

    @classmethod
    def open(cls, folder: Path) -> "Cube":
        """Open the cube in an output folder, or at `folder` itself."""
        cube = cls.find(folder / CUBE) or cls.find(folder)
        if cube is None:
            raise LakeshoreError(f"{folder} holds no lakeshore cube. Give the output folder of a run.")
        return cube

    def require_complete(self, group: str = "") -> "Cube":
        """Return the cube, or raise if the run that writes its tiles or this group has not finished."""
        if not self.complete or group in self.unfinished:
            written = self.path / group if self.complete else self.path
            raise LakeshoreError(f"The run that writes {written} has not finished. Run it again first.")
        return self

    def area(self, group: str = "") -> str | None:
        """The area of interest of a group, or of the latest run, as WKT.

        It may be long, so it does not travel with every task.
        """
        attributes = read_json(self.path / METADATA)["attributes"]
        return attributes.get("group_areas", {}).get(group, attributes.get("area"))

    def bounds_of(self, group: str) -> Bounds:
        """The bounds of the survey that a tiled group was made from."""
        return dict(self.group_bounds).get(group, self.bounds)

    def with_bounds(self, by_group: Mapping[str, Bounds]) -> "Cube":
        """The cube with these bounds for its tiled groups."""
        whole = union(by_group.values())
        smaller = tuple((group, box) for group, box in sorted(by_group.items()) if box != whole)
        return replace(self, bounds=whole, group_bounds=smaller)

    def map_grid(self, layer: Layer) -> RasterGrid:
        """The part of a layer's array that its map shows."""
        return self.grid(layer, self.bounds_of(layer.group))

    def layers(self, group: str = "*") -> dict[str, Layer]:
        """The layers of one group, or of all, by their full names."""
        return {
            name: Layer.from_attributes(name, metadata["data_type"], metadata["attributes"])
            for name, metadata in array_metadata(self.path, group).items()
            if "cell_size" in metadata.get("attributes", {})
        }

    def layer(self, name: str) -> Layer:
        layers = self.layers()
        if name not in layers:
            meant = [full for full in layers if full.endswith(f"/{name}")]
            advice = f"Did you mean '{meant[0]}'?" if meant else suggest(name, layers)
            raise LakeshoreError(f"{self.path} has no layer '{name}'. {advice}")
        return layers[name]

    def covers(self, tile: Tile) -> bool:
        return self.extent.contains(tile_bounds(tile, self.tile_size))

    def read(self, layer: Layer, tile: Tile) -> Array:
        return self.read_box(layer, tile_bounds(tile, self.tile_size))

    def grid(self, layer: Layer, box: Bounds | None = None) -> RasterGrid:
        """The grid of a layer's array. For a tiled layer and a `box`, the cells that cover the box."""
        return layer.grid or RasterGrid.around(box or self.extent, layer.cell)

    def read_part(self, layer: Layer, part: RasterGrid) -> Array:
        """Read a window of a layer. Cells beyond the cube are nodata."""
        _require_layer(self.path, layer.name, self.identity)
        whole, side = self.grid(layer), self.chunk_side(layer)
        rows, columns = whole.slices(part)
        values = None
        for (row, column), content in self._read_chunks(layer, part).items():
            if (chunk := decode_chunk(layer, side, content)) is None:
                raise damaged(self._shard_path(layer, self._shard_of(layer, (row, column))))
            top, left = row * side - rows.start, column * side - columns.start
            chunk = chunk[: whole.rows - row * side, : whole.columns - column * side]
            if (top, left) == (0, 0) and chunk.shape == part.shape == (side, side):
                return chunk
            values = np.full(part.shape, layer.nodata, layer.dtype) if values is None else values
            shared = chunk[max(-top, 0) : part.rows - top, max(-left, 0) : part.columns - left]
            values[max(top, 0) :, max(left, 0) :][: shared.shape[0], : shared.shape[1]] = shared
        return np.full(part.shape, layer.nodata, layer.dtype) if values is None else values

    def read_box(self, layer: Layer, box: Bounds) -> Array:
        """Read the cells of a tiled layer that cover `box`."""
        return self.read_part(layer, self.grid(layer, box))

    def encode(self, layer: Layer, part: RasterGrid, values: Array | None) -> dict[Chunk, bytes | None]:
        """Encode the chunks of a window, which must consist of whole ones. None stands for only nodata."""
        side, (rows, columns) = self.chunk_side(layer), self.grid(layer).slices(part)
        return {
            (row, column): None
            if values is None
            else encode_chunk(
                layer, side, values[row * side - rows.start :, column * side - columns.start :][:side, :side]
            )
            for row, column in self._chunks_under(layer, part)
        }

    def store(self, layer: Layer, changes: Mapping[Chunk, Piece | None]) -> list[Path]:
        """Replace chunks by pieces of other files, or with None remove them. Returns the folders to sync.

        No other task may be writing to the same shards.
        """
        side, folders = self.shard_side(layer), []
        for shard, chunks in self._by_shard(layer, changes).items():
            path = self._shard_path(layer, shard)
            if update_shard(path, side, {inner: changes[chunk] for inner, chunk in chunks.items()}):
                folders += [path.parent, path.parent.parent, path.parent.parent.parent]
        return folders

    def write(self, layer: Layer, parts: Iterable[tuple[RasterGrid, Array]]) -> None:
        """Encode and `store` windows of whole chunks. They wait in a local file, and not in memory."""
        changes: dict[Chunk, Piece | None] = {}
        with tempfile.TemporaryDirectory() as folder:
            with writing_bundle(path := Path(folder, "chunks"), synced=False) as bundle:
                for part, values in parts:
                    for chunk, content in self.encode(layer, part, values).items():
                        changes[chunk] = (path, *bundle.add(content)) if content else None
            self.store(layer, changes)

    def chunks(self, layer: Layer, box: Bounds | None = None) -> list[RasterGrid]:
        """The grid of each chunk that holds anything but nodata, in rows. With `box`, of those under it."""
        whole, side, count = self.grid(layer), self.chunk_side(layer), self.shard_side(layer)
        if (part := whole.under(box) if box else whole) is None:
            return []
        rows, columns = (range(cut.start // side, (cut.stop - 1) // side + 1) for cut in whole.slices(part))
        down, across = (range(run.start // count, (run.stop - 1) // count + 1) for run in (rows, columns))
        files = {
            file: shard
            for shard, file in self.shard_files(layer, down if box else None).items()
            if shard[1] in across
        }
        listed = for_each(files, lambda file: list_chunks(file, count) if self.version > 1 else [(0, 0)])
        stored = sorted(
            (shard[0] * count + row, shard[1] * count + column)
            for shard, inner in zip(files.values(), listed, strict=True)
            for row, column in inner
        )
        return [
            whole.part(top, left, min(side, whole.rows - top), min(side, whole.columns - left))
            for row, column in stored
            if row in rows and column in columns
            for top, left in [(row * side, column * side)]
        ]

    def shard_files(self, layer: Layer, rows: range | None = None) -> dict[Chunk, Path]:
        """The file of each shard of a layer, by its row and column. With `rows`, of these alone."""
        files = chunk_files(self.path / layer.name, rows)
        found = sorted(((int(file.parent.name), int(file.name)), file) for file in files)
        return {shard: file for shard, file in found if rows is None or shard[0] in rows}

    def stamp(self, layer: Layer) -> str:
        """A fingerprint that changes whenever the layer's values may have."""
        files = self.shard_files(layer)
        return fingerprint(self.extent, list(files), [file_stamp(file) for file in files.values()])

    def stamp_under(self, layer: Layer, box: Bounds) -> str:
        """A fingerprint of the values in the chunks under a box."""
        whole, side = self.grid(layer), self.chunk_side(layer)
        chunks = self._read_chunks(layer, self.grid(layer, box))
        return fingerprint(
            [
                (whole.part(row * side, column * side, 0, 0), zlib.crc32(chunks[row, column]))
                for row, column in chunks
            ]
        )

    def withdraw(self, layer: Layer) -> None:
        """Make a layer absent in one step. Adding it again clears what is left of it."""
        (self.path / layer.name / METADATA).unlink(missing_ok=True)
        sync([self.path / layer.name])

    def remove(self, layer: Layer) -> None:
        self.withdraw(layer)
        remove_tree(self.path / layer.name)

    def remove_group(self, name: str) -> None:
        for layer in self.layers(name).values():
            self.withdraw(layer)
        remove_tree(self.path / name)

    def remove_partial_files(self) -> None:
        """Remove the half-written files of a run that was killed."""
        for file in () if url_of(self.path) else self.path.rglob(f"*{PARTIAL}"):
            file.unlink(missing_ok=True)

    def shard_copies(self, layer: Layer, copy: "Cube") -> Iterator[tuple[Path, Path]]:
        """Pair each shard's file with its path in `copy`, whose corner must lie whole shards away.

        Those that `copy` has no room for are left out.
        """
        grid, side = copy.grid(layer), self.chunk_side(layer) * self.shard_side(layer)
        down, across = (part.start // side for part in grid.slices(self.grid(layer)))
        for (row, column), file in self.shard_files(layer).items():
            if 0 <= (row + down) * side < grid.rows and 0 <= (column + across) * side < grid.columns:
                yield file, copy._shard_path(layer, (row + down, column + across))

    def chunk_side(self, layer: Layer) -> int:
        """The number of cells along one of the layer's chunks."""
        return CHUNK if layer.grid else layer.cells(self.tile_size)

    def shard_side(self, layer: Layer) -> int:
        """The number of chunks along one of the layer's shards."""
        return 1 if self.version == 1 else GRID_SHARD if layer.grid else tiles_along_shard(self.tile_size)

    @property
    def shards(self) -> ShardGrid:
        """How the tiles are grouped into shards."""
        corner = round(self.extent.west / self.tile_size), round(self.extent.north / self.tile_size) - 1
        return ShardGrid(corner, tiles_along_shard(self.tile_size))

    def extent_around(self, tiles: Bounds) -> Bounds:
        """The smallest extent that holds a box of whole tiles, and lets the shards stay as they are."""
        side = self.shards.side * self.tile_size
        return tiles._replace(
            west=tiles.west - (tiles.west - self.extent.west) % side,
            north=tiles.north + (self.extent.north - tiles.north) % side,
        )

    def _chunks_under(self, layer: Layer, part: RasterGrid) -> Iterable[Chunk]:
        whole, side = self.grid(layer), self.chunk_side(layer)
        cells = [
            range(max(cut.start, 0), min(cut.stop, size))
            for cut, size in zip(whole.slices(part), whole.shape, strict=True)
        ]
        rows, columns = (range(run.start // side, (run.stop - 1) // side + 1) if run else () for run in cells)
        return product(rows, columns)

    def _read_chunks(self, layer: Layer, part: RasterGrid) -> dict[Chunk, bytes]:
        by_shard, side = self._by_shard(layer, self._chunks_under(layer, part)), self.shard_side(layer)
        wanted = {self._shard_path(layer, shard): chunks for shard, chunks in by_shard.items()}

        def read(path: Path) -> dict[Chunk, bytes]:
            if self.version > 1:
                return read_chunks(path, side, wanted[path])
            with suppress(FileNotFoundError):
                return {(0, 0): path.read_bytes()}
            return {}

        return {
            chunks[inner]: content
            for chunks, found in zip(wanted.values(), for_each(wanted, read), strict=True)
            for inner, content in found.items()
        }

    def _by_shard(self, layer: Layer, chunks: Iterable[Chunk]) -> dict[Chunk, dict[Chunk, Chunk]]:
        """For each shard, these chunks of the array by their place in the shard."""
        side, shards = self.shard_side(layer), defaultdict[Chunk, dict[Chunk, Chunk]](dict)
        for row, column in chunks:
            shards[row // side, column // side][row % side, column % side] = row, column
        return shards

    def _shard_of(self, layer: Layer, chunk: Chunk) -> Chunk:
        return next(iter(self._by_shard(layer, [chunk])))

    def _shard_path(self, layer: Layer, shard: Chunk) -> Path:
        return self.path / f"{layer.name}/c/{shard[0]}/{shard[1]}"


def tiles_along_shard(tile_size: int) -> int:
    """The number of tiles along a shard. This is a part of the format."""
    return min(max(_SHARD_METRES // tile_size, _SHARD_TILES[0]), _SHARD_TILES[1])


@lru_cache(maxsize=256)
def _require_layer(path: Path, name: str, identity: str) -> None:
    """Raise if a layer is absent, since it would read as nodata. It is looked for once in each cube."""
    if not (path / name / METADATA).exists():
        raise LakeshoreError(f"{path} has no layer '{name}'. Repeat the run that makes it.")
