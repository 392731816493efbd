"""Creates and resizes the cube for a run of point products, and keeps its markers in step.

`CubeLayout` lives on the client, and changes nothing in the output until `prepare` is called.
"""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import replace

from lakeshore.engine.stages.definitions import Stage
from lakeshore.engine.stages.runner import StageRunner
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.finished_tiles import FinishedTiles
from lakeshore.engine.state.shard_store import ShardStore
from lakeshore.grid.tile_sets import TileSet
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds, union
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import (
    add_layers,
    copy_cube,
    describe_layer,
    save_cube,
    set_area,
)
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import remove_tree


def groups_of(stages: Sequence[Stage]) -> set[str]:
    """The groups of the cube that these stages write to."""
    return {layer.group for stage in stages for layer in stage.layers}


def shard_store(runner: StageRunner, cube: Cube) -> ShardStore:
    """The store of a cube's tiles, for this run."""
    return ShardStore(cube, runner.output.markers / cube.identity, cube.shards, runner.scratch.name)


class CubeLayout:
    """The cube of one run: its extent and layers, and the tiles that each stage has finished."""

    def __init__(
        self,
        runner: StageRunner,
        survey_crs: str,
        tile_size: int,
        stages: Sequence[Stage],
        limits: Bounds | None,
    ) -> None:
        """Read the output's cube and markers, if any. The cube stays within the tiles under `limits`."""
        self._runner, self._output, self._limits = runner, runner.output, limits
        self._crs, self._stages = survey_crs, stages
        self.tile_size = tile_size
        found = Cube.find(runner.output.cube)
        usable = found and found.tile_size in (0, tile_size) and crs.same(found.crs, survey_crs)
        self._cube = found if usable else None
        has_tiles = self._cube and self._cube.tile_size
        self.finished = FinishedTiles(
            runner.pool, shard_store(runner, self._cube) if self._cube and has_tiles else None
        )
        self._stored = self._cube.layers() if self._cube else {}
        self._groups = groups_of(stages)
        others = {layer.group for layer in self._stored.values() if not layer.grid} - self._groups
        self._other_bounds = {group: self._cube.bounds_of(group) for group in others} if self._cube else {}
        marked = self.finished.stages
        self._missing = {  # the stages that start afresh
            stage.name: stage
            for stage in stages
            if not (stage.name in marked and all(map(self._holds, stage.layers)))
        }
        self.prepared = False

    @property
    def cube(self) -> Cube:
        if self._cube is None or not self.prepared:
            raise RuntimeError("the cube is not prepared")
        return self._cube

    def done(self, stage: str) -> TileFingerprints:
        """The tiles that a stage has finished, with their fingerprints."""
        return TileFingerprints.joined() if stage in self._missing else self.finished.of(stage)

    def is_finished(self, stage: str, tile: Tile) -> bool:
        return stage not in self._missing and self.finished.has(stage, tile)

    def prepare(self, tiles: Collection[Tile]) -> None:
        """Make the cube hold these tiles and every stage's layers. No task may be writing."""
        extent = self._extent(tiles)
        if self._cube is None:
            self._create(extent)
        elif not self.prepared:
            self._reopen(self._cube, extent)
        self.prepared = True
        self.finished.store = shard_store(self._runner, self.cube)
        if not self.cube.extent.contains(extent):
            self._resize(self.cube.extent_around(union([extent, self.cube.extent])))
        self._update_layers()

    def trim(self, tiles: Collection[Tile], bounds: Bounds, area: str | None) -> None:
        """Fit the cube to the survey as it has turned out. Other products keep their extent and area."""
        self.prepare(tiles)
        extent = self.cube.extent_around(self._extent(tiles))
        if extent != self.cube.extent and not self._other_bounds:
            self._resize(extent)
        self._cube = self.cube.with_bounds(self._other_bounds | dict.fromkeys(self._groups, bounds))
        set_area(self.cube, area, self._other_bounds)

    def keep_only(self, stage: Stage, tiles: TileSet) -> None:
        """Erase a stage's results and markers in all tiles but these."""
        self.finished.erase({stage.name: self.done(stage.name).tiles - tiles}, stage.layers)

    def drop(self, stages: Sequence[Stage]) -> None:
        """Remove what an earlier run stored for stages that this one no longer has."""
        for stage in stages:
            for layer in stage.layers:
                self.cube.remove(layer)
        self.finished.reset([stage.name for stage in stages])

    def drop_other_layers(self, group: str) -> None:
        """Remove the layers of a group that no stage of this run writes, such as those of other options.

        A stage whose layer is gone starts afresh when it is next run.
        """
        wanted = {layer.name for stage in self._stages for layer in stage.layers}
        for layer in self.cube.layers(group).values():
            if layer.name not in wanted:
                self.cube.remove(layer)

    def finish(self) -> None:
        """Mark the cube as complete, and this run's groups as finished."""
        unfinished = tuple(group for group in self.cube.unfinished if group not in self._groups)
        self._cube = replace(self.cube, complete=True, unfinished=unfinished)
        save_cube(self._cube)

    def _extent(self, tiles: Collection[Tile]) -> Bounds:
        extent = union(tile_bounds(tile, self.tile_size) for tile in tiles)
        return extent.within(self._limits.cells(self.tile_size)) if self._limits else extent

    def _holds(self, layer: Layer) -> bool:
        stored = self._stored.get(layer.name)
        return stored is not None and (stored.cell, stored.dtype) == (layer.cell, layer.dtype)

    def _create(self, extent: Bounds) -> None:
        cube = Cube(
            self._output.stage_cube(),
            uuid.uuid4().hex,
            self._crs,
            self.tile_size,
            extent,
            extent,
            unfinished=tuple(sorted(self._groups)),
        )
        save_cube(cube)
        self._install(cube)
        remove_tree(self._output.markers)

    def _reopen(self, cube: Cube, extent: Bounds) -> None:
        if not cube.complete or cube.unfinished:
            cube.remove_partial_files()
        if not cube.tile_size:  # it has held the layers of images alone
            cube = replace(cube, tile_size=self.tile_size, extent=extent, bounds=extent)
        self._cube = replace(
            cube, complete=False, unfinished=tuple(sorted({*cube.unfinished, *self._groups}))
        )
        save_cube(self._cube)

    def _resize(self, extent: Bounds) -> None:
        """Erase the tiles that lie outside an extent, and then link the shards into arrays of that extent."""
        (west, south), (east, north) = extent.grown(-1).corners(self.tile_size)
        outside = {}
        for stage in self.finished.stages:
            tiles = self.finished.of(stage).tiles
            columns, rows = tiles.columns, tiles.rows
            outside[stage] = tiles.where(
                (columns < west) | (columns > east) | (rows < south) | (rows > north)
            )
        self.finished.erase(outside, [layer for layer in self.cube.layers().values() if not layer.grid])
        self._install(copy_cube(self.cube, self._output.stage_cube(), extent))
        self.finished.store = shard_store(self._runner, self.cube)

    def _install(self, staged: Cube) -> None:
        self._output.install_cube()
        self._cube = replace(staged, path=self._output.cube)

    def _update_layers(self) -> None:
        """Create empty layers for the stages with no stored tile, and update the metadata of the others."""
        added = [layer for stage in self._missing.values() for layer in stage.layers]
        for layer in added:
            self.cube.withdraw(layer)
        self.finished.reset(self._missing)
        if added:
            add_layers(self.cube, added)
        for layer in (layer for stage in self._stages for layer in stage.layers):
            if layer not in added and self._stored[layer.name] != layer:
                describe_layer(self.cube, layer)
            self._stored[layer.name] = layer
        self._missing = {}
