"""The point stages: sources are decoded in spatial order, and a tile starts once all of its own have been.

Only the tiles along the moving front have points on scratch.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence, Set
from functools import partial
from typing import Any

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle.order import cut_into_bands, sweep_order
from lakeshore.engine.shuffle.partitions import (
    Partition,
    ShuffledSource,
    ShuffledSpan,
    discard_partitions,
    shuffle_source,
    shuffle_sources,
    shuffle_span,
)
from lakeshore.engine.shuffle.spans import SpanCollector
from lakeshore.engine.shuffle.spills import width
from lakeshore.engine.stages.definitions import ENGINE_REVISION, PointStage
from lakeshore.engine.stages.run_state import COMPUTING, QUEUED, RunState
from lakeshore.engine.stages.tiles import WINDOW_POINTS, compute_from_points
from lakeshore.grid.tiles import Tile, check_extent
from lakeshore.io.points.cleaning import shared_boxes
from lakeshore.io.storage import fingerprint

_TILE_WORK = 0.4  # of computing a point, against decoding it; for the progress bar
_BATCH_POINTS, _LEAST_TASKS = 2_000_000, 16
_SMALLER = 16
_UNREAD = "waiting for its files to be read"

Batch = list[tuple[Source, int]]  # spans, by their number


def run_point_stages(run: RunState, stages: Sequence[PointStage]) -> None:
    """One sweep does it, unless a wrong header has sent points to a tile that was already finished."""
    if run.scratch_limit:
        for band in _Sweep(run, stages).bands(run.scratch_limit):
            _Sweep(run, stages, band).execute()
    while (sweep := _Sweep(run, stages)).needed:
        sweep.execute()


class _Sweep:
    def __init__(self, run: RunState, stages: Sequence[PointStage], band: Set[Tile] | None = None) -> None:
        """With `band`, only those tiles are computed."""
        self.run, self.stages = run, stages
        self.contributors: dict[Tile, set[str]] = defaultdict(set)  # by the records, or else by the headers
        self.core_tiles: set[Tile] = set()
        self.reach: dict[str, list[Tile]] = {}
        for source in run.sources.values():
            self._enter(source)
        stale = [tile for tile in self.core_tiles if tile not in run.failed_tiles and self._is_stale(tile)]
        run.pending, run.tiles = dict.fromkeys(stale, _UNREAD), len(self.core_tiles)
        stale = [tile for tile in stale if band is None or tile in band]
        self.current = self.core_tiles - set(stale)
        self.waiting = {tile: set(self.contributors[tile]) for tile in stale}
        self.former = self._former_tiles()
        for key, tiles in self.former.items():
            for tile in tiles:
                self.waiting[tile].add(key)
        # A source without believable bounds could feed any tile, so it goes first and all tiles wait for it.
        self.unlocated = {key for key in run.sources if key not in run.records and not self.reach[key]}
        ordered = (key for tile in sweep_order(stale) for key in sorted(self.waiting[tile]))
        self.needed = [run.sources[key] for key in dict.fromkeys([*sorted(self.unlocated), *ordered])]
        self.partitions: dict[Tile, dict[str, list[Partition]]] = defaultdict(dict)
        self.collectors: dict[str, SpanCollector] = {}
        self.ready: deque[Tile] = deque()
        self.tile_work = _TILE_WORK * sum(source.count for source in self.needed) / max(len(stale), 1)

    def bands(self, limit: float) -> list[set[Tile]]:
        """The stale tiles in the fewest bands whose fronts fit in `limit` bytes, if one will not do."""
        size, shuffle = self.run.layout.tile_size, self.run.shuffle
        return cut_into_bands(
            list(self.waiting), self.needed, size, shuffle.halo, limit / width(shuffle.fields)
        )

    def execute(self) -> None:
        run = self.run
        run.progress.start(
            "Mapping points", sum(s.count for s in self.needed) + self.tile_work * len(self.waiting)
        )
        self._work_through(_in_batches(self.needed, run.pool.threads))

        # What is left lies beyond the headers' bounds, or in halos alone.
        self.core_tiles = {
            tile for record in run.records.values() for tile in record.core_tiles if run.wanted(tile)
        }
        late = [
            tile
            for tile, partitions in self.partitions.items()
            if tile in self.core_tiles
            and partitions.keys() == self.contributors[tile]
            and tile not in run.failed_tiles
        ]
        if late:
            self._prepare()
            self.ready.extend(late)
            self._work_through(iter(()))
        for partitions in self.partitions.values():
            discard_partitions(partition for listed in partitions.values() for partition in listed)

    def _work_through(self, batches: Iterator[Batch]) -> None:
        pool = self.run.pool
        while True:
            pool.make_room()
            if self.ready and not self.unlocated:
                self._compute(self.ready.popleft())
            elif batch := next(batches, None):
                self._shuffle_batch(batch)
            elif pool.busy:
                pool.wait()
            else:
                return

    def _enter(self, source: Source) -> None:
        size, record = self.run.layout.tile_size, self.run.records.get(source.key)
        self.reach[source.key] = []
        if record:
            self.reach[source.key] = record.tiles
            self.core_tiles.update(filter(self.run.wanted, record.core_tiles))
        elif source.bounds:
            self.reach[source.key] = source.bounds.grown(self.run.needs.widest_halo).tiles(size)
            self.core_tiles.update(filter(self.run.wanted, source.bounds.tiles(size)))
        for tile in self.reach[source.key]:
            self.contributors[tile].add(source.key)

    def _former_tiles(self) -> dict[str, list[Tile]]:
        """For each changed file, the stale tiles that it fed before and no longer seems to.

        They wait for it too, since they keep their values if it turns out to be damaged.
        """
        run, former = self.run, defaultdict(set)
        changed = {source.path: key for key, source in run.sources.items() if key not in run.records}
        for source in (mapped.source for mapped in run.kept.earlier.mapped()):
            if source.bounds and (key := changed.get(source.path)):
                former[key].update(source.bounds.grown(run.needs.widest_halo).tiles(run.layout.tile_size))
        return {
            key: sorted((tiles & self.waiting.keys()) - set(self.reach[key])) for key, tiles in former.items()
        }

    def _is_stale(self, tile: Tile) -> bool:
        keys = self.contributors[tile]
        return any(key not in self.run.records for key in keys) or bool(self._stale_stages(tile, keys))

    def _stale_stages(self, tile: Tile, keys: Iterable[str]) -> list[tuple[PointStage, str]]:
        wanted = [
            (s, fingerprint(ENGINE_REVISION, s.settings, sorted(keys)))
            for s in self.stages
            if not self.run.leaves_alone(s.name, tile)
        ]
        return [(s, mark) for s, mark in wanted if self.run.layout.done[s.name].get(tile) != mark]

    def _skipped(self, source: Source) -> frozenset[Tile]:
        return frozenset(
            own for own in self.reach[source.key] if own in self.current or not self.run.wanted(own)
        )

    def _shuffle_batch(self, batch: Batch) -> None:
        def done(results: list[ShuffledSource | Exception]) -> None:
            for (source, number), result in zip(batch, results, strict=True):
                self._span_shuffled(source, number, result)

        def one_by_one(_: Exception | None = None) -> None:
            """After a crash this finds the file that causes it."""
            for source, number in batch:
                self._shuffle(source, number)

        if len(batch) == 1:
            one_by_one()
            return
        jobs = [(source, self._skipped(source)) for source, _ in batch]
        self.run.pool.submit("shuffle", partial(shuffle_sources, self.run.shuffle, jobs), done, one_by_one)

    def _shuffle(self, source: Source, number: int) -> None:
        shuffle, skip = self.run.shuffle, self._skipped(source)
        task: Any = partial(shuffle_span, shuffle, source, number, skip)
        if len(source.span_counts) == 1:
            task = partial(shuffle_source, shuffle, source, skip)
        done = partial(self._span_shuffled, source, number)
        self.run.pool.submit("shuffle", task, done, done)

    def _span_shuffled(
        self, source: Source, number: int, result: ShuffledSource | ShuffledSpan | Exception
    ) -> None:
        self.run.progress.advance(source.span_counts[number])
        if (source.path, number) in self.run.cached_spans:
            self.run.cached_spans.remove((source.path, number))
        elif not isinstance(result, Exception):
            self.run.decoded += source.span_counts[number]
        if isinstance(result, ShuffledSource):
            self._source_shuffled(source, result)
            return
        if source.key not in self.collectors:
            done = partial(self._source_shuffled, source)
            self.collectors[source.key] = SpanCollector(
                self.run.pool, self.run.shuffle, source, self._skipped(source), done
            )
        self.collectors[source.key].add(result)

    def _source_shuffled(self, source: Source, result: ShuffledSource | Exception) -> None:
        run, key, expected = self.run, source.key, self.reach[source.key]
        self.collectors.pop(key, None)
        for tile in expected:
            self.contributors[tile].discard(key)
        if isinstance(result, Exception):
            run.lose_source(source, result)
        else:
            run.records[key], run.read[key] = result.record, source.count
            self._enter(source)
            for partition in result.partitions:
                if partition.spill:
                    self.partitions[partition.tile].setdefault(key, []).append(partition)
        self.unlocated.discard(key)
        for tile in [*expected, *self.former.get(key, ())]:
            if tile in self.waiting:
                self.waiting[tile].discard(key)
                if not self.waiting[tile]:
                    del self.waiting[tile]
                    self.ready.append(tile)
                    run.pending[tile] = QUEUED

    def _prepare(self) -> None:
        run = self.run
        known = {
            s.path: run.records[key].bounds if key in run.records else s.bounds
            for key, s in run.sources.items()
        }
        check_extent({path: bounds for path, bounds in known.items() if bounds})
        corners = [
            tile for bounds in known.values() if bounds for tile in bounds.corners(run.layout.tile_size)
        ]
        run.layout.prepare(corners)

    def _compute(self, tile: Tile) -> None:
        run, layout = self.run, self.run.layout
        by_source = sorted(
            self.partitions.get(tile, {}).items(), key=lambda own: str(run.sources[own[0]].path)
        )
        partitions = [partition for _, listed in by_source for partition in listed]
        if not any(partition.inside for partition in partitions):
            run.progress.advance(self.tile_work)
            run.pending.pop(tile, None)
            return
        if not layout.prepared:
            self._prepare()
        if not layout.cube.covers(tile):
            return
        stages = self._stale_stages(tile, self.partitions.pop(tile))

        def done(error: Exception | None) -> None:
            discard_partitions(partitions)
            run.pending.pop(tile, None)
            run.progress.advance(self.tile_work)
            if error:
                run.lose_tile(tile, error)
            for stage, mark in [] if error else stages:
                layout.done[stage.name][tile] = mark
                run.computed_tiles.add(tile)

        if not stages:
            done(None)
            return
        spills = {
            name: [
                partition.spill for partition in partitions if partition.spill and partition.stream == name
            ]
            for name in run.shuffle.contents
        }
        place = (layout.cube, layout.markers, tile, run.shuffle)
        records = {key: run.records[key] for key, _ in by_source}
        shared = shared_boxes({key: (own.bounds, own.times) for key, own in records.items() if own.bounds})
        overlaps = {
            p.spill.path: (key, shared[key])
            for key, own in by_source
            for p in own
            if p.spill and key in shared
        }
        task = partial(compute_from_points, *place, stages, spills, overlaps)

        def in_parts(_: Exception) -> None:
            """The workers may have less memory than a window is sized for."""
            run.pool.submit("tile", partial(task, WINDOW_POINTS // _SMALLER), done, done)

        run.pending[tile] = COMPUTING
        run.pool.submit("tile", partial(task, WINDOW_POINTS), done, in_parts)


def _in_batches(sources: Sequence[Source], workers: int) -> Iterator[Batch]:
    """Each span, with small files together as long as every worker still gets many tasks."""
    limit = min(_BATCH_POINTS, sum(source.count for source in sources) // (_LEAST_TASKS * max(workers, 1)))
    batch: Batch = []
    for source in sources:
        if batch and (
            len(source.span_counts) > 1 or source.count + sum(own.count for own, _ in batch) > limit
        ):
            yield batch
            batch = []
        if len(source.span_counts) > 1:
            yield from ([(source, number)] for number in range(len(source.span_counts)))
        else:
            batch.append((source, 0))
    if batch:
        yield batch
