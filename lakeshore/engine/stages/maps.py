"""Writes the maps of a run from the cube, and only those whose layer has changed.

A map is one GeoTIFF. One that is larger than `largest_map` is a VRT over a folder of map sheets.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lakeshore.engine.stages.runner import StageRunner, Task, Update
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.markers import UNFINISHED, Marker, Markers
from lakeshore.engine.state.output import Output
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import ShardGrid
from lakeshore.grid.tiles import Tile
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import write_mosaic
from lakeshore.io.cube.store import Cube
from lakeshore.io.cube.styles import remove_map, write_styles, write_vrt
from lakeshore.io.rasters.gdal import map_file
from lakeshore.io.storage import file_stamp, fingerprint, url_of

_MAPS, _SHEETS = "maps", "mosaics"  # the stages that the markers of maps and of their sheets are stored under
_SHEET = "*_*_??????????.tif"


class MapSource(NamedTuple):
    """The layer of a map, and the tiles or image tiles that it was computed in."""

    layer: Layer
    tiles: TileFingerprints
    corner: Tile  # the one at the north-west of the layer's array
    side: int  # cells along each


def write_maps(runner: StageRunner, cube: Cube, maps: Mapping[str, MapSource]) -> dict[str, dict[int, int]]:
    """Write the maps that are out of date, and return every map's cell counts as `write_mosaic` gives them.

    `maps` are by their file name.
    """
    output, markers = runner.output, Markers(runner.output.state)
    areas = {group: fingerprint(cube.area(group)) for group in {item.layer.group for item in maps.values()}}
    files, wanted, done, sheets = {}, {}, {}, {}
    # Measurements take several times as long to write as classes, so they start first.
    for name, source in sorted(maps.items(), key=lambda item: bool(item[1].layer.classes)):
        part, layer = _part(name), source.layer
        style = fingerprint(cube.identity, layer.attributes(), areas[layer.group])
        file = files[part] = _MapFile(output, cube, name, layer, cube.map_grid(layer))
        wanted[part] = fingerprint(style, file.grid, source.tiles.digest(), output.largest_map)
        done[part] = read_map_marker(output, name).fingerprint
        if done[part] == wanted[part]:
            write_styles(layer, file.path, keep=True)
        elif file.is_large:
            sheets[part] = _plan_sheets(file, source, style)
    runner.progress.allot(0.5)
    _update_sheets(runner, {files[part]: planned for part, planned in sheets.items()})
    update = Update(
        "Writing the maps", _MAPS, wanted, lambda part: partial(files[part].write, sheets.get(part))
    )
    runner.update(markers, update, done)
    return {name: dict(markers.read(_MAPS, _part(name)).details["cells"]) for name in maps}


def sheet_grid(corner: Tile, tile_cells: int, largest_map: int) -> ShardGrid:
    """How the tiles of a large map are grouped into its sheets."""
    return ShardGrid(corner, max(largest_map // 2 // tile_cells, 1))


def read_map_marker(output: Output, name: str) -> Marker:
    """Read a map's marker. It counts as unfinished if the file has since been deleted or changed."""
    marker = Markers(output.state).read(_MAPS, _part(name))
    return marker if marker.details.get("file") == _stamp(output.maps / name) else Marker(UNFINISHED, {})


def mark_map(output: Output, name: str, state: str, details: dict[str, Any]) -> None:
    """Write the marker, with the fingerprint `state`, of a file that another stage put among the maps."""
    Markers(output.state).write(_MAPS, _part(name), state, {"file": _stamp(output.maps / name)} | details)


def remove_other_maps(output: Output, group: str, kept: Collection[str]) -> None:
    """Remove the maps that an earlier run wrote from this group's layers, with their legends and tables."""
    markers = Markers(output.state)
    for part, marker in markers.load(_MAPS).items():
        name = part.removesuffix(".json")
        if marker.details.get("layer", "").startswith(f"{group}/") and name not in kept:
            remove_map(map_file(output.maps / name))
            _remove_sheets(output, name)
            (output.maps / name).with_suffix(".csv").unlink(missing_ok=True)
            markers.remove(_MAPS, [part])


