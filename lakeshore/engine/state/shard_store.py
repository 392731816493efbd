"""Stores the results of tiles in the cube's shards, and their markers in one file for each shard.

Workers do this in two steps. A task that has computed some tiles writes one file with all their chunks and
fingerprints, a commit. Later one task packs all commits of a shard: it rewrites that shard of each layer,
then the shard's markers, and then deletes the commits. A commit is whole or absent, and packing it twice does
no harm. So the next run finishes whatever a crash or a power cut has interrupted.

The cube alone cannot tell what is finished, since Zarr stores no chunk that holds only nodata.
"""

import io
import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lakeshore.engine.state.fingerprints import ABSENT, TileFingerprints
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import ShardGrid, TileSet
from lakeshore.grid.tiles import Tile, tile_bounds
from lakeshore.io.bundles import read_bundle_index, writing_bundle
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.shards import Chunk, Piece, read_chunks, update_shard
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import files_in, for_each, read_json, remove_files, sync, write_json
from lakeshore.kernels.compiling import Array

_LAYERS_AT_ONCE = 8  # so that the file system can serve many syncs with one write of its journal


class TileResult(NamedTuple):
    """What a stage has computed for one tile or image tile."""

    stage: str
    tile: Tile
    fingerprint: int  # ABSENT to erase the tile
    values: Mapping[Layer, Array | None]  # None for nodata alone
    counts: Mapping[str, int] | None = None  # they are added up over the stage's tiles
    table: Array | None = None  # a point stage's sums for a region stage
    part: RasterGrid | None = None  # the cells of an image tile


class StageMarkers(NamedTuple):
    """The finished tiles of one stage in one shard, and the sums of their counts."""

    fingerprints: TileFingerprints
    counts: Mapping[str, int]


ShardMarkers = dict[str, StageMarkers]  # by stage


