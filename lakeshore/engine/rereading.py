"""Reads the points of a finished run again from their files, since the cube holds no points.

Profiles and training use `reread_points`, which runs in the calling process. Field plots find their files
with `sources_under`, and have workers read them.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.config.inputs.survey import Source
from lakeshore.engine.shuffle.partitions import complete_points
from lakeshore.engine.stages.cleaning import CEILING, CELL_STEPS, FLOOR
from lakeshore.engine.state.coverage import CoverageStore, SourceCoverage
from lakeshore.engine.state.inputs import InputHistory, MappedSource, RunInputs
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError, UnreadableFileError, reading_input
from lakeshore.grid.classes import in_landscape
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.grid.tiles import Bounds, tile_bounds
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.archives import has_version
from lakeshore.io.points.cleaning import DuplicateFilter, first_copies, point_keys, shared_boxes
from lakeshore.io.points.conversion import load_points
from lakeshore.io.versions import without_etag
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.partitioning import group_by_tile, take_positions


def recall_settings(output: Output, product: str) -> Any:
    """Return the settings that a product was last made with."""
    return last_run(output, product).settings[product]


def is_simulated(output: Output, product: str) -> bool:
    """Whether any file that a product was made from is simulated."""
    return any(mapped.source.simulated for mapped in last_run(output, product).sources.values())


def require_same_files(output: Output, product: str, basis: str) -> None:
    """Raise if a later run has made `basis`, which `product` stands on, without some of its files."""

    def files(name: str) -> set[tuple[Path, int, int]]:
        sources = (mapped.source for mapped in last_run(output, name).sources.values())
        return {(source.path, source.size, without_etag(source.path, source.modified)) for source in sources}

    if not files(product) <= files(basis):
        raise LakeshoreError(
            f"The {basis} in {output.folder} has since been made from other files than {product}, which "
            f"stands on it. Run {product} again first."
        )


def require_unchanged(output: Output, sources: Sequence[Source]) -> None:
    """Raise if one of a run's files is no longer as it was then."""
    for source in sources:
        unchanged = None
        with reading_input(source.path), suppress(FileNotFoundError, NotADirectoryError):
            unchanged = has_version(source.path, source.size, source.modified)
        if not unchanged:
            raise UnreadableFileError(
                f"{source.path} has {'gone' if unchanged is None else 'changed'} since {output.folder} was "
                "mapped, and its points are needed. Repeat the run with the files as they are now.",
                source.path,
            )


def reread_points(output: Output, product: str | None, boxes: Sequence[Bounds] = ()) -> Iterator[Columns]:
    """Yield the points of a product's files a span at a time, converted and calibrated as in its run.

    With `boxes`, only the files that meet one of them are read. Without a `product`, the files are those of
    the latest run of points, and wires and points under water come too. A point that is there twice comes
    once, and noise does not come.
    """
    mapped_sources = last_run(output, product).sources
    sources = [
        source
        for source in (mapped.source for mapped in mapped_sources.values())
        if source.bounds and (not boxes or any(map(source.bounds.meets, boxes)))
    ]
    require_unchanged(output, sources)
    shared = shared_boxes({source.key: (source.bounds, (0, 0)) for source in sources if source.bounds})
    duplicate_filter, cube = DuplicateFilter(), Cube.open(output.folder)
    coverages = coverages_of(output, [mapped_sources[source.path] for source in sources])
    for source in sources:
        coverage, seen = coverages.get(source.key), np.empty(0, np.uint64)
        for span in source.header().spans:
            points = load_points(source.path, span, source.conversion, "laspy")
            complete_points(points, source, {})
            landscape = in_landscape(points["meaning"])
            keep = np.where(landscape, ~was_noise(cube, points), product is None)
            if overlaps := [[edge * STEPS for edge in box] for box in shared.get(source.key, ())]:
                keep &= duplicate_filter.unseen(source.key, points, overlaps)
            if coverage and coverage.inspection.doubled:
                seen = np.append(seen, point_keys(points))
                keep &= first_copies(seen)[len(seen) - len(keep) :]
            yield points if keep.all() else select(points, keep)


def sources_under(output: Output, product: str, shapes: Sequence[Any]) -> list[tuple[Source, Array]]:
    """A product's files that have points in a tile under some shapes, each with the indices of those."""
    import shapely  # most runs need not load it

    run, tree, touched = last_run(output, product), shapely.STRtree(shapes), []
    placed = [mapped for mapped in run.sources.values() if mapped.source.bounds]
    edges = np.array([mapped.source.bounds for mapped in placed]).reshape(-1, 4)
    boxes = shapely.box(*(edges + np.array([-1, -1, 1, 1]) / STEPS).T)
    candidates = np.unique(tree.query(boxes, "intersects")[0])
    coverages = coverages_of(output, [placed[number] for number in candidates])
    for number in candidates:
        source, near = placed[number].source, tree.query(boxes[number], "intersects")
        if coverage := coverages.get(source.key):
            tiles = [shapely.box(*tile_bounds(tile, run.tile_size)) for tile in coverage.core_tiles]
            near = np.intersect1d(near, tree.query(np.array(tiles, object), "intersects")[1])
        if len(near):
            touched.append((source, near))
    return touched


def coverages_of(output: Output, sources: Collection[MappedSource]) -> dict[str, SourceCoverage]:
    """The coverage of each of these sources that has one stored, by its key."""
    stored = CoverageStore(output.coverages).load([mapped.coverage_name for mapped in sources])
    return {
        item.source.key: stored[name] for item in sources if (name := item.coverage_name) and name in stored
    }


def was_noise(cube: Cube, points: Columns) -> Array:
    """Mark the points that the noise filter has removed, by the limits that it left in the cube."""
    return np.logical_or(*noise_sides(cube, points))


def noise_sides(cube: Cube, points: Columns) -> tuple[Array, Array]:
    """As `was_noise`, with one mask for the low noise and one for the high."""
    (low, high), size = np.zeros((2, len(points["x"])), bool), cube.tile_size * STEPS
    if FLOOR.name not in cube.layers(FLOOR.group):
        return low, high
    for (column, row), members in group_by_tile(points["x"], points["y"], size, 0):
        if cube.covers((column, row)):
            x, y, _ = take_positions(points["x"], points["y"], members, column * size, row * size, size, 0)
            limits = (
                cube.read(layer, (column, row))[::-1].astype(float) * STEPS for layer in (FLOOR, CEILING)
            )
            floor, ceiling = (limit[y // CELL_STEPS, x // CELL_STEPS] for limit in limits)
            low[members], high[members] = points["z"][members] < floor, points["z"][members] >= ceiling
    return low, high


def last_run(output: Output, product: str | None) -> RunInputs:
    """The run that last made a product, or without one the latest run of points."""
    inputs = InputHistory.read(output)
    if (run := inputs.run_of(product) if product else next(iter(inputs.runs), None)) is None:
        raise LakeshoreError(f"{output.folder} has lost the list of its point files. Repeat its run.")
    return run
