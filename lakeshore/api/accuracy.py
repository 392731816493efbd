"""The public functions that check any class map: drawing a sample, and assessing it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from lakeshore.accuracy import assessment, sampling
from lakeshore.accuracy.designs import DesignChoice
from lakeshore.errors import LakeshoreError, require_within, suggest
from lakeshore.io.rasters.gdal import map_in
from lakeshore.io.storage import PathLike, locate, locate_optional
from lakeshore.io.tables import is_frame
from lakeshore.io.vectors.plots import PlotsArgument, plot_file, vector_file
from lakeshore.report.assessment import assessment_lines, write_assessment
from lakeshore.report.records import Assessment, Record
from lakeshore.report.tables import table_lines

if TYPE_CHECKING:
    from pandas import DataFrame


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
        The file to write: .gpkg, .shp, .geojson, .gpx, .csv or .xlsx. Once its column "class" is filled in,
        or the comments of a GPX file, `assess` reads it.
    per_class
        The number of points in each mapped class.
    spacing
        Metres between the points of a grid, which then takes the place of `per_class`.
    avoid
        Features to keep away from, such as the plots that the rules were tuned on. A path, a DataFrame
        or a `Plots`.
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
    counts, warnings, absent = sampling.draw_sample(map_in(source), locate(output), design)
    lines = table_lines([("Mapped class", "Points"), *counts.items()])
    lines += [f"Not on this map, but valid in the field: {'; '.join(absent)}."] if absent else []
    return Record({"points": counts, "warnings": warnings}, lines)


def assess(
    source: "PathLike | DataFrame",
    reference: PlotsArgument | None = None,
    output: PathLike | None = None,
    *,
    merge: Mapping[str, Sequence[str]] | Sequence[str] | None = None,
    unit: Literal["plot", "cell"] = "plot",
    design: Literal["auto", "simple", "stratified"] = "auto",
    strata: PathLike | None = None,
) -> Assessment:
    """Measure the accuracy of a class map, and estimate the area of each class.

    Parameters
    ----------
    source
        A raster of class codes; or a run, for its wetland map or else its urban one. Without `reference`,
        a file or a DataFrame with a ready confusion matrix: rows mapped, columns reference.
    reference
        Points or polygons with their true class. A path, a DataFrame or a `Plots`.
    output
        A folder for the figures as JSON and CSV, and for a plot.
    merge
        Classes to assess as one too, by the name of each group. Or a list of texts such as "NAME=A,B".
    unit
        Count a polygon once, with the class of most of its cells; or count each of its cells.
    design
        How the plots were drawn. With "simple" every plot counts the same, and with "stratified" each is
        weighted by the area of its stratum. By default the columns of `sample` tell, or else the spread of
        the plots over the mapped classes.
    strata
        The map or run that the sample was drawn from, if the plots lack the column "stratum_ha".

    Returns
    -------
    Assessment
        With `overall_accuracy`, `kappa`, `design`, and the tables `classes`, `areas`, `matrix` and `plots`.

    Examples
    --------
    >>> assessment = lakeshore.assess("shore", "shore/survey/checks.csv")
    >>> assessment.overall_accuracy > 0.8, list(assessment.matrix.index[:1])
    (True, ['Water, open land or building'])
    """
    named = merge.items() if isinstance(merge, Mapping) else None
    merges = list(merge or ()) if named is None else [f"{name}={','.join(parts)}" for name, parts in named]
    for name, value, choices in (
        ("unit", unit, ("plot", "cell")),
        ("design", design, get_args(DesignChoice)),
    ):
        if value not in choices:
            raise LakeshoreError(f"{name} is '{value}'. {suggest(value, choices)}")
    options = assessment.Options(merges, unit == "cell", design, None if strata is None else map_in(strata))
    if is_frame(source) and reference is not None:
        raise LakeshoreError("Give the map first, and then the DataFrame with its reference plots.")
    if is_frame(source):
        record = assessment.assess_matrix(Path("The DataFrame"), options, source)
    elif reference is None:
        record = assessment.assess_matrix(locate(source), options)
    else:
        record = assessment.assess_map(map_in(source), plot_file(reference), options)
    if folder := locate_optional(output):
        write_assessment(folder, record)
    return Assessment(record, assessment_lines(record), [folder / "assessment.png"] if folder else [])
