"""Schedules the decoding of point files and the point stages of their tiles. It runs on the client.

The sweep goes through the stale tiles in rows across the survey, and has the workers decode the files in the
order in which those tiles need them. A tile is computed as soon as every file that reaches it is decoded, and
its scratch files are then deleted. So only the tiles around the current row have points on scratch.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle.order import cut_into_bands
from lakeshore.engine.shuffle.partitions import PULSES_AT_ONCE, ShuffledSource, shuffle_sources, shuffle_spans
from lakeshore.engine.shuffle.scratch_files import Arrivals, ScratchFiles
from lakeshore.engine.shuffle.spans import SpanCollector
from lakeshore.engine.shuffle.spills import width
from lakeshore.engine.shuffle.sweep_plan import SweepPlan
from lakeshore.engine.stages.definitions import PointStage
from lakeshore.engine.stages.run_state import QUEUED, RunState
from lakeshore.engine.stages.tile_tasks import Compute, TileTasks
from lakeshore.engine.stages.tiles import compute_from_points
from lakeshore.engine.stages.windows import WINDOW_POINTS, SourceFacts
from lakeshore.grid.tile_sets import TileLookup, TileSet
from lakeshore.grid.tiles import Tile, check_extent, union

_TILE_WORK = 0.4  # the cost of computing a point relative to decoding it, for the progress bar
_RUN_SHARE = 0.7  # of a whole run that the sweep takes, likewise
_BATCH_POINTS = 2_000_000  # for one decoding task
_POINTS_PER_WORKER = 40_000  # likewise, if that is more, or the client could not keep them all busy
_FILE_POINTS = 20_000  # a file takes at least as long as so many points, however few it has
_LEAST_TASKS = 16  # for each worker, before spans or files share a task
_RAMP = 4  # a task of small files holds at most one in so many of the points up to there
_RETRY_DIVISOR = 16  # after a crash, a tile's windows hold this many times fewer points
_UNREAD = "waiting for its files to be read"

Batch = list[Source] | tuple[Source, range]  # what one task decodes: whole sources, or some spans of one


def run_point_stages(run: RunState, stages: Sequence[PointStage]) -> None:
    """Decode the sources that stale tiles need, and compute the point stages of those tiles.

    One sweep is enough, unless a wrong header has sent points to a tile that was already finished. Under a
    scratch limit the survey may be swept in several bands first.
    """
    if run.scratch_limit:
        plan, shuffle = SweepPlan(run, stages), run.shuffle
        limit = run.scratch_limit / width(shuffle.fields)
        bands = cut_into_bands(plan.stale, plan.needed, shuffle.tile_size, shuffle.halo, limit)
        for done, band in enumerate(bands):
            run.progress.allot(_RUN_SHARE / (len(bands) - done * _RUN_SHARE))
            _Sweep(run, SweepPlan(run, stages, band)).execute()
    run.progress.allot(_RUN_SHARE)
    while (plan := SweepPlan(run, stages)).needed:
        _Sweep(run, plan).execute()
    run.pending, run.tiles = {}, len(plan.core_tiles)


class _Sweep:
    """One pass over the stale tiles.

    `waiting` has the number of sources that each still waits for. A tile with none left moves to `ready`,
    from there to the `queued` ones of its shard, and then into a task.
    """

    def __init__(self, run: RunState, plan: SweepPlan) -> None:
        self.run, self.plan, self.unlocated = run, plan, set(plan.unlocated)
        run.pending, run.tiles = dict.fromkeys(plan.all_stale, _UNREAD), len(plan.core_tiles)
        self.waiting = dict(zip(plan.stale, plan.waits.tolist(), strict=True))
        self.ready, self.queued = deque[Tile](), defaultdict[Tile, list[Tile]](list)
        self.due: dict[Tile, None] = {}  # the shards whose queued tiles are worth a task
        self.scratch, self.taken = ScratchFiles(run.shuffle.scratch), dict[Tile, Arrivals]()
        self.facts: dict[str, tuple[str, SourceFacts]] = {}  # of each decoded source, after its path
        self.unchanged: set[Tile] = set()  # ready tiles that have turned out to be up to date
        self.collectors: dict[str, SpanCollector] = {}
        self.tasks: TileTasks | None = None  # they need the cube, which is left alone until a tile is ready
        self.task_points = _task_points(plan.needed, run.pool.planned_threads)
        self.tile_work = _TILE_WORK * sum(source.count for source in plan.needed) / max(len(plan.stale), 1)

    def execute(self) -> None:
        """Decode the needed sources, and compute each tile once all its sources are decoded."""
        run, plan = self.run, self.plan
        run.progress.start(
            "Mapping points", sum(s.count for s in plan.needed) + self.tile_work * len(plan.stale)
        )
        self._run_tasks(_decoding_batches(plan.needed, self.task_points))
        if late := self._late_tiles():
            self._prepare_cube()
            self.ready.extend(late)
            self._run_tasks(iter(()))
        run.pool.submit("clear", self.scratch.remove_all(), lambda _: None, aside=True)

    def _late_tiles(self) -> TileSet:
        """The tiles beyond the headers' bounds whose sources this sweep has all decoded.

        Any others with points beyond those bounds are left to the next sweep.
        """
        run, arrived = self.run, self.scratch.arrived
        coverages = run.coverages.values()
        left = TileSet.of(arrived) & TileSet.union(coverage.core_tiles for coverage in coverages)
        if not (left := run.wanted(left) - run.failed_tiles.keys()):
            return left
        lookup = TileLookup([coverage.tiles for coverage in coverages])
        return left.where([len(arrived[tile]) == len(lookup.numbers_at(tile)) for tile in left])

    def _run_tasks(self, batches: Iterator[Batch]) -> None:
        """Submit tasks until all are done. Ready tiles go before decoding, since they free scratch."""
        pool = self.run.pool
        while True:
            pool.make_room()
            while self.ready and not self.unlocated:
                self._queue_tile(self.ready.popleft())
            if self.due and self.tasks:
                self._submit_tiles(self.tasks, next(iter(self.due)))
            elif batch := next(batches, None):
                if isinstance(batch, list):
                    self._submit_sources(batch)
                else:
                    self._submit_spans(*batch)
            elif self.queued and self.tasks:
                self._submit_tiles(self.tasks, next(iter(self.queued)))
            elif pool.busy:
                pool.wait()
            else:
                break
        if self.tasks:
            self.tasks.finish()
        self.tasks = None

    def _submit_tiles(self, tasks: TileTasks, shard: Tile) -> None:
        tiles = self.queued[shard]
        tasks.submit(sorted(tiles[: (size := tasks.batch_size())]))
        del tiles[:size]
        if not tiles:
            del self.queued[shard]
        if not tasks.fills_batch(shard, len(tiles)):
            self.due.pop(shard, None)

    def _submit_sources(self, sources: list[Source]) -> None:
        def done(results: Sequence[ShuffledSource | Exception]) -> None:
            for source, result in zip(sources, results, strict=True):
                self._count_spans(source, range(len(source.span_counts)), result)
                self._source_shuffled(source, result)

        def failed(error: Exception) -> None:
            """Give each file a task of its own. After a crash, this finds the one that causes it."""
            if len(sources) == 1:
                done([error])
            else:
                for source in sources:
                    self._submit_sources([source])

        jobs = [(source, self.plan.destinations(source)) for source in sources]
        self._submit_decoding(partial(shuffle_sources, self.run.shuffle, jobs), done, failed)

    def _submit_spans(self, source: Source, numbers: range) -> None:
        run = self.run
        if source.key not in self.collectors:
            given = (
                self.plan.destinations(source),
                self.scratch.discard,
                partial(self._source_shuffled, source),
            )
            groups = max(self.task_points // PULSES_AT_ONCE, 1)
            self.collectors[source.key] = SpanCollector(run.pool, run.shuffle, source, *given, groups)
        collector = self.collectors[source.key]

        def done(result: Any) -> None:
            self._count_spans(source, numbers, result)
            collector.add(len(numbers), result)

        self._submit_decoding(
            partial(shuffle_spans, run.shuffle, source, numbers, collector.destinations), done, done
        )

    def _submit_decoding(
        self, task: Callable[[], Any], done: Callable[[Any], None], failed: Callable[[Any], None]
    ) -> None:
        self.run.pool.submit("shuffle", self.scratch.with_removal(task), done, failed)

    def _count_spans(self, source: Source, numbers: range, result: object) -> None:
        run = self.run
        for number in numbers:
            run.progress.advance(source.span_counts[number])
            if run.cached_spans and (source.path, number) in run.cached_spans:
                run.cached_spans.remove((source.path, number))
            elif not isinstance(result, Exception):
                run.decoded += source.span_counts[number]

    def _source_shuffled(self, source: Source, result: ShuffledSource | Exception) -> None:
        """Take a source's coverage and files, or its error, and release the tiles that waited for it."""
        run, key = self.run, source.key
        self.collectors.pop(key, None)
        if isinstance(result, Exception):
            run.lose_source(source, result)
        else:
            run.coverages[key], run.read[key] = result.coverage, source.count
            self.facts[key] = str(source.path), SourceFacts.of(key, result.coverage)
            self.scratch.add(key, result.files)
        self.unlocated.discard(key)
        for tile in self.plan.awaited_by(key):
            self.waiting[tile] -= 1
            if not self.waiting[tile]:
                del self.waiting[tile]
                self.ready.append(tile)
                run.pending[tile] = QUEUED

    def _prepare_cube(self) -> None:
        """Make the cube large enough for all sources, by their coverage or else by their headers."""
        run = self.run
        boxes = (
            (s.path, run.coverages[key].bounds if key in run.coverages else s.bounds)
            for key, s in run.sources.items()
        )
        check_extent(extents := {path: bounds for path, bounds in boxes if bounds})
        run.layout.prepare(union(extents.values()).corners(run.layout.tile_size))

    def _queue_tile(self, tile: Tile) -> None:
        """Queue a ready tile for a task.

        One with rows in its halo alone is passed over. One outside the cube is left to the end of `execute`.
        """
        run, layout = self.run, self.run.layout
        if not (has_rows := self.scratch.has_rows_inside(tile)):
            self.scratch.release(tile, self.scratch.arrived.pop(tile, {}))
            run.progress.advance(self.tile_work)
            run.end_tiles([tile])
        elif not self.tasks:
            if not layout.prepared:
                self._prepare_cube()
            tiles = TileSet.of([tile, *self.ready, *self.waiting])
            lighter = partial(self._tile_task, WINDOW_POINTS // _RETRY_DIVISOR)
            task = partial(self._tile_task, WINDOW_POINTS)
            self.tasks = TileTasks(layout.finished, "tile", tiles, task, self._tiles_ended, lighter)
        if self.tasks:
            shard = layout.finished.store.shards.shard_of(tile)
            if has_rows and layout.cube.covers(tile):
                self.taken[tile] = self.scratch.arrived.pop(tile)
                self.queued[shard].append(tile)
            else:
                self.tasks.pass_over(tile)
            if self.tasks.fills_batch(shard, len(self.queued.get(shard, ()))):
                self.due[shard] = None

    def _tile_task(self, window_points: int, tiles: Sequence[Tile]) -> Compute:
        self.run.computing.update(tiles)
        keys = [sorted(self.taken[tile], key=lambda key: self.facts[key][0]) for tile in tiles]
        jobs = [
            (
                tile,
                stages,
                [(self.facts[key][1], [files.name for files in self.taken[tile][key]]) for key in own],
            )
            for tile, own, stages in zip(tiles, keys, self.plan.stale_stages(tiles, keys), strict=True)
            if stages
        ]
        self.unchanged.update(set(tiles) - {job[0] for job in jobs})
        return self.scratch.with_removal(partial(compute_from_points, self.run.shuffle, jobs, window_points))

    def _tiles_ended(self, tiles: Sequence[Tile], error: Exception | None) -> None:
        run = self.run
        run.end_tiles(tiles)
        run.progress.advance(self.tile_work * len(tiles))
        for tile in tiles:
            self.scratch.release(tile, self.taken.pop(tile))
            if error:
                run.lose_tile(tile, error)
            elif tile not in self.unchanged:
                run.computed_tiles.add(tile)


def _task_points(sources: Sequence[Source], workers: int) -> int:
    """The number of points for one decoding task. It is lower if a worker would not get many tasks."""
    total, most = sum(max(source.count, _FILE_POINTS) for source in sources), _POINTS_PER_WORKER * workers
    return min(max(_BATCH_POINTS, most), max(total // (_LEAST_TASKS * workers), most // 4))


def _decoding_batches(sources: Sequence[Source], limit: int) -> Iterator[Batch]:
    """Yield the work of each decoding task. A file is split only if it would fill more than two.

    The first tasks get fewer small files, so that the first tiles come soon.
    """
    batch, held, begun = list[Source](), 0, 0
    for source in sources:
        size, spans = max(source.count, _FILE_POINTS), len(source.span_counts)
        if batch and held + size > min(limit, begun // _RAMP):
            yield batch
            batch, held = [], 0
        begun += size
        if spans > 1 and size > 2 * limit:
            step = max(limit * spans // size, 1)
            yield from ((source, range(start, min(start + step, spans))) for start in range(0, spans, step))
        else:
            batch.append(source)
            held += size
    if batch:
        yield batch
