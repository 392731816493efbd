"""Has the workers compute tiles in batches, and pack each shard as soon as its tiles are done.

A task costs the client a few milliseconds whatever it holds. So a batch gets as many tiles as keep a worker
busy for some seconds, by the time that the earlier ones took.
"""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from lakeshore.engine.state.finished_tiles import FinishedTiles
from lakeshore.engine.state.shard_store import ShardMarkers, ShardStore, TileResult
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile

_log = logging.getLogger(__name__)

Compute = Callable[[], Iterable[TileResult]]
"""Runs on a worker, and yields the results of one batch."""

_USUAL_SECONDS = 2.0  # of a task
_SECONDS_PER_WORKER = 0.015  # of a task at least, or the client could not keep them all busy
_FIRST_BATCH = 4  # tiles at most on a small cluster, until the time of one is known
_ROUNDS = 2  # tasks for each worker that the remaining tiles are cut into, at least


class _Committed(NamedTuple):
    seconds: float
    name: str
    packed: ShardMarkers | None


class TileTasks:
    """The tasks for the stale tiles of one stage, or of the point stages together. It lives on the client.

    Each tile must be given to `submit` or to `pass_over`, once.
    """

    def __init__(
        self,
        finished: FinishedTiles,
        name: str,
        tiles: TileSet,
        task: Callable[[Sequence[Tile]], Compute],
        ended: Callable[[Sequence[Tile], Exception | None], None],
        lighter: Callable[[Sequence[Tile]], Compute] | None = None,
    ) -> None:
        """`ended` is called with each finished batch, or with a single tile and its error.

        A tile that has failed by itself is first tried again as its `lighter` task, which needs less memory.
        """
        self._finished, self._pool, self._store = finished, finished.pool, finished.store
        self._name, self._task, self._ended, self._lighter = name, task, ended, lighter
        self.by_shard = self._store.shards.split(tiles)
        self._open = {shard: len(part) for shard, part in self.by_shard.items()}  # tiles that have not ended
        self._left = self._open.copy()  # those that are not submitted
        self._commits = defaultdict[Tile, list[str]](list)
        self._unsubmitted, self._seconds, self._timed = len(tiles), 0.0, 0.0

    def batch_size(self) -> int:
        """The number of tiles to put into the next task."""
        workers = self._pool.planned_threads
        share = math.ceil(self._unsubmitted / (_ROUNDS * workers))
        if not self._seconds:
            return max(min(share // _ROUNDS, max(_FIRST_BATCH, workers // 8)), 1)
        rate = self._timed / self._seconds
        return max(round(min(rate * _USUAL_SECONDS, share)), round(rate * _SECONDS_PER_WORKER * workers), 1)

    def fills_batch(self, shard: Tile, tiles: int) -> bool:
        """Whether so many tiles of a shard are worth a task. A row of the shard always is."""
        return tiles > 0 and tiles >= min(self._left[shard], self._store.shards.side, self.batch_size())

    def submit(self, tiles: Sequence[Tile]) -> None:
        """Start a task for tiles of one shard."""
        self._unsubmitted -= len(tiles)
        self._left[self._store.shards.shard_of(tiles[0])] -= len(tiles)
        self._submit(tiles, self._task, self._lighter)

    def run_all(self) -> None:
        """Submit every tile, shard by shard, and `finish`."""
        for part in self.by_shard.values():
            tiles = list(part)
            while tiles:
                self._pool.make_room()
                size = math.ceil(len(tiles) / max(round(len(tiles) / self.batch_size()), 1))
                self.submit(tiles[:size])
                del tiles[:size]
        self.finish()

    def pass_over(self, tile: Tile) -> None:
        self._unsubmitted -= 1
        self._left[shard := self._store.shards.shard_of(tile)] -= 1
        self._close(shard, 1)

    def finish(self) -> None:
        """Wait until every shard is packed."""
        self._pool.drain()
        if self.by_shard:
            self._finished.pack_pending()

    def _submit(
        self,
        tiles: Sequence[Tile],
        task: Callable[[Sequence[Tile]], Compute],
        lighter: Callable[[Sequence[Tile]], Compute] | None,
    ) -> None:
        shard = self._store.shards.shard_of(tiles[0])
        is_all = len(tiles) == self._open[shard] and shard not in self._commits

        def done(result: _Committed) -> None:
            self._seconds = 0.9 * self._seconds + result.seconds
            self._timed = 0.9 * self._timed + len(tiles)
            if result.packed is None:
                self._commits[shard].append(result.name)
            else:
                self._finished.note(shard, result.packed)
            self._ended(tiles, None)
            self._close(shard, len(tiles))

        def failed(error: Exception) -> None:
            if len(tiles) > 1:  # one by one, to find the tile that causes it
                for tile in tiles:
                    self._submit([tile], task, lighter)
            elif lighter:
                self._submit(tiles, lighter, None)
            else:
                self._ended(tiles, error)
                self._close(shard, 1)

        self._pool.submit(self._name, partial(_commit, self._store, shard, task(tiles), is_all), done, failed)

    def _close(self, shard: Tile, tiles: int) -> None:
        self._open[shard] -= tiles
        if not self._open[shard] and (names := self._commits.pop(shard, None)):
            self._pool.submit(
                "pack", partial(self._store.pack, shard, names), partial(self._finished.note, shard)
            )


def _commit(store: ShardStore, shard: Tile, compute: Compute, pack: bool) -> _Committed:
    """On a worker: compute a batch and commit it. With `pack`, it is all that its shard waits for."""
    started = time.perf_counter()
    name = store.commit(shard, compute())
    seconds = time.perf_counter() - started
    _log.debug("Committed %s.", name)
    return _Committed(seconds, name, store.pack(shard, [name]) if pack else None)
