"""The public functions that check any class map: drawing a sample, assessing it, and mapping change."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from lakeshore.accuracy import assessment, sampling
from lakeshore.accuracy.change import compare_maps
from lakeshore.errors import require_within
from lakeshore.io.rasters.gdal import map_in
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.vectors.plots import PlotsArgument, plot_file, vector_file
from lakeshore.report.assessment import assessment_lines, write_assessment
from lakeshore.report.change import change_lines
from lakeshore.report.records import Assessment, Change, Record
from lakeshore.report.tables import table_lines


def sample(
    source: PathLike,
    output: PathLike = "sample.gpkg",
    *,
    per_class: int = 50,
    spacing: float | None = None,
    avoid: PlotsArgument | None = None,
    distance: float = 10,
    seed: int = 0,
) -> Record:
    """Draw points for a field check on a class map: at random in each class, or on a grid of `spacing`."""
    require_within(per_class=(per_class, 1, 10_000), distance=(distance, 0, 10_000))
    design = sampling.Design(per_class, spacing, seed, vector_file(avoid), distance)
    counts, warnings = sampling.draw_sample(map_in(source), Path(output), design)
    return Record(
        {"points": counts, "warnings": warnings}, table_lines([("Mapped class", "Points"), *counts.items()])
    )


def assess(
    source: PathLike,
    reference: PlotsArgument | None = None,
    output: PathLike | None = None,
    *,
    merge: Mapping[str, Sequence[str]] | Sequence[str] | None = None,
    unit: Literal["plot", "cell"] = "plot",
) -> Assessment:
    """The accuracy of a class map, or without `reference` that of a ready matrix in a table."""
    named = merge.items() if isinstance(merge, Mapping) else None
    merges = list(merge or ()) if named is None else [f"{name}={','.join(parts)}" for name, parts in named]
    if reference is None:
        record = assessment.assess_matrix(locate(source), merges)
    else:
        record = assessment.assess_map(map_in(source), plot_file(reference), merges, by_cell=unit == "cell")
    if folder := locate_optional(output):
        write_assessment(folder, record)
    return Assessment(record, assessment_lines(record), [folder / "assessment.png"] if folder else [])


def change(
    before: PathLike, after: PathLike, output: PathLike = "change", *, wetland: Sequence[str] | None = None
) -> Change:
    """Map what each class became between two class maps."""
    record = compare_maps(map_in(before), map_in(after), locate(output), wetland)
    return Change(record, change_lines(record))
