"""Assesses the accuracy of a class map against reference plots, or from a ready confusion matrix."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from lakeshore.accuracy import designs
from lakeshore.accuracy.confusion import Confusion
from lakeshore.accuracy.designs import DesignChoice, Strata
from lakeshore.accuracy.estimators import StratifiedSample
from lakeshore.accuracy.figures import Evidence
from lakeshore.accuracy.matrix_file import read_matrix
from lakeshore.errors import LakeshoreError, name_some, remarks_on
from lakeshore.io import crs
from lakeshore.io.rasters.class_maps import ClassMap, open_map
from lakeshore.io.summary import summary_beside, tuning_plots, undetermined_classes
from lakeshore.io.tables import parse_number
from lakeshore.io.vectors.plots import Plot, PlotFile, Remarks, class_codes, read_plots
from lakeshore.kernels.compiling import Array

_UNSAMPLED = 0.005  # share of the map outside the sampled strata, from which the user is told
_UNDETERMINED = (
    "The run could not determine these classes, so each of their plots counts as an error, unless --merge "
    "joins them to the class that the map has there"
)
_AREAS_ESTIMATED = (
    "The map has changed since the sample was drawn, and the file lacks the areas of its strata. They were "
    "estimated from the sample, so the intervals are too narrow. Pass the map that was sampled as --strata."
)


@dataclass(frozen=True)
class Options:
    """How to assess a map."""

    merges: Sequence[str] = ()  # groups of classes, as NAME=A,B
    by_cell: bool = False  # a polygon counts once for each cell, and not once with its commonest class
    design: DesignChoice = "auto"
    strata: Path | None = None  # the map that was sampled


class _MappedPlot(NamedTuple):
    """A reference plot, with the cells of the map under it."""

    plot: Plot
    stratum: str | None
    reference: int
    cells: dict[int, int]  # under it, by their code

    @property
    def mapped(self) -> int:
        return max(sorted(self.cells), key=self.cells.__getitem__)


def assess_matrix(path: Path, options: Options, frame: Any = None) -> dict[str, Any]:
    """Return the record of an assessment from a matrix file, or from a DataFrame that `path` names."""
    matrix = read_matrix(path, frame)
    of_plots = matrix.confusion.counts.dtype.kind == "i"
    in_shares = options.design == "auto" and not of_plots and matrix.hectares is not None
    evidence = Evidence.of(
        matrix.confusion, matrix.hectares, "stratified" if in_shares else options.design, of_plots
    )
    record = replace(evidence, warnings=[*matrix.warnings, *evidence.warnings]).record(options.merges)
    return record | {"simulated": False, "unit": "sample", "failures": [], "left_out": {}}


def assess_map(
    path: Path, file: PlotFile, options: Options, summary: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Compare a class map with reference plots, and return the record of the assessment.

    `summary` is that of the run that made the map, if it is not yet in the run.json beside it.
    """
    with open_map(path) as source:
        plots, remarks = read_plots(file, source.crs, source.metre)
        hectares = source.hectares()
        legend = _legend(source, hectares, plots)
        cure = "" if source.names else " (the map has codes, not names)"
        codes = class_codes(plots, legend, file, cure=cure)
        strata = _strata(plots, legend, file, options, source.crs)
        mapped_plots = _look_up(source, plots, codes, strata, remarks)
        simulated = source.simulated
    if not mapped_plots:
        raise remarks.nothing_left(file)
    if options.by_cell:
        remarks.warnings.append("The cells of a plot are not independent samples, so no intervals are given.")
    remarks.warnings += _warnings_from_run(summary or summary_beside(path), path, mapped_plots, legend)
    evidence = _evidence(mapped_plots, legend, hectares, strata, options)
    evidence = replace(evidence, warnings=[*remarks.warnings, *evidence.warnings])
    return evidence.record(options.merges, legend.values()) | {
        "simulated": simulated,
        "unit": "cell" if options.by_cell else "plot" if any(plot.shape.area for plot in plots) else "point",
        "failures": remarks.failures(),
        "left_out": remarks.left_out,
        "plots": _plot_rows(mapped_plots, legend, strata, source.crs),
    }


def _legend(source: ClassMap, hectares: dict[int, float], plots: Sequence[Plot]) -> dict[int, str]:
    """Name each class by its code. If the map has no names, any code that a plot has is a class too."""
    numbers = (parse_number(plot.name) for plot in plots) if not source.names else ()
    codes = {*hectares, *source.names, *(int(n) for n in numbers if n is not None and n.is_integer())}
    uses = Counter(source.names.values())
    names = {code: name if uses[name] == 1 else f"{name} ({code})" for code, name in source.names.items()}
    return {code: names.get(code, str(code)) for code in sorted(codes)}


def _strata(
    plots: Sequence[Plot], legend: dict[int, str], file: PlotFile, options: Options, wkt: str
) -> Strata | None:
    if options.strata and options.design == "simple":
        raise LakeshoreError("A simple random sample has no strata. Leave out --strata or --design.")
    if options.strata:
        return designs.strata_from_map(options.strata, plots, wkt)
    return None if options.design == "simple" else designs.stated_strata(plots, legend, file.vectors.path)


def _look_up(
    source: ClassMap, plots: Sequence[Plot], codes: dict[str, int], strata: Strata | None, remarks: Remarks
) -> list[_MappedPlot]:
    """Look up each plot on the map. `remarks` takes those that cannot be used."""
    outline, mapped_plots, partial = shapely.box(*source.image.bounds), [], []
    for plot, stratum in zip(plots, strata.names if strata else [None] * len(plots), strict=True):
        under = source.under(plot.shape)
        if not (cells := {code: count for code, count in under.items() if code is not None}):
            remarks.off_the_map(plot, outline)
        elif strata and not stratum:
            remarks.left_out["without a stratum, so not a part of the sample"].append(plot.label)
        else:
            partial += [plot.label] if None in under or not outline.covers(plot.shape) else []
            mapped_plots.append(_MappedPlot(plot, stratum, codes[plot.name], cells))
    remarks.warnings += remarks_on(
        {"Partly outside the map or on nodata, so judged by the rest": partial}, 10
    )
    return mapped_plots


