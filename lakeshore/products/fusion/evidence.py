"""What the dates' models and the prior map say of each cluster."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lakeshore.catalog.frame import Frame
from lakeshore.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import Rasters
from lakeshore.products.fusion.features import SPECTRAL
from lakeshore.products.fusion.naming import Evidence

_STEPS = 1000  # of a share; sums of whole numbers are the same in any order
_FEWEST_CELLS = 10  # of a cluster on the prior map, for that to be evidence


def tally_prior(fused: Layer, prior: Sequence[Layer], rasters: Rasters, _: Frame) -> Array:
    """One row: for each of the prior's layers and each code, the cells that it knows and their sum."""
    codes, size, sums = rasters[fused.name], len(fused.classes) + 1, []
    for layer in prior:
        known = ~np.isnan(rasters[layer.name])
        own, steps = codes[known], np.rint(rasters[layer.name][known] * _STEPS)
        sums.append([np.bincount(own, minlength=size), np.bincount(own, steps, size)])
    return np.array([sums])


def prior_shares(rows: Array) -> list[list[float | None]]:
    """Of wetland and of trees, for each cluster."""
    return [
        [
            round(total / count / _STEPS, 3) if count >= _FEWEST_CELLS else None
            for count, total in own.T[1:].tolist()
        ]
        for own in rows.sum(axis=0)
    ]


def gather_evidence(
    models: Sequence[dict[str, Any]], shares: Sequence[Sequence[float | None]] | None
) -> dict[int, Evidence]:
    """By code, for the clusters that have cells. `models` are those of the fused dates."""
    means, seen = (np.array([model[key] for model in models]) for key in ("means", "cells"))
    seen = seen > 0
    bands = dict(zip(SPECTRAL, np.moveaxis(means, 2, 0), strict=True))  # each (dates, clusters)

    def relative(values: Array) -> Array:
        brightest = np.where(seen, values, 0).max(axis=1, keepdims=True)
        return values / np.where(brightest > 0, brightest, 1)

    nir, visible = relative(bands["nir"]), relative(bands["red"] + bands["green"])
    return {
        k + 1: Evidence(
            bands["ndvi"][seen[:, k], k].round(3).tolist(),
            round(float(nir[seen[:, k], k].mean()), 3),
            round(float(visible[seen[:, k], k].mean()), 3),
            shares[0][k] if shares else None,
            shares[1][k] if shares else None,
        )
        for k in np.flatnonzero(seen.any(axis=0)).tolist()
    }
