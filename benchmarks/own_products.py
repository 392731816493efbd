"""The highest point and twelve metrics of height, written as a user would write a product in NumPy."""

import numpy as np

HIGHEST_CELL, METRICS_CELL = 2.5, 10  # metres
PERCENTS = (0, 10, 25, 50, 75, 90, 95, 100)
METRICS = (*(f"z_p{percent}" for percent in PERCENTS), "z_mean", "z_sd", "z_cv", "count")
_MILLIMETRES = 1 << 24  # that the heights of a tile span, at most

Points = dict[str, np.ndarray]


def highest(points: Points, shape: tuple[int, int]) -> Points:
    values = np.full(shape[0] * shape[1], -np.inf)
    np.maximum.at(values, points["cell"], points["z"])
    return {"z": np.where(np.isinf(values), np.nan, values).reshape(shape)}


def metrics(points: Points, shape: tuple[int, int]) -> Points:
    """As in lasR, a point on the edge between two rows belongs to the southern one."""
    steps, size = points["y"] / METRICS_CELL, shape[0] * shape[1]
    cell, low = points["cell"] + shape[1] * (steps == np.floor(steps)), points["z"].min()
    keys = np.sort(cell * _MILLIMETRES + np.rint((points["z"] - low) * 1000).astype(np.int64))
    starts = np.searchsorted(keys, np.arange(size + 1) * _MILLIMETRES)
    z, filled = (keys[: starts[-1]] & _MILLIMETRES - 1) / 1000, np.diff(starts) > 0
    first, count = starts[:-1][filled], np.diff(starts)[filled]
    mean = np.add.reduceat(z, first) / count
    squares = np.add.reduceat(z * z, first) - count * mean**2
    deviation = np.sqrt(np.maximum(squares, 0) / np.where(count > 1, count - 1, np.nan))
    places = first + np.outer(PERCENTS, count - 1) / 100
    below, above = z[np.floor(places).astype(int)], z[np.ceil(places).astype(int)]
    rasters = np.full((len(METRICS), size), np.nan)
    percentiles = low + below + places % 1 * (above - below)
    rasters[:, filled] = [*percentiles, low + mean, deviation, deviation / (low + mean), count]
    return dict(zip(METRICS, rasters.reshape(-1, *shape), strict=True))
