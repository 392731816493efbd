"""The public functions that check any class map: drawing a sample, and assessing it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from lakeshore.accuracy import assessment, sampling
from lakeshore.errors import require_within
from lakeshore.io.rasters.gdal import map_in
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.vectors.plots import PlotsArgument, plot_file, vector_file
from lakeshore.report.assessment import assessment_lines, write_assessment
from lakeshore.report.records import Assessment, Record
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
    """Draw points on a class map for a field check: at random in each class, or on a grid.

    Parameters
    ----------
    source
        A raster of class codes; or a run, for its wetland map or else its urban one.
    output
        The file to write: .gpkg, .shp, .geojson or .csv. Once its column "class" is filled in, `assess`
        reads it.
    per_class
        The number of points in each mapped class.
    spacing
        Metres between the points of a grid, which then takes the place of `per_class`.
    avoid
        Features to keep away from, such as the plots that the rules were tuned on. A path, or a `Plots`
        where the path does not say enough.
    distance
        Metres to keep from them.
    seed
        Of the random draw.

    Returns
    -------
    Record
        ``figures["points"]`` has the number of points in each mapped class.

    Examples
    --------
    >>> lakeshore.sample("shore", "checks.gpkg", per_class=5).figures["points"]["Tree"]
    5
    """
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
    """Measure the accuracy of a class map, and estimate the area of each class.

    Parameters
    ----------
    source
        A raster of class codes; or a run, for its wetland map or else its urban one. Without `reference`,
        a table with a ready confusion matrix: rows mapped, columns reference.
    reference
        Points or polygons with their true class. A path, or a `Plots` where the path does not say enough.
    output
        A folder for the figures as JSON and CSV, and for a plot.
    merge
        Classes to assess as one too, by the name of each group. Or a list of texts such as "NAME=A,B".
    unit
        Count a polygon once, with the class of most of its cells; or count each of its cells.

    Returns
    -------
    Assessment
        With `overall_accuracy`, `kappa`, and the tables `classes` and `matrix`.

    Examples
    --------
    >>> assessment = lakeshore.assess("shore", "shore/survey/checks.csv")
    >>> assessment.overall_accuracy > 0.8, list(assessment.matrix.index[:1])
    (True, ['Water, open land or building'])
    """
    named = merge.items() if isinstance(merge, Mapping) else None
    merges = list(merge or ()) if named is None else [f"{name}={','.join(parts)}" for name, parts in named]
    if reference is None:
        record = assessment.assess_matrix(locate(source), merges)
    else:
        record = assessment.assess_map(map_in(source), plot_file(reference), merges, by_cell=unit == "cell")
    if folder := locate_optional(output):
        write_assessment(folder, record)
    return Assessment(record, assessment_lines(record), [folder / "assessment.png"] if folder else [])
