"""Which tiles are finished, and from what. Zarr cannot tell: it stores no chunk that holds only nodata."""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lakeshore.catalog.grid import Tile
from lakeshore.cube.store import Cube
from lakeshore.products.base import Rasters, Stage
from lakeshore.storage import for_each, read_json, remove_tree, sync, url_of, write_array, write_json

UNFINISHED = "unfinished"


class TileResult(NamedTuple):
    """What a stage has computed for one tile."""

    stage: Stage
    tile: Tile
    rasters: Rasters
    fingerprint: str


@dataclass(frozen=True)
class Markers:
    """A file for each stage and tile. It exists whenever the tile may have a chunk."""

    folder: Path

    def load(self, stage: str) -> dict[Tile, str]:
        files = self._files(stage)
        return {
            tile: mark or UNFINISHED
            for tile, mark in zip(files, for_each(files.values(), read_json), strict=True)
        }

    def read(self, stage: str, tile: Tile) -> str:
        return read_json(self._path(stage, tile)) or UNFINISHED

    def tiles(self, stage: str) -> Set[Tile]:
        return self._files(stage).keys()

    def commit(self, cube: Cube, results: Sequence[TileResult]) -> None:
        """Store the results, and mark them as finished once all of them are on the disk."""
        self.mark_unfinished([(result.stage.name, result.tile) for result in results])
        written = []
        for stage, tile, rasters, _ in results:
            for layer in stage.layers:
                written += cube.write(layer, tile, rasters[layer.name])
            if stage.name in rasters:
                write_array(table := self.table(stage.name, tile), rasters[stage.name], synced=False)
                written += [table, table.parent]
        sync(written)
        for stage, tile, _, fingerprint in results:  # one that a power cut loses reads as unfinished
            write_json(self._path(stage.name, tile), fingerprint, synced=False)

    def retract(self, cube: Cube, stage: Stage, tiles: Collection[Tile]) -> None:
        """Erase these tiles of a stage, and then their markers."""
        marked = [(stage.name, tile) for tile in tiles]
        self.mark_unfinished(marked)
        inside = list(filter(cube.covers, tiles))
        sync([path for layer in stage.layers for tile in inside for path in cube.erase(layer, tile)])
        self.remove(marked)

    def reset(self, stage: str) -> None:
        remove_tree(self.folder / stage)
        sync([self.folder])

    def outside(self, cube: Cube) -> Mapping[str, list[Tile]]:
        stages = [folder.name for folder in self.folder.glob("[!.]*")]
        return {stage: [tile for tile in self.tiles(stage) if not cube.covers(tile)] for stage in stages}

    def mark_unfinished(self, marked: Collection[tuple[str, Tile]]) -> None:
        """Only the folders are synced: a marker that has lost its content reads as unfinished too."""
        paths = [self._path(stage, tile) for stage, tile in marked]
        for path in paths:
            write_json(path, UNFINISHED, synced=False)
        sync(folder for path in paths for folder in _folders_above(path))

    def remove(self, marked: Iterable[tuple[str, Tile]]) -> None:
        for stage, tile in marked:
            self.table(stage, tile).unlink(missing_ok=True)
            self._path(stage, tile).unlink(missing_ok=True)

    def table(self, stage: str, tile: Tile) -> Path:
        """Of a point stage that has one. Its marker vouches for it as for the chunks."""
        return self.folder / stage / f".{tile[0]}_{tile[1]}.npy"

    def _files(self, stage: str) -> dict[Tile, Path]:
        files = ((file.name.split("_"), file) for file in (self.folder / stage).glob("[!.]*"))
        return {(int(column), int(row)): file for (column, row), file in files}

    def _path(self, stage: str, tile: Tile) -> Path:
        return self.folder / stage / f"{tile[0]}_{tile[1]}"


def _folders_above(marker: Path) -> list[Path]:
    """Those that the first marker of a cube creates, and the one that holds them."""
    return [] if url_of(marker) else list(marker.parents[:4])
