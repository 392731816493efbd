"""The area of each plot, which is a polygon or an exact circle, and the points inside it."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely

from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.points import STEPS
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.vectors.features import Features
from lakeshore.kernels.compiling import Array

LARGEST = 100 * HECTARE  # a worker holds all the points of a plot
WIDEST_CIRCLE = 1000  # metres


class PlotShape(NamedTuple):
    """A polygon, or a point with a radius."""

    shape: Any
    radius: float

    @property
    def area(self) -> float:
        return math.pi * self.radius**2 if self.radius else self.shape.area

    def outline(self) -> Any:
        """A polygon that holds the whole plot."""
        return self.shape.buffer(self.radius * 1.002, quad_segs=16) if self.radius else self.shape

    def holds(self, x: Array, y: Array) -> Array:
        """Mark the points inside, from their coordinates in steps.

        A circle holds its rim. A point on a polygon's outline belongs to the plot north or east of it.
        """
        if self.radius:
            east, north, reach = (
                round(length * STEPS) for length in (self.shape.x, self.shape.y, self.radius)
            )
            return (x - east) ** 2 + (y - north) ** 2 <= reach**2
        return shapely.contains_xy(self.shape, x / STEPS + 1e-6, y / STEPS + 2e-6)


def plot_shapes(features: Features, radius: float) -> dict[int, PlotShape]:
    """The plots that have a position, by their row. `radius` is for points without their own."""
    plots = {}
    radii = features.radii(radius, WIDEST_CIRCLE, "--radius")
    for row, (shape, metres) in enumerate(zip(features.shapes, radii.tolist(), strict=True)):
        if metres and shapely.get_num_geometries(shape) == 1:
            plots[row] = PlotShape(shapely.get_geometry(shape, 0), metres)
        elif shape is not None:
            plots[row] = PlotShape(shape.buffer(metres, quad_segs=32) if metres else shape, 0)
    for faulty, problem in (
        ([row for row, plot in plots.items() if not plot.area], "a line, and no point or polygon"),
        ([row for row, plot in plots.items() if plot.area > LARGEST], f"over {LARGEST // HECTARE} ha"),
    ):
        if faulty:
            labels = name_some(features.labels[row] for row in faulty)
            raise LakeshoreError(f"{features.path} has {problem} in {labels}. Correct or split it.")
    return plots


def rows_inside(plots: dict[int, PlotShape], x: Array, y: Array) -> dict[int, Array]:
    """For each plot that holds any of the points, their indices."""
    order, found = np.argsort(x), {}
    eastings, northings = x[order], y[order]
    for number, plot in plots.items():
        west, south, east, north = np.rint(np.array(plot.outline().bounds) * STEPS).astype(np.int64)
        band = slice(*np.searchsorted(eastings, (west - 1, east + 1)))
        near = order[band][(northings[band] >= south - 1) & (northings[band] <= north + 1)]
        if len(inside := near[plot.holds(x[near], y[near])]):
            found[number] = inside
    return found
