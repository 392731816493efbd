"""Keeps track, on the client, of the scratch files that wait for their tiles."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.engine.shuffle.spill_files import SpillFiles
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import remove_files

Arrivals = dict[str, list[SpillFiles]]
"""The bundles with rows for one tile, by the key of their source."""


class ScratchFiles:
    """The bundles of the decoded sources by tile. A file goes once all its tiles are released."""

    def __init__(self, folder: Path) -> None:
        self.arrived = defaultdict[Tile, Arrivals](dict)
        self._folder, self._open_tiles, self._unused = folder, dict[str, int](), list[str]()

    def add(self, key: str, bundles: Iterable[SpillFiles]) -> None:
        for files in bundles:
            self._open_tiles[files.name] = len(files.tiles)
            for tile in files.tiles:
                self.arrived[tile].setdefault(key, []).append(files)

    def has_rows_inside(self, tile: Tile) -> bool:
        """Whether any rows have arrived for the tile itself, and not only for its halo."""
        return any(tile in files.inside for listed in self.arrived.get(tile, {}).values() for files in listed)

    def release(self, tile: Tile, arrivals: Arrivals) -> None:
        """Note that a tile has no more use for what has been taken out of `arrived` for it."""
        for files in (files for listed in arrivals.values() for files in listed):
            self._unused += files.own.get(tile, ())
            self._open_tiles[files.name] -= 1
            if not self._open_tiles[files.name]:
                del self._open_tiles[files.name]
                self._unused.append(files.name)

    def discard(self, names: Iterable[str]) -> None:
        self._unused += names

    def with_removal(self, task: Callable[[], Any]) -> Callable[[], Any]:
        """Have a task first delete the files that are no longer used, which spares the client that work."""
        names, self._unused = self._unused, []
        return partial(_after_removal, self._folder, names, task) if names else task

    def remove_all(self) -> Callable[[], None]:
        """Release every tile, and return the task that deletes what is left."""
        while self.arrived:
            self.release(*self.arrived.popitem())
        names, self._unused = self._unused, []
        return partial(remove_files, self._folder, names)


def _after_removal(folder: Path, names: Sequence[str], task: Callable[[], Any]) -> Any:
    remove_files(folder, names)
    return task()
