"""Assesses the accuracy of a class map against reference plots, or from a ready confusion matrix."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.accuracy.areas import estimate_areas
from lakeshore.accuracy.confusion import Confusion, Groups
from lakeshore.accuracy.matrix_file import read_matrix
from lakeshore.errors import LakeshoreError, name_some, remarks_on
from lakeshore.io.rasters.class_maps import ClassMap, open_map
from lakeshore.io.tables import parse_number
from lakeshore.io.vectors.plots import Plot, PlotFile, class_codes, read_plots
from lakeshore.kernels.compiling import Array

ASSESSMENT_VERSION = 1


def assess_matrix(path: Path, merges: Sequence[str]) -> dict[str, Any]:
    """Return the record of an assessment from a matrix file. `merges` group classes, as NAME=A,B."""
    matrix = read_matrix(path)
    counted = matrix.confusion.counts.dtype.kind == "i"
    record = _figures(matrix.confusion, matrix.hectares, merges, counted, matrix.warnings)
    return record | {"simulated": False, "unit": "sample", "failures": [], "left_out": {}}


def assess_map(path: Path, file: PlotFile, merges: Sequence[str], by_cell: bool) -> dict[str, Any]:
    """Compare a class map with reference plots, and return the record of the assessment.

    A polygon counts once, with the class of most of its cells. With `by_cell` it counts once for each cell.
    """
    with open_map(path) as source:
        plots, remarks = read_plots(file, source.crs, source.metre)
        hectares = source.hectares()
        legend = _legend(source, hectares, plots)
        codes = class_codes(
            plots, legend, file, cure="" if source.names else " (the map has codes, not names)"
        )
        outline = shapely.box(*source.image.bounds)
        pairs, partial, verdicts = Counter[tuple[int, int]](), [], []
        for plot in plots:
            under = source.under(plot.shape)
            found = {code: count for code, count in under.items() if code is not None}
            if not found:
                remarks.off_the_map(plot, outline)
                continue
            if None in under or not outline.covers(plot.shape):
                partial.append(plot.label)
            most = max(sorted(found), key=found.__getitem__)
            pairs.update(
                {(code, codes[plot.name]): n for code, n in (found if by_cell else {most: 1}).items()}
            )
            agreeing = found.get(codes[plot.name], 0) / sum(found.values())
            verdicts.append(
                {
                    "plot": plot.label,
                    "reference": legend[codes[plot.name]],
                    "mapped": legend[most],
                    "agreeing": round(agreeing, 4),
                }
            )
    if not pairs:
        raise remarks.nothing_left(file)
    if partial:
        remarks.warnings.append(
            f"Partly outside the map or on nodata, so judged by the rest: {name_some(partial, 10)}."
        )
    if by_cell:
        remarks.warnings.append("The cells of a plot are not independent samples, so no intervals are given.")
    order = sorted(hectares.keys() | {code for pair in pairs for code in pair})
    counts = np.array([[pairs[mapped, reference] for reference in order] for mapped in order])
    confusion = Confusion([legend[code] for code in order], counts)
    record = _figures(
        confusion,
        np.array([hectares.get(code, 0) for code in order]),
        merges,
        not by_cell,
        remarks.warnings,
        legend.values(),
    )
    return record | {
        "simulated": source.simulated,
        "unit": "cell" if by_cell else "plot" if any(plot.shape.area for plot in plots) else "point",
        "failures": remarks.failures(),
        "left_out": remarks.left_out,
        "plots": verdicts,
    }


def _legend(source: ClassMap, hectares: dict[int, float], plots: Sequence[Plot]) -> dict[int, str]:
    """Name each class by its code. If the map has no names, any code that a plot has is a class too."""
    numbers = (parse_number(plot.name) for plot in plots) if not source.names else ()
    codes = {*hectares, *source.names, *(int(n) for n in numbers if n is not None and n.is_integer())}
    uses = Counter(source.names.values())
    names = {code: name if uses[name] == 1 else f"{name} ({code})" for code, name in source.names.items()}
    return {code: names.get(code, str(code)) for code in sorted(codes)}


def _figures(
    confusion: Confusion,
    hectares: Array | None,
    merges: Sequence[str],
    independent: bool,
    warnings: list[str],
    legend_names: Iterable[str] = (),
) -> dict[str, Any]:
    def figures(groups: Groups) -> dict[str, Any]:
        areas = None if hectares is None else estimate_areas(confusion, hectares, groups, independent)
        return confusion.merged(groups).figures() | {"areas": areas}

    if hectares is not None and not (hectares[confusion.counts.sum(axis=1) > 0] > 0).all():
        raise LakeshoreError("A class has mapped samples but no hectares. Fill in the column, or remove it.")
    merged = figures(Groups.parse(merges, confusion.classes, legend_names)) if merges else None
    record = {"format_version": ASSESSMENT_VERSION} | figures(Groups.single(confusion.classes))
    return record | {"merged": merged, "warnings": [*warnings, *_on_sizes(confusion, hectares, independent)]}


def _on_sizes(confusion: Confusion, hectares: Array | None, counted: bool) -> list[str]:
    """Warn of the classes that have too few samples."""
    mapped, reference = confusion.counts.sum(axis=1), confusion.counts.sum(axis=0)
    present = np.zeros(len(mapped), bool) if hectares is None else hectares > 0
    lone, unseen = (mapped == 1) & present & counted, (mapped == 0) & present
    tests = {
        "Only one reference sample, so the producer's accuracy is all or nothing": (reference == 1) & counted,
        "Only one sample where the map has it, so the intervals allow for the widest spread there": lone,
        "No sample where the map has it, so that part of the map is left out of the area estimates": unseen,
    }
    return remarks_on({text: list(compress(confusion.classes, holds)) for text, holds in tests.items()}, 10)