@dataclass(frozen=True)
class ShardStore:
    """The shards of a cube with the folder of their markers. Only one task at a time may change a shard."""

    cube: Cube
    folder: Path
    shards: ShardGrid
    run: str  # names the folder of its commits, since the workers of a killed run may still write theirs

    def commit(self, shard: Tile, results: Iterable[TileResult]) -> str:
        """Write results in one shard to a new commit, each as it comes. Returns the commit's name."""
        name = f"{self.run}/{_name(shard)}.{uuid.uuid4().hex}"
        layers: dict[str, Any] = {}
        with writing_bundle(self.commits / name) as bundle:
            bundle.index |= {"extent": self.cube.extent, "layers": layers, "markers": (markers := [])}
            for result in results:
                for layer, values in result.values.items():
                    if layer.name not in layers:
                        layers[layer.name] = {"dtype": layer.dtype, "about": layer.attributes(), "chunks": []}
                    part = result.part or self.cube.grid(layer, tile_bounds(result.tile, self.cube.tile_size))
                    for chunk, content in self.cube.encode(layer, part, values).items():
                        layers[layer.name]["chunks"].append([*chunk, content and bundle.add(content)])
                table = None
                if result.table is not None:
                    np.save(stream := io.BytesIO(), result.table)
                    table = bundle.add(stream.getvalue())
                markers.append([result.stage, *result.tile, result.fingerprint, result.counts, table])
        return name

    def pack(self, shard: Tile, names: Sequence[str]) -> ShardMarkers:
        """Bring these commits into a shard, and return the markers of the stages that they hold."""
        stored = self._read(shard)
        if set(names) <= set(stored["packed"]):  # the first attempt has lost its worker at the very end
            remove_files(self.commits, names)
            return {stage: _summed(stored["stages"].get(stage, {})) for stage in stored["changed"]}
        chunks, tables, changed = self._gather(shard, names, stored["stages"])
        with ThreadPoolExecutor(_LAYERS_AT_ONCE) as threads:
            folders = [
                path for paths in threads.map(self.cube.store, chunks, chunks.values()) for path in paths
            ]
        for stage, changes in tables.items():
            if update_shard(path := self._tables(stage, shard), self.shards.side, changes):
                folders += [path.parent, path.parent.parent, self.folder]
        sync(folders)
        self._write(shard, stored | {"packed": names, "changed": changed})
        remove_files(self.commits, names)
        return {stage: _summed(stored["stages"][stage]) for stage in changed}

    def erase(self, shard: Tile, tiles: Mapping[str, TileSet], layers: Sequence[Layer]) -> ShardMarkers:
        """Remove the markers of these tiles of each stage, and their chunks in `layers`."""
        blank = dict.fromkeys(layers)
        results = (TileResult(stage, tile, ABSENT, blank) for stage in tiles for tile in tiles[stage])
        return self.pack(shard, [self.commit(shard, results)])

    def read_markers(self, shards: Collection[Tile]) -> list[ShardMarkers]:
        files = for_each(map(self._markers, shards), read_json)
        return [
            {stage: _summed(tiles) for stage, tiles in (file or {}).get("stages", {}).items()}
            for file in files
        ]

    def read_table(self, stage: str, tile: Tile) -> Array | None:
        """A point stage's sums for a region stage, if the tile has them."""
        shard = self.shards.shard_of(tile)
        found = read_chunks(self._tables(stage, shard), self.shards.side, [place := _place(shard, tile)])
        return np.load(io.BytesIO(found[place])) if found else None

    def marked_shards(self) -> list[Tile]:
        return [_tile(file.stem) for file in self.folder.glob("[!.]*.json")]

    def pending(self, run: str = "") -> dict[Tile, list[str]]:
        """The commits that are not packed, by their shard: those of one run, or of all."""
        found = defaultdict(list)
        for file in sorted(files_in(self.commits / run)):
            if not file.name.startswith("."):
                found[_tile(file.stem)].append(f"{file.parent.name}/{file.name}")
        return found

    @property
    def commits(self) -> Path:
        return self.folder / "commits"

    def _gather(
        self, shard: Tile, names: Sequence[str], stages: dict[str, Any]
    ) -> tuple[dict[Layer, dict[Chunk, Piece | None]], dict[str, dict[Chunk, Piece | None]], list[str]]:
        """Put the commits' markers into `stages`. Returns their chunks, their tables and their stages."""
        layers, chunks = dict[str, Layer](), defaultdict[str, dict[Chunk, Piece | None]](dict)
        tables = defaultdict[str, dict[Chunk, Piece | None]](dict)
        for path, index in self._indexes(names):
            for name, stored in index["layers"].items():
                if name not in layers:
                    layers[name] = Layer.from_attributes(name, stored["dtype"], stored["about"])
                chunks[name] |= {(row, column): at and (path, *at) for row, column, at in stored["chunks"]}
            for stage, column, row, state, counts, table in index["markers"]:
                tables[stage][_place(shard, (column, row))] = table and (path, *table)
                stages.setdefault(stage, {})[name := _name((column, row))] = (
                    [state, counts] if counts else [state]
                )
                if state == ABSENT:
                    del stages[stage][name]
        return {layers[name]: changes for name, changes in chunks.items()}, tables, list(tables)

    def _indexes(self, names: Sequence[str]) -> Iterator[tuple[Path, dict[str, Any]]]:
        paths = [self.commits / name for name in names]
        for name, path, index in zip(names, paths, for_each(paths, read_bundle_index), strict=True):
            if index is None and name.startswith(self.run):
                raise LakeshoreError(
                    f"A worker cannot read {path}, which another has just written. Check the disk that they "
                    "share, and repeat the command."
                )
            if index and index["extent"] == list(self.cube.extent):  # else its tiles are computed again
                yield path, index

    def _read(self, shard: Tile) -> dict[str, Any]:
        return read_json(self._markers(shard)) or {"stages": {}, "packed": [], "changed": []}

    def _write(self, shard: Tile, stored: dict[str, Any]) -> None:
        write_json(self._markers(shard), stored)

    def _markers(self, shard: Tile) -> Path:
        return self.folder / f"{_name(shard)}.json"

    def _tables(self, stage: str, shard: Tile) -> Path:
        return self.folder / "tables" / stage / _name(shard)


def _summed(markers: Mapping[str, list[Any]]) -> StageMarkers:
    """Turn the stored markers of a stage, each a fingerprint and perhaps counts, into arrays and sums."""
    ordered, counts = sorted((_tile(name), marker) for name, marker in markers.items()), Counter[str]()
    for _, (_, *own) in ordered:
        for more in own:
            counts.update(more)
    values = np.array([marker[0] for _, marker in ordered], np.uint64)
    return StageMarkers(TileFingerprints(TileSet.of(tile for tile, _ in ordered), values), dict(counts))


def _place(shard: Tile, tile: Tile) -> Chunk:
    return shard[1] - tile[1], tile[0] - shard[0]


def _name(tile: Tile) -> str:
    return f"{tile[0]}_{tile[1]}"


def _tile(name: str) -> Tile:
    column, row = name.split("_")
    return int(column), int(row)
