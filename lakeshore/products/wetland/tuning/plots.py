"""Lays field plots over a finished wetland run, and reads the layers in the cells under them.

`lakeshore signatures` and `lakeshore tune` both start here. `PlotsOnMap` opens the run and the plot file,
`PlotCells` holds the layers around each plot, and `Examples` are the cells to which rules are fitted.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from rasterio import Affine

from lakeshore.accuracy.signatures import plot_weights
from lakeshore.grid.tiles import BLOCK, Bounds, Tile, tile_bounds
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.store import Cube
from lakeshore.io.storage import locate
from lakeshore.io.summary import ProductRecord, products_of, read_summary
from lakeshore.io.vectors.plots import Plot, PlotFile, Remarks, cells_under, read_plots
from lakeshore.kernels.compiling import Array
from lakeshore.products.cover.explanation import has_cover
from lakeshore.products.wetland.explanation import rules_of
from lakeshore.products.wetland.layers import (
    OF_COVER,
    RULE_LAYERS,
    decided_and_flown,
    inputs_of,
    values_of,
)
from lakeshore.products.wetland.rules.classify import averaged, regrid, sample
from lakeshore.products.wetland.rules.ruleset import RuleSet

MOST_CELLS = 400  # of one plot in one tile; of a larger one, an even spread is taken


def source_of(name: str) -> str:
    """What a run needs for a layer that rules can read but not every run has, for a message."""
    return "the product cover" if name in OF_COVER else "calibration"


@dataclass(frozen=True)
class Patch:
    """A square cut from every layer, around the part of one plot that lies in one tile."""

    plot: int
    side: int  # metres
    layers: dict[str, Array]
    cells: tuple[Array, Array]  # the plot's rows and columns on the map's grid
    has_echo: Array  # for each of those cells


@dataclass(frozen=True)
class PlotCells:
    """The cells of all plots. Its arrays have a value for each cell, patch after patch."""

    patches: list[Patch]
    cell: float  # metres

    @classmethod
    def read(
        cls, cube: Cube, rules: RuleSet, layers: Mapping[str, Layer], plots: Sequence[Plot], cell: float
    ) -> "PlotCells":
        """Read the mapped cells of each plot from the cube. A plot outside the survey has none."""
        plots_by_tile: dict[Tile, list[int]] = defaultdict(list)
        for number, plot in enumerate(plots):
            box = Bounds(*plot.shape.bounds)
            if box.meets(cube.bounds):
                for tile in filter(cube.covers, box.within(cube.bounds).tiles(cube.tile_size)):
                    plots_by_tile[tile].append(number)
        patches = []
        for tile, numbers in sorted(plots_by_tile.items()):
            rasters = {layer: cube.read(layer, tile) for layer in {*inputs_of(rules), *layers.values()}}
            place = tile_bounds(tile, cube.tile_size)
            patches += [
                _cut(number, plots[number], place, rasters, rules, layers, cell) for number in numbers
            ]
        return cls(
            sorted((patch for patch in patches if len(patch.has_echo)), key=lambda patch: patch.plot), cell
        )

    @property
    def plots(self) -> Array:
        """The number of each cell's plot."""
        return np.concatenate([np.full(len(patch.has_echo), patch.plot) for patch in self.patches])

    @property
    def has_echo(self) -> Array:
        return np.concatenate([patch.has_echo for patch in self.patches])

    def at_cell_size(self, rules: RuleSet, cell: float) -> dict[str, Array]:
        """Each layer's values in the cells, as a stage of these rules with this cell size would read them."""

        def read(rasters: dict[str, Array], side: int) -> list[dict[str, Array]]:
            means = averaged(rules, rasters, side)
            return [{name: regrid(raster, round(side / cell)) for name, raster in means.items()}]

        return self.values(read)[0]

    def values(
        self, read: Callable[[dict[str, Array], int], list[dict[str, Array]]]
    ) -> list[dict[str, Array]]:
        """Derive rasters from each patch with `read`, and return their values in the plots' cells.

        `read` is given a patch's layers and side. It returns groups of rasters, such as one for each stage of
        the rules, and the result has the same groups.
        """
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
    """Training data: cells with an echo, each with its layers' values, its plot and that plot's class."""

    values: list[dict[str, Array]]
    plots: Array
    codes: Array

    @property
    def weights(self) -> Array:
        return plot_weights(self.plots, self.codes)

    def only(self, which: Array) -> "Examples":
        values = [{name: column[which] for name, column in group.items()} for group in self.values]
        return Examples(values, self.plots[which], self.codes[which])


