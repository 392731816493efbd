"""Gathers what `naming` needs to know of each cluster: its spectrum, and its shares in the prior map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lakeshore.engine.stages.definitions import Rasters
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer
from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.naming import BARE, DARK, Evidence
from lakeshore.products.fusion.steps import SPECTRAL

_STEPS = 1000  # of a share; sums of whole numbers are the same in any order
_FEWEST_CELLS = 10  # that a cluster needs on the prior map for its shares to count


def tally_prior(fused: Layer, prior: Sequence[Layer], rasters: Rasters, _: RasterGrid) -> Array:
    """Sum the prior map by cluster, over one image tile.

    The result is one row. For each of the prior's layers and each cluster code, it has the number of cells
    with a value, and the sum of those values.
    """
    codes, size, sums = rasters[fused.name], len(fused.classes) + 1, []
    for layer in prior:
        mapped = ~np.isnan(rasters[layer.name])
        clusters, steps = codes[mapped], np.rint(rasters[layer.name][mapped] * _STEPS)
        sums.append([np.bincount(clusters, minlength=size), np.bincount(clusters, steps, size)])
    return np.array([sums])


def prior_shares(rows: Array) -> list[list[float | None]]:
    """Each cluster's share of each of the prior map's layers, from the rows of `tally_prior`."""
    return [
        [
            round(total / count / _STEPS, 3) if count >= _FEWEST_CELLS else None
            for count, total in sums.T[1:].tolist()
        ]
        for sums in rows.sum(axis=0)
    ]


def gather_evidence(
    models: Sequence[dict[str, Any]], shares: Sequence[Sequence[float | None]] | None
) -> dict[int, Evidence]:
    """The evidence for each cluster that has cells, by its code. `models` are those of the fused dates."""
    seen = np.array([model["cells"] for model in models]) > 0
    nir, visible, ndvi = np.stack([_spectra(model) for model in models], axis=1)  # each (dates, clusters)
    return {
        k + 1: Evidence(
            ndvi[seen[:, k], k].round(3).tolist(),
            round(float(nir[seen[:, k], k].mean()), 3),
            round(float(visible[seen[:, k], k].mean()), 3),
            shares[0][k] if shares else None,
            shares[1][k] if shares else None,
            bool((seen & (nir < DARK) & (ndvi < 0))[:, k].any()),
            *(share[k] for share in (shares or ())[2:]),
        )
        for k in np.flatnonzero(seen.any(axis=0)).tolist()
    }


def without_dry_waters(model: dict[str, Any], waters: Sequence[int]) -> dict[str, Any]:
    """Remove from a date's model those of the water clusters `waters` that are land on that date.

    A large flood or a new reed bed gets a cluster of its own. Kept on both dates, it would show no change.
    """
    nir, _, ndvi = _spectra(model)
    dry = [code - 1 for code in waters if nir[code - 1] >= DARK and ndvi[code - 1] >= BARE]
    cells = [0 if k in dry else count for k, count in enumerate(model["cells"])]
    return model | {"cells": cells} if any(cells) else model


def _spectra(model: dict[str, Any]) -> Array:
    """Each cluster's near infrared and visible light, as shares of the brightest cluster's, and its NDVI."""
    bands = dict(zip(SPECTRAL, np.transpose(model["means"]), strict=True))
    light = np.array([bands["nir"], bands["red"] + bands["green"]])
    brightest = light[:, np.array(model["cells"]) > 0].max(axis=1, keepdims=True)
    return np.vstack([light / np.where(brightest > 0, brightest, 1), bands["ndvi"]])
