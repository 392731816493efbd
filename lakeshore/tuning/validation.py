"""Cross-validation by plot. Neighbouring cells are alike, so a plot is never on both sides."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lakeshore.accuracy.signatures import plot_weights
from lakeshore.kernels.compiling import Array

NEIGHBOURS = 2.5  # metres; plots that are nearer may share a cell, and are held out together
NEVER = -1  # the fold of a plot that is always fitted to


def assign_folds(shapes: Sequence[Any], codes: Array, folds: int, seed: int) -> Array:
    """Each class's plots are dealt out evenly. A class at a single site cannot be held out: it gets NEVER."""
    near = shapely.STRtree(shapes).query(shapes, "dwithin", NEIGHBOURS)
    count, sites = connected_components(coo_array((np.ones(near.shape[1]), near), (len(shapes),) * 2))
    _, kinds = np.unique(codes, return_inverse=True)
    holds = np.zeros((count, kinds.max() + 1), np.int64)
    holds[sites, kinds] = 1
    lone = holds[:, holds.sum(axis=0) == 1].any(axis=1)
    dealt, fold_of = np.zeros((folds, holds.shape[1]), np.int64), np.full(count, NEVER)
    for site in np.random.default_rng(seed).permutation(np.flatnonzero(~lone)):
        fold_of[site] = np.lexsort([dealt.sum(axis=1), dealt @ holds[site]])[0]
        dealt[fold_of[site]] += holds[site]
    return fold_of[sites]


def accuracy_by_class(right: Array, plots: Array, codes: Array) -> dict[int, float]:
    """The share of each class's cells that are right, with every plot counting the same."""
    weights = plot_weights(plots, codes)
    return {
        int(code): float(np.average(right[codes == code], weights=weights[codes == code]))
        for code in np.unique(codes)
    }
