"""What the client knows of the markers in a `ShardStore`. The workers read and change the files."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import chain

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.shard_store import ShardMarkers, ShardStore, StageMarkers
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile
from lakeshore.io.cube.layers import Layer
from lakeshore.io.storage import remove_tree

_FILES = 32  # files of markers that one task reads; the client reads them itself if there are no more


class FinishedTiles:
    """The fingerprint of each finished tile, by stage. `store` is None until there is a cube."""

    def __init__(self, pool: Pool, store: ShardStore | None) -> None:
        self.pool, self._store = pool, store
        self._markers = defaultdict[str, dict[Tile, StageMarkers]](dict)  # by stage and shard
        self._joined: dict[str, TileFingerprints] = {}
        if store:
            self._load(store)

    @property
    def store(self) -> ShardStore:
        if self._store is None:
            raise RuntimeError("there is no cube yet")
        return self._store

    @store.setter
    def store(self, store: ShardStore) -> None:
        self._store = store

    @property
    def stages(self) -> list[str]:
        return [stage for stage, shards in self._markers.items() if shards]

    def of(self, stage: str) -> TileFingerprints:
        if stage not in self._joined:
            parts = (markers.fingerprints for markers in self._markers[stage].values())
            self._joined[stage] = TileFingerprints.joined(parts)
        return self._joined[stage]

    def has(self, stage: str, tile: Tile) -> bool:
        shards = self._markers[stage]
        markers = shards.get(self.store.shards.shard_of(tile)) if shards else None
        return markers is not None and tile in markers.fingerprints.tiles

    def counts(self, stage: str) -> Counter[str]:
        """The sums of the counts that a stage's tiles have given."""
        counts = Counter[str]()
        for markers in self._markers[stage].values():
            counts.update(markers.counts)
        return counts

    def note(self, shard: Tile, changed: ShardMarkers) -> None:
        """Take over the markers that a task has returned for a shard."""
        for stage, markers in changed.items():
            self._joined.pop(stage, None)
            self._markers[stage][shard] = markers
            if not markers.fingerprints.tiles:
                del self._markers[stage][shard]

    def erase(self, tiles: Mapping[str, TileSet], layers: Sequence[Layer] = ()) -> None:
        """Remove the markers of these tiles of each stage, and their chunks in `layers`."""
        by_shard = defaultdict[Tile, dict[str, TileSet]](dict)
        for stage, marked in tiles.items():
            for shard, part in self.store.shards.split(marked).items() if marked else ():
                by_shard[shard][stage] = part
        shards = list(by_shard)
        tasks = (partial(self.store.erase, shard, by_shard[shard], layers) for shard in shards)
        self.pool.gather("erase", tasks, lambda number, changed: self.note(shards[number], changed))

    def reset(self, stages: Collection[str]) -> None:
        """Forget all that these stages have done."""
        self.erase({stage: self.of(stage).tiles for stage in stages})

    def pack_pending(self) -> None:
        """Pack the commits of this run that no task has reported, since it lost its worker at the end."""
        for shard, changed in pack_commits(self.pool, self.store, self.store.run).items():
            self.note(shard, changed)

    def _load(self, store: ShardStore) -> None:
        shards = store.marked_shards()
        batches = [shards[start : start + _FILES] for start in range(0, len(shards), _FILES)]
        tasks = [partial(store.read_markers, batch) for batch in batches]
        found = self.pool.gather("markers", tasks) if len(tasks) > 1 else [task() for task in tasks]
        for shard, markers in zip(shards, chain.from_iterable(found), strict=True):
            self.note(shard, markers)


def pack_commits(pool: Pool, store: ShardStore, run: str = "") -> dict[Tile, ShardMarkers]:
    """Have the workers pack the commits that one run has left, or all runs."""
    pending = store.pending(run)
    changed = pool.gather("pack", (partial(store.pack, shard, names) for shard, names in pending.items()))
    if not run:
        remove_tree(store.commits)
    return dict(zip(pending, changed, strict=True))
