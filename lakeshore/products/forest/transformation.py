"""Derives the transformation from four bands to NSC1 and NSC2, and the line from NSC2 to defoliation.

The paper's two new synthetic channels (NSC) are orthogonal axes, set by the spectra of three end members: a
bright and a dark healthy tree, and a dead one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array

_DISTINCT = 0.01  # of the brightest end member's length


class DefoliationModel(NamedTuple):
    """The two axes, and the line that gives defoliation in per cent from NSC2.

    An axis has a weight for each band, in the order of `config.inputs.scenes.BANDS`: red, green, blue and
    near infrared.
    """

    nsc1: tuple[float, ...] | None
    nsc2: tuple[float, ...]
    intercept: float
    slope: float


# Equations 1 to 4, for 8-bit numbers. As printed, 3 and 4 subtract an NSC2 that is negative already.
PRESETS = {
    "photographs-4-24": DefoliationModel(
        (0.615, 0.585, 0.525, 0.045), (0.209, -0.136, -0.011, -0.968), 292.7, 1.393
    ),
    "photographs-26-28": DefoliationModel(None, (0.064, -0.089, 0.512, -0.852), 386.0, 2.780),
}


def from_end_members(members: Mapping[str, Array], origin: str) -> DefoliationModel:
    """Derive the axes and the line from the spectra of the three end members.

    NSC1 runs from the dark healthy tree to the bright one, and NSC2 from that line to the dead tree. Both
    healthy trees then have one NSC2, which with the dead tree's gives the two-point fit.
    """
    bright, dark, dead = (np.asarray(members[name], float) for name in ("bright", "dark", "dead"))
    least = _DISTINCT * max(map(np.linalg.norm, (bright, dark, dead)))
    if not (between := np.linalg.norm(bright - dark)) > least:
        raise LakeshoreError(
            f"{origin}: the bright and the dark end member are alike, so they give no first axis. Take two "
            "healthy trees that differ, such as a willow and a black poplar."
        )
    first = (bright - dark) / between
    away = dead - bright - (dead - bright) @ first * first
    if not (distance := float(np.linalg.norm(away))) > least:
        raise LakeshoreError(
            f"{origin}: the end members are collinear. The dead tree lies on the line through the two "
            "healthy ones, so nothing tells damage from species. Take a tree without leaves."
        )
    second, slope = away / distance, 100 / distance
    return DefoliationModel(
        tuple(first.tolist()), tuple(second.tolist()), float(-slope * bright @ second), slope
    )
