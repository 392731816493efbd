"""Clusters a sample of cells from the whole area by K-means on their features (the paper's step 3)."""

import warnings

import numpy as np

from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.gaussians import standardisation

_STARTS = 10


def find_clusters(table: Array, clusters: int, seed: int, order: Array) -> Array:
    """Return a cluster label, from 0, for each row of features.

    Clusters are numbered by their mean over the columns `order`. There are fewer than asked for when the rows
    have fewer distinct values.
    """
    from sklearn.cluster import KMeans  # only the one worker that fits loads it
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    centre, scale = standardisation(table)
    standard = _completed((table - centre) / scale)
    with warnings.catch_warnings(), threadpool_limits(1):  # threads would sum in any order
        warnings.simplefilter("ignore", ConvergenceWarning)
        found = KMeans(min(clusters, len(table)), n_init=_STARTS, random_state=seed).fit_predict(standard)
    _, labels = np.unique(found, return_inverse=True)
    brightness = np.bincount(labels, standard[:, order].mean(axis=1)) / np.bincount(labels)
    return np.argsort(np.argsort(brightness, kind="stable"))[labels]


def _completed(standard: Array) -> Array:
    """Fill in missing features by regression on the others. Filled with a mean, clouds would be a cluster."""
    present = ~np.isnan(standard)
    if present.all():
        return standard
    completed = np.nan_to_num(standard)
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, has in enumerate(patterns):
        for feature in np.flatnonzero(~has):
            complete = present[:, has].all(axis=1) & present[:, feature]
            given, rows = standard[complete][:, has], which.ravel() == number
            given, asked = (
                np.column_stack([part, np.ones(len(part))]) for part in (given, standard[rows][:, has])
            )
            ridge = given.shape[1] * np.eye(given.shape[1])  # without complete rows, it leaves the mean
            slopes = np.linalg.solve(given.T @ given + ridge, given.T @ standard[complete, feature])
            completed[rows, feature] = asked @ slopes
    return completed
