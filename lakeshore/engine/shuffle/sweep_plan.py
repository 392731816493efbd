"""Finds the tiles whose point stages are stale, and the sources that must be decoded for them.

Which tiles a file reaches is taken from its header until it has been decoded, and from its coverage after
that. A tile is stale if its files or settings differ from what its markers record.
"""

from collections import defaultdict
from collections.abc import Sequence, Set

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle.order import sweep_ranks
from lakeshore.engine.shuffle.spill_files import Destinations
from lakeshore.engine.stages.definitions import ENGINE_REVISION, PointStage
from lakeshore.engine.stages.run_state import RunState
from lakeshore.engine.state.fingerprints import as_numbers, hashed
from lakeshore.grid.tile_sets import TileLookup, TileSet
from lakeshore.grid.tiles import Tile
from lakeshore.io.storage import fingerprint
from lakeshore.kernels.compiling import Array

_SPARE_TILES = 2  # beyond a header's bounds, for which rows are kept although no other header names them
_NONE = TileSet.of()


class SweepPlan:
    """The stale tiles of one pass, and its `needed` sources in their order. A source goes by its key."""

    def __init__(self, run: RunState, stages: Sequence[PointStage], band: Set[Tile] | None = None) -> None:
        """With `band`, only its tiles are computed."""
        self._run, self._stages = run, stages
        filtered = run.needs.filters_noise
        self._settings = {
            stage.name: fingerprint(ENGINE_REVISION, stage.settings, filtered and stage.sees != "delivered")
            for stage in stages
        }
        self._done = [run.layout.done(stage.name) for stage in stages]
        sources = list(run.sources.values())
        self._reach = {source.key: self._tiles_reached(source) for source in sources}
        lookup = TileLookup(list(self._reach.values()))
        self._named = named = TileSet.union(self._core_tiles(source) for source in sources)
        self.core_tiles = run.wanted(named)
        self.all_stale = self._find_stale(lookup, self.core_tiles - run.failed_tiles.keys())
        self.stale = self.all_stale if band is None else self.all_stale & band
        self._skipped = (named - self.stale) | (lookup.tiles - run.wanted(lookup.tiles))
        # A source without believable bounds may reach any tile, so it goes first and all tiles wait for it.
        self.unlocated = {s.key for s in sources if not (s.key in run.coverages or self._reach[s.key])}
        self._former = self._former_tiles()
        if self._former:
            lookup = TileLookup([self.awaited_by(source.key) for source in sources])
        places, numbers = lookup.pairs(self.stale)
        self.waits = np.bincount(places, minlength=len(self.stale))  # the sources of each stale tile
        ranks = np.full(len(sources), len(self.stale))
        np.minimum.at(ranks, numbers, sweep_ranks(self.stale)[places])
        ranks[[source.key in self.unlocated for source in sources]] = -1
        order = np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < len(self.stale))]
        self.needed = [sources[number] for number in order.tolist()]

    def awaited_by(self, key: str) -> TileSet:
        """The stale tiles that wait for a source."""
        return (self._reach[key] | self._former.get(key, _NONE)) & self.stale

    def destinations(self, source: Source) -> Destinations:
        reach, size = self._reach[source.key], self._run.layout.tile_size
        skipped = reach & self._skipped
        if source.bounds and self._run.needs.widest_halo > _SPARE_TILES * size and not self.unlocated:
            skipped |= reach - self._named - TileSet.under(source.bounds.grown(_SPARE_TILES * size), size)
        return Destinations(reach & self.stale, skipped)

    def stale_stages(
        self, tiles: Sequence[Tile], keys: Sequence[Sequence[str]]
    ) -> list[list[tuple[PointStage, int]]]:
        """For tiles in their order, each with these sources: its stale stages and their new fingerprints."""
        ordered, listed = TileSet.of(tiles), [list[tuple[PointStage, int]]() for _ in tiles]
        sums = np.array([as_numbers(own).sum() for own in keys], np.uint64)
        for stage, done in zip(self._stages, self._done, strict=True):
            wanted = zip(
                tiles,
                listed,
                self._fingerprints(stage, sums).tolist(),
                done.at(ordered).tolist(),
                strict=True,
            )
            for tile, stages, state, stored in wanted:
                if state != stored and not self._run.leaves_alone(stage.name, tile):
                    stages.append((stage, state))
        return listed

    def _tiles_reached(self, source: Source) -> TileSet:
        if coverage := self._run.coverages.get(source.key):
            return coverage.tiles
        box = source.bounds and source.bounds.grown(self._run.needs.widest_halo)
        return TileSet.under(box, self._run.layout.tile_size) if box else _NONE

    def _core_tiles(self, source: Source) -> TileSet:
        if coverage := self._run.coverages.get(source.key):
            return coverage.core_tiles
        return TileSet.under(source.bounds, self._run.layout.tile_size) if source.bounds else _NONE

    def _find_stale(self, lookup: TileLookup, tiles: TileSet) -> TileSet:
        run = self._run
        stale = lookup.sums(np.array([key not in run.coverages for key in self._reach], np.int64), tiles) > 0
        sums = lookup.sums(as_numbers(self._reach), tiles)
        for stage, done in zip(self._stages, self._done, strict=True):
            _, left_alone = run.left_alone(stage.name).find(tiles)
            stale |= (self._fingerprints(stage, sums) != done.at(tiles)) & ~left_alone
        return tiles.where(stale)

    def _fingerprints(self, stage: PointStage, sums: Array) -> Array:
        """Those that a stage has in tiles with these sums of their sources' keys."""
        return hashed(sums, self._settings[stage.name])

    def _former_tiles(self) -> dict[str, TileSet]:
        """For each changed file, the tiles that it reached before.

        They wait for it too, since they keep their values if it turns out to be damaged.
        """
        run, former = self._run, defaultdict[str, TileSet](TileSet.of)
        changed = {source.path: key for key, source in run.sources.items() if key not in run.coverages}
        for source in (mapped.source for mapped in run.kept.earlier.mapped()) if changed else ():
            if source.bounds and (key := changed.get(source.path)):
                former[key] |= TileSet.under(source.bounds.grown(run.needs.widest_halo), run.layout.tile_size)
        return former
