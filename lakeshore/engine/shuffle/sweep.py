"""Schedules the decoding of point files and the point stages of their tiles. It runs on the client.

The sweep goes through the tiles in rows across the survey, and has the workers decode the files in the order
in which those tiles need them. A tile is computed as soon as every file that reaches it is decoded, and its
scratch files are then deleted. So only the tiles around the current row have points on scratch.

Which tiles a file reaches is taken from its header until it has been decoded, and from its coverage after
that. Only stale tiles are computed: those whose files or settings differ from what their markers record.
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
from lakeshore.engine.shuffle.split_pulses import sharing_pairs
from lakeshore.engine.stages.definitions import ENGINE_REVISION, PointStage
from lakeshore.engine.stages.run_state import COMPUTING, QUEUED, RunState
from lakeshore.engine.stages.tiles import compute_from_points
from lakeshore.engine.stages.windows import WINDOW_POINTS, TileInput
from lakeshore.grid.tiles import Tile, check_extent
from lakeshore.io.points.cleaning import shared_boxes
from lakeshore.io.points.pulses import is_thinned
from lakeshore.io.storage import fingerprint

_TILE_WORK = 0.4  # the cost of computing a point relative to decoding it, for the progress bar
_BATCH_POINTS, _LEAST_TASKS = 2_000_000, 16  # the most points in a batch, and the fewest tasks for a worker
_RETRY_DIVISOR = 16  # after a crash, a tile's windows hold this many times fewer points
_UNREAD = "waiting for its files to be read"

Batch = list[tuple[Source, int]]  # the spans that one task decodes: each a source and the span's number


def run_point_stages(run: RunState, stages: Sequence[PointStage]) -> None:
    """Decode the sources that stale tiles need, and compute the point stages of those tiles.

    One sweep is enough, unless a wrong header has sent points to a tile that was already finished. Under a
    scratch limit the survey may be swept in several bands first.
    """
    if run.scratch_limit:
        for band in _Sweep(run, stages).bands(run.scratch_limit):
            _Sweep(run, stages, band).execute()
    while (sweep := _Sweep(run, stages)).needed:
        sweep.execute()


class _Sweep:
    """One pass over the stale tiles. Creating it plans the pass, and `execute` runs it.

    Sources are named by their keys. `waiting` has the sources that each stale tile still waits for, and a
    tile with none left moves to `ready`. `needed` lists the sources to decode, in their order, and
    `partitions` holds what they have written for each tile that is not yet submitted.
    """

    def __init__(self, run: RunState, stages: Sequence[PointStage], band: Set[Tile] | None = None) -> None:
        """Find the stale tiles and the sources that they need. With `band`, only its tiles are computed."""
        self.run, self.stages = run, stages
        self.contributors: dict[Tile, set[str]] = defaultdict(set)  # the sources that reach each tile
        self.core_tiles: set[Tile] = set()  # the wanted tiles with rows inside, and not only in the halo
        self.tiles_of: dict[str, list[Tile]] = {}  # the tiles that each source reaches, halos included
        for source in run.sources.values():
            self._register_source(source)
        stale = [tile for tile in self.core_tiles if tile not in run.failed_tiles and self._is_stale(tile)]
        run.pending, run.tiles = dict.fromkeys(stale, _UNREAD), len(self.core_tiles)
        stale = [tile for tile in stale if band is None or tile in band]
        self.skippable = self.core_tiles - set(stale)
        self.waiting = {tile: set(self.contributors[tile]) for tile in stale}
        self.former_tiles = self._former_tiles()
        for key, tiles in self.former_tiles.items():
            for tile in tiles:
                self.waiting[tile].add(key)
        # A source without believable bounds may reach any tile, so it goes first and all tiles wait for it.
        self.unlocated = {key for key in run.sources if key not in run.coverages and not self.tiles_of[key]}
        ordered = (key for tile in sweep_order(stale) for key in sorted(self.waiting[tile]))
        self.needed = [run.sources[key] for key in dict.fromkeys([*sorted(self.unlocated), *ordered])]
        self.partitions: dict[Tile, dict[str, list[Partition]]] = defaultdict(dict)
        self.collectors: dict[str, SpanCollector] = {}
        self.ready: deque[Tile] = deque()
        self.tile_work = _TILE_WORK * sum(source.count for source in self.needed) / max(len(stale), 1)

    def bands(self, limit: float) -> list[set[Tile]]:
        """Split the stale tiles into bands of about `limit` bytes of scratch, if one sweep needs more."""
        size, shuffle = self.run.layout.tile_size, self.run.shuffle
        return cut_into_bands(
            list(self.waiting), self.needed, size, shuffle.halo, limit / width(shuffle.fields)
        )

    def execute(self) -> None:
        """Decode the needed sources, and compute each tile once all its sources are decoded."""
        run = self.run
        run.progress.start(
            "Mapping points", sum(s.count for s in self.needed) + self.tile_work * len(self.waiting)
        )
        self._run_tasks(_in_batches(self.needed, run.pool.threads))

        # The partitions that are left lie beyond the headers' bounds, or in halos alone. Of the first kind,
        # a tile is computed now if this sweep has decoded all its sources, and else by the next sweep.
        self.core_tiles = {
            tile for coverage in run.coverages.values() for tile in coverage.core_tiles if run.wanted(tile)
        }
        late = [
            tile
            for tile, partitions in self.partitions.items()
            if tile in self.core_tiles
            and partitions.keys() == self.contributors[tile]
            and tile not in run.failed_tiles
        ]
        if late:
            self._prepare_cube()
            self.ready.extend(late)
            self._run_tasks(iter(()))
        for partitions in self.partitions.values():
            discard_partitions(partition for listed in partitions.values() for partition in listed)

    def _run_tasks(self, batches: Iterator[Batch]) -> None:
        """Submit tasks until all are done. Ready tiles go before decoding, since they free scratch."""
        pool = self.run.pool
        while True:
            pool.make_room()
            if self.ready and not self.unlocated:
                self._submit_tile(self.ready.popleft())
            elif batch := next(batches, None):
                self._submit_batch(batch)
            elif pool.busy:
                pool.wait()
            else:
                return

    def _register_source(self, source: Source) -> None:
        """Note the tiles that a source reaches: by its coverage if it has one, and else by its header."""
        size, coverage = self.run.layout.tile_size, self.run.coverages.get(source.key)
        self.tiles_of[source.key] = []
        if coverage:
            self.tiles_of[source.key] = coverage.tiles
            self.core_tiles.update(filter(self.run.wanted, coverage.core_tiles))
        elif source.bounds:
            self.tiles_of[source.key] = source.bounds.grown(self.run.needs.widest_halo).tiles(size)
            self.core_tiles.update(filter(self.run.wanted, source.bounds.tiles(size)))
        for tile in self.tiles_of[source.key]:
            self.contributors[tile].add(source.key)

    def _former_tiles(self) -> dict[str, list[Tile]]:
        """For each changed file, the stale tiles that it reached before and no longer seems to.

        They wait for it too, since they keep their values if it turns out to be damaged.
        """
        run, former = self.run, defaultdict(set)
        changed = {source.path: key for key, source in run.sources.items() if key not in run.coverages}
        for source in (mapped.source for mapped in run.kept.earlier.mapped()):
            if source.bounds and (key := changed.get(source.path)):
                former[key].update(source.bounds.grown(run.needs.widest_halo).tiles(run.layout.tile_size))
        return {
            key: sorted((tiles & self.waiting.keys()) - set(self.tiles_of[key]))
            for key, tiles in former.items()
        }

    def _is_stale(self, tile: Tile) -> bool:
        keys = self.contributors[tile]
        return any(key not in self.run.coverages for key in keys) or bool(self._stale_stages(tile, keys))

    def _stale_stages(self, tile: Tile, keys: Iterable[str]) -> list[tuple[PointStage, str]]:
        """The stages to compute for a tile with these sources, each with its new fingerprint."""
        filtered = self.run.needs.filters_noise
        wanted = [
            (s, fingerprint(ENGINE_REVISION, s.settings, sorted(keys), filtered and s.sees != "delivered"))
            for s in self.stages
            if not self.run.leaves_alone(s.name, tile)
        ]
        return [(s, state) for s, state in wanted if self.run.layout.done[s.name].get(tile) != state]

    def _skipped(self, source: Source) -> frozenset[Tile]:
        """The tiles to write no spill for: up to date, failed, in another band or outside the area."""
        return frozenset(
            tile for tile in self.tiles_of[source.key] if tile in self.skippable or not self.run.wanted(tile)
        )

    def _submit_batch(self, batch: Batch) -> None:
        def done(results: list[ShuffledSource | Exception]) -> None:
            for (source, number), result in zip(batch, results, strict=True):
                self._span_shuffled(source, number, result)

        def one_by_one(_: Exception | None = None) -> None:
            """Give each span a task of its own. After a crash, this finds the file that causes it."""
            for source, number in batch:
                self._submit_span(source, number)

        if len(batch) == 1:
            one_by_one()
            return
        jobs = [(source, self._skipped(source)) for source, _ in batch]
        self.run.pool.submit("shuffle", partial(shuffle_sources, self.run.shuffle, jobs), done, one_by_one)

    def _submit_span(self, source: Source, number: int) -> None:
        shuffle, skip = self.run.shuffle, self._skipped(source)
        task: Any = partial(shuffle_span, shuffle, source, number, skip)
        if len(source.span_counts) == 1:
            task = partial(shuffle_source, shuffle, source, skip)
        done = partial(self._span_shuffled, source, number)
        self.run.pool.submit("shuffle", task, done, done)

    def _span_shuffled(
        self, source: Source, number: int, result: ShuffledSource | ShuffledSpan | Exception
    ) -> None:
        """Count a decoded span, and pass it on: as a whole source, or to the collector of its source."""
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
        """Take a source's coverage and partitions, or its error, and release the tiles that waited for it."""
        run, key, expected = self.run, source.key, self.tiles_of[source.key]
        self.collectors.pop(key, None)
        for tile in expected:
            self.contributors[tile].discard(key)
        if isinstance(result, Exception):
            run.lose_source(source, result)
        else:
            run.coverages[key], run.read[key] = result.coverage, source.count
            self._register_source(source)
            for partition in result.partitions:
                if partition.spill:
                    self.partitions[partition.tile].setdefault(key, []).append(partition)
        self.unlocated.discard(key)
        for tile in [*expected, *self.former_tiles.get(key, ())]:
            if tile in self.waiting:
                self.waiting[tile].discard(key)
                if not self.waiting[tile]:
                    del self.waiting[tile]
                    self.ready.append(tile)
                    run.pending[tile] = QUEUED

    def _prepare_cube(self) -> None:
        """Make the cube large enough for all sources, by their coverage or else by their headers."""
        run = self.run
        extents = {
            s.path: run.coverages[key].bounds if key in run.coverages else s.bounds
            for key, s in run.sources.items()
        }
        check_extent({path: bounds for path, bounds in extents.items() if bounds})
        corners = [
            tile for bounds in extents.values() if bounds for tile in bounds.corners(run.layout.tile_size)
        ]
        run.layout.prepare(corners)

    def _submit_tile(self, tile: Tile) -> None:
        """Have a worker compute a tile's stale stages, and delete its scratch files afterwards.

        A tile with rows in its halo alone is passed over. One outside the cube is left to the end of
        `execute`.
        """
        run, layout = self.run, self.run.layout
        by_source = sorted(
            self.partitions.get(tile, {}).items(), key=lambda item: str(run.sources[item[0]].path)
        )
        partitions = [partition for _, listed in by_source for partition in listed]
        if not any(partition.inside for partition in partitions):
            run.progress.advance(self.tile_work)
            run.pending.pop(tile, None)
            return
        if not layout.prepared:
            self._prepare_cube()
        if not layout.cube.covers(tile):
            return
        stages = self._stale_stages(tile, self.partitions.pop(tile))

        def done(error: Exception | None) -> None:
            discard_partitions(partitions)
            run.pending.pop(tile, None)
            run.progress.advance(self.tile_work)
            if error:
                run.lose_tile(tile, error)
            for stage, state in [] if error else stages:
                layout.done[stage.name][tile] = state
                run.computed_tiles.add(tile)

        if not stages:
            done(None)
            return
        place = (layout.cube, layout.markers, tile, run.shuffle)
        task = partial(compute_from_points, *place, stages, _tile_input(run, dict(by_source)))

        def in_smaller_windows(_: Exception) -> None:
            """Try again after a crash: the workers may have less memory than a window is sized for."""
            run.pool.submit("tile", partial(task, WINDOW_POINTS // _RETRY_DIVISOR), done, done)

        run.pending[tile] = COMPUTING
        run.pool.submit("tile", partial(task, WINDOW_POINTS), done, in_smaller_windows)


def _tile_input(run: RunState, partitions: dict[str, list[Partition]]) -> TileInput:
    """Describe a tile's spills for its task. `partitions` are by the key of their source."""
    coverages = {key: run.coverages[key] for key in partitions}
    spills = {
        name: {
            key: [p.spill for p in listed if p.spill and p.stream == name]
            for key, listed in partitions.items()
        }
        for name in run.shuffle.contents
    }
    overlaps = shared_boxes({key: (c.bounds, c.times) for key, c in coverages.items() if c.bounds})
    return TileInput(
        {name: {key: listed for key, listed in by_key.items() if listed} for name, by_key in spills.items()},
        overlaps,
        doubled=[key for key, coverage in coverages.items() if coverage.inspection.doubled],
        thinned=[key for key, coverage in coverages.items() if is_thinned(coverage.inspection.counts)],
        sharing=sharing_pairs({key: coverages[key] for key in overlaps}),
    )


def _in_batches(sources: Sequence[Source], workers: int) -> Iterator[Batch]:
    """Yield the spans of each decoding task. Small files share one, if each worker still gets many."""
    limit = min(_BATCH_POINTS, sum(source.count for source in sources) // (_LEAST_TASKS * max(workers, 1)))
    batch: Batch = []
    for source in sources:
        if batch and (
            len(source.span_counts) > 1 or source.count + sum(other.count for other, _ in batch) > limit
        ):
            yield batch
            batch = []
        if len(source.span_counts) > 1:
            yield from ([(source, number)] for number in range(len(source.span_counts)))
        else:
            batch.append((source, 0))
    if batch:
        yield batch
