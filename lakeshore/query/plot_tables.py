"""Measures plots in a finished run, in two rounds of tasks.

`clip_span` decodes one span of a file that a plot touches, and leaves the points of each plot on scratch.
`measure_plots` then reads each plot's points from all the spans. So no file is decoded twice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from lakeshore.batching import in_batches
from lakeshore.config.inputs.survey import Source
from lakeshore.engine.cluster.tasks import Gather
from lakeshore.engine.rereading import sources_under, was_noise
from lakeshore.engine.shuffle.spills import Spill, count_rows, read_spills, write_spill
from lakeshore.engine.stages.definitions import FLOWN
from lakeshore.engine.state.inputs import InputHistory
from lakeshore.engine.state.output import Output
from lakeshore.grid.classes import in_landscape
from lakeshore.grid.points import STEPS, select
from lakeshore.grid.tiles import Bounds
from lakeshore.io.cube.store import Cube
from lakeshore.io.points.cleaning import STAMP, point_keys, stamps
from lakeshore.io.points.conversion import FIELDS, load_points
from lakeshore.kernels.compiling import Array
from lakeshore.products.structure.settings import StructureSettings
from lakeshore.query.heights import RunTerrain
from lakeshore.query.plot_metrics import metric_names, plot_metrics
from lakeshore.query.plot_shapes import PlotShape, rows_inside

_FIELDS = {name: FIELDS[name] for name in ("z", "return_number", "classification", "meaning")} | {
    "x": np.int64,
    "y": np.int64,
    "height": np.float64,
    "intensity": np.uint16,
    STAMP: np.uint16,
}
_TASK_POINTS, _TASK_PLOTS = 2_000_000, 500  # the most that `measure_plots` is given, unless in one plot

Plots = dict[int, PlotShape]  # by their row in the user's table
Parts = list[tuple[Spill, slice]]  # where the points of one plot lie on scratch


def touched_sources(output: Output, plots: Plots) -> list[tuple[Source, Plots]]:
    """The files of the terrain that have points in a tile under some plots, each with those plots."""
    numbers = list(plots)
    found = sources_under(output, "terrain", [plot.outline() for plot in plots.values()])
    return [(source, {numbers[i]: plots[numbers[i]] for i in near}) for source, near in found]


def structure_settings(output: Output) -> StructureSettings:
    """The classes, percentiles and bands of the output's structure maps, or else the usual ones."""
    run = InputHistory.read(output).run_of("structure")
    stored = run and run.settings["structure"]
    return StructureSettings(**stored) if stored and not stored["compatible"] else StructureSettings()


@dataclass(frozen=True)
class PlotMeasurer:
    """The tasks that measure plots, and `table`, which has them run."""

    terrain: RunTerrain
    structure: StructureSettings
    scratch: Path

    def table(
        self, gather: Gather, touched: Sequence[tuple[Source, Plots]], plots: Plots, rows: int
    ) -> dict[str, Array]:
        """The columns of a table of so many `rows`. A plot without a point has only its count and area."""
        spans = [(source, span, near) for source, near in touched for span in range(len(source.span_counts))]
        clipping = [partial(self.clip_span, number, *span) for number, span in enumerate(spans)]
        parts = defaultdict[int, Parts](list)
        for spill, slices in gather("Reading the plots' points", clipping):
            for number, rows_of_plot in slices.items():
                parts[number].append((spill, rows_of_plot))
        measuring = [
            partial(self.measure_plots, [(number, plots[number], parts[number]) for number in batch])
            for batch in in_batches(
                parts, lambda number: count_rows(parts[number]), _TASK_POINTS, _TASK_PLOTS
            )
        ]
        names = ["points", "plot_area", "point_density", "flown_share", *metric_names(self.structure)]
        columns = {name: np.full(rows, np.nan) for name in names}
        for measured in gather("Measuring the plots", measuring):
            for number, metrics in measured.items():
                for name, value in metrics.items():
                    columns[name][number] = value
        columns["plot_area"][list(plots)] = [plot.area for plot in plots.values()]
        columns["points"] = np.nan_to_num(columns["points"]).astype(np.int64)
        return columns | {"point_density": columns["points"] / columns["plot_area"]}

    def clip_span(
        self, number: int, source: Source, span: int, plots: Plots
    ) -> tuple[Spill, dict[int, slice]]:
        """Write the points of the landscape in each plot to scratch, and return where each plot's lie."""
        points = load_points(source.path, source.header().spans[span], source.conversion, "laspy")
        inside = rows_inside(plots, points["x"], points["y"])
        plot_of = np.repeat(list(inside), [len(rows) for rows in inside.values()])
        points = select(points, np.concatenate([np.empty(0, int), *inside.values()]))
        points |= {"height": self.terrain.heights(points), STAMP: stamps(points)}
        kept = in_landscape(points["meaning"]) & np.isfinite(points["height"])
        kept &= ~was_noise(self.terrain.cube, points)
        numbers, starts, counts = np.unique(plot_of[kept], return_index=True, return_counts=True)
        slices = {int(n): slice(a, a + b) for n, a, b in zip(numbers, starts, counts, strict=True)}
        return write_spill(self.scratch / str(number), _FIELDS, select(points, kept)), slices

    def measure_plots(self, plots: Sequence[tuple[int, PlotShape, Parts]]) -> dict[int, dict[str, float]]:
        """Compute the metrics of some plots. A point that the delivery holds twice counts once."""
        measured = {}
        for number, plot, parts in plots:
            points = read_spills(_FIELDS, *zip(*parts, strict=True))
            points = select(points, np.unique(point_keys(points), return_index=True)[1])
            counts = {"points": len(points["x"]), "flown_share": _flown_share(self.terrain.cube, plot)}
            measured[number] = counts | plot_metrics(points, self.structure)
        return measured


def _flown_share(cube: Cube, plot: PlotShape) -> float:
    """The share of a plot's cells that the scanner has swept. One too small for a cell has been flown."""
    grid = cube.grid(FLOWN, Bounds(*plot.outline().bounds))
    y, x = (np.rint(axis * STEPS).astype(np.int64) for axis in grid.centres())
    inside = plot.holds(x, y[:, None])
    return float(np.mean(cube.read_part(FLOWN, grid)[inside] > 0)) if inside.any() else 1.0
