"""Computes the features of segments: the 46 of the paper's table 1, in the eight sets of its table 2.

They come from integer sums, which add up the same whichever tiles a segment lies in.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lakeshore.grid.points import Columns
from lakeshore.kernels.binning import PARTS, mean_and_deviation, moment_sums
from lakeshore.kernels.compiling import Array
from lakeshore.products.urban.echoes import ABOVE, FIRST, INTERMEDIATE, KINDS, LAST, echo_ratio

ATTRIBUTES = ("height", "amplitude", "echo_width", "cross_section", "backscatter")
ECHO_CLASSES = {
    "all": list(range(KINDS)),
    "first": [ABOVE + FIRST],
    "multi": [ABOVE + FIRST, ABOVE + INTERMEDIATE],
    "last": [ABOVE + LAST],
}
CELL_FEATURES = ("area", "top_height", "roughness", "foliage")  # from a segment's cells; not in the paper


def statistics_of(*attributes: str) -> list[str]:
    """The names of the features of these attributes: a mean and a deviation for each class of echoes."""
    return [
        f"{name}_{kind}_{echoes}" for name in attributes for echoes in ECHO_CLASSES for kind in ("mean", "sd")
    ]


FEATURE_SETS = {
    "echo_ratio": ["echo_ratio"],
    "percent_above": ["percent_above"],
    "height": statistics_of("height"),
    "echo_width": statistics_of("echo_width"),
    "amplitude": statistics_of("amplitude"),
    "backscatter": statistics_of("backscatter"),
    "cross_section": statistics_of("cross_section"),
    "radiometry": statistics_of("amplitude", "backscatter", "cross_section"),
    "shape": ["echo_ratio", "percent_above", "roughness", "foliage"],  # not in the paper
}


def feature_names(attributes: Iterable[str]) -> list[str]:
    """The names of all features that a survey with these attributes gives."""
    return [
        *statistics_of(*attributes),
        *(f"echoes_{name}" for name in ECHO_CLASSES),
        "echo_ratio",
        "percent_above",
        *CELL_FEATURES,
    ]


def sum_echoes(segments: Array, count: int, kinds: Array, attributes: Mapping[str, Array]) -> Columns:
    """Count the echoes of the segments 1 to `count`, and sum their attributes, by class of echo.

    The arrays have a value for each echo. In `segments`, 0 stands for none.
    """
    inside = np.flatnonzero(segments)
    bins = segments[inside] * np.int32(KINDS) + kinds[inside]
    echoes = np.bincount(bins, minlength=(count + 1) * KINDS).reshape(-1, KINDS)[1:]
    sums = {f"echoes_{name}": echoes[:, codes].sum(axis=1) for name, codes in ECHO_CLASSES.items()}
    for attribute, values in attributes.items():
        moments = moment_sums(bins, values[inside], (count + 1) * KINDS).reshape(-1, KINDS, len(PARTS))[1:]
        for name, codes in ECHO_CLASSES.items():
            sums |= zip(
                (f"{attribute}_{name}_{part}" for part in PARTS),
                moments[:, codes].sum(axis=1).T,
                strict=True,
            )
    return sums


def echo_features(sums: Columns, attributes: Sequence[str]) -> Columns:
    """Turn the sums of `sum_echoes` into features, in the order of table 1. A statistic of no echo is NaN."""
    features = {}
    for name in ECHO_CLASSES:
        for attribute in attributes:
            pair = mean_and_deviation(*(sums[f"{attribute}_{name}_{part}"] for part in PARTS))
            features[f"{attribute}_mean_{name}"], features[f"{attribute}_sd_{name}"] = pair
        features[f"echoes_{name}"] = sums[f"echoes_{name}"]
    multiple, last = sums["echoes_multi"], sums["echoes_last"]
    share = (multiple + last) / np.where(sums["echoes_all"], sums["echoes_all"], np.nan)
    return features | {"echo_ratio": echo_ratio(multiple, last), "percent_above": 100 * share}
