import numpy as np
from hypothesis import strategies as st

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def coordinates(random, count, limit, dtype=np.int32):
    """Often on a coarse lattice, so that points share cell edges and distances."""
    step = random.choice([1, max(limit // 40, 1), max(limit // 8, 1)])
    return (random.integers(0, limit, count) // step * step).astype(dtype)


def block_links(rows, columns):
    """The links of one pass in each block."""
    padded = np.pad(np.arange(rows * columns, dtype=np.int32).reshape(rows, columns), 1, constant_values=-1)
    return np.array([padded[r : r + 3, c : c + 3] for r in range(rows) for c in range(columns)])


def as_patches(raster, cells):
    rows, columns = len(raster) // cells, raster.shape[1] // cells
    return raster.reshape(rows, cells, columns, cells).transpose(0, 2, 1, 3).reshape(-1, cells, cells).copy()
