"""What the class of a point means. Every product asks the column `meaning`, and none knows a class code.

The column `classification` keeps the producer's own code, for the keys and functions that name codes.
"""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from lakeshore.kernels.compiling import Array


class Meaning(IntEnum):
    """Those from WIRE on are no part of the landscape, and lakeshore's own products never see them."""

    UNCLASSIFIED = 0
    UNKNOWN = 1  # a code that says nothing certain; the point's height tells whether it is ground
    OVERLAP = 2  # in a second strip, which the producer has left unclassified
    DOUBTFUL_GROUND = 3  # labelled as ground in a file whose ground class is not believed
    GROUND = 4
    WATER = 5
    VEGETATION = 6
    BUILDING = 7
    BRIDGE = 8  # and other built things that are not houses
    WIRE = 9  # and what carries it
    UNDERWATER = 10


STANDARD = {
    Meaning.UNCLASSIFIED: (0, 1, 7, 18, 65, 66),  # the last four only if the user asks to keep them
    Meaning.OVERLAP: (12,),
    Meaning.GROUND: (2, 8, 11),  # with key points and roads
    Meaning.WATER: (9, 41, 42),  # with the measured and the derived surface of the topo-bathy profile
    Meaning.VEGETATION: (3, 4, 5),
    Meaning.BUILDING: (6,),
    Meaning.BRIDGE: (17, 19, 26, 64, 67),  # 26 is the Dutch AHN's, and 64 and 67 are the French IGN's
    Meaning.WIRE: (13, 14, 15, 16),
    Meaning.UNDERWATER: (40, 43, 44, 45),
}
"""The codes of ASPRS LAS 1.4. Any other is UNKNOWN, as are rails (10), ignored ground (20) and snow (21)."""

NOISE_CLASSES = (7, 18, 65, 66)  # low and high noise, and IGN's artefacts and virtual points
FLAGS = {"synthetic": 1, "key_point": 2, "withheld": 4, "overlap": 8}  # their bits in the column `flags`
UNDECIDED = (Meaning.UNCLASSIFIED, Meaning.UNKNOWN, Meaning.OVERLAP, Meaning.DOUBTFUL_GROUND)


def meaning_table(stated: Iterable[tuple[int, str]]) -> Array:
    """The meaning of each of the 256 codes. `stated` has the user's, each with its meaning's name."""
    table = np.full(256, Meaning.UNKNOWN, np.uint8)
    for meaning, codes in STANDARD.items():
        table[list(codes)] = meaning
    for code, name in stated:
        table[code] = Meaning[name.upper()]
    return table


def meant_as(meanings: Array, *wanted: Meaning) -> Array:
    """Mark the points that have one of the `wanted` meanings."""
    marked = np.zeros(len(meanings), bool)
    for meaning in wanted:
        marked |= meanings == np.uint8(meaning)
    return marked


def in_landscape(meanings: Array) -> Array:
    """Mark the points that are neither of a power line nor under water."""
    return meanings < np.uint8(Meaning.WIRE)
