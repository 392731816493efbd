"""Derives the two healthy end members from the dead one, and recognises a healthy tree by its colour.

Spectra are levelled, so that lit crowns have 1 in the infrared, and in the order of BANDS.
"""

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.means import mean_around
from lakeshore.kernels.morphology import highest_around
from lakeshore.products.forest.photographs import GREEN, NIR, ndvi
from lakeshore.products.forest.settings import KEY
from lakeshore.products.forest.texture import SHADING_CELL, shading

_LIT, _SHADED = 0.7, 0.02  # the least infrared and the least shading of a lit crown
_SUNLIT = 0.93  # of the brightest neighbour
_FEWEST = 50  # cells of lit crowns
_KINDS = 0.4  # the share of the crowns, at each end of their range of hues, that is one kind of tree
_HEALTHIEST = (85, 98)  # percentiles of a kind's distance from the dead colour
_AS_GREEN = 20  # percentile of the green crowns, which a healthy tree reaches
_LEAST_CONTRAST = 0.9  # the dark end member is at most so bright, where all trees have one colour


def lit_crown_spectra(bands: Array, usable: Array, cell: float) -> Array:
    """Sample the sunlit side of the crowns, as (BANDS, cells). Each is the mean of a few cells.

    End members must be equally lit, or NSC1 would run from shade to sun and not from one species to another.
    """
    step = max(round(SHADING_CELL / cell), 1)
    means = np.stack([mean_around(band, 1)[::step, ::step] for band in bands])
    if min(means.shape[1:]) < 2:
        return np.empty((len(bands), 0), np.float32)
    sunlit = (means[NIR] > _LIT) & (means.sum(axis=0) >= _SUNLIT * highest_around(means.sum(axis=0), 1))
    return means[:, usable[::step, ::step] & sunlit & (shading(means) > _SHADED)]


def looks_healthy(spectrum: Array, crowns: Array) -> bool:
    """Whether a spectrum is as green as most green `crowns`, by each of three signs.

    The other crowns may be dead, or no crowns at all but a rough field.
    """
    signs = _greenness(crowns)
    signs = signs[:, (signs[0] > GREEN) & (signs[1] > 0)]
    return signs.shape[1] >= _FEWEST and all(_greenness(spectrum) >= np.percentile(signs, _AS_GREEN, axis=1))


def _greenness(bands: Array) -> Array:
    """The NDVI, and the green's excess over the red and over both other colours."""
    red, green, blue, _ = bands
    visible = np.maximum(red + green + blue, 1e-3)
    return np.array([ndvi(bands), (green - red) / visible, (2 * green - red - blue) / visible])


def find_members(crowns: Array, dead: Array) -> dict[str, Array]:
    """Return the three end members.

    The healthier a crown, the farther its colour lies from the dead one, in a direction that depends on its
    species. The healthy end members are the farthest `crowns` at the two ends of that range of directions.
    """
    crowns = crowns[:, ndvi(crowns) > ndvi(dead)].astype(float)
    if crowns.shape[1] < _FEWEST:
        raise LakeshoreError(
            f"{KEY}.dead_trees: the images show almost no lit crown that is greener than the marked ones, "
            "so these cannot be told from healthy trees. Check the marks, and the order of the bands."
        )
    away = crowns / crowns.sum(axis=0) - (dead / dead.sum())[:, None]  # whatever the light
    distance = np.linalg.norm(away, axis=0)
    directions = away / distance
    sideways = np.linalg.eigh(np.cov(directions, aweights=distance**2))[1][:, -1] @ directions
    members = []
    for side in (sideways, -sideways):
        kind = side >= np.quantile(side, 1 - _KINDS)
        nearest, farthest = np.percentile(distance[kind], _HEALTHIEST)
        members.append(crowns[:, kind & (distance >= nearest) & (distance <= farthest)].mean(axis=1))
    dark, bright = sorted(members, key=np.sum)
    return {
        "bright": bright,
        "dark": dark * min(_LEAST_CONTRAST * bright.sum() / dark.sum(), 1),
        "dead": dead,
    }
