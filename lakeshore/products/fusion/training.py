"""Reads training polygons of known class, which take the place of K-means clustering."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio import Affine

from lakeshore.config.schema import LabelledEntry
from lakeshore.errors import LakeshoreError
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.vectors.classes import class_key
from lakeshore.io.vectors.plots import PlotFile, cells_under, read_plots
from lakeshore.kernels.compiling import Array
from lakeshore.products.fusion.settings import KEY, MOST_CLUSTERS


@dataclass(frozen=True)
class Training:
    """The training polygons that lie on the images, each with the code of its class."""

    names: list[str]  # of the classes, which are numbered from 1 in this order
    shapes: list[Any]
    codes: list[int]
    stamp: list[Any]
    warnings: list[str]

    @classmethod
    def read(cls, entry: LabelledEntry, folder: Path, grid: RasterGrid, target: str) -> "Training":
        file = PlotFile(
            entry.file(folder, f"{KEY}.training"), entry.column, column_key=f"{KEY}.training.column"
        )
        plots, remarks = read_plots(file, target)
        outline, inside = shapely.box(*grid.bounds), []
        for plot in plots:
            if outline.intersects(plot.shape):
                inside.append(plot)
            else:
                remarks.off_the_map(plot, outline)
        if not inside:
            raise remarks.nothing_left(file)
        spellings = {class_key(plot.name): plot.name for plot in reversed(inside)}
        keys = sorted(spellings)
        if not 2 <= len(keys) <= MOST_CLUSTERS:
            raise LakeshoreError(
                f"Training needs 2 to {MOST_CLUSTERS} classes, and {file.vectors.path} has {len(keys)} on "
                f"the images. Check it, and {file.column_key}."
            )
        return cls(
            [spellings[key] for key in keys],
            [plot.shape for plot in inside],
            [keys.index(class_key(plot.name)) + 1 for plot in inside],
            [file.vectors.stamp(), entry.column],
            [*remarks.warnings, *(f"Not used for training: {text}" for text in remarks.failures())],
        )

    def burn(self, grid: RasterGrid) -> Array:
        """Rasterise the polygons as (1, rows, columns): each cell's class code, or 0 outside them."""
        codes = np.zeros(grid.shape, np.uint8)
        for number in np.flatnonzero(shapely.intersects(self.shapes, shapely.box(*grid.bounds))):
            cells = cells_under(self.shapes[number], Affine(*grid.transform), *map(range, grid.shape))
            codes[cells] = self.codes[number]
        return codes[None]
