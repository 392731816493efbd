"""Writes the maps of a run from the cube, and only those whose layer has changed.

A map is one GeoTIFF. One that is larger than `largest_map` is a VRT over a folder of map sheets.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.engine.stages.runner import StageRunner, Task, Update
from lakeshore.engine.state.markers import UNFINISHED, Computed, Marker, Markers
from lakeshore.engine.state.output import Output
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import write_mosaic
from lakeshore.io.cube.store import Cube
from lakeshore.io.cube.styles import remove_map, write_styles, write_vrt
from lakeshore.io.rasters.gdal import map_file
from lakeshore.io.storage import file_stamp, fingerprint, url_of

_MAPS = "maps"  # the name of the stage that the markers of the maps are stored under
_SHEET = "*_*_??????????.tif"


def write_maps(
    runner: StageRunner, cube: Cube, maps: Mapping[str, tuple[Layer, str]]
) -> dict[str, dict[int, int]]:
    """Write the maps that are out of date, and return every map's cell counts as `write_mosaic` gives them.

    `maps` has, for each file name, the layer and the fingerprint of its values.
    """
    output, markers = runner.output, Markers(runner.output.state)
    areas = {group: fingerprint(cube.area(group)) for group in {layer.group for layer, _ in maps.values()}}
    files, wanted, done, sheets = {}, {}, {}, {}
    # Measurements take several times as long to write as classes, so they start first.
    for name, (layer, values) in sorted(maps.items(), key=lambda item: bool(item[1][0].classes)):
        part, style = _part(name), [cube.identity, layer.attributes(), areas[layer.group]]
        file = files[part] = _MapFile(output, cube, name, layer, cube.map_grid(layer))
        wanted[part] = fingerprint(style, file.grid, values, output.largest_map)
        done[part] = read_map_marker(output, name).fingerprint
        if done[part] == wanted[part]:
            write_styles(layer, file.path, keep=True)
        elif file.is_large:
            sheets[part] = _update_sheets(runner, file, style)
    update = Update(
        "Writing the maps", _MAPS, wanted, lambda part: partial(files[part].write, sheets.get(part))
    )
    runner.update(markers, update, done)
    return {name: dict(markers.read(_MAPS, _part(name)).details["cells"]) for name in maps}


def read_map_marker(output: Output, name: str) -> Marker:
    """Read a map's marker. It counts as unfinished if the file has since been deleted or changed."""
    marker = Markers(output.state).read(_MAPS, _part(name))
    return marker if marker.details.get("file") == _stamp(output.maps / name) else Marker(UNFINISHED, {})


def mark_map(output: Output, name: str, state: str, details: dict[str, Any]) -> None:
    """Write the marker, with the fingerprint `state`, of a file that another stage put among the maps."""
    computed = Computed(details={"file": _stamp(output.maps / name)} | details)
    Markers(output.state).commit([(_MAPS, _part(name), state, computed)])


def remove_other_maps(output: Output, group: str, kept: Collection[str]) -> None:
    """Remove the maps that an earlier run wrote from this group's layers, with their legends and tables."""
    markers = Markers(output.state)
    for part, marker in markers.load(_MAPS).items():
        name = part.removesuffix(".json")
        if marker.details.get("layer", "").startswith(f"{group}/") and name not in kept:
            remove_map(map_file(output.maps / name))
            _remove_sheets(output, name)
            (output.maps / name).with_suffix(".csv").unlink(missing_ok=True)
            markers.remove([(_MAPS, part)])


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

    def write(self, sheets: Mapping[str, RasterGrid] | None) -> Computed:
        """On a worker: write the GeoTIFF or the VRT, and remove what is left of the other form."""
        counts = write_mosaic(self.cube, self.layer, self.path) if sheets is None else self._join(sheets)
        remove_map(self.path.with_suffix(".tif" if self.is_large else ".vrt"), keep_style=True)
        _remove_sheets(self.output, self.name, sheets or ())
        details = {"file": _stamp(self.path), "cells": sorted(counts.items()), "layer": self.layer.name}
        return Computed(details=details)

    def write_sheet(self, name: str, grid: RasterGrid, chunks: list[RasterGrid]) -> Computed:
        path = _sheet_folder(self.output, self.name) / name
        counts = write_mosaic(self.cube, self.layer, path, sheet=grid, chunks=chunks)
        return Computed(details={"cells": list(counts.items())})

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


def _update_sheets(runner: StageRunner, file: _MapFile, style: Any) -> dict[str, RasterGrid]:
    """Write the missing sheets of a large map, and return the grids of all by their file name.

    A sheet's name follows its content, so the earlier VRT stays whole until it is replaced.
    """
    whole, step = file.cube.grid(file.layer), file.cube.chunk_side(file.layer)
    side = max(file.output.largest_map // 2 // step, 1) * step
    stamps = defaultdict[RasterGrid, dict[RasterGrid, str]](dict)
    for chunk, stamp in file.cube.stamps(file.layer).items():
        if chunk.under(file.grid.bounds):
            (sheet,) = whole.windows(side, chunk.bounds)
            stamps[sheet.under(file.grid.bounds) or sheet][chunk] = stamp
    sheets = {
        f"{grid.west:.0f}_{grid.north:.0f}_{fingerprint(style, grid, list(chunks.items()))[:10]}.tif": grid
        for grid, chunks in stamps.items()
    }
    markers, stage = Markers(file.output.state), _sheet_stage(file.name)
    present = {path.name for path in _sheet_folder(file.output, file.name).glob("*")}
    done = {name: marker.fingerprint for name, marker in markers.load(stage).items() if name in present}

    def task(name: str) -> Task:
        return partial(file.write_sheet, name, sheets[name], list(stamps[sheets[name]]))

    runner.update(markers, Update(f"Writing {file.name}", stage, {name: name for name in sheets}, task), done)
    return sheets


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
    return f"mosaics/{Path(name).stem}"


def _part(name: str) -> str:
    return f"{name}.json"


def _stamp(path: Path) -> list[int] | None:
    return file_stamp(map_file(path))
