"""Describes each cell of a photograph by its colour, its texture and its surroundings at several scales.

The features lie on a Gaussian pyramid: those of level n have cells 2ⁿ times as wide as the photograph's. A
stored model names them, so a feature's name and meaning may change only with the model's format version.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.kernels.filling import doubled
from lakeshore.kernels.morphology import highest_around, lowest_around
from lakeshore.kernels.pyramids import halved, smoothed

LEVELS = 4
ALIGNMENT = 2 ** (LEVELS - 1)  # cells; a window must begin on a multiple, or the pyramid would shift
REACH = 48  # cells, beyond which nothing changes a cell's score
_HAZE = np.float32(0.1)  # of lit crowns' infrared. Added to a ratio's divisor, it quiets the noise of shade
_TEXTURED, _SIDED, _RANGED = ("visible", "nir", "ndvi"), ("visible", "nir"), ("visible", "ndvi", "green")


class Feature(NamedTuple):
    name: str
    level: int
    values: Array


def describe_cells(bands: Array, axes: Array) -> Iterator[Feature]:
    """Yield the features of (BANDS, rows, columns), whose sides are multiples of ALIGNMENT.

    Lit crowns have 1 in the infrared, and no value is NaN. `axes` are the weights of NSC1 and NSC2.
    """
    for name, values in _channels(bands, axes):
        pyramid = [smoothed(values)]
        while len(pyramid) < LEVELS:
            pyramid.append(smoothed(halved(pyramid[-1])))
        yield Feature(name, 0, values)
        for level, mean in enumerate(pyramid):
            yield Feature(f"{name}_mean_{level}", level, mean)
        if name in _TEXTURED:
            texture = halved(smoothed(np.abs(values - pyramid[0])))
            yield Feature(f"{name}_texture_1", 1, texture)
            yield Feature(f"{name}_texture_2", 2, smoothed(halved(texture)))
            yield Feature(f"{name}_contrast", 1, contrast := halved(pyramid[0]) - doubled(pyramid[2]))
            yield Feature(f"{name}_texture_3", 3, smoothed(halved(halved(np.abs(contrast)))))
        if name in _SIDED:  # a crown is lit from one side, and has its shadow on the other
            for level in (1, 2):
                for side, slope in zip(("south", "east"), np.gradient(pyramid[level]), strict=True):
                    yield Feature(f"{name}_{side}_{level}", level, slope)
        if name in _RANGED:
            near = halved(pyramid[0])
            for radius in (1, 3):
                yield Feature(f"{name}_highest_{radius}", 1, highest_around(near, radius))
                yield Feature(f"{name}_lowest_{radius}", 1, lowest_around(near, radius))


def _channels(bands: Array, axes: Array) -> Iterator[tuple[str, Array]]:
    red, green, blue, nir = bands
    yield "visible", (red + green + blue) / np.float32(3)
    yield "nir", nir
    yield "ndvi", (nir - red) / (nir + red + _HAZE)
    yield "green_red", (green - red) / (green + red + _HAZE)
    yield "green_blue", (green - blue) / (green + blue + _HAZE)
    yield "green", green - (red + blue) / np.float32(2)
    yield "brown", red - blue  # soil is brown where bare wood is grey
    for name, (of_red, of_green, of_blue, of_nir) in zip(("nsc1", "nsc2"), axes.astype("f4"), strict=True):
        yield name, of_red * red + of_green * green + of_blue * blue + of_nir * nir
