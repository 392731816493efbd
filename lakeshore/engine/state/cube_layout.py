"""Creates, resizes and retiles the cube for a run of point products, and keeps its markers in step.

`CubeLayout` lives on the client, and changes nothing in the output until `prepare` is called. `retile` has
the workers copy an existing cube into tiles of another size.
"""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

from lakeshore.engine.cluster.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.engine.stages.definitions import Stage
from lakeshore.engine.state.markers import UNFINISHED, Markers
from lakeshore.engine.state.output import Output
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds, union
from lakeshore.io import crs
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.metadata import (
    add_layers,
    copy_cube,
    copy_layers,
    describe_layer,
    save_cube,
    save_like,
    set_area,
)
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import remove_tree, sync

_EDGE = 1e-3  # metres; the east and north edges of a box of cells belong to the next tile


def groups_of(stages: Sequence[Stage]) -> set[str]:
    """The groups of the cube that these stages write to."""
    return {layer.group for stage in stages for layer in stage.layers}


class CubeLayout:
    """The cube of one run: its extent and layers, and the tiles that each stage has finished."""

    def __init__(
        self, output: Output, survey_crs: str, tile_size: int, stages: Sequence[Stage], limits: Bounds | None
    ) -> None:
        """Read the output's cube and markers, if any. The cube stays within the tiles under `limits`."""
        self._limits = limits
        self._output, self._crs, self._stages = output, survey_crs, stages
        self.tile_size = tile_size
        found = Cube.find(output.cube)
        usable = found and found.tile_size in (0, tile_size) and crs.same(found.crs, survey_crs)
        self._cube = found if usable else None
        self._identity = self._cube.identity if self._cube else uuid.uuid4().hex
        self.markers = self._markers(self._identity)
        self._stored = self._cube.layers() if self._cube else {}
        self._groups = groups_of(stages)
        others = {layer.group for layer in self._stored.values() if not layer.grid} - self._groups
        self._other_bounds = {group: self._cube.bounds_of(group) for group in others} if self._cube else {}
        self.done = {
            stage.name: self.markers.load_tiles(stage.name) if all(map(self._holds, stage.layers)) else {}
            for stage in stages
        }
        """By stage, the stored fingerprint of each tile that has a marker."""
        self._missing = [stage for stage in stages if not self.done[stage.name]]
        self.prepared = False

    @property
    def cube(self) -> Cube:
        if self._cube is None or not self.prepared:
            raise RuntimeError("the cube is not prepared")
        return self._cube

    def is_finished(self, stage: str, tile: Tile) -> bool:
        return self.done[stage].get(tile, UNFINISHED) != UNFINISHED

    def reload(self, tile: Tile) -> None:
        """Read a tile's markers again, after a task that may have begun to write it has died."""
        for stage, done in self.done.items():
            if tile in done:
                done[tile] = self.markers.read(stage, tile).fingerprint

    def prepare(self, tiles: Collection[Tile]) -> None:
        """Make the cube hold these tiles and every stage's layers. No task may be writing."""
        extent = self._extent(tiles)
        if self._cube is None:
            self._create(extent)
        elif not self.prepared:
            self._reopen(self._cube, extent)
        self.prepared = True
        if not self.cube.extent.contains(extent):
            self._resize(union([extent, self.cube.extent]))
        self._update_layers()

    def trim(self, tiles: Collection[Tile], bounds: Bounds, area: str | None) -> None:
        """Fit the cube to the survey as it has turned out. Other products keep their extent and area."""
        extent = self._extent(tiles)
        self.prepare(tiles)
        if self.cube.extent != extent and not self._other_bounds:
            self._resize(extent)
        self._cube = self.cube.with_bounds(self._other_bounds | dict.fromkeys(self._groups, bounds))
        set_area(self.cube, area, self._other_bounds)

    def keep_only(self, stage: Stage, tiles: Collection[Tile]) -> None:
        """Erase a stage's results and markers in all tiles but these."""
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

    def _markers(self, identity: str) -> Markers:
        return Markers(self._output.markers / identity)

    def _holds(self, layer: Layer) -> bool:
        stored = self._stored.get(layer.name)
        return stored is not None and (stored.cell, stored.dtype) == (layer.cell, layer.dtype)

    def _create(self, extent: Bounds) -> None:
        cube = Cube(
            self._output.stage_cube(),
            self._identity,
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
        copy = copy_cube(self.cube, self._output.stage_cube(), extent)
        marked = ((stage, tile) for stage in self.markers.stages() for tile in self.markers.tiles(stage))
        dropped = [(stage, tile) for stage, tile in marked if not copy.covers(tile)]
        self.markers.mark_unfinished(dropped)
        self._install(copy)
        self.markers.remove(dropped)
        for stage, tile in dropped:
            self.done.get(stage, {}).pop(tile, None)

    def _install(self, staged: Cube) -> None:
        self._output.install_cube()
        self._cube = replace(staged, path=self._output.cube)

    def _update_layers(self) -> None:
        """Create empty layers for the stages with no stored tile, and update the metadata of the others."""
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


def retile(pool: Pool, progress: Progress, output: Output, cube: Cube, tile_size: int) -> None:
    """Copy the layers into tiles of another size. Those whose cells do not divide it are left out.

    No tile counts as finished afterwards, so each product is computed afresh by its next run.
    """
    layers = list(cube.layers().values())
    tiled = [layer for layer in layers if not layer.grid and tile_size % layer.cell == 0]
    extent = cube.extent.grown(-_EDGE).cells(tile_size)
    copy = replace(cube, path=output.stage_cube(), tile_size=tile_size, extent=extent, complete=False)
    save_like(copy, cube)
    copy_layers(cube, copy, [layer for layer in layers if layer.grid])
    add_layers(copy, tiled)
    filled = {chunk.bounds for layer in tiled for chunk in cube.chunks(layer)}
    tiles = sorted({tile for box in filled for tile in box.grown(-_EDGE).tiles(tile_size)})
    progress.start("Changing the tile size", len(tiles))
    tasks = (partial(_copy_tile, cube, copy, tiled, tile) for tile in tiles)
    pool.gather("retile", tasks, lambda *_: progress.advance(1))
    save_cube(replace(copy, complete=cube.complete))
    remove_tree(output.markers)
    sync([output.state])
    output.install_cube()


def _copy_tile(cube: Cube, copy: Cube, layers: Sequence[Layer], tile: Tile) -> None:
    """On a worker: copy one tile of the new size. `Output.install_cube` syncs what this writes."""
    for layer in layers:
        copy.write(layer, tile, cube.read_box(layer, tile_bounds(tile, copy.tile_size)))