def _evidence(
    mapped_plots: Sequence[_MappedPlot],
    legend: dict[int, str],
    hectares: dict[int, float],
    strata: Strata | None,
    options: Options,
) -> Evidence:
    """Count the plots by stratum, mapped class and true class, and settle on their design."""
    names = sorted({item.stratum or "" for item in mapped_plots})
    rows = Counter[tuple[int, int, int]]()
    for item in mapped_plots:
        for code, cells in (item.cells if options.by_cell else {item.mapped: 1}).items():
            rows[names.index(item.stratum or ""), code, item.reference] += cells
    order = sorted(hectares.keys() | {code for row in rows for code in row[1:]})
    (stratum, *classes), count = np.array(list(rows)).T, np.array(list(rows.values()))
    mapped, reference = np.searchsorted(order, classes)
    confusion = Confusion([legend[code] for code in order], _table(mapped, reference, count, len(order)))
    areas = np.array([hectares.get(code, 0) for code in order])
    if strata is None:
        return Evidence.of(confusion, areas, options.design, not options.by_cell)
    is_unchanged = all(item.stratum == legend[item.mapped] for item in mapped_plots)
    if strata.hectares is None and is_unchanged:
        return Evidence.of(confusion, areas, "stratified", not options.by_cell)
    if strata.hectares and len(strata.hectares) == 1 and not is_unchanged:  # a grid
        choice: DesignChoice = "simple" if options.design == "auto" else options.design
        return Evidence.of(confusion, areas, choice, not options.by_cell)

    if strata.hectares is None:
        guess = {
            names.index(name): area
            for name, area in zip(confusion.classes, areas, strict=True)
            if name in names
        }
        crossed = _table(stratum, mapped, count, len(order))[: len(names)]
        sizes, warnings = designs.estimated_areas(crossed, areas, guess), [_AREAS_ESTIMATED]
    else:
        # A plot off the map takes its part of the stratum with it, as where a mask has since been added.
        drawn, kept = Counter(strata.names), Counter(item.stratum for item in mapped_plots)
        sizes = np.array([strata.hectares[name] * kept[name] / drawn[name] for name in names])
        lone = [name for name in names if kept[name] == 1]
        warnings = remarks_on(
            {"Only one plot, so the intervals allow for the widest spread, in the stratum": lone}, 10
        )
    if (rest := areas.sum() - sizes.sum()) > _UNSAMPLED * areas.sum():
        warnings.append(
            f"The strata with a plot cover {sizes.sum():,.2f} ha, so {rest:,.2f} ha of the map are left "
            "out of the estimates."
        )
    sample = StratifiedSample(stratum, mapped, reference, count, sizes)
    return Evidence(confusion, areas, sample, "strata", not options.by_cell, warnings)


def _table(rows: Array, columns: Array, count: Array, size: int) -> Array:
    table = np.zeros((max(size, rows.max() + 1), size), np.int64)
    np.add.at(table, (rows, columns), count)
    return table


def _warnings_from_run(
    summary: dict[str, Any], path: Path, mapped_plots: Sequence[_MappedPlot], legend: dict[int, str]
) -> list[str]:
    """Warn of plots that the map's rules were tuned on, and of classes that the run could not determine."""
    warnings, shapes = [], [item.plot.shape for item in mapped_plots]
    boxes = shapely.box(*np.array(tuning_plots(summary, path)).reshape(-1, 4).T)
    if len(used := np.unique(shapely.STRtree(boxes).query(shapes, "intersects")[0])):
        warnings.append(
            f"The map's rules were tuned on {len(used):,} of these plots "
            f"({name_some(mapped_plots[i].plot.label for i in used)}), so it looks better here than it is. "
            "Judge it on other plots, as from `lakeshore sample --avoid`."
        )
    seen = {legend[item.reference] for item in mapped_plots}
    return warnings + remarks_on(
        {_UNDETERMINED: [name for name in undetermined_classes(summary, path) if name in seen]}, 10
    )


def _plot_rows(
    mapped_plots: Sequence[_MappedPlot], legend: dict[int, str], strata: Strata | None, wkt: str
) -> list[dict[str, Any]]:
    """A row for each judged plot, with a point inside it."""
    x, y = shapely.get_coordinates(shapely.point_on_surface([item.plot.shape for item in mapped_plots])).T
    degrees = np.round(crs.transformer(wkt, crs.DEGREES).transform(x, y), 7).T.tolist()
    places, system = np.round([x, y], 3 if crs.parse(wkt).is_projected else 8).T.tolist(), crs.short_text(wkt)
    rows = []
    for item, place, angles in zip(mapped_plots, places, degrees, strict=True):
        row = {
            "plot": item.plot.label,
            "reference": legend[item.reference],
            "mapped": legend[item.mapped],
            "agreeing": round(item.cells.get(item.reference, 0) / sum(item.cells.values()), 4),
        }
        row |= dict(zip(("x", "y", "crs", "longitude", "latitude"), (*place, system, *angles), strict=True))
        if strata and item.stratum:
            row[designs.STRATUM] = item.stratum
            row |= {designs.STRATUM_AREA: strata.hectares[item.stratum]} if strata.hectares else {}
        rows.append(row)
    return rows
