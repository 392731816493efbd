"""Worker tasks that turn linked cells into polygons, across the borders of tiles.

`cut` splits each tile into connected components. `join_shard` and `join_shards` merge those that meet at a
tile's side into regions. `finish` completes each region in the tile of its first cell, and `write` writes the
GeoPackage.

A component or a region is identified by its key, which is the position of its first cell in reading order. So
keys, and the ids made from them or from anchors, do not depend on the tiles.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.batching import in_batches
from lakeshore.engine.stages import region_joins
from lakeshore.engine.stages.definitions import Rasters, RegionStage
from lakeshore.engine.stages.region_joins import TOTAL
from lakeshore.engine.stages.tiles import LazyRasters, tile_result
from lakeshore.engine.state.fingerprints import TileFingerprints
from lakeshore.engine.state.shard_store import ShardStore, TileResult
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tile_sets import ShardGrid, TileSet
from lakeshore.grid.tiles import Tile, tile_bounds
from lakeshore.io.bundles import ColumnReader, writing_bundle
from lakeshore.io.vectors.writing import Batch, write_layers
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.outlines import outline_components, points_as_wkb
from lakeshore.kernels.regions import EAST, SOUTH, label_components, totals

_ROW = 1 << 32  # a key is the row times this, plus the column
_ID_ROW = 10**7  # likewise for ids; no survey is wider in 0.5 m cells, and a spreadsheet keeps 14 digits
_BATCH = 150_000  # polygons; GDAL indexes the first batch at once, and later ones at twice the cost
_MOST_HELD = 500_000  # polygons; a row of tiles with more is read several times
_ANCHOR = "max_anchor"  # a total: the key of a region's anchor
_NO_KEY = np.iinfo(np.int64).min
_NO_PAIRS = np.empty((2, 0), np.int64)
_reader = lru_cache(128)(ColumnReader)


@dataclass(frozen=True)
class RegionTracer:
    """The tasks of one region stage. They pass their results on through scratch files in `folder`."""

    store: ShardStore
    stage: RegionStage
    folder: Path
    batches: ShardGrid  # of the tiles that one task cuts

    def cut(self, tiles: TileSet) -> None:
        """Label, measure and outline the components in the tiles of one of the `batches`."""
        with writing_bundle(
            self._path("cut", self.batches.shard_of(next(iter(tiles)))), synced=False
        ) as bundle:
            for tile in tiles:
                for kind, columns in self._cut_tile(tile).items():
                    bundle.add_columns(f"{kind} {tile}", columns)

    def join_shard(self, shard: Tile, tiles: TileSet, around: TileSet) -> None:
        """Join the components in the tiles of one shard. `around` has these, and those beside them."""
        inner, outward, outer = [_NO_PAIRS], [_NO_PAIRS], [_NO_PAIRS[0]]
        sides, ours, present = cache(lambda tile: self._load_cut(tile, "sides")), set(tiles), set(around)
        for tile in around:
            column, row = tile
            for side, facing, other in (
                ("east", "west", (column + 1, row)),
                ("south", "north", (column, row - 1)),
            ):
                if other in present and (tile in ours or other in ours):
                    pairs = np.stack([sides(tile)[side], sides(other)[facing]])
                    pairs = pairs[:, (pairs != _NO_KEY).all(axis=0)]
                    pairs = pairs[:, np.diff(pairs, prepend=_NO_KEY).any(axis=0)]
                    if tile in ours:
                        (inner if other in ours else outward).append(pairs)
                    if (tile in ours) != (other in ours):
                        outer.append(pairs[int(other in ours)])
        rims = [self._load_cut(tile, "rim") for tile in tiles]
        linked = np.hstack(inner), np.concatenate(outer), np.hstack(outward)
        self._save("shard", shard, region_joins.join_in_shard(rims, np.array(list(tiles)), *linked))

    def join_shards(self, shards: Sequence[Tile]) -> None:
        """Join the regions that cross the borders of these shards, which are all."""
        borders, outward, rims = zip(
            *(
                [self._load("shard", shard, kind) for kind in ("border", "outward", "rim")]
                for shard in shards
            ),
            strict=True,
        )
        pairs = np.hstack([own["pairs"] for own in outward])
        for shard, tables in zip(
            shards, region_joins.join_shards(np.array(shards), borders, pairs, rims), strict=True
        ):
            self._save("joined", shard, tables)

    def finish(self, tiles: TileFingerprints) -> Iterator[TileResult]:
        """Yield the layers of some tiles in one shard, and save the regions that begin in them."""
        shard = self.store.shards.shard_of(next(iter(tiles.tiles)))
        members, others = self._members(shard)
        with writing_bundle(self._regions_path(tiles.tiles), synced=False) as bundle:
            for tile, state in tiles.items():
                own = select(members, (members["tile"] == tile).all(axis=1))
                del own["tile"]
                painted, regions, outlines = self._finish_tile(tile, own, others)
                bundle.add_columns(f"regions {tile}", regions)
                bundle.add_columns(f"outlines {tile}", _packed(outlines))
                yield tile_result(self.stage, tile, state, painted)

    def _cut_tile(self, tile: Tile) -> region_joins.Tables:
        stage, layer, rasters = self.stage, self.stage.inputs[0], self._inputs(tile)
        links = stage.links(rasters)
        labels, firsts = label_components(links)
        grid = self.store.cube.grid(layer, tile_bounds(tile, self.store.cube.tile_size))
        keys = _keys(firsts, grid)
        sums = stage.measure(rasters, labels, len(keys))
        if stage.anchors:
            cells = np.flatnonzero(stage.anchors.cells(rasters))
            sums[_ANCHOR] = totals(_ANCHOR, _keys(cells, grid), labels.ravel()[cells], len(keys))
        if stage.table and (table := self.store.read_table(stage.table.name, tile)) is not None:
            step = round(layer.cell * STEPS)
            row_labels = labels[::-1][table["y"] // step, table["x"] // step]
            names = (table.dtype.names or ())[2:]
            sums |= {name: totals(name, table[name], row_labels, len(keys)) for name in names}
        found = np.append(_NO_KEY, keys)
        sides = {
            "north": found[labels[0]],
            "west": found[labels[:, 0]],
            "south": np.where(links[-1] & SOUTH, found[labels[-1]], _NO_KEY),
            "east": np.where(links[:, -1] & EAST, found[labels[:, -1]], _NO_KEY),
        }
        named = {"key": keys} | {TOTAL + name: values for name, values in sums.items()}
        on_side = np.isin(keys, np.concatenate(list(sides.values())))
        content, ends = outline_components(labels, grid.west, grid.north, grid.cell)
        shapes = {"bytes": content, "ends": ends}
        return {"sides": sides, "rim": select(named, on_side), "components": named, "shapes": shapes}

    def _members(self, shard: Tile) -> tuple[Columns, Columns]:
        """The components on the sides of a shard's tiles, each with the key and totals of its whole region.

        The second table lists all components of the regions that begin in the shard, wherever they lie.
        """
        members, regions = (self._load("shard", shard, kind) for kind in ("members", "regions"))
        joined, parts = (self._load("joined", shard, kind) for kind in ("joined", "parts"))
        keys = regions.pop("key")
        regions["region"], crossing = keys.copy(), np.searchsorted(keys, joined.pop("key"))
        for name, values in joined.items():
            regions.setdefault(name, np.zeros_like(keys))[crossing] = values
        members |= select(regions, np.searchsorted(keys, members["region"]))
        listed = [{name: members[name] for name in ("key", "region", "tile")}]
        for other in set(map(tuple, parts["shard"].tolist())) - {shard}:
            theirs, there = (
                self._load("shard", other, "members"),
                select(parts, (parts["shard"] == other).all(axis=1)),
            )
            theirs = select(theirs, np.isin(theirs["region"], there["key"]))
            listed.append(
                theirs | {"region": there["region"][np.searchsorted(there["key"], theirs["region"])]}
            )
        return members, concatenate(listed)

    def _finish_tile(self, tile: Tile, joined: Columns, parts: Columns) -> tuple[Rasters, Columns, Array]:
        """A tile's layers, and the attributes and outlines of the regions that begin in it."""
        components = self._load_cut(tile, "components")
        keys = components.pop("key")
        on_side = np.searchsorted(keys, joined.pop("key"))
        components["region"] = keys.copy()
        for name, values in joined.items():
            components.setdefault(name, np.zeros_like(keys))[on_side] = values
        regions = components.pop("region")
        sums = {name.removeprefix(TOTAL): values for name, values in components.items()}
        anchors = sums.pop(_ANCHOR, regions)
        (row, column), kept = _cells(anchors), anchors != _NO_KEY
        ids = (-1 - row) % _ID_ROW * _ID_ROW + column % _ID_ROW + 1
        attributes = self.stage.describe(defaultdict(lambda: np.zeros_like(keys), sums, id=ids))
        painted = {}
        labels = label_components(self.stage.links(self._inputs(tile)))[0] if self.stage.layers else None
        for layer, name in zip(self.stage.layers, self.stage.painted, strict=True):
            values = np.append(layer.nodata_code, np.where(kept, attributes[name], layer.nodata_code))
            painted[layer.name] = values.astype(layer.dtype)[labels]
        shapes, begins = _unpacked(self._load_cut(tile, "shapes")), (regions == keys) & kept
        for region, shape in self._united_outlines(select(parts, np.isin(parts["region"], keys[begins]))):
            shapes[np.searchsorted(keys, region)] = shape
        return painted, select(attributes | {"first": keys, "key": anchors}, begins), shapes[begins]

    def write(self, batches: Sequence[TileSet], path: Path) -> dict[str, Any]:
        """Write the GeoPackage from the batches of `finish`. Returns its polygon count, and any tally."""
        stage, counts, tally = self.stage, [], Counter[str]()

        def features() -> Iterator[Batch]:
            for columns in self._regions_in_area(batches):
                keys, outlines = columns.pop("key"), columns.pop("wkb")
                counts.append(len(keys))
                tally.update(stage.tally(columns) if stage.tally else {})
                if stage.anchors:
                    yield Batch(stage.anchors.points, "Point", points_as_wkb(*self._centres(keys)), columns)
                yield Batch(
                    stage.anchors.polygons if stage.anchors else path.stem, "Polygon", outlines, columns
                )

        write_layers(path, features(), self.store.cube.crs)
        return {"polygons": sum(counts)} | ({"tally": dict(tally)} if stage.tally else {})

    def _regions_in_order(self, batches: Sequence[TileSet]) -> Iterator[Columns]:
        """Yield the regions in the order in which they begin, for a row of tiles or a band of its cells."""
        files = {tile: path for tiles in batches for path in [self._regions_path(tiles)] for tile in tiles}
        for _, row in groupby(sorted(files, key=lambda tile: -tile[1]), lambda tile: tile[1]):
            tiles = list(row)
            firsts = [_reader(files[tile]).read(f"regions {tile}", ["first"])["first"] for tile in tiles]
            limits = np.sort(np.concatenate(firsts))[_MOST_HELD::_MOST_HELD].tolist()
            for low, high in pairwise([_NO_KEY, *limits, -(_NO_KEY + 1)]):
                parts = []
                for tile, first in zip(tiles, firsts, strict=True):
                    reader, rows = _reader(files[tile]), slice(*np.searchsorted(first, (low, high)))
                    outlines = _unpacked(reader.read(f"outlines {tile}"), rows)
                    parts.append(
                        select(reader.read(f"regions {tile}"), np.arange(len(first))[rows])
                        | {"wkb": outlines}
                    )
                columns = concatenate(parts)
                yield select(columns, np.argsort(columns.pop("first")))

    def _regions_in_area(self, batches: Sequence[TileSet]) -> Iterator[Columns]:
        shapely.prepare(area := shapely.from_wkt(self.store.cube.area()))
        for parts in in_batches(self._regions_in_order(batches), lambda part: len(part["key"]), _BATCH):
            columns = concatenate(parts)
            if area and self.stage.anchors:
                columns = select(columns, shapely.intersects_xy(area, *self._centres(columns["key"])))
            elif area:
                inside = shapely.point_on_surface(shapely.from_wkb(columns["wkb"]))
                columns = select(columns, shapely.intersects(area, inside))
            yield columns

    def _centres(self, keys: Array) -> tuple[Array, Array]:
        (row, column), cell = _cells(keys), self.stage.inputs[0].cell
        return (column + 0.5) * cell, (-0.5 - row) * cell

    def _united_outlines(self, parts: Columns) -> Iterator[tuple[int, Any]]:
        """Yield the key and outline of each of these regions that has several components."""
        shapes = defaultdict(list)
        for other in sorted(set(map(tuple, parts["tile"].tolist()))):
            there = select(parts, (parts["tile"] == other).all(axis=1))
            numbers = np.searchsorted(self._load_cut(other, "components", ["key"])["key"], there["key"])
            outlines = _unpacked(self._load_cut(other, "shapes"), numbers)
            for region, shape in zip(there["region"].tolist(), outlines, strict=True):
                shapes[region].append(shape)
        for region, listed in shapes.items():
            if len(listed) > 1:
                # Normalised first, so that no ring starts at one of the seams' corners, which must go.
                whole = shapely.normalize(shapely.union_all(shapely.from_wkb(listed)))
                whole = shapely.simplify(whole, 0, preserve_topology=False)
                yield region, shapely.to_wkb(shapely.normalize(whole))

    def _inputs(self, tile: Tile) -> Rasters:
        return LazyRasters(self.stage.inputs, partial(self.store.cube.read, tile=tile))

    def _save(self, step: str, shard: Tile, tables: Mapping[str, Columns]) -> None:
        with writing_bundle(self._path(step, shard), synced=False) as bundle:
            for kind, columns in tables.items():
                bundle.add_columns(kind, columns)

    def _load(self, step: str, shard: Tile, kind: str) -> Columns:
        return _reader(self._path(step, shard)).read(kind)

    def _load_cut(self, tile: Tile, kind: str, only: Sequence[str] | None = None) -> Columns:
        return _reader(self._path("cut", self.batches.shard_of(tile))).read(f"{kind} {tile}", only)

    def _regions_path(self, tiles: TileSet) -> Path:
        return self._path(f"regions-{len(tiles)}", next(iter(tiles)))

    def _path(self, step: str, tile: Tile) -> Path:
        return self.folder / f"{step}-{tile[0]}_{tile[1]}"


def _keys(cells: Array, grid: RasterGrid) -> Array:
    """The keys of a tile's cells, from their flat indices."""
    row, column = np.divmod(cells.astype(np.int64), grid.columns)
    return (row - round(grid.north / grid.cell)) * _ROW + column + round(grid.west / grid.cell)


def _cells(keys: Array) -> tuple[Array, Array]:
    """The row and the column of each key, counted southwards and eastwards from the CRS's origin."""
    row, column = np.divmod(keys + _ROW // 2, _ROW)
    return row, column - _ROW // 2


def _packed(shapes: Array) -> Columns:
    return {"bytes": np.frombuffer(b"".join(shapes), np.uint8), "ends": np.cumsum([0, *map(len, shapes)])}


def _unpacked(packed: Columns, rows: Array | slice = slice(None)) -> Array:
    content, ends = packed["bytes"].tobytes(), packed["ends"]
    places = zip(ends[:-1][rows].tolist(), ends[1:][rows].tolist(), strict=True)
    return np.array([content[begin:end] for begin, end in places], object)
