"""Clustering by Ball and Hall's ISODATA: k-means whose clusters are dissolved, split and merged."""

from itertools import combinations

import numpy as np

from lakeshore.kernels.compiling import Array, kernel

_ROUNDS, _SETTLING = 40, 10  # in the last few, nothing is split


def isodata(samples: Array, most: int, least: int, spread: float, distance: float) -> Array:
    """Cluster samples of shape (bands, samples), and return at most `most` centres.

    Each has at least `least` samples, if there are that many. A cluster is split while it deviates by over
    `spread` in a band, and two merge within `distance`.
    """
    centres = samples.mean(axis=1, dtype=float)[None]
    for number in range(_ROUNDS):
        counts, centres, deviations = _describe(samples, centres, least)
        if number >= _ROUNDS - _SETTLING:
            continue
        if number % 3 == 2:
            centres = _merged(counts, centres, distance)
        elif number % 3 == 0:
            centres = _split(counts, centres, deviations * (counts >= 2 * least)[:, None], spread, most)
    return _without_small(samples, centres, least)[0]


def _without_small(samples: Array, centres: Array, least: int) -> tuple[Array, Array]:
    """Dissolve clusters of too few samples, smallest first. Returns the centres and each sample's label."""
    while True:
        labels = nearest(samples, centres)
        counts = np.bincount(labels, minlength=len(centres))
        if len(centres) == 1 or counts.min() >= least:
            return centres, labels
        centres = np.delete(centres, counts.argmin(), axis=0)


def _describe(samples: Array, centres: Array, least: int) -> tuple[Array, Array, Array]:
    """The size, mean and standard deviation of each cluster that is large enough."""
    labels = _without_small(samples, centres, least)[1]
    counts = np.bincount(labels)
    means, squares = (
        np.column_stack([np.bincount(labels, band) / counts for band in v]) for v in (samples, samples**2)
    )
    return counts, means, np.sqrt(np.maximum(squares - means**2, 0))


def _split(counts: Array, centres: Array, deviations: Array, spread: float, most: int) -> Array:
    """Split the clusters that are too wide along their widest band, the widest first."""
    widths = deviations.max(axis=1)
    chosen = [i for i in np.argsort(-widths, kind="stable") if widths[i] > spread][: most - len(counts)]
    steps = np.zeros_like(centres)
    steps[chosen, deviations[chosen].argmax(axis=1)] = widths[chosen]
    return np.vstack([centres - steps, (centres + steps)[chosen]])


def _merged(counts: Array, centres: Array, distance: float) -> Array:
    """Merge the two nearest centres, if they are closer than `distance`."""
    gaps = {
        pair: np.linalg.norm(np.subtract(*centres[list(pair)]))
        for pair in combinations(range(len(counts)), 2)
    }
    if not gaps or min(gaps.values()) >= distance:
        return centres
    pair = list(min(gaps, key=gaps.__getitem__))
    return np.vstack(
        [np.delete(centres, pair, axis=0), np.average(centres[pair], axis=0, weights=counts[pair])]
    )


@kernel
def nearest(samples: Array, centres: Array) -> Array:
    """The number of the nearest centre for each of (bands, samples). Centres are (number, bands)."""
    labels, least = np.zeros(samples.shape[1], np.uint8), np.full(samples.shape[1], np.inf, np.float32)
    squares = np.empty(samples.shape[1], np.float32)
    for number in range(len(centres)):
        squares[:] = 0
        for band in range(len(samples)):
            centre = np.float32(centres[number, band])
            for i in range(len(squares)):
                squares[i] += (samples[band, i] - centre) ** 2
        for i in range(len(squares)):
            labels[i] = number if squares[i] < least[i] else labels[i]
            least[i] = min(least[i], squares[i])
    return labels
