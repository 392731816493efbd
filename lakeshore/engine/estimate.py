"""Estimates the tiles, memory, disk and files that a run will need, from the headers of its input alone.

docs/performance.md compares the estimates with real runs.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from lakeshore.engine.point_run import PointPlan
from lakeshore.engine.shuffle.order import most_buffered_points, shares_of
from lakeshore.engine.shuffle.spills import width
from lakeshore.engine.stages.definitions import RegionStage
from lakeshore.engine.stages.image_definitions import ImagePipeline
from lakeshore.engine.stages.images import image_tiles
from lakeshore.engine.stages.maps import sheet_grid
from lakeshore.engine.stages.windows import WINDOW_POINTS, WINDOW_SIDE
from lakeshore.grid.tile_sets import ShardGrid, TileSet
from lakeshore.grid.tiles import Tile, shared_area, tile_bounds
from lakeshore.io.cube.store import CHUNK, GRID_SHARD, tiles_along_shard
from lakeshore.io.points.pulses import PULSE_FIELDS

_IDLE_WORKER = 350e6  # bytes of libraries and compiled kernels
_DECODING = 220  # bytes for each point of a span
_COMPUTING = 65  # bytes for each point of a tile
_GRIDS = 120  # bytes for each square metre of a tile
_BATCH_POINTS, _BATCH_TILES = 9e6, 3  # about the most that a fast worker is given in one task
_LABELLING = 300  # bytes for each cell of an image tile
_COMPRESSED = 0.6  # the cube's size on disk, as a share of its raw size
_CELL_BYTES = 3  # of a typical layer of images
_SPILL_BYTES = 2e6  # of scratch for each of its files, at least
_OTHER_FILES, _FILES_OF_GRID, _FILES_OF_MAP = 30, 8, 3  # metadata, the axes of one cell size, and legends


@dataclass(frozen=True)
class Estimate:
    """The number of tiles of a run, the peak memory of one worker, and the disk for scratch and results."""

    tiles: int
    worker_memory: float  # bytes, as are the others
    scratch: float
    results: float
    files: int = _OTHER_FILES  # with the folders, since a quota counts those too
    temporary_files: int = 0


def estimate(plan: PointPlan, workers: int, largest_map: int) -> Estimate:
    """Estimate what the products of points need with this many workers."""
    survey, needs, tile_size = plan.survey, plan.needs, plan.tile_size
    halo, wanted = needs.halo, needs.tile_filter(plan.area, tile_size)
    shares, covered = shares_of(survey.sources, tile_size, halo), defaultdict[Tile, float](float)
    for bounds in (source.bounds for source in survey.sources if source.bounds):
        for tile in wanted(TileSet.under(bounds, tile_size)):
            covered[tile] += shared_area(bounds.grown(0.5), tile_bounds(tile, tile_size))
    fullest = max((sum(shares[tile].values()) for tile in covered), default=0)

    decoding = _DECODING * max(max(source.span_counts) for source in survey.sources)
    computing = _COMPUTING * min(fullest, WINDOW_POINTS) + _GRIDS * min(tile_size, WINDOW_SIDE) ** 2
    points = min(
        most_buffered_points(shares, TileSet.of(covered)) + points_in_tasks(workers, fullest),
        sum(sum(s.values()) for s in shares.values()),
    )
    scratch = points * width(needs.fields)
    for stream in needs.point_streams:
        widening = (1 + 2 * (halo + stream.halo) / tile_size) ** 2
        scratch += points * min(stream.most_rows / (survey.density or 1), 1) * widening * width(stream.fields)
        computing += stream.memory * (min(tile_size, WINDOW_SIDE) + stream.halo) ** 2
    pulses = max((source.count for source in survey.sources if len(source.span_counts) > 1), default=0)
    per_square_metre = sum(np.dtype(layer.dtype).itemsize / layer.cell**2 for layer in needs.layers)
    scratch += pulses * width(PULSE_FIELDS)
    return Estimate(
        tiles=len(covered),
        worker_memory=_IDLE_WORKER + max(decoding, computing),
        scratch=scratch,
        results=_COMPRESSED * per_square_metre * sum(min(area, tile_size**2) for area in covered.values()),
        files=_count_files(plan, TileSet.of(covered), largest_map),
        temporary_files=len(survey.sources) + math.ceil(scratch / _SPILL_BYTES),
    )


def points_in_tasks(workers: int, tile_points: float) -> float:
    """The points that stay on scratch for tasks that are running, queued or still being filled.

    About two of a worker's tasks hold tiles, and quick tiles go into batches. The sizes follow measured runs.
    """
    batch = min(_BATCH_POINTS, _BATCH_TILES * tile_points)
    return max(2 * workers * tile_points, (workers + 2) * batch)


def _count_files(plan: PointPlan, tiles: TileSet, largest_map: int) -> int:
    """Each layer has a file for each shard, and a folder for each row of them. A map may have sheets."""
    layers, size, count = plan.needs.layers, plan.tile_size, _OTHER_FILES
    if not tiles:
        return count
    corner = int(tiles.columns.min()), int(tiles.rows.max())
    shards = ShardGrid(corner, tiles_along_shard(size)).split(tiles)
    tables = sum(isinstance(stage, RegionStage) and stage.table is not None for stage in plan.needs.stages)
    count += (len(layers) + tables + 1) * (len(shards) + len({row for _, row in shards}) + 3)
    count += _FILES_OF_GRID * len({(layer.group, layer.cell) for layer in layers})
    widest = 1 + max(np.ptp(tiles.columns), np.ptp(tiles.rows))
    for cells in (layer.cells(size) for pipeline in plan.pipelines for layer in pipeline.maps.values()):
        sheets = sheet_grid(corner, cells, largest_map).split(tiles) if widest * cells > largest_map else ()
        count += _FILES_OF_MAP + 2 * len(sheets)  # each has a marker
    return count


def estimate_images(before: Estimate, pipeline: ImagePipeline) -> Estimate:
    """Add the needs of a product of images to the estimate for the steps that run before it."""
    cells = [tile.rows * tile.columns for tile in image_tiles(pipeline)]
    memory = _IDLE_WORKER + _LABELLING * max(cells)
    results = before.results + _COMPRESSED * pipeline.bytes_per_cell * sum(cells)
    shards = len(image_tiles(pipeline, side=GRID_SHARD * CHUNK))
    files = before.files + math.ceil(pipeline.bytes_per_cell / _CELL_BYTES) * (shards + _FILES_OF_GRID)
    return replace(before, worker_memory=max(before.worker_memory, memory), results=results, files=files)
