"""Reads and writes the values of the cube, the Zarr store with every layer. docs/cube.md gives the format.

A layer made from points is tiled: it has one chunk for each tile. A layer that follows its imagery has a
separate grid, with chunks of CHUNK cells. A group holds the layers of one product.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lakeshore.errors import LakeshoreError, suggest
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Bounds, Tile, tile_bounds, union
from lakeshore.io.cube.chunks import read_chunk, write_chunk
from lakeshore.io.cube.layers import Layer
from lakeshore.io.storage import (
    PARTIAL,
    file_stamp,
    files_in,
    fingerprint,
    for_each,
    read_json,
    remove_tree,
    sync,
    url_of,
)
from lakeshore.kernels.compiling import Array

FORMAT_VERSION = 1
CUBE = "cube.zarr"
CHUNK = 256  # cells along a chunk of a layer that has a separate grid
METADATA = "zarr.json"


@dataclass(frozen=True)
class Cube:
    """A cube's path and root metadata, with methods to read and write its layers."""

    path: Path
    identity: str  # ties the markers of finished tiles to this cube
    crs: str
    tile_size: int  # 0 in a cube without points
    extent: Bounds  # of the arrays: whole tiles
    bounds: Bounds  # of the survey, over all tiled groups
    complete: bool = False  # whether its tiles are all written
    unfinished: tuple[str, ...] = ()  # the groups whose last run has not finished
    group_bounds: tuple[tuple[str, Bounds], ...] = ()  # of the groups that cover less than `bounds`

    @classmethod
    def find(cls, path: Path) -> "Cube | None":
        """The cube at `path`, or None if what is there is not one of ours."""
        metadata = read_json(path / METADATA)
        stored = metadata.get("attributes", {}).get("lakeshore") if isinstance(metadata, dict) else None
        if not isinstance(stored, dict):
            return None
        if stored.get("format_version") != FORMAT_VERSION:
            raise LakeshoreError(
                f"{path} has format version {stored.get('format_version')}, and this lakeshore reads up to "
                f"{FORMAT_VERSION}. Upgrade lakeshore."
            )
        extent, bounds = Bounds(*stored["extent"]), Bounds(*stored["bounds"])
        state = stored["complete"], tuple(stored.get("unfinished", ()))
        smaller = tuple((group, Bounds(*box)) for group, box in stored.get("group_bounds", {}).items())
        return cls(
            path, stored["identity"], stored["crs"], stored["tile_size"], extent, bounds, *state, smaller
        )

    @classmethod
    def open(cls, folder: Path) -> "Cube":
        """Open the cube in an output folder, or at `folder` itself."""
        cube = cls.find(folder / CUBE) or cls.find(folder)
        if cube is None:
            raise LakeshoreError(f"{folder} holds no lakeshore cube. Give the output folder of a run.")
        return cube

    def require_complete(self, group: str = "") -> "Cube":
        """Return the cube, or raise if the run that writes its tiles or this group has not finished."""
        if not self.complete or group in self.unfinished:
            written = self.path / group if self.complete else self.path
            raise LakeshoreError(f"The run that writes {written} has not finished. Run it again first.")
        return self

    def area(self, group: str = "") -> str | None:
        """The area of interest of a group, or of the latest run, as WKT.

        It may be long, so it does not travel with every task.
        """
        attributes = read_json(self.path / METADATA)["attributes"]
        return attributes.get("group_areas", {}).get(group, attributes.get("area"))

    def bounds_of(self, group: str) -> Bounds:
        """The bounds of the survey that a tiled group was made from."""
        return dict(self.group_bounds).get(group, self.bounds)

    def with_bounds(self, by_group: Mapping[str, Bounds]) -> "Cube":
        """The cube with these bounds for its tiled groups."""
        whole = union(by_group.values())
        smaller = tuple((group, box) for group, box in sorted(by_group.items()) if box != whole)
        return replace(self, bounds=whole, group_bounds=smaller)

    def map_grid(self, layer: Layer) -> RasterGrid:
        """The part of a layer's array that its map shows."""
        return self.grid(layer, self.bounds_of(layer.group))

    def layers(self, group: str = "*") -> dict[str, Layer]:
        """The layers of one group, or of all, by their full names."""
        found = {}
        files = sorted(self.path.glob(f"{group}/*/{METADATA}"))
        for file, metadata in zip(files, for_each(files, read_json), strict=True):
            name = file.parent.relative_to(self.path).as_posix()
            if metadata and "cell_size" in metadata.get("attributes", {}):
                found[name] = Layer.from_attributes(name, metadata["data_type"], metadata["attributes"])
        return found

    def layer(self, name: str) -> Layer:
        layers = self.layers()
        if name not in layers:
            meant = [full for full in layers if full.endswith(f"/{name}")]
            advice = f"Did you mean '{meant[0]}'?" if meant else suggest(name, layers)
            raise LakeshoreError(f"{self.path} has no layer '{name}'. {advice}")
        return layers[name]

    def covers(self, tile: Tile) -> bool:
        return self.extent.contains(tile_bounds(tile, self.tile_size))

    def read(self, layer: Layer, tile: Tile) -> Array:
        return self.read_box(layer, tile_bounds(tile, self.tile_size))

    def write(self, layer: Layer, tile: Tile, values: Array) -> list[Path]:
        """Write one tile of a layer. Returns the paths to sync, as do `write_part` and `erase`."""
        file = self._chunk_path(layer, self._chunk(tile))
        write_chunk(file, layer, self.chunk_side(layer), values)
        return _with_folders(file)

    def grid(self, layer: Layer, box: Bounds | None = None) -> RasterGrid:
        """The grid of a layer's array. For a tiled layer and a `box`, the cells that cover the box."""
        return layer.grid or RasterGrid.around(box or self.extent, layer.cell)

    def read_part(self, layer: Layer, part: RasterGrid) -> Array:
        """Read a window of a layer. Cells beyond the cube are nodata."""
        _require_layer(self.path, layer.name, self.identity)
        files, side = self._files_under(layer, part), self.chunk_side(layer)
        chunks = for_each(files, lambda file: read_chunk(file, layer, side))
        if list(files.values()) == [part] and part.shape == (side, side) and chunks[0] is not None:
            return chunks[0]
        values = np.full(part.shape, layer.nodata, layer.dtype)
        for grid, chunk in zip(files.values(), chunks, strict=True):
            if chunk is not None and (shared := grid.under(part.bounds)):
                values[part.slices(shared)] = chunk[grid.slices(shared)]
        return values

    def read_box(self, layer: Layer, box: Bounds) -> Array:
        """Read the cells of a tiled layer that cover `box`."""
        return self.read_part(layer, self.grid(layer, box))

    def write_part(self, layer: Layer, part: RasterGrid, values: Array) -> list[Path]:
        """Write a window of a layer. It must consist of whole chunks, which no other task writes."""
        files, side = self._files_under(layer, part), self.chunk_side(layer)
        for_each(files, lambda file: write_chunk(file, layer, side, values[part.slices(files[file])]))
        return [path for file in files for path in _with_folders(file)]

    def chunks(self, layer: Layer) -> dict[RasterGrid, Path]:
        """The grid and the file of each chunk that holds anything but nodata."""
        whole, side = self.grid(layer), self.chunk_side(layer)
        return {
            whole.part(top, left, min(side, whole.rows - top), min(side, whole.columns - left)): file
            for (row, column), file in self._stored_chunks(layer).items()
            for top, left in [(row * side, column * side)]
        }

    def stamps(self, layer: Layer) -> dict[RasterGrid, str]:
        """For each of `chunks`, its file's size and time, which change whenever its values may have."""
        states = {part: file.stat() for part, file in self.chunks(layer).items()}
        return {part: f"{state.st_size} {state.st_mtime_ns}" for part, state in states.items()}

    def stamp(self, layer: Layer) -> str:
        """A fingerprint that changes whenever the layer's values may have."""
        return fingerprint(self.extent, list(self.stamps(layer).items()))

    def stamp_under(self, layer: Layer, box: Bounds) -> str:
        """As `stamp`, for the chunks under a box alone."""
        files = self._files_under(layer, self.grid(layer, box))
        return fingerprint(self.identity, for_each(files, file_stamp))

    def erase(self, layer: Layer, tile: Tile) -> list[Path]:
        """Reset one tile of a layer to nodata."""
        file = self._chunk_path(layer, self._chunk(tile))
        file.unlink(missing_ok=True)
        return [file.parent]

    def withdraw(self, layer: Layer) -> None:
        """Make a layer absent in one step. Adding it again clears what is left of it."""
        (self.path / layer.name / METADATA).unlink(missing_ok=True)
        sync([self.path / layer.name])

    def remove(self, layer: Layer) -> None:
        self.withdraw(layer)
        remove_tree(self.path / layer.name)

    def remove_group(self, name: str) -> None:
        for layer in self.layers(name).values():
            self.withdraw(layer)
        remove_tree(self.path / name)

    def remove_partial_files(self) -> None:
        """Remove the half-written files of a run that was killed."""
        for file in () if url_of(self.path) else self.path.rglob(f"*{PARTIAL}"):
            file.unlink(missing_ok=True)

    def chunk_copies(self, layer: Layer, copy: "Cube") -> Iterator[tuple[Path, Path]]:
        """Pair each chunk's file with its path in `copy`, for the chunks that `copy` has room for."""
        grid, side = copy.grid(layer), self.chunk_side(layer)
        down, across = (part.start // side for part in grid.slices(self.grid(layer)))
        for row, column in self._stored_chunks(layer):
            if 0 <= (row + down) * side < grid.rows and 0 <= (column + across) * side < grid.columns:
                yield (
                    self._chunk_path(layer, (row, column)),
                    copy._chunk_path(layer, (row + down, column + across)),
                )

    def _stored_chunks(self, layer: Layer) -> dict[tuple[int, int], Path]:
        files = (file for file in files_in(self.path / layer.name / "c") if file.name.isdecimal())
        return dict(sorted(((int(file.parent.name), int(file.name)), file) for file in files))

    def chunk_side(self, layer: Layer) -> int:
        """The number of cells along one of the layer's chunks."""
        return CHUNK if layer.grid else layer.cells(self.tile_size)

    def _files_under(self, layer: Layer, part: RasterGrid) -> dict[Path, RasterGrid]:
        whole, side = self.grid(layer), self.chunk_side(layer)
        return {
            self._chunk_path(layer, (rows.start // side, columns.start // side)): chunk
            for chunk in whole.windows(side, part.bounds)
            for rows, columns in [whole.slices(chunk)]
        }

    def _chunk(self, tile: Tile) -> tuple[int, int]:
        if not self.covers(tile):
            raise IndexError(f"tile {tile} lies outside the cube")
        left, top = self._corner
        return top - tile[1], tile[0] - left

    @property
    def _corner(self) -> Tile:
        """The tile in the first chunk."""
        return round(self.extent.west / self.tile_size), round(self.extent.north / self.tile_size) - 1

    def _chunk_path(self, layer: Layer, chunk: tuple[int, int]) -> Path:
        return self.path / f"{layer.name}/c/{chunk[0]}/{chunk[1]}"


def _with_folders(chunk: Path) -> list[Path]:
    """The file, and the folders up to its layer's, any of which may have gained an entry for it."""
    return [chunk, chunk.parent, chunk.parent.parent, chunk.parent.parent.parent]


@lru_cache(maxsize=256)
def _require_layer(path: Path, name: str, identity: str) -> None:
    """Raise if a layer is absent, since it would read as nodata. It is looked for once in each cube."""
    if not (path / name / METADATA).exists():
        raise LakeshoreError(f"{path} has no layer '{name}'. Repeat the run that makes it.")
