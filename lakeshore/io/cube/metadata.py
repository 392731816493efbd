"""Writes the cube's groups, arrays and attributes through Zarr, and copies layers between cubes.

Only the client does this, never a worker.
"""

import asyncio
import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec

from lakeshore.grid.tiles import Bounds
from lakeshore.io import crs
from lakeshore.io.cube.chunks import COMPRESSION
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.remote_store import RemoteStore
from lakeshore.io.cube.store import METADATA, Cube
from lakeshore.io.storage import copy_files, remove_tree, sync, url_of, write_bytes, write_files
from lakeshore.kernels.compiling import Array


class _SyncedStore(zarr.storage.LocalStore):
    """A store whose files reach the disk before they replace the earlier ones. Zarr's own never syncs."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(write_bytes, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def zarr_store(path: Path) -> Any:
    """The store at a path or an address, in the form that Zarr and xarray take."""
    return RemoteStore(url) if (url := url_of(path)) else path


def _writable(path: Path) -> Any:
    return zarr_store(path) if url_of(path) else _SyncedStore(path)


def save_cube(cube: Cube) -> None:
    """Write the root's metadata. Only a complete cube has it consolidated, so it is never out of date."""
    stored: dict[str, Any] = {
        "format_version": cube.version,
        "identity": cube.identity,
        "crs": cube.crs,
        "tile_size": cube.tile_size,
        "extent": cube.extent,
        "bounds": cube.bounds,
        "complete": cube.complete,
        "unfinished": cube.unfinished,
    }
    if cube.group_bounds:
        stored["group_bounds"] = dict(cube.group_bounds)
    _root(cube, "a").update_attributes({"lakeshore": stored, "Conventions": "CF-1.8"})
    if cube.complete and not cube.unfinished:
        with warnings.catch_warnings(action="ignore"):  # consolidation is an extension of Zarr 3, and says so
            zarr.consolidate_metadata(_writable(cube.path))


def set_area(cube: Cube, wkt: str | None, kept: Iterable[str]) -> None:
    """Set the area of interest of all groups but `kept`, which stay with the one that they have."""
    earlier = {group: cube.area(group) for group in kept}
    areas = {"area": wkt, "group_areas": {group: area for group, area in earlier.items() if area != wkt}}
    root = _root(cube)
    if changed := {
        key: value for key, value in areas.items() if (value or None) != (root.attrs.get(key) or None)
    }:
        root.update_attributes(changed)


def add_layers(cube: Cube, layers: Sequence[Layer]) -> None:
    """Create empty layers, with their axes and CRS. A layer exists once all that it needs does."""
    root, axes, arrays = _root(cube), dict[str, Array](), {}
    for layer in layers:
        names = (f"{layer.group}/{name}" for name in layer.dimensions)
        axes |= dict(zip(names, cube.grid(layer).centres(), strict=True))
    for group in dict.fromkeys(layer.group for layer in layers):
        root.require_group(group)
        reference = crs.parse(cube.crs).to_cf() | {"spatial_ref": cube.crs}
        arrays[f"{group}/spatial_ref"] = _plain_array("int32", 0, ()) | {"attributes": reference}
    arrays |= {name: _axis_metadata(name.partition("/")[2], len(values)) for name, values in axes.items()}
    for folder in (cube.path / name for name in (*axes, *(layer.name for layer in layers))):
        if folder.exists():
            remove_tree(folder)
            sync([folder.parent])  # or its chunks could come back under the new metadata
    write_files(cube.path, {f"{name}/c/0": values.astype("<f8").tobytes() for name, values in axes.items()})
    for batch in (arrays, {layer.name: _layer_metadata(cube, layer) for layer in layers}):
        write_files(
            cube.path, {f"{name}/{METADATA}": json.dumps(about).encode() for name, about in batch.items()}
        )


def describe_layer(cube: Cube, layer: Layer) -> None:
    """Replace a layer's attributes and keep its values."""
    zarr.open_array(_writable(cube.path / layer.name), mode="r+").attrs.put(_attributes(cube, layer))


def copy_cube(cube: Cube, path: Path, extent: Bounds) -> Cube:
    """Copy a cube to `path`, with the same shards in arrays of an extent from `extent_around`."""
    copy = replace(cube, path=path, extent=extent, complete=False)
    save_like(copy, cube)
    copy_layers(cube, copy, list(cube.layers().values()))
    return copy


def save_like(copy: Cube, original: Cube) -> None:
    """Write the root's metadata of a new cube, with the areas of interest of the one that it will replace."""
    save_cube(copy)
    attributes = _root(original).attrs
    if areas := {key: attributes[key] for key in ("area", "group_areas") if attributes.get(key)}:
        _root(copy).update_attributes(areas)


def copy_layers(source: Cube, target: Cube, layers: Sequence[Layer]) -> None:
    """Copy layers between cubes that shard them alike. Shards are linked where the file system allows."""
    add_layers(target, layers)
    for layer in layers:
        copy_files(dict(source.shard_copies(layer, target)))


def _root(cube: Cube, mode: Any = "r+") -> zarr.Group:
    return zarr.open_group(_writable(cube.path), mode=mode, zarr_format=3, use_consolidated=False)


def _attributes(cube: Cube, layer: Layer) -> dict[str, Any]:
    # CF readers follow grid_mapping; GDAL's Zarr driver reads _CRS.
    links = {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref", "_CRS": {"wkt": cube.crs}}
    return layer.attributes() | links


def _layer_metadata(cube: Cube, layer: Layer) -> dict[str, Any]:
    empty = _sharded_array(layer.dtype, layer.nodata, cube.chunk_side(layer), cube.shard_side(layer))
    named = {"dimension_names": layer.dimensions, "attributes": _attributes(cube, layer)}
    return empty | named | {"shape": cube.grid(layer).shape}


def _axis_metadata(name: str, length: int) -> dict[str, Any]:
    about = {"axis": name[0].upper(), "standard_name": f"projection_{name[0]}_coordinate", "units": "m"}
    return _plain_array("float64", np.nan, (length,)) | {"dimension_names": [name], "attributes": about}


@lru_cache(256)
def _sharded_array(dtype: str, fill: float, side: int, chunks: int) -> dict[str, Any]:
    sharding = ShardingCodec(
        chunk_shape=(side, side),
        codecs=[BytesCodec(endian="little"), BloscCodec(**COMPRESSION, shuffle="shuffle")],
        index_codecs=[BytesCodec(endian="little")],
        index_location="start",
    )
    return _metadata_by_zarr(dtype, fill, (side * chunks,) * 2, sharding)


@lru_cache(256)
def _plain_array(dtype: str, fill: float, shape: tuple[int, ...]) -> dict[str, Any]:
    return _metadata_by_zarr(dtype, fill, shape, BytesCodec(endian="little"))


def _metadata_by_zarr(dtype: str, fill: float, shape: tuple[int, ...], codec: Any) -> dict[str, Any]:
    """Have Zarr make the metadata of an array of one chunk. That takes milliseconds, so callers cache it."""
    files: dict[str, Any] = {}
    zarr.create_array(
        files, shape=shape, chunks=shape, dtype=dtype, fill_value=fill, serializer=codec, compressors=None
    )
    return json.loads(files[METADATA].to_bytes())
