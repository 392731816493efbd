"""Derives the transformation from four bands to NSC1 and NSC2, and the line from NSC2 to defoliation.

The paper's two new synthetic channels (NSC) are orthogonal axes, set by the spectra of three end members: a
bright and a dark healthy tree, and a dead one. Shade dims all bands, which NSC2 would take for damage, so by
default a spectrum in part shade is first divided by its light.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lakeshore.errors import LakeshoreError
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.settings import MEMBERS

_DISTINCT = 0.01  # of the brightest end member's length
_RIDGE = 0.02  # of the mean end member's length
_DIMMEST = 0.05  # of full sun


class DefoliationModel(NamedTuple):
    """The two axes, and the line that gives defoliation in per cent from NSC2.

    An axis has a weight for each band, in the order of `config.inputs.scenes.BANDS`: red, green, blue and
    near infrared.
    """

    nsc1: tuple[float, ...] | None
    nsc2: tuple[float, ...]
    intercept: float
    slope: float
    light: tuple[float, ...] | None = None  # weights that give 1 for the end members; the paper has none

    def brightened(self, bands: Array) -> Array:
        """Bring the spectra of (BANDS, …) that are dimmer than the end members to their light, if it has one.

        What is brighter stays as it is, since bare wood differs from pale leaves mostly by its brightness.
        """
        if self.light is None:
            return bands
        return bands / np.clip(sum(map(np.multiply, self.light, bands)), _DIMMEST, 1)


# Equations 1 to 4, for 8-bit numbers. As printed, 3 and 4 subtract an NSC2 that is negative already.
PRESETS = {
    "photographs-4-24": DefoliationModel(
        (0.615, 0.585, 0.525, 0.045), (0.209, -0.136, -0.011, -0.968), 292.7, 1.393
    ),
    "photographs-26-28": DefoliationModel(None, (0.064, -0.089, 0.512, -0.852), 386.0, 2.780),
}


def synthetic_axes(members: Mapping[str, Array], origin: str) -> Array:
    """The unit vectors of NSC1 and NSC2, from the spectra of the three end members.

    NSC1 runs from the dark healthy tree to the bright one, and NSC2 from that line to the dead tree.
    """
    bright, dark, dead = (np.asarray(members[name], float) for name in MEMBERS)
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
    return np.array([first, away / distance])


def from_end_members(members: Mapping[str, Array], origin: str, for_shade: bool = False) -> DefoliationModel:
    """Derive the axes and the line from the end members, and with `for_shade` the weights of the light.

    Both healthy trees have one NSC2, which with the dead tree's gives the two-point fit.
    """
    first, second = synthetic_axes(members, origin)
    spectra = np.array([members[name] for name in MEMBERS], float)
    light = tuple(_light_weights(spectra).tolist()) if for_shade else None
    model = DefoliationModel(tuple(first.tolist()), tuple(second.tolist()), 0, 0, light)
    *healthy, dead = second @ model.brightened(spectra.T)
    slope = 100 / float(dead - np.mean(healthy))
    return model._replace(intercept=-slope * float(np.mean(healthy)), slope=slope)


def _light_weights(spectra: Array) -> Array:
    """The weights whose sum over a spectrum is 1 for each end member, and so for any mixture of them.

    Where the end members differ in little but brightness, such weights would be huge. So they are drawn
    towards those that measure the brightness of the mean end member.
    """
    mean = spectra.mean(axis=0)
    plain, ridge = mean / (mean @ mean), _RIDGE**2 * (mean @ mean) * np.eye(len(mean))
    return plain + np.linalg.solve(spectra.T @ spectra + ridge, spectra.T @ (1 - spectra @ plain))
