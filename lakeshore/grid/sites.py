"""Groups the files of a survey into sites, where they lie too far apart to be seen on one picture."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lakeshore.grid.overlaps import meeting_boxes
from lakeshore.grid.tiles import Bounds, union

_FILLED = 0.1  # share of the joint bounds that the boxes must cover to be seen together
_GAP = 0.01  # share of the joint bounds' longer side by which two sites lie apart


def find_sites(boxes: Sequence[Bounds]) -> list[Bounds]:
    """The bounds of each group of boxes, the largest first. There are none if one picture shows them all."""
    if len(boxes) < 2 or not _is_sparse(boxes):
        return []
    from scipy.sparse import coo_array  # a compact survey need not load these
    from scipy.sparse.csgraph import connected_components

    whole = union(boxes)
    reach = _GAP / 2 * max(whole.width, whole.height)
    # Snapped to a coarse grid, a country's boxes are few enough to be paired.
    edges = np.array(boxes, float) / reach
    cells, cell_of = np.unique(np.floor(edges) + np.array([0, 0, 1, 1]), axis=0, return_inverse=True)
    pairs = meeting_boxes(cells)
    labels = connected_components(coo_array((np.ones(pairs.shape[1]), pairs), (len(cells),) * 2))[1]
    groups = defaultdict(list)
    for label, box in zip(labels[cell_of.ravel()].tolist(), boxes, strict=True):
        groups[label].append(box)
    sites = sorted(map(union, groups.values()), key=lambda site: (-site.width * site.height, site))
    return sites if len(sites) > 1 else []


def _is_sparse(boxes: Sequence[Bounds]) -> bool:
    whole, edges = union(boxes), np.unique(np.array(boxes, float), axis=0)
    covered = np.prod(edges[:, 2:] - edges[:, :2], axis=1).sum()
    return bool(covered < _FILLED * max(whole.width, whole.height) ** 2)
