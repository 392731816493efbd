"""Reads the points of a finished run again from their files, since the cube holds no points.

Profiles, training and field plots use this. It runs in the calling process, without workers.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lakeshore.engine.shuffle.partitions import complete_points
from lakeshore.engine.state.inputs import InputHistory, RunInputs
from lakeshore.engine.state.output import Output
from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import STEPS, Columns, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.points.cleaning import DuplicateFilter, shared_boxes
from lakeshore.io.points.conversion import load_points


def recall_settings(output: Output, product: str) -> Any:
    """Return the settings that a product was last made with."""
    return _run_of(output, product).settings[product]


def is_simulated(output: Output, product: str) -> bool:
    """Whether any file that a product was made from is simulated."""
    return any(mapped.source.simulated for mapped in _run_of(output, product).sources.values())


def require_same_files(output: Output, product: str, basis: str) -> None:
    """Raise if a later run has made `basis`, which `product` stands on, without some of its files."""

    def files(name: str) -> set[tuple[Path, int, int]]:
        sources = (mapped.source for mapped in _run_of(output, name).sources.values())
        return {(source.path, source.size, source.modified) for source in sources}

    if not files(product) <= files(basis):
        raise LakeshoreError(
            f"The {basis} in {output.folder} has since been made from other files than {product}, which "
            f"stands on it. Run {product} again first."
        )


def reread_points(output: Output, product: str | None, boxes: Sequence[Bounds] = ()) -> Iterator[Columns]:
    """Yield the points of a product's files a span at a time, converted and calibrated as in its run.

    With `boxes`, only the files that meet one of them are read. Without a `product`, the files are those of
    the latest run of points. A point that two files hold comes once.
    """
    sources = [
        source
        for source in (mapped.source for mapped in _run_of(output, product).sources.values())
        if source.bounds and (not boxes or any(map(source.bounds.meets, boxes)))
    ]
    for source in sources:
        stat = source.path.stat() if source.path.exists() else None
        if stat is None or (stat.st_size, stat.st_mtime_ns) != (source.size, source.modified):
            raise LakeshoreError(
                f"{source.path} has {'changed' if stat else 'gone'} since {output.folder} was mapped, and "
                "its points are needed. Repeat the run with the files as they are now."
            )
    shared = shared_boxes({source.key: (source.bounds, (0, 0)) for source in sources if source.bounds})
    duplicate_filter = DuplicateFilter()
    for source in sources:
        for span in source.header().spans:
            points = load_points(source.path, span, source.conversion, "laspy")
            complete_points(points, source, {})
            overlaps = [[edge * STEPS for edge in box] for box in shared.get(source.key, ())]
            yield (
                select(points, duplicate_filter.unseen(source.key, points, overlaps)) if overlaps else points
            )


def _run_of(output: Output, product: str | None) -> RunInputs:
    inputs = InputHistory.read(output)
    if (run := inputs.run_of(product) if product else next(iter(inputs.runs), None)) is None:
        raise LakeshoreError(f"{output.folder} has lost the list of its point files. Repeat its run.")
    return run
