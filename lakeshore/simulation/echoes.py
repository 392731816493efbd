"""Simulates the echoes that the shore returns for each pulse."""

from dataclasses import dataclass

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.simulation.flight import Pulses, Scanner
from lakeshore.simulation.shore import DIE_BACK, SCIRPUS, TREE, WATER, surface_at

_MOST_ECHOES = 4
_ECHO_SEPARATION = 2.8  # metres; nearer targets merge, so only trees give several echoes
_SPECKLE = 0.12  # standard deviation of an echo's strength, as a share of it
_WAVES = 0.03  # metres
_OPEN_WATER_ECHOES, _SHELTERED_WATER_ECHOES = 0.06, 0.1  # share of pulses; the rest are mirrored away
_LITTER_ECHOES = 0.6  # under closed stands, where the paper finds a low echo in most 10 m cells
_GLINT_LEAN = 0.012  # the tangent of the angle within which water mirrors the pulse straight back
_DARK_WATER, _GLINT = 0.02, 0.9  # reflectance


@dataclass(frozen=True)
class Echoes:
    """Echoes in the order of their pulses. A pulse that is missing here is a dropout."""

    pulse: Array
    number: Array  # from 1
    count: Array  # of the pulse's echoes
    x: Array
    y: Array
    z: Array
    reflectance: Array


def reflect(pulses: Pulses, scanner: Scanner, random: np.random.Generator) -> Echoes:
    """Draw the echoes of each pulse, along its beam, from the plants at its place on the ground."""
    surface = surface_at(pulses.x, pulses.y)
    size = len(pulses.x)
    stopped = random.random(size) < surface.cover
    in_leaves = surface.height - np.minimum(random.exponential(1, size) * surface.depth, surface.height)

    open_water = surface.flooded & (surface.label == WATER)
    glint = open_water & (random.random(size) < np.exp(-((pulses.lean / _GLINT_LEAN) ** 2)))
    sheltered = np.where(np.isin(surface.label, (SCIRPUS, DIE_BACK)), _SHELTERED_WATER_ECHOES, _LITTER_ECHOES)
    answers = random.random(size) < np.where(open_water, _OPEN_WATER_ECHOES, sheltered)
    floor = np.where(surface.flooded, np.where(glint, _GLINT, _DARK_WATER), surface.ground_reflectance)

    heights = np.full((size, _MOST_ECHOES), np.nan)
    strengths = np.repeat(np.where(stopped, surface.reflectance, floor)[:, None], _MOST_ECHOES, axis=1)
    heights[:, 0] = np.where(stopped, in_leaves, open_water * random.normal(0, _WAVES, size))
    heights[~stopped & surface.flooded & ~(glint | answers), 0] = np.nan
    onward = np.flatnonzero(stopped & (surface.label == TREE))
    for echo in range(1, _MOST_ECHOES):
        onward = onward[(heights[onward, echo - 1] > _ECHO_SEPARATION) & (random.random(len(onward)) < 0.7)]
        fall = _ECHO_SEPARATION + random.exponential(6, len(onward))
        heights[onward, echo] = np.maximum(heights[onward, echo - 1] - fall, 0)

    pulse, number = np.nonzero(~np.isnan(heights))
    count = np.bincount(pulse, minlength=size)[pulse]
    z = surface.ground[pulse] + heights[pulse, number] + random.normal(0, scanner.range_noise, len(pulse))
    reflectance = np.clip(strengths[pulse, number] / count * random.normal(1, _SPECKLE, len(pulse)), 0, 1)
    y = pulses.y[pulse] - z * pulses.lean[pulse]
    return Echoes(pulse, number + 1, count, pulses.x[pulse], y, z, reflectance)
