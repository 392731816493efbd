"""The thresholds and distances that the parts of the noise filter share."""

from typing import NamedTuple

NO_FLOOR, NO_CEILING = -(1 << 30), 1 << 30  # levels that stand for none
NEAR, WIDE, FAR = 2, 5, 9  # the cells around one that the tests look at


class NoiseLimits(NamedTuple):
    """The filter's thresholds. Heights are in levels."""

    tolerance: int  # voxels this close in height belong to one surface
    under_bare: int  # the depth from which a lone echo under a bare, smooth surface is noise
    under_plants: int  # the same under a smooth surface with plants on it
    under_rough: int  # the same under anything else, such as a closed canopy
    under_sparse: int  # the least of these depths times the occupied spots of a cell, in a sparse survey
    support: int  # nearby cells with an echo at the same depth, which make it credible
    spread: int  # how far up and down an echo's neighbours are counted
    fewest: int  # voxels, the echo's own among them, that make an object
    least_gap: int  # above the objects nearby, from which a lone echo is noise in a dense survey
    sparse_gap: int  # the same times the occupied spots of a cell, in a sparse survey
    scatter_gap: int  # the same where echoes are scattered under the ground too
    cloud_gap: int  # of empty air, above which even a cluster is noise
