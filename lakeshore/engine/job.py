"""The state of one run on the client."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lakeshore.catalog.grid import Tile, outline
from lakeshore.catalog.survey import Source
from lakeshore.engine.canvas import Canvas
from lakeshore.engine.ledger import Record
from lakeshore.engine.outages import FROM_EARLIER_RUN, KeptTiles
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.routing import Router
from lakeshore.errors import UnreadableFileError

COMPUTING, QUEUED = "being computed", "waiting for a worker"
_MOST_SHOWN = 100
_CRASH = "stopped its worker, most likely for lack of memory"


def source_failure(source: Source, error: Exception) -> str:
    crash = f"{source.path} {_CRASH} or because it is damaged. Check the file, or use fewer workers."
    return str(error) if isinstance(error, UnreadableFileError) else crash


@dataclass
class Job:
    pool: Pool
    progress: Progress
    canvas: Canvas
    router: Router
    kept: KeptTiles
    sources: dict[str, Source]  # by key; one that cannot be read is taken out
    records: dict[str, Record]
    unreadable: dict[Path, str]
    failed_tiles: dict[Tile, str] = field(default_factory=dict)
    computed_tiles: set[Tile] = field(default_factory=set)  # from points, in this run
    read: dict[str, int] = field(default_factory=dict)  # the points of each source that this run has read
    decoded: int = 0
    stashed: set[tuple[Path, int]] = field(default_factory=set)  # spans that need no decoding
    polygons: dict[str, int] = field(default_factory=dict)  # how many each GeoPackage holds
    wanted: Callable[[Tile], bool] = lambda _: True  # for the area of interest
    scratch_limit: float | None = None  # bytes
    pending: dict[Tile, str] = field(default_factory=dict)  # in the step under way, with what each waits for
    tiles: int = 0  # of that step

    def describe(self) -> dict[str, Any]:
        """For the status. Another thread calls this, so it works on copies."""
        pending, failed, size = self.pending.copy(), self.failed_tiles.copy(), self.canvas.tile_size
        done = max(self.tiles - len(pending.keys() | failed.keys()), 0)
        shown = sorted(pending, key=lambda tile: pending[tile] != COMPUTING)[:_MOST_SHOWN]
        return {
            "tiles": {"done": done, "failed": len(failed), "pending": len(pending)},
            "pending": [{"bounds": outline(tile, size), "reason": pending[tile]} for tile in shown],
            "failures": [*self.unreadable.copy().values(), *failed.values()],
        }

    def lose_source(self, source: Source, error: Exception) -> None:
        self.lose_file(source.path, source, source_failure(source, error))

    def lose_file(self, path: Path, source: Source | None, cause: str) -> None:
        """Go on without a file, and keep the tiles that it gave before."""
        kept = self.kept.keep(path, source, cause)
        self.unreadable[path] = f"{cause} {self.kept.describe(path)}" if kept else cause
        if source:
            for by_key in (self.sources, self.records, self.read):
                by_key.pop(source.key, None)

    def lose_tile(self, tile: Tile, error: Exception) -> None:
        """Go on without a tile. The stages that an earlier run has finished for it keep their values."""
        self.canvas.reload(tile)
        west, south, east, north = outline(tile, self.canvas.tile_size)
        cause = f"{_CRASH}. Run again with fewer workers or a smaller --tile-size."
        if isinstance(error, UnreadableFileError):
            cause = f"was not computed: {error}"
        last_stage = next(reversed(self.canvas.done))
        kept = f" {FROM_EARLIER_RUN}" if self.canvas.is_finished(last_stage, tile) else ""
        self.failed_tiles[tile] = f"The tile from ({west}, {south}) to ({east}, {north}) {cause}{kept}"

    def leaves_alone(self, stage: str, tile: Tile) -> bool:
        """Whether this run cannot compute a tile of a stage, and must keep what it has."""
        return tile in self.failed_tiles or self.kept.holds(stage, tile)

    def homes(self) -> set[Tile]:
        """The wanted tiles that hold points or dropouts, also those of the kept sources."""
        records = self.records | self.kept.records
        return {tile for record in records.values() for tile in record.homes if self.wanted(tile)}
