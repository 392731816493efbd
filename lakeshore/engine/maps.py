"""The maps of a run, written side by side and only where their layer has changed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lakeshore.catalog.frame import Frame
from lakeshore.cube.layers import Layer
from lakeshore.cube.mosaic import write_mosaic
from lakeshore.cube.store import Cube
from lakeshore.cube.styles import remove_map, write_styles
from lakeshore.cube.virtual import write_vrt
from lakeshore.engine.output import Output
from lakeshore.engine.pool import Pool
from lakeshore.engine.progress import Progress
from lakeshore.rasters import map_file
from lakeshore.storage import fingerprint, for_each, read_json, url_of, write_json

_BLOCK = "*_*_??????????.tif"


def write_maps(
    pool: Pool, progress: Progress, cube: Cube, output: Output, maps: Mapping[str, tuple[Layer, str]]
) -> dict[str, dict[int, int]]:
    """`maps` give each file a layer and the fingerprint of its values. Returns what `write_mosaic` counts."""
    areas = {group: fingerprint(cube.area(group)) for group in {layer.group for layer, _ in maps.values()}}
    tasks: list[tuple[Callable[[], Any], Callable[[Any], None]]] = []
    cells: dict[str, dict[int, int]] = {}
    endings = []
    for name, (layer, state) in maps.items():
        frame = cube.map_frame(layer)
        looks = [cube.identity, layer.attributes(), areas[layer.group]]
        own = _Map(output, cube, name, layer, frame, fingerprint(looks, frame, state, output.largest_map))
        if stored := recall_map(output, name, own.state):
            write_styles(layer, own.path, keep=True)
            cells[name] = dict(stored["cells"])
        elif own.is_large:
            blocks = own.blocks(looks)
            tasks += [(task, lambda _: None) for task in own.missing(blocks)]
            endings.append((own, blocks))
        else:
            tasks.append((partial(write_mosaic, cube, layer, own.path), partial(own.finish, cells)))

    def done(number: int, result: Any) -> None:
        tasks[number][1](result)
        progress.advance(1)

    if tasks:
        progress.start("Writing the maps", len(tasks))
    pool.gather("mosaic", (task for task, _ in tasks), done)
    for own, blocks in endings:
        own.finish(cells, own.join(blocks), blocks)
    return cells


Blocks = Mapping[str, tuple[Frame, list[Frame]]]
"""By file name: the block, and its chunks."""


@dataclass(frozen=True)
class _Map:
    output: Output
    cube: Cube
    name: str
    layer: Layer
    frame: Frame
    state: str

    @property
    def is_large(self) -> bool:
        return max(self.frame.shape) > self.output.largest_map

    @property
    def path(self) -> Path:
        return (self.output.maps / self.name).with_suffix(".vrt" if self.is_large else ".tif")

    def blocks(self, looks: Any) -> Blocks:
        """A block's name follows its content, so the earlier VRT stays whole until it is replaced."""
        whole, step = self.cube.frame(self.layer), self.cube.chunk_side(self.layer)
        side, members = max(self.output.largest_map // 2 // step, 1) * step, defaultdict[Frame, Any](dict)
        for chunk, stamp in self.cube.stamps(self.layer).items():
            if chunk.under(self.frame.bounds):
                (block,) = whole.blocks(side, chunk.bounds)
                members[block.under(self.frame.bounds) or block][chunk] = stamp
        return {
            f"{block.west:.0f}_{block.north:.0f}_{fingerprint(looks, block, list(own.items()))[:10]}.tif": (
                block,
                list(own),
            )
            for block, own in members.items()
        }

    def missing(self, blocks: Blocks) -> list[Callable[[], None]]:
        folder, notes = _block_folders(self.output, self.name)
        written = {own.name for own in folder.glob("*")} & {own.name for own in notes.glob("*")}
        return [
            partial(_write_block, self.cube, self.layer, folder / name, notes / name, *block)
            for name, block in blocks.items()
            if name not in written
        ]

    def join(self, blocks: Blocks) -> dict[int, int]:
        folder, notes = _block_folders(self.output, self.name)
        counts = Counter({item.code: 0 for item in self.layer.classes})
        for own in for_each((notes / name for name in blocks), read_json):
            counts.update(dict(own))
        sources = {f"{folder.name}/{name}": block for name, (block, _) in blocks.items()}
        write_vrt(self.path, self.layer, self.cube.crs, self.frame, sources)
        write_styles(self.layer, self.path)
        return dict(sorted(counts.items()))

    def finish(
        self, cells: dict[str, dict[int, int]], counts: dict[int, int], kept: Collection[str] = ()
    ) -> None:
        remove_map(self.path.with_suffix(".tif" if self.is_large else ".vrt"), keep_style=True)
        _remove_blocks(self.output, self.name, kept)
        mark_map(
            self.output, self.name, self.state, {"cells": list(counts.items()), "layer": self.layer.name}
        )
        cells[self.name] = counts


def _write_block(cube: Cube, layer: Layer, path: Path, note: Path, block: Frame, chunks: list[Frame]) -> None:
    write_json(note, list(write_mosaic(cube, layer, path, block=block, chunks=chunks).items()))


def _block_folders(output: Output, name: str) -> tuple[Path, Path]:
    """Of the blocks, and of their counts."""
    return output.maps / Path(name).stem, output.state / "mosaics" / Path(name).stem


def _remove_blocks(output: Output, name: str, kept: Collection[str] = ()) -> None:
    folder, notes = _block_folders(output, name)
    for file in [own for place in (folder, notes) for own in place.glob(_BLOCK) if own.name not in kept]:
        file.unlink(missing_ok=True)
    if not (kept or url_of(folder)):
        with suppress(OSError):
            folder.rmdir()


def recall_map(output: Output, name: str, state: str) -> dict[str, Any] | None:
    """What `mark_map` has noted, if the file is still the one that was written from this state."""
    stored = read_json(_marker(output, name))
    return (
        stored
        if stored and (stored["fingerprint"], stored["file"]) == (state, _stamp(output.maps / name))
        else None
    )


def mark_map(output: Output, name: str, state: str, notes: dict[str, Any]) -> None:
    write_json(_marker(output, name), {"fingerprint": state, "file": _stamp(output.maps / name)} | notes)


def remove_other_maps(output: Output, group: str, kept: Mapping[str, object]) -> None:
    """Those that an earlier run wrote from this group's layers, with their legends and tables."""
    for marker in (output.state / "maps").glob("*.json"):
        name, layer = marker.stem, (read_json(marker) or {}).get("layer", "")
        if layer.startswith(f"{group}/") and name not in kept:
            remove_map(map_file(output.maps / name))
            _remove_blocks(output, name)
            (output.maps / name).with_suffix(".csv").unlink(missing_ok=True)
            marker.unlink()


def _marker(output: Output, name: str) -> Path:
    return output.state / "maps" / f"{name}.json"


def _stamp(path: Path) -> list[int] | None:
    with suppress(FileNotFoundError):
        state = map_file(path).stat()
        return [state.st_size, state.st_mtime_ns]
    return None
