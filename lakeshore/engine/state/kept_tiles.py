"""The tiles of a source that a run names but cannot read. They keep what an earlier run stored."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.engine.state.cube_layout import CubeLayout
from lakeshore.engine.state.inputs import InputHistory, MappedSource
from lakeshore.errors import UnreadableFileError, name_some
from lakeshore.grid.tiles import Tile

FROM_EARLIER_RUN = "Its results are from the earlier run."


class KeptSource(NamedTuple):
    mapped: MappedSource
    record: SourceCoverage


@dataclass
class KeptTiles:
    """What a run must neither compute nor erase."""

    layout: CubeLayout
    coverage_store: CoverageStore
    products: Sequence[PointPipeline]
    earlier: InputHistory
    wanted: Callable[[Tile], bool]
    sources: dict[Path, KeptSource] = field(default_factory=dict)
    finished: dict[str, set[Tile]] = field(default_factory=lambda: defaultdict(set))
    """By point stage, the tiles that hold an unreadable source's points. Later stages may read them."""
    lacking: dict[str, set[Tile]] = field(default_factory=lambda: defaultdict(set))
    """By stage, the tiles that should hold them but do not. Later stages would take the gap for water."""

    def keep(self, path: Path, source: Source | None, cause: str) -> bool:
        """Keep the tiles of an unreadable file, and return whether it has any. `source` is it as planned.

        Raises if the maps hold its results and the tiles do not, as after a change of tile size.
        """
        runs = {product.name: self.earlier.run_of(product.name) for product in self.products}
        listed = {name: run.sources[path] for name, run in runs.items() if run and path in run.sources}
        versions = [mapped for mapped in listed.values() if mapped.source.bounds]
        # A run that was stopped has listed nothing, and may have finished tiles all the same.
        found = self._load([*versions, *([MappedSource(source, None)] if source else [])])
        core_tiles = {tile for kept in found for tile in kept.record.core_tiles if self.wanted(tile)}
        if not versions and not any(
            self.layout.is_finished(stage.name, tile)
            for product in self.products
            for stage in (() if runs[product.name] else product.point_stages)
            for tile in core_tiles
        ):
            return False
        incomplete = []
        for product in self.products:
            run, mapped = runs[product.name], listed.get(product.name)
            stored = [
                tile in self.layout.done[stage.name] for stage in product.point_stages for tile in core_tiles
            ]
            if run is None or (product.name in mapped.incomplete if mapped else not any(stored)):
                incomplete.append(product.name)
            elif not (mapped and found and all(stored) and run.tile_size == self.layout.tile_size):
                raise UnreadableFileError(cause, path)
        if not found:
            return False
        reached = {tile for kept in found for tile in kept.record.tiles}
        for stage in (stage.name for product in self.products for stage in product.point_stages):
            self.finished[stage] |= {tile for tile in reached if self.layout.is_finished(stage, tile)}
            self.lacking[stage] |= core_tiles - self.finished[stage]
        mapped, record = next((kept for kept in found if kept.record.swept), found[0])
        self.sources[path] = KeptSource(replace(mapped, incomplete=tuple(incomplete)), record)
        return True

    def describe(self, path: Path) -> str:
        """What a user is told of a kept file, after the cause."""
        core_tiles = set(self.sources[path].record.core_tiles)
        without = [
            product.name
            for product in self.products
            if not product.auxiliary
            and any(core_tiles & self.lacking[stage.name] for stage in product.point_stages)
        ]
        return FROM_EARLIER_RUN + (f" It is missing from {name_some(without, 9)}." if without else "")

    def holds(self, stage: str, tile: Tile) -> bool:
        return tile in self.finished[stage] or tile in self.lacking[stage]

    @property
    def records(self) -> dict[str, SourceCoverage]:
        """Of the kept sources, by key."""
        return {kept.mapped.source.key: kept.record for kept in self.sources.values()}

    def _load(self, versions: Sequence[MappedSource]) -> list[KeptSource]:
        """Those versions of a file whose record is still there."""
        named = {
            mapped.record or self.coverage_store.name(mapped.source.key): mapped.source for mapped in versions
        }
        return [
            KeptSource(MappedSource(replace(source, bounds=record.bounds), name), record)
            for name, source in named.items()
            if (record := self.coverage_store.load_named(name)) and record.bounds
        ]
