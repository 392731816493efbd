"""The client's state during a run of point products: its sources, its tiles and what has failed."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.shuffle.partitions import Shuffle
from lakeshore.engine.stages.requirements import Requirements
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.coverage import SourceCoverage
from lakeshore.engine.state.cube_layout import CubeLayout
from lakeshore.engine.state.kept_tiles import FROM_EARLIER_RUN, KeptTiles
from lakeshore.errors import UnreadableFileError
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile, tile_bounds

_log = logging.getLogger(__name__)

QUEUED, _COMPUTING = "waiting for a worker", "being computed"
_MOST_SHOWN = 100
_CRASH = "stopped its worker, most likely for lack of memory"


def source_failure(source: Source, error: Exception) -> str:
    """Word the message for a source that is unreadable, or whose task has stopped its worker."""
    crash = f"{source.path} {_CRASH} or because it is damaged. Check the file, or use fewer workers."
    return str(error) if isinstance(error, UnreadableFileError) else crash


@dataclass
class RunState:
    """What the sweep and the later stages of one run share and update."""

    runner: StageRunner
    needs: Requirements
    layout: CubeLayout
    shuffle: Shuffle
    kept: KeptTiles
    sources: dict[str, Source]  # by key; one that cannot be read is taken out
    coverages: dict[str, SourceCoverage]  # by key, of the sources decoded in this run or an earlier one
    unreadable: dict[Path, str] = field(default_factory=dict)
    failed_tiles: dict[Tile, str] = field(default_factory=dict)
    computed_tiles: set[Tile] = field(default_factory=set)  # from points, in this run
    read: dict[str, int] = field(default_factory=dict)  # the points of each source that this run has read
    decoded: int = 0  # points, with those that calibration has decoded
    cached_spans: set[tuple[Path, int]] = field(default_factory=set)  # spans that need no decoding
    polygons: dict[str, dict[str, Any]] = field(default_factory=dict)  # the record of each GeoPackage
    wanted: Callable[[TileSet], TileSet] = lambda tiles: tiles  # picks those that the area of interest needs
    scratch_limit: float | None = None  # bytes
    pending: dict[Tile, str] = field(default_factory=dict)  # in the step under way, with what each waits for
    computing: set[Tile] = field(default_factory=set)  # those of them that a task has
    tiles: int = 0  # the number of tiles in that step

    @property
    def pool(self) -> Pool:
        return self.runner.pool

    @property
    def progress(self) -> Progress:
        return self.runner.progress

    def describe(self) -> dict[str, Any]:
        """Describe the tiles and failures for the status. Another thread calls this, so it uses copies."""
        pending, failed, size = self.pending.copy(), self.failed_tiles.copy(), self.layout.tile_size
        done = max(self.tiles - len(pending) - sum(tile not in pending for tile in failed), 0)
        pending |= (computing := dict.fromkeys(self.computing.copy(), _COMPUTING))
        shown = list(dict.fromkeys([*islice(computing, _MOST_SHOWN), *islice(pending, _MOST_SHOWN)]))
        return {
            "tiles": {"done": done, "failed": len(failed), "pending": len(pending)},
            "pending": [
                {"bounds": tile_bounds(tile, size), "reason": pending[tile]} for tile in shown[:_MOST_SHOWN]
            ],
            "failures": [*self.unreadable.copy().values(), *failed.values()],
        }

    def end_tiles(self, tiles: Iterable[Tile]) -> None:
        """Note that the step under way has no more to do for these tiles."""
        for tile in tiles:
            self.computing.discard(tile)
            self.pending.pop(tile, None)

    def lose_source(self, source: Source, error: Exception) -> None:
        self.lose_file(source.path, source, source_failure(source, error))

    def lose_file(self, path: Path, source: Source | None, cause: str) -> None:
        """Go on without a file, and keep the tiles that it gave before."""
        kept = self.kept.keep(path, source, cause)
        self.unreadable[path] = f"{cause} {self.kept.describe(path)}" if kept else cause
        _log.info("Going on without a file: %s", self.unreadable[path])
        if source:
            for by_key in (self.sources, self.coverages, self.read):
                by_key.pop(source.key, None)

    def lose_tile(self, tile: Tile, error: Exception) -> None:
        """Go on without a tile. The stages that an earlier run has finished for it keep their values."""
        west, south, east, north = tile_bounds(tile, self.layout.tile_size)
        cause = f"{_CRASH}. Run again with fewer workers or a smaller --tile-size."
        if isinstance(error, UnreadableFileError):
            cause = f"was not computed: {error}"
        last_stage = self.needs.stages[-1].name
        kept = f" {FROM_EARLIER_RUN}" if self.layout.is_finished(last_stage, tile) else ""
        self.failed_tiles[tile] = f"The tile from ({west}, {south}) to ({east}, {north}) {cause}{kept}"
        _log.info("Going on without a tile: %s", self.failed_tiles[tile])

    def leaves_alone(self, stage: str, tile: Tile) -> bool:
        """Whether this run cannot compute a tile of a stage, and must keep what it has."""
        return tile in self.failed_tiles or self.kept.holds(stage, tile)

    def left_alone(self, stage: str) -> TileSet:
        """All tiles of a stage for which `leaves_alone` holds."""
        return TileSet.of([*self.failed_tiles, *self.kept.finished[stage], *self.kept.lacking[stage]])

    def core_tiles(self) -> TileSet:
        """The wanted tiles with points or stream rows inside, including those of the kept sources."""
        coverages = self.coverages | self.kept.coverages
        return self.wanted(TileSet.union(coverage.core_tiles for coverage in coverages.values()))
