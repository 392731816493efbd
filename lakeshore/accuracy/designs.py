"""Works out how a sample was drawn, and so the stratum of each plot and the area of each stratum."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.io.rasters.class_maps import open_map
from lakeshore.io.tables import find_column, is_missing, number_in
from lakeshore.io.vectors.classes import Legend, class_key, find_class
from lakeshore.io.vectors.features import project
from lakeshore.io.vectors.files import VectorFile
from lakeshore.io.vectors.plots import Plot
from lakeshore.kernels.compiling import Array

DesignChoice = Literal["auto", "simple", "stratified"]
STRATUM, STRATUM_AREA = "stratum", "stratum_ha"  # the columns that `sample` writes
_STRATA = (STRATUM, "strata", "mapped")
_CHANCE = 0.01  # under which the plots' spread over the classes is not that of a simple random sample
_FAVOURED = 1.5  # times its share of the plots, from which a class seems to have been sampled on purpose
_ROUNDS = 200

ASSUMPTIONS = {
    "simple": "a simple random sample or a grid, so every plot counts the same",
    "stratified": "a random sample in each mapped class, so each class is weighted by its area",
    "strata": "a random sample in each stratum of the map that was sampled, weighted by that stratum's area",
}


class Strata(NamedTuple):
    """The strata that a file of plots states, or that a map gives them."""

    names: list[str | None]  # of each plot; None for one without
    hectares: dict[str, float] | None  # by name; None if they are not stated


def stated_strata(plots: Sequence[Plot], legend: Legend, path: Path) -> Strata | None:
    """Read the strata from the plots' columns. Without areas they count only if they are map classes."""
    header = plots[0].columns
    if (column := find_column(header, _STRATA)) is None:
        return None
    texts = [None if is_missing(text := plot.columns[column]) else text for plot in plots]
    area = find_column(header, (STRATUM_AREA, "stratum hectares", "stratum area ha"))
    if area is None:
        codes = {text: find_class(text, legend) for text in texts if text}
        if not codes or None in codes.values():
            return None
        return Strata([text and legend[codes[text] or 0] for text in texts], None)
    spellings = {class_key(text): text for text in texts[::-1] if text}
    names, hectares = [text and spellings[class_key(text)] for text in texts], dict[str, float]()
    for plot, name in zip(plots, names, strict=True):
        if name and not is_missing(plot.columns[area]):
            value = number_in(plot.columns[area], f"{path}, {area} of {plot.label}")
            if not value > 0 or abs(hectares.setdefault(name, value) - value) > 0.01 * value:
                raise LakeshoreError(
                    f"{path}: {plot.label} gives the stratum '{name}' {value:g} ha. A stratum needs one "
                    "area above 0 in all its rows. Correct it, or assess the samples of two maps apart."
                )
    if lacking := sorted(set(spellings.values()) - hectares.keys()):
        raise LakeshoreError(
            f"{path} has no {area} for {name_some(lacking)}. Fill in the stratum's hectares."
        )
    return Strata(names, hectares) if hectares else None


def strata_from_map(path: Path, plots: Sequence[Plot], wkt: str) -> Strata:
    """Give each plot, which is in the CRS `wkt`, the commonest class that the map at `path` has under it."""
    with open_map(path) as source:
        shapes = project(np.array([plot.shape for plot in plots], object), wkt, source.crs, VectorFile(path))
        hectares = source.hectares()
        label = {code: source.names.get(code, str(code)) for code in hectares}
        found = (
            [code for code, _ in source.under(shape).most_common() if code is not None] for shape in shapes
        )
        names = [label[codes[0]] if codes else None for codes in found]
    areas = {name: sum(hectares[code] for code in label if label[code] == name) for name in label.values()}
    return Strata(names, areas)


def spread_of(plots: Array, hectares: Array) -> Literal["even", "uneven", "stratified"]:
    """Compare the plots in each mapped class with the classes' areas, by the G-test.

    A stratified sample shows in a class that has far more plots than its area would give it.
    """
    plots, expected = plots[hectares > 0], hectares[hectares > 0] * plots.sum() / hectares.sum()
    if len(plots) < 2 or chdtrc(len(plots) - 1, max(2 * xlogy(plots, plots / expected).sum(), 0)) > _CHANCE:
        return "even"
    return "stratified" if (plots >= _FAVOURED * expected).any() else "uneven"


def estimated_areas(plots: Array, hectares: Array, first_guess: Mapping[int, float]) -> Array:
    """Estimate the areas of strata from the areas of today's classes, which are known.

    `plots` counts them by stratum (rows) and by today's class. The areas are those with which the sample
    gives today's `hectares` back, found by expectation maximisation. `first_guess` is by row.
    """
    shares = plots / plots.sum(axis=1, keepdims=True)
    areas = np.array([first_guess.get(row) or hectares.mean() for row in range(len(plots))])
    for _ in range(_ROUNDS):
        areas = areas * (shares @ (hectares / np.maximum(areas @ shares, 1e-12)))
    return areas
