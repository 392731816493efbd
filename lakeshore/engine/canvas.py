"""The cube and its markers as the client manages them. Earlier output is untouched until `prepare`."""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import replace

from lakeshore.catalog.grid import Bounds, Tile, outline, union
from lakeshore.cube.layers import Layer
from lakeshore.cube.metadata import add_layers, copy_cube, describe_layer, save_cube
from lakeshore.cube.store import Cube
from lakeshore.engine.markers import Markers
from lakeshore.engine.output import Output
from lakeshore.points import crs
from lakeshore.products.base import Stage
from lakeshore.storage import remove_tree, write_text


class Canvas:
    def __init__(
        self, output: Output, survey_crs: str, tile_size: int, stages: Sequence[Stage], limits: Bounds | None
    ) -> None:
        """The cube reaches no further than the tiles under `limits`."""
        self._limits = limits
        self._output, self._crs, self._stages = output, survey_crs, stages
        self.tile_size = tile_size
        found = Cube.find(output.cube)
        usable = found and found.tile_size == tile_size and crs.same(found.crs, survey_crs)
        self._cube = found if found and usable and self._markers(found.identity).folder.is_dir() else None
        self._identity = self._cube.identity if self._cube else uuid.uuid4().hex
        self.markers = self._markers(self._identity)
        self._stored = self._cube.layers() if self._cube else {}
        self._missing = [stage for stage in stages if not all(map(self._holds, stage.layers))]
        self.done = {s.name: {} if s in self._missing else self.markers.load(s.name) for s in stages}
        """The fingerprint of each stage's tiles."""
        self.prepared = False

    @property
    def cube(self) -> Cube:
        if self._cube is None or not self.prepared:
            raise RuntimeError("the cube is not prepared")
        return self._cube

    def prepare(self, tiles: Collection[Tile]) -> None:
        """Make the cube hold these tiles and every stage's layers. No task may be writing."""
        extent = self._extent(tiles)
        if self._cube is None:
            self._create(extent)
        elif not self.prepared:
            if not self._cube.complete:
                self._cube.sweep_up()
            self._cube = replace(self._cube, complete=False)
            save_cube(self._cube)
        self.prepared = True
        if not self.cube.extent.contains(extent):
            self._resize(extent)
        self._update_layers()

    def trim(self, tiles: Collection[Tile], bounds: Bounds) -> None:
        """Fit the cube to the survey as it has turned out, so that it does not depend on earlier runs."""
        extent = self._extent(tiles)
        self.prepare(tiles)
        if self.cube.extent != extent:
            self._resize(extent)
        self._cube = replace(self.cube, bounds=bounds)

    def keep_only(self, stage: Stage, tiles: Collection[Tile]) -> None:
        others = self.markers.tiles(stage.name) - set(tiles)
        self.markers.retract(self.cube, stage, others)
        for tile in others:
            self.done[stage.name].pop(tile, None)

    def drop(self, stages: Sequence[Stage]) -> None:
        """Remove what an earlier run stored for stages that this one no longer has."""
        for stage in stages:
            for layer in stage.layers:
                self.cube.remove(layer)
            self.markers.reset(stage.name)

    def drop_other_layers(self, group: str) -> None:
        """Those that other options of a product gave. A stage whose layer is gone starts afresh."""
        wanted = {layer.name for stage in self._stages for layer in stage.layers}
        for layer in self.cube.layers(group).values():
            if layer.name not in wanted:
                self.cube.remove(layer)

    def finish(self) -> None:
        self._cube = replace(self.cube, complete=True)
        save_cube(self._cube)

    def _extent(self, tiles: Collection[Tile]) -> Bounds:
        extent = union(outline(tile, self.tile_size) for tile in tiles)
        return extent.within(self._limits.cells(self.tile_size)) if self._limits else extent

    def _markers(self, identity: str) -> Markers:
        return Markers(self._output.state / "tiles" / identity)

    def _holds(self, layer: Layer) -> bool:
        stored = self._stored.get(layer.name)
        return stored is not None and (stored.cell, stored.dtype) == (layer.cell, layer.dtype)

    def _create(self, extent: Bounds) -> None:
        cube = Cube(self._output.stage_cube(), self._identity, self._crs, self.tile_size, extent, extent)
        save_cube(cube)
        write_text(self.markers.folder / ".kept", "")  # a store has no empty folders
        self._install(cube)
        for folder in self.markers.folder.parent.iterdir():
            if folder != self.markers.folder:
                remove_tree(folder)

    def _resize(self, extent: Bounds) -> None:
        copy = copy_cube(replace(self.cube, bounds=extent), self._output.stage_cube(), extent)
        dropped = [(stage, tile) for stage, tiles in self.markers.outside(copy).items() for tile in tiles]
        self.markers.mark_unfinished(dropped)
        self._install(copy)
        self.markers.remove(dropped)
        for stage, tile in dropped:
            self.done.get(stage, {}).pop(tile, None)

    def _install(self, staged: Cube) -> None:
        self._output.install_cube()
        self._cube = replace(staged, path=self._output.cube)

    def _update_layers(self) -> None:
        added = [layer for stage in self._missing for layer in stage.layers]
        for layer in added:
            self.cube.withdraw(layer)
        for stage in self._missing:
            self.markers.reset(stage.name)
        if added:
            add_layers(self.cube, added)
        for layer in (layer for stage in self._stages for layer in stage.layers):
            if layer not in added and self._stored[layer.name] != layer:
                describe_layer(self.cube, layer)
            self._stored[layer.name] = layer
        self._missing = []
