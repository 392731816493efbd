"""Checks the input for dead trees, and runs their steps: the fit, the map and the outlines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lakeshore.engine.stages.definitions import Columns
from lakeshore.engine.stages.image_definitions import Export, ImageStage, Measurement, Read
from lakeshore.engine.stages.images import ImageRunner
from lakeshore.errors import LakeshoreError, name_some
from lakeshore.grid.rasters import RasterGrid
from lakeshore.grid.tiles import HECTARE
from lakeshore.io.storage import locate_input, write_json
from lakeshore.io.vectors.outlines import Outlines
from lakeshore.kernels.compiling import Array
from lakeshore.products.forest.canopy import Canopy
from lakeshore.products.forest.dead import mapping, outlines, sampling, training
from lakeshore.products.forest.dead.features import ALIGNMENT
from lakeshore.products.forest.dead.marks import DEAD_KEY, Marks, read_marks
from lakeshore.products.forest.dead.model import DeadTreeModel, is_model, load_model
from lakeshore.products.forest.dead.report import cut_pictures
from lakeshore.products.forest.layers import ForestLayers
from lakeshore.products.forest.photographs import Photograph, balance, crown_colour, near
from lakeshore.products.forest.settings import DeadTrees
from lakeshore.text import counted

MODEL_FILE = "dead_trees_model.json"
CELL = 0.6  # metres, for which the constants were chosen; finer pixels are averaged to about this
REVISION = 1  # raise it when the same input would give other values
_ADVISED_MARKS = 8
_ALIKE = 1.3  # the ratio within which two cell sizes show the same texture


@dataclass(frozen=True)
class DeadTreeInputs:
    """The marks and corrections within the photographs, and a stored model if one is to be applied."""

    marks: Marks
    model: DeadTreeModel | None
    warnings: list[str]

    @classmethod
    def read(
        cls, settings: DeadTrees, folder: Path, crs: str, photographs: Sequence[Photograph]
    ) -> "DeadTreeInputs":
        if settings.path and is_model(locate_input(settings.path, folder)):
            settings = settings.model_copy(update={"path": None, "model": settings.path})
        model = load_model(locate_input(settings.model, folder)) if settings.model else None
        marks, warnings = read_marks(settings, folder, crs)
        boxes = shapely.STRtree([shapely.box(*photograph.box) for photograph in photographs])
        inside = np.isin(range(len(marks.shapes)), boxes.query(marks.shapes, "intersects")[0])
        if not (model or inside[marks.dead].any()) and marks.dead.any():
            raise LakeshoreError(
                f"Every mark of {settings.path} lies outside the images "
                f"({name_some(photograph.name for photograph in photographs)}). Check its CRS, and any area."
            )
        if not inside.all():
            warnings.append(
                f"{DEAD_KEY}: {counted(int(np.sum(~inside)), 'mark')} outside the images, and not used: "
                f"{name_some(marks.labels[~inside])}."
            )
        count = int(np.sum(inside & marks.dead))
        if not model and count < training.LEAST_MARKS:
            outside = "" if inside.all() else ", and the others lie outside them"
            raise LakeshoreError(
                f"{settings.path} has too few marks: {count} in the images{outside}. Mark at least "
                f"{training.LEAST_MARKS} dead crowns, and better ten."
            )
        if not model and count < _ADVISED_MARKS:
            warnings.append(
                f"{settings.path} has only {count} marks, which are too few for a reliable map of dead "
                "trees. Mark ten, of every look that dead crowns have here."
            )
        return cls(marks.take(inside), model, warnings)

    def grid(self, whole: RasterGrid, mapped: RasterGrid) -> RasterGrid:
        """The grid on which dead trees are sought, for the `mapped` part of the `whole` grid of pixels.

        Its cells consist of whole pixels. It reaches so far beyond that part that an area changes no find.
        """
        grid = whole.coarsened(max(round((self.model.cell if self.model else CELL) / whole.cell), 1))
        blocks = grid.coarsened(ALIGNMENT).under(mapped.bounds.grown(mapping.HALO * grid.cell)) or grid
        return grid.under(blocks.bounds) or grid


@dataclass
class DeadTreeSteps:
    """The steps for dead trees. `fit` must come first."""

    inputs: DeadTreeInputs
    runner: ImageRunner
    layers: ForestLayers
    crs: str
    photographs: list[Photograph]
    warnings: list[str]
    model: DeadTreeModel = field(init=False)
    marks: Marks = field(init=False)  # without those on healthy trees

    def fit(self, whole: RasterGrid) -> None:
        """Fit the model, unless one is given, and balance the photographs' colours to it.

        `whole` is the grid of all their pixels, so marks beyond the run's area count too.
        """
        self.marks, cell = self.inputs.marks, self.layers.dead_grid.cell
        colour = self.inputs.model.colour if self.inputs.model else crown_colour(self.photographs)
        self.photographs = balance(self.photographs, colour)
        if model := self.inputs.model:
            self.model = model
            if not 1 / _ALIKE < cell / model.cell < _ALIKE:
                self.warnings.append(
                    f"The model of dead trees was fitted in cells of {model.cell:g} m, and these images "
                    f"give {cell:g} m. Their texture differs, so mark some dead crowns in them instead."
                )
            return
        grid = self.inputs.grid(whole, whole)
        windows = sampling.choose_windows(grid, self.photographs, self.marks)
        shown = {photo for window in windows for photo in near(self.photographs, grid.with_halo(window, 64))}
        photographs = sorted(shown, key=lambda photo: photo.number)
        fit = partial(_fit, grid, photographs, self.crs, self.marks, windows, colour)
        measurement = Measurement([self._stamp(), grid], (), fit)
        (result,) = self.runner.measure("Learning dead crowns", "dead-model", [measurement])
        self.model = DeadTreeModel.model_validate(result["model"])
        if healthy := result["healthy"]:
            self.warnings.append(
                f"{DEAD_KEY}: {counted(len(healthy), 'mark')} on what looks like a healthy tree, and not "
                f"used: {name_some(self.marks.labels[healthy])}."
            )
            self.marks = self.marks.take(np.delete(np.arange(len(self.marks.shapes)), healthy))

    def map_crowns(self, canopy: Canopy | None, exclude: Outlines) -> None:
        """Map the dead crowns. None lies in `exclude`, or where the lidar has no tree."""

        def narrow(grid: RasterGrid) -> mapping.DeadTreeMapper:
            nearby = near(self.photographs, grid), self.marks.near(grid.bounds)
            return mapping.DeadTreeMapper(
                self.layers, self.crs, self.model, *nearby, canopy, exclude.near(grid.bounds)
            )

        made = (self.layers.dead_score, self.layers.dead_crowns)
        fingerprinted = [
            self._stamp(),
            self.model.model_dump(mode="json"),
            canopy and canopy.least,
            exclude.stamp(),
        ]
        read = canopy.layers if canopy else ()
        stage = ImageStage(
            "dead", made, fingerprinted, read, narrow(self.layers.dead_grid), mapping.HALO, narrow
        )
        self.runner.compute("Finding dead crowns", stage)

    def write_crowns(self, pixels: int) -> tuple[dict[str, Any], dict[str, Array]]:
        """Write the GeoPackage. Return the record for run.json, and the pictures for the report's sheet.

        `pixels` is the number that are dead in the map.
        """

        def collect(tile: RasterGrid) -> Callable[[Read, RasterGrid], Columns]:
            box = tile.bounds.grown(outlines.HALO * tile.cell)
            marks, area = self.marks.near(box), self.runner.pipeline.area
            return partial(outlines.outline_crowns, self.layers, marks, area and area.clipped(box))

        export = Export(
            outlines.CROWNS_FILE,
            REVISION,
            (self.layers.dead_crowns, self.layers.dead_score),
            collect,
            partial(outlines.write_crowns, self.crs),
        )
        written = self.runner.export("Outlining dead crowns", export)
        record = {
            "crowns": written["crowns"],
            "hectares": pixels * self.layers.fine.cell**2 / HECTARE,
            "marks": self.model.marks,
            "fitted": self.inputs.model is None,
            "refuted": int(np.sum(~self.marks.dead)),
        }
        radius = self.model.crown_radius
        sheet = cut_pictures(
            self.layers, self.photographs, self.crs, radius, written["shown"], self.runner.read
        )
        return record, sheet

    def write_model(self, path: Path) -> None:
        write_json(path, self.model.model_dump(mode="json"), indent=1)

    def _stamp(self) -> list[Any]:
        return [REVISION, [photo.stamp() for photo in self.photographs], self.marks.stamp()]


def _fit(
    grid: RasterGrid,
    photographs: Sequence[Photograph],
    crs: str,
    marks: Marks,
    windows: Sequence[RasterGrid],
    colour: Sequence[float],
    _: Read,
) -> Any:
    sample = [sampling.read_window(grid, photographs, crs, marks, window) for window in windows]
    return training.fit_model(sample, marks, grid.cell, colour)
