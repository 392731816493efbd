"""The point stages: sources are decoded in spatial order, and a tile starts once all of its own have been.

Only the tiles along the moving front have points on scratch.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence, Set
from functools import partial
from typing import Any, get_args

from lakeshore.catalog.grid import Tile
from lakeshore.catalog.survey import Source, check_extent
from lakeshore.engine.front import along_the_survey, cut_into_bands
from lakeshore.engine.job import COMPUTING, QUEUED, Job
from lakeshore.engine.joining import Joiner
from lakeshore.engine.ledger import ROUTING_REVISION
from lakeshore.engine.routing import (
    Kind,
    Parcel,
    RoutedSource,
    RoutedSpan,
    discard_parcels,
    route_several,
    route_span,
    route_whole,
)
from lakeshore.engine.spills import width
from lakeshore.engine.tiles import WINDOW_POINTS, compute_from_points
from lakeshore.points.twins import shared_boxes
from lakeshore.products.base import PointStage
from lakeshore.storage import fingerprint

_TILE_WORK = 0.4  # of computing a point, against decoding it; for the progress bar
_BATCH_POINTS, _LEAST_TASKS = 2_000_000, 16
_SMALLER = 16
_UNREAD = "waiting for its files to be read"

Batch = list[tuple[Source, int]]  # spans, by their number


def run_point_stages(job: Job, stages: Sequence[PointStage]) -> None:
    """One sweep does it, unless a wrong header has sent points to a tile that was already finished."""
    if job.scratch_limit:
        for band in _Sweep(job, stages).bands(job.scratch_limit):
            _Sweep(job, stages, band).run()
    while (sweep := _Sweep(job, stages)).needed:
        sweep.run()


class _Sweep:
    def __init__(self, job: Job, stages: Sequence[PointStage], band: Set[Tile] | None = None) -> None:
        """With `band`, only those tiles are computed."""
        self.job, self.stages = job, stages
        self.feeders: dict[Tile, set[str]] = defaultdict(set)  # by the records, or else by the headers
        self.homes: set[Tile] = set()
        self.reach: dict[str, list[Tile]] = {}
        for source in job.sources.values():
            self._enter(source)
        stale = [tile for tile in self.homes if tile not in job.failed_tiles and self._is_stale(tile)]
        job.pending, job.tiles = dict.fromkeys(stale, _UNREAD), len(self.homes)
        stale = [tile for tile in stale if band is None or tile in band]
        self.current = self.homes - set(stale)
        self.waiting = {tile: set(self.feeders[tile]) for tile in stale}
        self.former = self._former_tiles()
        for key, tiles in self.former.items():
            for tile in tiles:
                self.waiting[tile].add(key)
        # A source without believable bounds could feed any tile, so it goes first and all tiles wait for it.
        self.blind = {key for key in job.sources if key not in job.records and not self.reach[key]}
        ordered = (key for tile in along_the_survey(stale) for key in sorted(self.waiting[tile]))
        self.needed = [job.sources[key] for key in dict.fromkeys([*sorted(self.blind), *ordered])]
        self.parcels: dict[Tile, dict[str, list[Parcel]]] = defaultdict(dict)
        self.joiners: dict[str, Joiner] = {}
        self.ready: deque[Tile] = deque()
        self.tile_work = _TILE_WORK * sum(source.count for source in self.needed) / max(len(stale), 1)

    def bands(self, limit: float) -> list[set[Tile]]:
        """The stale tiles in the fewest bands whose fronts fit in `limit` bytes, if one will not do."""
        size, router = self.job.canvas.tile_size, self.job.router
        return cut_into_bands(
            list(self.waiting), self.needed, size, router.halo, limit / width(router.fields)
        )

    def run(self) -> None:
        job = self.job
        job.progress.start(
            "Mapping points", sum(s.count for s in self.needed) + self.tile_work * len(self.waiting)
        )
        self._work_through(_in_batches(self.needed, job.pool.threads))

        # What is left lies beyond the headers' bounds, or in halos alone.
        self.homes = {tile for record in job.records.values() for tile in record.homes if job.wanted(tile)}
        late = [
            tile
            for tile, parcels in self.parcels.items()
            if tile in self.homes and parcels.keys() == self.feeders[tile] and tile not in job.failed_tiles
        ]
        if late:
            self._prepare()
            self.ready.extend(late)
            self._work_through(iter(()))
        for parcels in self.parcels.values():
            discard_parcels(parcel for listed in parcels.values() for parcel in listed)

    def _work_through(self, batches: Iterator[Batch]) -> None:
        pool = self.job.pool
        while True:
            pool.make_room()
            if self.ready and not self.blind:
                self._compute(self.ready.popleft())
            elif batch := next(batches, None):
                self._route_batch(batch)
            elif pool.busy:
                pool.wait()
            else:
                return

    def _enter(self, source: Source) -> None:
        size, record = self.job.canvas.tile_size, self.job.records.get(source.key)
        self.reach[source.key] = []
        if record:
            self.reach[source.key] = record.tiles
            self.homes.update(filter(self.job.wanted, record.homes))
        elif source.bounds:
            self.reach[source.key] = source.bounds.grown(self.job.router.load("lows")[1]).tiles(size)
            self.homes.update(filter(self.job.wanted, source.bounds.tiles(size)))
        for tile in self.reach[source.key]:
            self.feeders[tile].add(source.key)

    def _former_tiles(self) -> dict[str, list[Tile]]:
        """For each changed file, the stale tiles that it fed before and no longer seems to.

        They wait for it too, since they keep their values if it turns out to be damaged.
        """
        job, former = self.job, defaultdict(set)
        changed = {source.path: key for key, source in job.sources.items() if key not in job.records}
        for source in (mapped.source for mapped in job.kept.earlier.mapped()):
            if source.bounds and (key := changed.get(source.path)):
                former[key].update(
                    source.bounds.grown(job.router.load("lows")[1]).tiles(job.canvas.tile_size)
                )
        return {
            key: sorted((tiles & self.waiting.keys()) - set(self.reach[key])) for key, tiles in former.items()
        }

    def _is_stale(self, tile: Tile) -> bool:
        keys = self.feeders[tile]
        return any(key not in self.job.records for key in keys) or bool(self._stale_stages(tile, keys))

    def _stale_stages(self, tile: Tile, keys: Iterable[str]) -> list[tuple[PointStage, str]]:
        wanted = [
            (s, fingerprint(ROUTING_REVISION, s.settings, sorted(keys)))
            for s in self.stages
            if not self.job.leaves_alone(s.name, tile)
        ]
        return [(s, mark) for s, mark in wanted if self.job.canvas.done[s.name].get(tile) != mark]

    def _skipped(self, source: Source) -> frozenset[Tile]:
        return frozenset(
            own for own in self.reach[source.key] if own in self.current or not self.job.wanted(own)
        )

    def _route_batch(self, batch: Batch) -> None:
        def done(results: list[RoutedSource | Exception]) -> None:
            for (source, number), result in zip(batch, results, strict=True):
                self._span_routed(source, number, result)

        def one_by_one(_: Exception | None = None) -> None:
            """After a crash this finds the file that causes it."""
            for source, number in batch:
                self._route(source, number)

        if len(batch) == 1:
            one_by_one()
            return
        jobs = [(source, self._skipped(source)) for source, _ in batch]
        self.job.pool.submit("route", partial(route_several, self.job.router, jobs), done, one_by_one)

    def _route(self, source: Source, number: int) -> None:
        router, skip = self.job.router, self._skipped(source)
        task: Any = partial(route_span, router, source, number, skip)
        if len(source.span_counts) == 1:
            task = partial(route_whole, router, source, skip)
        done = partial(self._span_routed, source, number)
        self.job.pool.submit("route", task, done, done)

    def _span_routed(
        self, source: Source, number: int, result: RoutedSource | RoutedSpan | Exception
    ) -> None:
        self.job.progress.advance(source.span_counts[number])
        if (source.path, number) in self.job.stashed:
            self.job.stashed.remove((source.path, number))
        elif not isinstance(result, Exception):
            self.job.decoded += source.span_counts[number]
        if isinstance(result, RoutedSource):
            self._source_routed(source, result)
            return
        if source.key not in self.joiners:
            done = partial(self._source_routed, source)
            self.joiners[source.key] = Joiner(
                self.job.pool, self.job.router, source, self._skipped(source), done
            )
        self.joiners[source.key].add(result)

    def _source_routed(self, source: Source, result: RoutedSource | Exception) -> None:
        job, key, expected = self.job, source.key, self.reach[source.key]
        self.joiners.pop(key, None)
        for tile in expected:
            self.feeders[tile].discard(key)
        if isinstance(result, Exception):
            job.lose_source(source, result)
        else:
            job.records[key], job.read[key] = result.record, source.count
            self._enter(source)
            for parcel in result.parcels:
                if parcel.spill:
                    self.parcels[parcel.tile].setdefault(key, []).append(parcel)
        self.blind.discard(key)
        for tile in [*expected, *self.former.get(key, ())]:
            if tile in self.waiting:
                self.waiting[tile].discard(key)
                if not self.waiting[tile]:
                    del self.waiting[tile]
                    self.ready.append(tile)
                    job.pending[tile] = QUEUED

    def _prepare(self) -> None:
        job = self.job
        known = {
            s.path: job.records[key].bounds if key in job.records else s.bounds
            for key, s in job.sources.items()
        }
        check_extent({path: bounds for path, bounds in known.items() if bounds})
        corners = [
            tile for bounds in known.values() if bounds for tile in bounds.corners(job.canvas.tile_size)
        ]
        job.canvas.prepare(corners)

    def _compute(self, tile: Tile) -> None:
        job, canvas = self.job, self.job.canvas
        by_source = sorted(self.parcels.get(tile, {}).items(), key=lambda own: str(job.sources[own[0]].path))
        parcels = [parcel for _, listed in by_source for parcel in listed]
        if not any(parcel.inside for parcel in parcels):
            job.progress.advance(self.tile_work)
            job.pending.pop(tile, None)
            return
        if not canvas.prepared:
            self._prepare()
        if not canvas.cube.covers(tile):
            return
        stages = self._stale_stages(tile, self.parcels.pop(tile))

        def done(error: Exception | None) -> None:
            discard_parcels(parcels)
            job.pending.pop(tile, None)
            job.progress.advance(self.tile_work)
            if error:
                job.lose_tile(tile, error)
            for stage, mark in [] if error else stages:
                canvas.done[stage.name][tile] = mark
                job.computed_tiles.add(tile)

        if not stages:
            done(None)
            return
        spills = {kind: [p.spill for p in parcels if p.spill and p.kind == kind] for kind in get_args(Kind)}
        place = (canvas.cube, canvas.markers, tile, job.router)
        records = {key: job.records[key] for key, _ in by_source}
        shared = shared_boxes({key: (own.bounds, own.times) for key, own in records.items() if own.bounds})
        twins = {
            p.spill.path: (key, shared[key])
            for key, own in by_source
            for p in own
            if p.spill and key in shared
        }
        task = partial(compute_from_points, *place, stages, spills, twins)

        def in_parts(_: Exception) -> None:
            """The workers may have less memory than a window is sized for."""
            job.pool.submit("tile", partial(task, WINDOW_POINTS // _SMALLER), done, done)

        job.pending[tile] = COMPUTING
        job.pool.submit("tile", partial(task, WINDOW_POINTS), done, in_parts)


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
