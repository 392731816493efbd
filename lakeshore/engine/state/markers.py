"""Records finished work in markers: a small file for each tile, image tile, fit or map of each stage.

The cube cannot tell what is finished, since Zarr stores no chunk that holds only nodata. A marker holds the
fingerprint of the settings and inputs that its part was made from, so the part is up to date while that stays
the same.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lakeshore.engine.stages.definitions import Stage
from lakeshore.grid.tiles import Tile
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import for_each, read_json, remove_tree, sync, url_of, write_json

UNFINISHED = "unfinished"  # the fingerprint of a part that is being written, or whose marker is lost

Part = Tile | str
"""What one marker stands for: a tile, or anything else by its name."""


class Marker(NamedTuple):
    fingerprint: str
    details: Mapping[str, Any]  # JSON that its task has left, such as counts or a fitted model


class Computed(NamedTuple):
    """What a task has computed and not yet stored."""

    write: Callable[[], Iterable[Path]] | None = None  # changes the cube, and returns the paths to sync
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Markers:
    """Reads and writes the markers under one folder. A tile has a marker whenever it may have a chunk."""

    folder: Path

    def read(self, stage: str, part: Part) -> Marker:
        """Read a part's marker. One that is missing or empty reads as unfinished."""
        stored = read_json(self._path(stage, part))
        if isinstance(stored, dict):
            return Marker(stored.pop("fingerprint"), stored)
        return Marker(stored if isinstance(stored, str) else UNFINISHED, {})

    def load(self, stage: str) -> dict[str, Marker]:
        """Every marker of a stage, by the name of its part."""
        files = list((self.folder / stage).glob("[!.]*"))
        markers = for_each(files, lambda file: self.read(stage, file.name))
        return {file.name: marker for file, marker in zip(files, markers, strict=True)}

    def load_tiles(self, stage: str) -> dict[Tile, str]:
        """The fingerprint of each tile of a stage."""
        return {_tile(name): marker.fingerprint for name, marker in self.load(stage).items()}

    def tiles(self, stage: str) -> set[Tile]:
        """The tiles of a stage that have a marker, finished or not."""
        return {_tile(file.name) for file in (self.folder / stage).glob("[!.]*")}

    def commit(self, results: Sequence[tuple[str, Part, str, Computed]]) -> None:
        """Store results, each with its stage, part and fingerprint, and mark them once all are on disk."""
        written = [(stage, part) for stage, part, _, computed in results if computed.write]
        # A tile needs a marker before it has a chunk. Any other part needs only its old marker withdrawn.
        self.mark_unfinished(
            [key for key in written if isinstance(key[1], tuple) or self._path(*key).exists()]
        )
        sync([path for *_, computed in results if computed.write for path in computed.write()])
        for stage, part, fingerprint, (_, details) in results:
            marker = {"fingerprint": fingerprint, **details} if details else fingerprint
            # No sync is needed: a marker that a power cut loses reads as unfinished.
            write_json(self._path(stage, part), marker, synced=False)

    def retract(self, cube: Cube, stage: Stage, tiles: Collection[Tile]) -> None:
        """Erase these tiles of a stage, and then their markers."""
        marked = [(stage.name, tile) for tile in tiles]
        self.mark_unfinished(marked)
        inside = list(filter(cube.covers, tiles))
        sync([path for layer in stage.layers for tile in inside for path in cube.erase(layer, tile)])
        self.remove(marked)

    def reset(self, stage: str) -> None:
        """Forget all that a stage has done."""
        remove_tree(self.folder / stage)
        sync([self.folder])

    def stages(self) -> list[str]:
        return [folder.name for folder in self.folder.glob("[!.]*")]

    def mark_unfinished(self, marked: Collection[tuple[str, Part]]) -> None:
        """Mark these (stage, part) pairs as unfinished, before their data is changed.

        Only the folders are synced, since a marker that has lost its content reads as unfinished too.
        """
        paths = [self._path(stage, part) for stage, part in marked]
        for path in paths:
            write_json(path, UNFINISHED, synced=False)
        # The first marker creates up to four folders above it.
        sync(folder for path in paths if not url_of(path) for folder in path.parents[:5])

    def remove(self, marked: Iterable[tuple[str, Part]]) -> None:
        for stage, part in marked:
            if not isinstance(part, str):
                self.table(stage, part).unlink(missing_ok=True)
            self._path(stage, part).unlink(missing_ok=True)

    def table(self, stage: str, tile: Tile) -> Path:
        """The file of a point stage's sums for a region stage. The tile's marker covers it too."""
        return self.folder / stage / f".{tile[0]}_{tile[1]}.npy"

    def _path(self, stage: str, part: Part) -> Path:
        return self.folder / stage / (part if isinstance(part, str) else f"{part[0]}_{part[1]}")


def _tile(name: str) -> Tile:
    column, row = name.split("_")
    return int(column), int(row)