@dataclass(frozen=True)
class _MapFile:
    """One map to write: a GeoTIFF, or a VRT over map sheets if it is large."""

    output: Output
    cube: Cube
    name: str
    layer: Layer
    grid: RasterGrid

    @property
    def is_large(self) -> bool:
        return max(self.grid.shape) > self.output.largest_map

    @property
    def path(self) -> Path:
        return (self.output.maps / self.name).with_suffix(".vrt" if self.is_large else ".tif")

    def write(self, sheets: Mapping[str, RasterGrid] | None) -> dict[str, Any]:
        """On a worker: write the GeoTIFF or the VRT, and remove what is left of the other form."""
        counts = write_mosaic(self.cube, self.layer, self.path) if sheets is None else self._join(sheets)
        remove_map(self.path.with_suffix(".tif" if self.is_large else ".vrt"), keep_style=True)
        _remove_sheets(self.output, self.name, sheets or ())
        return {"file": _stamp(self.path), "cells": sorted(counts.items()), "layer": self.layer.name}

    def write_sheet(self, name: str, grid: RasterGrid) -> dict[str, Any]:
        path = _sheet_folder(self.output, self.name) / name
        counts = write_mosaic(self.cube, self.layer, path, sheet=grid)
        return {"cells": list(counts.items())}

    def _join(self, sheets: Mapping[str, RasterGrid]) -> dict[int, int]:
        """Write the VRT over finished map sheets, and return the sum of their cell counts."""
        counts = Counter({item.code: 0 for item in self.layer.classes})
        markers = Markers(self.output.state).load(_sheet_stage(self.name))
        for name in sheets:
            counts.update(dict(markers[name].details["cells"]))
        sources = {f"{self.path.stem}/{name}": grid for name, grid in sheets.items()}
        write_vrt(self.path, self.layer, self.cube.crs, self.grid, sources)
        write_styles(self.layer, self.path)
        return counts


def _plan_sheets(file: _MapFile, source: MapSource, style: str) -> dict[str, RasterGrid]:
    """The grid of each sheet of a large map, by its file name.

    A sheet's name follows its content, so the earlier VRT stays whole until it is replaced.
    """
    whole, sheets = file.cube.grid(file.layer), {}
    squares = sheet_grid(source.corner, source.side, file.output.largest_map)
    for (column, row), tiles in squares.split(source.tiles.tiles).items():
        top, left = (source.corner[1] - row) * source.side, (column - source.corner[0]) * source.side
        square = whole.part(top, left, squares.side * source.side, squares.side * source.side)
        if grid := square.under(file.grid.bounds):
            state = fingerprint(style, grid, source.tiles.only(tiles).digest())
            sheets[f"{grid.west:.0f}_{grid.north:.0f}_{state[:10]}.tif"] = grid
    return dict(sorted(sheets.items(), key=lambda item: (-item[1].north, item[1].west)))


def _update_sheets(runner: StageRunner, sheets: Mapping[_MapFile, Mapping[str, RasterGrid]]) -> None:
    """Write the missing sheets of all large maps."""
    markers, tasks = Markers(runner.output.state), dict[str, Task]()
    for file, planned in sheets.items():
        present = {path.name for path in _sheet_folder(file.output, file.name).glob("*")}
        present &= markers.parts(_sheet_stage(file.name))
        for name in (name for name in planned if name not in present):
            tasks[f"{file.path.stem}/{name}"] = partial(file.write_sheet, name, planned[name])
    runner.update(
        markers,
        Update("Writing the map sheets", _SHEETS, dict.fromkeys(tasks, "written"), tasks.__getitem__),
        {},
    )


def _remove_sheets(output: Output, name: str, kept: Collection[str] = ()) -> None:
    folder = _sheet_folder(output, name)
    for place in (folder, output.state / _sheet_stage(name)):
        for path in [path for path in place.glob(_SHEET) if path.name not in kept]:
            path.unlink(missing_ok=True)
    if not (kept or url_of(folder)):
        with suppress(OSError):
            folder.rmdir()


def _sheet_folder(output: Output, name: str) -> Path:
    return output.maps / Path(name).stem


def _sheet_stage(name: str) -> str:
    return f"{_SHEETS}/{Path(name).stem}"


def _part(name: str) -> str:
    return f"{name}.json"


def _stamp(path: Path) -> list[int] | None:
    return file_stamp(map_file(path))
