"""The tiles of a source that a run names but cannot read. They keep what an earlier run stored."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from lakeshore.catalog.grid import Tile
from lakeshore.catalog.survey import Source
from lakeshore.engine.canvas import Canvas
from lakeshore.engine.inputs import Inputs, MappedSource
from lakeshore.engine.ledger import Ledger, Record
from lakeshore.errors import UnreadableFileError, name_some
from lakeshore.products.base import Product

FROM_EARLIER_RUN = "Its results are from the earlier run."


class KeptSource(NamedTuple):
    mapped: MappedSource
    record: Record


@dataclass
class KeptTiles:
    """What a run must neither compute nor erase."""

    canvas: Canvas
    ledger: Ledger
    products: Sequence[Product]
    earlier: Inputs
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
        homes = {tile for kept in found for tile in kept.record.homes if self.wanted(tile)}
        if not versions and not any(
            self.canvas.is_finished(stage.name, tile)
            for product in self.products
            for stage in (() if runs[product.name] else product.point_stages)
            for tile in homes
        ):
            return False
        incomplete = []
        for product in self.products:
            run, mapped = runs[product.name], listed.get(product.name)
            stored = [
                tile in self.canvas.done[stage.name] for stage in product.point_stages for tile in homes
            ]
            if run is None or (product.name in mapped.incomplete if mapped else not any(stored)):
                incomplete.append(product.name)
            elif not (mapped and found and all(stored) and run.tile_size == self.canvas.tile_size):
                raise UnreadableFileError(cause, path)
        if not found:
            return False
        reached = {tile for kept in found for tile in kept.record.tiles}
        for stage in (stage.name for product in self.products for stage in product.point_stages):
            self.finished[stage] |= {tile for tile in reached if self.canvas.is_finished(stage, tile)}
            self.lacking[stage] |= homes - self.finished[stage]
        mapped, record = next((kept for kept in found if kept.record.swept), found[0])
        self.sources[path] = KeptSource(replace(mapped, incomplete=tuple(incomplete)), record)
        return True

    def describe(self, path: Path) -> str:
        """What a user is told of a kept file, after the cause."""
        homes = set(self.sources[path].record.homes)
        without = [
            product.name
            for product in self.products
            if not product.auxiliary
            and any(homes & self.lacking[stage.name] for stage in product.point_stages)
        ]
        return FROM_EARLIER_RUN + (f" It is missing from {name_some(without, 9)}." if without else "")

    def holds(self, stage: str, tile: Tile) -> bool:
        return tile in self.finished[stage] or tile in self.lacking[stage]

    @property
    def records(self) -> dict[str, Record]:
        """Of the kept sources, by key."""
        return {kept.mapped.source.key: kept.record for kept in self.sources.values()}

    def _load(self, versions: Sequence[MappedSource]) -> list[KeptSource]:
        """Those versions of a file whose record is still there."""
        named = {mapped.record or self.ledger.name(mapped.source.key): mapped.source for mapped in versions}
        return [
            KeptSource(MappedSource(replace(source, bounds=record.bounds), name), record)
            for name, source in named.items()
            if (record := self.ledger.load_named(name)) and record.bounds
        ]
