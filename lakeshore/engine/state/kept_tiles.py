"""Protects the tiles of a point file that a run names but cannot read, so they keep their earlier results."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.stages.definitions import PointPipeline
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.engine.state.cube_layout import CubeLayout
from lakeshore.engine.state.inputs import InputHistory, MappedSource
from lakeshore.errors import UnreadableFileError, name_some
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Tile

FROM_EARLIER_RUN = "Its results are from the earlier run."


class KeptSource(NamedTuple):
    """An unreadable source as an earlier run has mapped it, with the coverage that it had then."""

    mapped: MappedSource
    coverage: SourceCoverage


@dataclass
class KeptTiles:
    """The unreadable sources of a run, and their tiles, which it must neither compute nor erase."""

    layout: CubeLayout
    coverage_store: CoverageStore
    stored: Mapping[str, SourceCoverage]  # by name: those of this run's sources and of the earlier runs'
    pipelines: Sequence[PointPipeline]
    earlier: InputHistory
    wanted: Callable[[TileSet], TileSet]
    sources: dict[Path, KeptSource] = field(default_factory=dict)
    finished: dict[str, set[Tile]] = field(default_factory=lambda: defaultdict(set))
    """By point stage, the tiles that hold an unreadable source's points. Later stages may read them."""
    lacking: dict[str, set[Tile]] = field(default_factory=lambda: defaultdict(set))
    """By stage, the tiles that should hold them but do not. Later stages would take the gap for water."""

    def keep(self, path: Path, source: Source | None, cause: str) -> bool:
        """Keep the tiles of an unreadable file, and return whether it has any.

        `source` is the file as this run has planned for it, if it has. Raises if the maps hold the file's
        results and the tiles do not, as after a change of tile size.
        """
        runs = {pipeline.name: self.earlier.run_of(pipeline.name) for pipeline in self.pipelines}
        listed = {name: run.sources[path] for name, run in runs.items() if run and path in run.sources}
        versions = [mapped for mapped in listed.values() if mapped.source.bounds]
        # A run that was stopped has listed nothing, and may have finished tiles all the same.
        found = self._find([*versions, *([MappedSource(source, None)] if source else [])])
        core_tiles = set(self.wanted(TileSet.union(kept.coverage.core_tiles for kept in found)))
        if not versions and not any(
            self.layout.is_finished(stage.name, tile)
            for pipeline in self.pipelines
            for stage in (() if runs[pipeline.name] else pipeline.point_stages)
            for tile in core_tiles
        ):
            return False
        incomplete = []
        for pipeline in self.pipelines:
            run, mapped = runs[pipeline.name], listed.get(pipeline.name)
            stored = [
                self.layout.is_finished(stage.name, tile)
                for stage in pipeline.point_stages
                for tile in core_tiles
            ]
            if run is None or (pipeline.name in mapped.incomplete if mapped else not any(stored)):
                incomplete.append(pipeline.name)
            elif not (mapped and found and all(stored) and run.tile_size == self.layout.tile_size):
                raise UnreadableFileError(cause, path)
        if not found:
            return False
        reached = {tile for kept in found for tile in kept.coverage.tiles}
        for stage in (stage.name for pipeline in self.pipelines for stage in pipeline.point_stages):
            self.finished[stage] |= {tile for tile in reached if self.layout.is_finished(stage, tile)}
            self.lacking[stage] |= core_tiles - self.finished[stage]
        mapped, coverage = next((kept for kept in found if kept.coverage.swept), found[0])
        self.sources[path] = KeptSource(replace(mapped, incomplete=tuple(incomplete)), coverage)
        return True

    def describe(self, path: Path) -> str:
        """Say what has become of a kept file's results. The user reads this after the cause."""
        core_tiles = set(self.sources[path].coverage.core_tiles)
        without = [
            pipeline.name
            for pipeline in self.pipelines
            if not pipeline.auxiliary
            and any(core_tiles & self.lacking[stage.name] for stage in pipeline.point_stages)
        ]
        return FROM_EARLIER_RUN + (f" It is missing from {name_some(without, 9)}." if without else "")

    def holds(self, stage: str, tile: Tile) -> bool:
        """Whether a stage must leave this tile alone."""
        return tile in self.finished[stage] or tile in self.lacking[stage]

    @property
    def coverages(self) -> dict[str, SourceCoverage]:
        """The coverage of each kept source, by its key."""
        return {kept.mapped.source.key: kept.coverage for kept in self.sources.values()}

    def _find(self, versions: Sequence[MappedSource]) -> list[KeptSource]:
        """Find the coverage of each version of a file, and leave out those that have none stored."""
        named = {
            mapped.coverage_name or self.coverage_store.name(mapped.source.key): mapped.source
            for mapped in versions
        }
        return [
            KeptSource(MappedSource(replace(source, bounds=coverage.bounds), name), coverage)
            for name, source in named.items()
            if (coverage := self.stored.get(name)) and coverage.bounds
        ]
