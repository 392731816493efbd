"""The cells under field plots, with the values that a rule set would read there."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from rasterio import Affine

from lakeshore.accuracy.signatures import plot_weights
from lakeshore.catalog.grid import GRAIN, Bounds, Tile, outline
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.field.plots import Plot, cells_under
from lakeshore.kernels.compiling import Array
from lakeshore.products.base import FLOWN
from lakeshore.products.rules.regrid import sample
from lakeshore.products.wetland.features import DSM

MOST_CELLS = 400  # of one plot in one tile; of a larger one, an even spread is taken


@dataclass(frozen=True)
class Patch:
    """A square of every layer around a part of one plot."""

    plot: int
    side: int  # metres
    layers: dict[str, Array]
    cells: tuple[Array, Array]  # the plot's rows and columns on the map's grid
    answered: Array  # of those cells: has an echo


@dataclass(frozen=True)
class PlotCells:
    patches: list[Patch]
    cell: float  # metres

    @classmethod
    def read(cls, cube: Cube, layers: Mapping[str, Layer], plots: Sequence[Plot], cell: float) -> "PlotCells":
        """The mapped cells of each plot. A plot outside the survey has none."""
        homes: dict[Tile, list[int]] = defaultdict(list)
        for number, plot in enumerate(plots):
            box = Bounds(*plot.shape.bounds)
            if box.meets(cube.bounds):
                within = Bounds(*np.clip(box, cube.bounds[:2] * 2, cube.bounds[2:] * 2))
                for tile in filter(cube.covers, within.tiles(cube.tile_size)):
                    homes[tile].append(number)
        patches = []
        for tile, numbers in sorted(homes.items()):
            rasters = {layer: cube.read(layer, tile) for layer in {FLOWN, DSM, *layers.values()}}
            place = outline(tile, cube.tile_size)
            patches += [_cut(number, plots[number], place, rasters, layers, cell) for number in numbers]
        return cls(
            sorted((patch for patch in patches if len(patch.answered)), key=lambda patch: patch.plot), cell
        )

    @property
    def plots(self) -> Array:
        """The number of each cell's plot."""
        return np.concatenate([np.full(len(patch.answered), patch.plot) for patch in self.patches])

    @property
    def answered(self) -> Array:
        return np.concatenate([patch.answered for patch in self.patches])

    def values(
        self, read: Callable[[dict[str, Array], int], list[dict[str, Array]]]
    ) -> list[dict[str, Array]]:
        """The cells' values in the groups of rasters that `read` makes of a patch's layers and side."""
        found = [
            [
                {
                    name: sample(raster, round(patch.side / self.cell))[patch.cells]
                    for name, raster in group.items()
                }
                for group in read(patch.layers, patch.side)
            ]
            for patch in self.patches
        ]
        return [
            {name: np.concatenate([groups[i][name] for groups in found]) for name in first}
            for i, first in enumerate(found[0])
        ]


@dataclass(frozen=True)
class Examples:
    """Cells with an echo and a known class."""

    values: list[dict[str, Array]]
    plots: Array
    codes: Array

    @property
    def weights(self) -> Array:
        return plot_weights(self.plots, self.codes)

    def only(self, which: Array) -> "Examples":
        values = [{name: own[which] for name, own in group.items()} for group in self.values]
        return Examples(values, self.plots[which], self.codes[which])


def _cut(
    number: int,
    plot: Plot,
    tile: Bounds,
    rasters: dict[Layer, Array],
    names: Mapping[str, Layer],
    cell: float,
) -> Patch:
    """Whole 10 m blocks, on which every grid and every average of a rule set starts."""
    box = Bounds(*np.clip(Bounds(*plot.shape.bounds).cells(GRAIN), tile[:2] * 2, tile[2:] * 2))
    side = int(max(box.width, box.height, GRAIN))
    left = min(box.west - tile.west, tile.width - side)
    top = min(tile.north - box.north, tile.height - side)
    square = {
        layer: values[layer.cells(top) :, layer.cells(left) :][
            : layer.cells(side), : layer.cells(side)
        ].copy()
        for layer, values in rasters.items()
    }
    count = round(side / cell)
    transform = Affine(cell, 0, tile.west + left, 0, -cell, tile.north - top)
    rows, columns = cells_under(plot.shape, transform, range(count), range(count))
    answered = sample(~np.isnan(square[DSM]), count)[rows, columns]
    kept = np.flatnonzero(answered | (sample(square[FLOWN], count)[rows, columns] > 0))
    if len(kept) > MOST_CELLS:
        kept = kept[np.linspace(0, len(kept) - 1, MOST_CELLS).round().astype(int)]
    layers = {name: square[layer] for name, layer in names.items()}
    return Patch(number, side, layers, (rows[kept], columns[kept]), answered[kept])
