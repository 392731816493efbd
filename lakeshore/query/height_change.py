"""Maps the change in canopy height and terrain between two runs, on the grid of the earlier one.

The offset between the surveys is measured on stable ground and taken off the terrain's change. The canopy
needs none, since each survey's is measured from its own terrain. Lengths are in metres.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.windows import Window

from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import BLOCK, HECTARE, shared_area, tile_bounds
from lakeshore.io.cube.layers import Layer, MapClass
from lakeshore.io.cube.mosaic import write_geotiff
from lakeshore.kernels.compiling import Array
from lakeshore.kernels.morphology import any_around, highest_around, lowest_around, without_margin
from lakeshore.kernels.regions import without_small
from lakeshore.kernels.selection import only
from lakeshore.products.cover.layers import OPEN_LAND, WATER
from lakeshore.products.terrain.layers import DTM
from lakeshore.products.terrain.normalised import AT_ZERO, MOSTLY
from lakeshore.query.survey_heights import SurveyHeights

MAPS = tuple(f"{name}_{kind}.tif" for name in ("canopy", "terrain") for kind in ("change", "gain_loss"))
SAME, GAIN, LOSS = 1, 2, 3
LEGEND = (
    MapClass(SAME, "Unchanged", "#eee8d5"),
    MapClass(GAIN, "Gain", "#2166ac"),
    MapClass(LOSS, "Loss", "#d6604d"),
)

LEAST_CANOPY, LEAST_SHARE = 2.0, 0.25  # the canopy changes by this much, and by this part of the higher one
LEAST_TERRAIN, SPREADS = 0.3, 3  # the terrain by this much, and by so many spreads of the stable ground
SHIFT, SMALLEST_PATCH = 1.0, 10.0  # two surveys may be this far apart; m² under which a patch is no change
NEAR_GROUND = 1.5  # the terrain is measured where a ground echo is this near
STEEPEST, LEAST_STABLE = 0.2, 200.0  # the slope of stable ground; m² of it that an offset needs
_SQUARE, _HALO = 500, 30  # of the windows; a patch under SMALLEST_PATCH is shorter than the halo
_MAD_TO_SD = 1.4826


class Offset(NamedTuple):
    """By how much the later survey lies above the earlier one."""

    metres: float
    spread: float  # a robust standard deviation of the differences
    hectares: float  # of the stable ground


@dataclass(frozen=True)
class HeightChange:
    before: SurveyHeights
    after: SurveyHeights

    @cached_property
    def grid(self) -> RasterGrid | None:
        """The cells that both runs cover, as large as those of the coarser terrain."""
        if not shared_area(self.before.bounds, self.after.bounds):
            return None
        box = self.before.bounds.within(self.after.bounds).grown(-0.01).cells(BLOCK)
        return RasterGrid.around(box, max(run.layers[DTM].cell for run in (self.before, self.after)))

    def write(self, grid: RasterGrid, folder: Path) -> tuple[dict[str, Any], list[str]]:
        """Write the maps. Returns the figures, with None for what could not be compared, and warnings."""
        figures: dict[str, Any] = {"cell_size": grid.cell, "offset": None, "canopy": None, "terrain": None}
        offset, warnings = self._offset(grid)
        if offset:
            figures["offset"] = offset._asdict()
            figures["terrain"] = self._write_pair(grid, folder, "terrain", partial(self._terrain, offset))
        if lacking := [str(run.folder) for run in (self.before, self.after) if not run.has_cover]:
            warnings.append(
                f"{lacking[0]} holds no canopy to compare. Run its survey with --products canopy."
            )
        else:
            figures["canopy"] = self._write_pair(grid, folder, "canopy", self._canopy)
        return figures, warnings

    def _windows(self, grid: RasterGrid) -> Iterator[RasterGrid]:
        """Squares of the grid, with a halo, under which the earlier run has a terrain."""
        chunks = self.before.cube.chunks(self.before.layers[DTM])
        for square in sorted({tile for chunk in chunks for tile in chunk.bounds.grown(-1).tiles(_SQUARE)}):
            if part := grid.under(tile_bounds(square, _SQUARE)):
                yield RasterGrid.around(part.bounds.grown(_HALO), grid.cell)

    def _offset(self, grid: RasterGrid) -> tuple[Offset | None, list[str]]:
        """The median difference on level open land, or where that is scarce on all the measured ground."""
        on_open, on_all, at_zero = Counter[int](), Counter[int](), np.zeros(2)
        for window in self._windows(grid):
            old, new, measured = self._terrains(window)
            relief = highest_around(old, 1) - lowest_around(old, 1)
            is_open = (self.before.cover(window) == OPEN_LAND) & (self.after.cover(window) == OPEN_LAND)
            old, new, measured, is_open = (
                without_margin(values, round(_HALO / grid.cell))
                for values in (old, new, measured, is_open & (relief <= STEEPEST * 2 * grid.cell))
            )
            for counts, marked in ((on_open, measured & is_open), (on_all, measured)):
                millimetres, cells = np.unique(np.rint((new - old)[marked] * 1000), return_counts=True)
                counts.update(dict(zip(millimetres.tolist(), cells.tolist(), strict=True)))
            at_zero += [np.count_nonzero(np.abs(terrain[measured]) < AT_ZERO) for terrain in (old, new)]
        counts = on_open if on_open.total() * grid.cell**2 >= LEAST_STABLE else on_all
        if counts.total() * grid.cell**2 < LEAST_STABLE:
            return None, ["The two surveys share too little measured ground, so the terrain is not compared."]
        if at_zero.max() >= MOSTLY * on_all.total():
            normalised = (self.before, self.after)[at_zero.argmax()].folder
            return None, [f"The points of {normalised} are normalised, so the terrain is not compared."]
        differences, weights = np.array(list(counts)) / 1000, list(counts.values())
        median = partial(np.quantile, q=0.5, weights=weights, method="inverted_cdf")
        middle = float(median(differences))
        spread = round(_MAD_TO_SD * float(median(np.abs(differences - middle))), 3)
        return Offset(middle, spread, counts.total() * grid.cell**2 / HECTARE), []

    def _terrains(self, window: RasterGrid) -> tuple[Array, Array, Array]:
        """Both terrains, and where both are measured on land."""
        runs = self.before, self.after
        old, new = (run.terrain(window) for run in runs)
        measured = [
            (run.ground_distance(window) <= NEAR_GROUND) & (run.cover(window) != WATER) for run in runs
        ]
        return old, new, measured[0] & measured[1] & np.isfinite(new - old)

    def _terrain(self, offset: Offset, window: RasterGrid) -> tuple[Array, Array]:
        old, new, measured = self._terrains(window)
        least = np.where(measured, max(LEAST_TERRAIN, SPREADS * offset.spread), np.inf)
        return new - offset.metres - old, gains_and_losses(old, new - offset.metres, least, window.cell)

    def _canopy(self, window: RasterGrid) -> tuple[Array, Array]:
        old, new = (
            only(run.canopy(window), np.isfinite(run.terrain(window))) for run in (self.before, self.after)
        )
        least = np.maximum(LEAST_CANOPY, LEAST_SHARE * np.maximum(old, new))
        return new - old, gains_and_losses(old, new, least, window.cell)

    def _write_pair(
        self, grid: RasterGrid, folder: Path, name: str, compare: Callable[[RasterGrid], tuple[Array, Array]]
    ) -> dict[str, float]:
        """Write the difference and its classes, and return their hectares."""
        place = {"crs": self.before.wkt, "transform": rasterio.Affine(*grid.transform)}
        place |= {"height": grid.rows, "width": grid.columns}

        def windows(which: int, layer: Layer) -> Iterator[tuple[Window, Array]]:
            for window in self._windows(grid):
                core = RasterGrid.around(window.bounds.grown(-_HALO), grid.cell)
                values = compare(window)[which][window.slices(core)].astype(layer.dtype)
                yield Window.from_slices(*grid.slices(core)), values

        change = Layer(f"{name}_change", grid.cell, "m", f"Later {name} height minus the earlier")
        classes = Layer(
            f"{name}_gain_loss", grid.cell, "1", f"Gain and loss of {name} height", "uint8", LEGEND
        )
        write_geotiff(change, place, windows(0, change), folder / f"{change.name}.tif", count=False)
        cells = write_geotiff(classes, place, windows(1, classes), folder / f"{classes.name}.tif", count=True)
        counts = {"hectares": sum(cells.values()), "gain_hectares": cells[GAIN], "loss_hectares": cells[LOSS]}
        return {key: count * grid.cell**2 / HECTARE for key, count in counts.items()}


def gains_and_losses(old: Array, new: Array, least: Array, cell: float) -> Array:
    """The codes of LEGEND, and 0 where a height is unknown. `least` is the smallest change in each cell.

    A change must hold against every cell of the other surface within SHIFT, so a shifted edge is none.
    """
    codes, radius = np.isfinite(new - old).astype(np.uint8), int(np.ceil(SHIFT / cell))
    for code, high, low in ((GAIN, new, old), (LOSS, old, new)):
        changed = high - low >= least
        sure = changed & (
            (high - highest_around(low, radius) >= least) | (lowest_around(high, radius) - low >= least)
        )
        codes[changed & any_around(without_small(sure, round(SMALLEST_PATCH / cell**2)), radius)] = code
    return codes
