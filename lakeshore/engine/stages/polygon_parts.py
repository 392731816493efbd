"""Worker tasks that turn linked cells into polygons, across the borders of tiles.

`cut` splits each tile into connected components, `join` merges those that meet at a tile's side into regions,
`finish` completes each region in the tile of its first cell, and `write` writes the GeoPackage.

A component or a region is identified by its key, which is the position of its first cell in reading order. So
keys, and the ids made from them or from anchors, do not depend on the tiles.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lakeshore.engine.stages.definitions import RegionStage
from lakeshore.engine.stages.tiles import tile_result
from lakeshore.engine.state.markers import Markers
from lakeshore.grid.points import STEPS, Columns, concatenate, select
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import Tile, tile_bounds
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import read_array, read_columns, write_columns
from lakeshore.io.vectors.writing import Batch, write_layers
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.regions import EAST, SOUTH, label_components, totals, trace_components

_ROW = 1 << 32  # a key is the row times this, plus the column
_ID_ROW = 10**7  # likewise for ids; no survey is wider in 0.5 m cells, and a spreadsheet keeps 14 digits
_BATCH = 150_000  # polygons; GDAL indexes the first batch at once, and later ones at twice the cost
_TOTAL = "total:"
_ANCHOR = "max_anchor"  # a total: the key of a region's anchor
_NO_KEY = np.iinfo(np.int64).min


@dataclass(frozen=True)
class RegionTracer:
    """The tasks of one region stage. They pass their results on through scratch files in `folder`."""

    cube: Cube
    markers: Markers
    stage: RegionStage
    folder: Path

    def cut(self, tile: Tile, has_table: bool) -> None:
        """Label, measure and outline the components of one tile. `has_table` says that it has stored sums."""
        stage, layer = self.stage, self.stage.inputs[0]
        rasters = {item.name: self.cube.read(item, tile) for item in stage.inputs}
        links = stage.links(rasters)
        labels, firsts = label_components(links)
        grid = self.cube.grid(layer, tile_bounds(tile, self.cube.tile_size))
        keys = _keys(firsts, grid)
        sums = stage.measure(rasters, labels, len(keys))
        if stage.anchors:
            cells = np.flatnonzero(stage.anchors.cells(rasters))
            sums[_ANCHOR] = totals(_ANCHOR, _keys(cells, grid), labels.ravel()[cells], len(keys))
        if stage.table and has_table:
            table, step = read_array(self.markers.table(stage.table.name, tile)), round(layer.cell * STEPS)
            row_labels = labels[::-1][table["y"] // step, table["x"] // step]
            sums |= {name: totals(name, table[name], row_labels, len(keys)) for name in table.dtype.names[2:]}
        found = np.append(_NO_KEY, keys)
        sides = {
            "north": found[labels[0]],
            "west": found[labels[:, 0]],
            "south": np.where(links[-1] & SOUTH, found[labels[-1]], _NO_KEY),
            "east": np.where(links[:, -1] & EAST, found[labels[:, -1]], _NO_KEY),
        }
        named = {"key": keys} | {_TOTAL + name: values for name, values in sums.items()}
        on_side = np.isin(keys, np.concatenate(list(sides.values())))
        self._save(tile, "sides", sides)
        self._save(tile, "rim", select(named, on_side))
        self._save(tile, "components", named | {"labels": labels} if stage.layers else named)
        self._save(tile, "shapes", _packed(_polygons(labels, grid)))

    def join(self, tiles: Sequence[Tile]) -> None:
        """Join the components that meet at the sides of tiles into regions.

        Each such component gets its region's key and totals, and each region a list of its components.
        """
        rims = [self._load(tile, "rim") for tile in tiles]
        keys = np.concatenate([rim["key"] for rim in rims])
        order = np.argsort(keys)
        one, other = order[np.searchsorted(keys[order], np.concatenate(list(self._crossings(tiles)), axis=1))]
        count, regions = connected_components(
            coo_array((np.ones(len(one), bool), (one, other)), (len(keys),) * 2)
        )
        joined = {"region": -totals("max_", -keys, regions + 1, count)}
        for name in {name for rim in rims for name in rim} - {"key"}:
            values = np.concatenate([rim.get(name, np.zeros_like(rim["key"])) for rim in rims])
            joined[name] = totals(name.removeprefix(_TOTAL), values, regions + 1, count)
        starts = np.cumsum([0, *(len(rim["key"]) for rim in rims)])
        tile_of = np.repeat(np.arange(len(tiles)), np.diff(starts))
        first_tiles = tile_of[order[np.searchsorted(keys[order], joined["region"])]][regions]
        by_first = np.argsort(first_tiles, kind="stable")
        ends = np.searchsorted(first_tiles[by_first], np.arange(len(tiles) + 1))
        for number, tile in enumerate(tiles):
            rows, gathered = slice(*starts[number : number + 2]), by_first[ends[number] : ends[number + 1]]
            self._save(tile, "joined", select(joined, regions[rows]) | {"key": keys[rows]})
            parts = {"key": keys[gathered], "region": joined["region"][regions[gathered]]}
            self._save(tile, "parts", parts | {"tile": np.array(tiles)[tile_of[gathered]]})

    def finish(self, tile: Tile, fingerprint: str) -> None:
        """Write the tile's layers, and save the attributes and outlines of the regions that begin in it."""
        components, joined = self._load(tile, "components"), self._load(tile, "joined")
        keys, labels = components.pop("key"), components.pop("labels", None)
        on_side = np.searchsorted(keys, joined.pop("key"))
        components["region"] = keys.copy()
        for name, values in joined.items():
            components.setdefault(name, np.zeros_like(keys))[on_side] = values
        regions = components.pop("region")
        sums = {name.removeprefix(_TOTAL): values for name, values in components.items()}
        anchors = sums.pop(_ANCHOR, regions)
        (row, column), kept = _cells(anchors), anchors != _NO_KEY
        ids = (-1 - row) % _ID_ROW * _ID_ROW + column % _ID_ROW + 1
        attributes = self.stage.describe(defaultdict(lambda: np.zeros_like(keys), sums, id=ids))
        painted = {}
        for layer, name in zip(self.stage.layers, self.stage.painted, strict=True):
            values = np.append(layer.nodata_code, np.where(kept, attributes[name], layer.nodata_code))
            painted[layer.name] = values.astype(layer.dtype)[labels]
        shapes = _unpacked(self._load(tile, "shapes"))
        for region, shape in self._united_outlines(tile):
            shapes[np.searchsorted(keys, region)] = shape
        begins = (regions == keys) & kept
        self._save(tile, "regions", select(attributes | {"first": keys, "key": anchors}, begins))
        self._save(tile, "outlines", _packed(shapes[begins]))
        result = tile_result(self.cube, self.markers, self.stage, tile, painted)
        self.markers.commit([(self.stage.name, tile, fingerprint, result)])

    def write(self, tiles: Sequence[Tile], path: Path) -> dict[str, Any]:
        """Write the GeoPackage. Returns the number of its polygons, and their tally if the stage has one."""
        stage, counts, tally = self.stage, [], Counter[str]()

        def batches() -> Iterator[Batch]:
            for columns in self._regions_in_area(tiles):
                keys, outlines = columns.pop("key"), columns.pop("wkb")
                counts.append(len(keys))
                tally.update(stage.tally(columns) if stage.tally else {})
                if stage.anchors:
                    yield Batch(stage.anchors.points, "Point", shapely.to_wkb(self._centres(keys)), columns)
                yield Batch(
                    stage.anchors.polygons if stage.anchors else path.stem, "Polygon", outlines, columns
                )

        write_layers(path, batches(), self.cube.crs)
        return {"polygons": sum(counts)} | ({"tally": dict(tally)} if stage.tally else {})

    def _regions_in_area(self, tiles: Sequence[Tile]) -> Iterator[Columns]:
        """Yield the regions in the order in which they begin, by whole rows of tiles."""
        parts, ordered = [], sorted(tiles, key=lambda tile: -tile[1])
        shapely.prepare(area := shapely.from_wkt(self.cube.area()))
        for tile, following in zip_longest(ordered, ordered[1:]):
            parts.append(self._load(tile, "regions") | {"wkb": _unpacked(self._load(tile, "outlines"))})
            if following and (following[1] == tile[1] or sum(len(part["key"]) for part in parts) <= _BATCH):
                continue
            columns, parts = concatenate(parts), []
            columns = select(columns, np.argsort(columns.pop("first")))
            if area and self.stage.anchors:
                columns = select(columns, shapely.intersects(area, self._centres(columns["key"])))
            elif area:
                inside = shapely.point_on_surface(shapely.from_wkb(columns["wkb"]))
                columns = select(columns, shapely.intersects(area, inside))
            yield columns

    def _centres(self, keys: Array) -> Array:
        (row, column), cell = _cells(keys), self.stage.inputs[0].cell
        return shapely.points((column + 0.5) * cell, (-0.5 - row) * cell)

    def _crossings(self, tiles: Sequence[Tile]) -> Iterator[Array]:
        """Yield the keys of the components that are linked across a tile's side, as arrays of two rows."""
        present = set(tiles)
        yield np.empty((2, 0), np.int64)
        for column, row in tiles:
            sides = self._load((column, row), "sides")
            for side, facing, other in (
                ("east", "west", (column + 1, row)),
                ("south", "north", (column, row - 1)),
            ):
                if other in present:
                    pairs = np.stack([sides[side], self._load(other, "sides")[facing]])
                    yield np.unique(pairs[:, (pairs != _NO_KEY).all(axis=0)], axis=1)

    def _united_outlines(self, tile: Tile) -> Iterator[tuple[int, Any]]:
        """Yield the key and outline of each region that begins in this tile and has several components."""
        parts, shapes = self._load(tile, "parts"), defaultdict(list)
        for other in np.unique(parts["tile"], axis=0).tolist():
            in_other = select(parts, (parts["tile"] == other).all(axis=1))
            numbers = np.searchsorted(self._load(other, "components", "key")["key"], in_other["key"])
            for region, shape in zip(
                in_other["region"].tolist(), _unpacked(self._load(other, "shapes"))[numbers], strict=True
            ):
                shapes[region].append(shape)
        for region, listed in shapes.items():
            if len(listed) > 1:
                # Normalised first, so that no ring starts at one of the seams' corners, which must go.
                whole = shapely.normalize(shapely.union_all(shapely.from_wkb(listed)))
                yield region, _canonical(shapely.simplify(whole, 0, preserve_topology=False))

    def _save(self, tile: Tile, kind: str, arrays: Columns) -> None:
        write_columns(self.folder / f"{tile[0]}_{tile[1]}.{kind}", arrays)

    def _load(self, tile: Sequence[int], kind: str, last: str | None = None) -> Columns:
        return read_columns(self.folder / f"{tile[0]}_{tile[1]}.{kind}", last)