def _cut(
    number: int,
    plot: Plot,
    tile: Bounds,
    rasters: dict[Layer, Array],
    rules: RuleSet,
    names: Mapping[str, Layer],
    cell: float,
) -> Patch:
    """Cut a plot's patch in whole 10 m blocks, on which every grid and average of a rule set starts."""
    box = Bounds(*plot.shape.bounds).cells(BLOCK).within(tile)
    side = int(max(box.width, box.height, BLOCK))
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
    has_echo, flown = (
        sample(marked, count)[rows, columns] for marked in decided_and_flown(rules, square.__getitem__)
    )
    kept = np.flatnonzero(has_echo | (flown > 0))
    if len(kept) > MOST_CELLS:
        kept = kept[np.linspace(0, len(kept) - 1, MOST_CELLS).round().astype(int)]
    layers = {name: values_of(name, square[layer]) for name, layer in names.items()}
    return Patch(number, side, layers, (rows[kept], columns[kept]), has_echo[kept])


@dataclass(frozen=True)
class PlotsOnMap:
    """A finished wetland run, and a file of field plots read into its CRS."""

    cube: Cube
    run: ProductRecord  # of the wetland map
    rules: RuleSet  # those that made the map
    file: PlotFile
    plots: list[Plot]
    remarks: Remarks

    @classmethod
    def open(cls, folder: Path, file: PlotFile) -> "PlotsOnMap":
        cube = Cube.open(locate(folder)).require_complete("wetland")
        rules, summary = rules_of(cube), read_summary(cube.path.parent)
        return cls(cube, products_of(summary)["wetland"], rules, file, *read_plots(file, cube.crs))

    @property
    def simulated(self) -> bool:
        return self.run["simulated"]

    @property
    def wavelength(self) -> float | None:
        """The survey's wavelength in nm, or None unless it has exactly one."""
        return self.run["wavelengths"][0] if len(self.run["wavelengths"]) == 1 else None

    def layers(self) -> dict[str, Layer]:
        """The run's layers that rules can read, by their name in a rule."""
        stored = self.cube.layers()
        absent = () if has_cover(self.cube) else OF_COVER
        return {
            name: layer for name, layer in RULE_LAYERS.items() if layer.name in stored and name not in absent
        }

    def informative_layers(self) -> dict[str, Layer]:
        """The layers that may tell classes apart.

        Heights above the datum are left out, since strips differ in them, and so are redundant measures of
        brightness. The cover has done its work before these layers are read.
        """
        layers = self.layers()
        unused = ["dsm", "dtm", "cross_section", "backscatter", *OF_COVER]
        if not any(fit["constant"] is None for fit in self.run["calibration"]):
            unused.append("amplitude")
        return {name: layer for name, layer in layers.items() if name not in unused}

    def cells(self, layers: Mapping[str, Layer], cell: float, rules: RuleSet | None = None) -> PlotCells:
        """Read the cells under the plots, and note in `remarks` each plot that has no mapped cell."""
        cells = PlotCells.read(self.cube, rules or self.rules, layers, self.plots, cell)
        found, survey = {patch.plot for patch in cells.patches}, shapely.box(*self.cube.bounds_of("wetland"))
        for number, plot in enumerate(self.plots):
            if number not in found:
                self.remarks.off_the_map(plot, survey)
        if not found:
            raise self.remarks.nothing_left(self.file)
        return cells
