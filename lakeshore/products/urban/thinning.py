"""The public function that measures how point density affects features and classes (section 5.5)."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.stats import spearmanr

from lakeshore.errors import LakeshoreError
from lakeshore.grid.points import Columns, concatenate, select
from lakeshore.io.storage import PathLike, locate
from lakeshore.io.vectors.files import VectorFile
from lakeshore.kernels.compiling import Array
from lakeshore.products.urban.classifiers import LEAST_SEGMENTS, accuracy, fit_model, split_sample
from lakeshore.products.urban.features import ATTRIBUTES, FEATURE_SETS, echo_features, sum_echoes
from lakeshore.products.urban.labels import BUILDING_CLASSES, VEGETATION_CLASSES, LabelSources
from lakeshore.products.urban.stored_segments import Segments


def density_experiment(
    output: PathLike,
    densities: Sequence[int] = (1, 2, 5, 10, 15, 20),
    *,
    trees: PathLike | None = None,
    buildings: PathLike | None = None,
    vegetation_classes: Sequence[int] = VEGETATION_CLASSES,
    building_classes: Sequence[int] = BUILDING_CLASSES,
    seed: int = 0,
) -> xr.Dataset:
    """Thin a survey that was mapped with the product `urban`, and see what its segments lose.

    At most so many echoes of each square metre are kept, at random. The segments stay as they are. The
    point files are read again, and the echoes of all segments are held in memory.

    Parameters
    ----------
    output
        A `Results`, or the output folder of a run.
    densities
        Whole numbers of points/m².
    trees
        Points of trees, or polygons of crowns. Without them the survey's `vegetation_classes` label the
        segments.
    buildings
        Polygons of buildings. Without them its `building_classes` do.
    vegetation_classes, building_classes
        LAS class codes.
    seed
        Of the random draws.

    Returns
    -------
    xarray.Dataset
        Its `density` axis ends with infinity, for all echoes. `correlation` is Spearman's, of each
        `feature` with its value from all echoes. `completeness` and `correctness` are those of a decision
        tree for each `feature_set`, trained anew on 70% of the labelled segments and tested on the rest.

    Examples
    --------
    >>> lakeshore.density_experiment("town", densities=[5]).density.values.tolist()
    [5.0, inf]
    """
    if not len(densities) or not all(math.isfinite(d) and d >= 1 and d == int(d) for d in densities):
        raise LakeshoreError(f"densities must be whole numbers of points/m², from 1 up. Got {densities!r}.")
    segments = Segments.open(locate(output))
    files = (VectorFile(locate(path)) if path else None for path in (trees, buildings))
    reference = LabelSources(next(files), next(files), vegetation_classes, building_classes)
    labelled = reference.label(segments, LEAST_SEGMENTS)
    for text in labelled.warnings:
        warnings.warn(text, stacklevel=2)
    training, testing = split_sample(labelled.vegetation, seed)

    echoes = concatenate(list(segments.echoes()))
    ranks, levels = ranks_in_squares(echoes["square"], seed), [*sorted(set(densities)), math.inf]
    thinned = [_features(select(echoes, ranks < level), len(segments)) for level in levels]
    sets = {name: names for name, names in FEATURE_SETS.items() if thinned[0].keys() >= set(names)}

    def assess(features: Columns, names: list[str]) -> list[float]:
        known = select(features, labelled.places)
        model = fit_model(select(known, training), names, labelled.vegetation[training], "tree", seed)
        rates = accuracy(model.decide(select(known, testing)), labelled.vegetation[testing])
        return [rates["completeness"], rates["correctness"]]

    rates = np.array([[assess(features, names) for names in sets.values()] for features in thinned], float)
    correlations = [
        [_correlation(features[name], thinned[-1][name]) for name in features] for features in thinned
    ]
    return xr.Dataset(
        {
            "correlation": (("density", "feature"), correlations),
            "completeness": (("density", "feature_set"), rates[..., 0]),
            "correctness": (("density", "feature_set"), rates[..., 1]),
        },
        {
            "density": ("density", levels, {"units": "points/m2"}),
            "feature": list(thinned[0]),
            "feature_set": list(sets),
        },
        {"simulated": int(segments.simulated)},
    )


def ranks_in_squares(squares: Array, seed: int) -> Array:
    """A random order, from 0, of the echoes of each square."""
    shuffled = np.random.default_rng(seed).permutation(len(squares))
    order = shuffled[np.argsort(squares[shuffled], kind="stable")]
    ranks = np.empty(len(squares), np.int32)
    ranks[order] = np.arange(len(squares)) - np.searchsorted(squares[order], squares[order])
    return ranks


def _features(echoes: Columns, count: int) -> Columns:
    attributes = {name: echoes[name] for name in ATTRIBUTES if name in echoes}
    return echo_features(sum_echoes(echoes["segment"], count, echoes["kind"], attributes), list(attributes))


def _correlation(one: Array, other: Array) -> float:
    both = ~(np.isnan(one) | np.isnan(other))
    varies = both.sum() > 2 and np.ptp(one[both]) > 0 and np.ptp(other[both]) > 0
    return float(spearmanr(one[both], other[both]).statistic) if varies else math.nan
