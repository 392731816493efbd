"""Writes the cube's groups, arrays and attributes through Zarr, and copies layers between cubes.

Only the client does this, never a worker.
"""

import asyncio
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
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
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import copy_files, remove_tree, sync, url_of, write_bytes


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


def add_layers(cube: Cube, layers: Iterable[Layer]) -> None:
    """Create empty layers, with their axes and CRS. A layer exists once all that it needs does."""
    root, groups, gridded = _root(cube), {}, set()
    for layer in layers:
        product, name = layer.name.split("/")
        if product not in groups:
            groups[product] = root.require_group(product)
            reference = crs.parse(cube.crs).to_cf() | {"spatial_ref": cube.crs}
            groups[product].create_array(
                "spatial_ref", shape=(), dtype="int32", attributes=reference, overwrite=True
            )
        if (product, layer.cell) not in gridded:
            _write_axes(cube, groups[product], layer)
            gridded.add((product, layer.cell))
        if (cube.path / layer.name).exists():
            remove_tree(cube.path / layer.name)
            sync([cube.path / product])  # or its shards could come back under the new metadata
        side = cube.chunk_side(layer)
        sharding = ShardingCodec(
            chunk_shape=(side, side),
            codecs=[BytesCodec(endian="little"), BloscCodec(**COMPRESSION, shuffle="shuffle")],
            index_codecs=[BytesCodec(endian="little")],
            index_location="start",
        )
        groups[product].create_array(
            name,
            shape=cube.grid(layer).shape,
            chunks=(side * cube.shard_side(layer),) * 2,
            dtype=layer.dtype,
            fill_value=layer.nodata,
            serializer=sharding,
            compressors=None,
            dimension_names=layer.dimensions,
            attributes=_attributes(cube, layer),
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


def _write_axes(cube: Cube, group: zarr.Group, layer: Layer) -> None:
    for name, values in zip(layer.dimensions, cube.grid(layer).centres(), strict=True):
        axis: dict[str, Any] = {
            "axis": name[0].upper(),
            "standard_name": f"projection_{name[0]}_coordinate",
            "units": "m",
        }
        group.create_array(
            name, data=values, fill_value=np.nan, dimension_names=[name], attributes=axis, overwrite=True
        )
