"""Thins the marked zones of a raster to their skeletons."""

import numpy as np

from lakeshore.kernels.compiling import Array, kernel


def thin(marked: Array, rounds: int) -> Array:
    """Thin the marked zones towards lines, after Guo and Hall (1989), for a fixed number of rounds.

    Each round takes a cell from every side of a zone, and makes the result depend on cells two further away.
    scikit-image's `thin` gives the same, but visits every cell in every round and takes ten times as long.
    """
    padded = np.pad(marked, 1)
    _thin(padded.reshape(-1), np.flatnonzero(padded), padded.shape[1], _removable(), rounds)
    return padded[1:-1, 1:-1]


def _removable() -> Array:
    """A table of whether a cell is removed, by the half of the round and by its eight neighbours.

    The neighbours are the bits of a byte, anticlockwise from the east.
    """
    ring = [np.arange(256) >> place % 8 & 1 for place in range(10)]
    crossings = sum((1 - ring[i]) & (ring[i + 1] | ring[i + 2]) for i in (0, 2, 4, 6))
    pairs = np.array([ring[i] | ring[i + 1] for i in range(8)])
    adjacent = np.minimum(pairs[::2].sum(axis=0), pairs[1::2].sum(axis=0))
    inward = [(ring[i + 1] | ring[i + 2] | (1 - ring[(i + 7) % 8])) & ring[i] for i in (0, 4)]
    return (crossings == 1) & (adjacent >= 2) & (adjacent <= 3) & (np.array(inward) == 0)


@kernel
def _thin(marked: Array, cells: Array, width: int, removable: Array, rounds: int) -> None:
    steps = (1, 1 - width, -width, -1 - width, -1, width - 1, width, width + 1)
    for half in range(2 * rounds):
        goes = np.empty(len(cells), np.bool_)
        for i, cell in enumerate(cells):
            ring = np.int64(0)
            for place in range(8):
                ring |= np.int64(marked[cell + steps[place]]) << place
            goes[i] = removable[half % 2, ring]
        marked[cells[goes]] = False
        cells = cells[~goes]