def _keys(cells: Array, grid: RasterGrid) -> Array:
    """The keys of a tile's cells, from their flat indices."""
    row, column = np.divmod(cells.astype(np.int64), grid.columns)
    return (row - round(grid.north / grid.cell)) * _ROW + column + round(grid.west / grid.cell)


def _cells(keys: Array) -> tuple[Array, Array]:
    """The row and the column of each key, counted southwards and eastwards from the CRS's origin."""
    row, column = np.divmod(keys + _ROW // 2, _ROW)
    return row, column - _ROW // 2


def _polygons(labels: Array, grid: RasterGrid) -> Array:
    corners, *offsets = trace_components(labels)
    places = corners[:, ::-1] * (grid.cell, -grid.cell) + (grid.west, grid.north)
    return _canonical(shapely.from_ragged_array(shapely.GeometryType.POLYGON, places, offsets))


def _canonical(shapes: Array) -> Array:
    """Convert shapes to WKB that is the same for the same corners, wherever a ring starts."""
    return shapely.to_wkb(shapely.normalize(shapes))


def _packed(shapes: Array) -> Columns:
    return {"bytes": np.frombuffer(b"".join(shapes), np.uint8), "ends": np.cumsum([0, *map(len, shapes)])}


def _unpacked(packed: Columns) -> Array:
    content = packed["bytes"].tobytes()
    return np.array([content[begin:end] for begin, end in pairwise(packed["ends"].tolist())], object)
