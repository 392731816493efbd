"""Field plots laid over a finished run: what `signatures` and `tune` start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely

from lakeshore.catalog.documents import validate
from lakeshore.cube.layers import Layer
from lakeshore.cube.store import Cube
from lakeshore.errors import LakeshoreError
from lakeshore.field.plots import Plot, PlotFile, Remarks, read_plots
from lakeshore.products.rules.ruleset import RuleSet
from lakeshore.products.wetland.product import RULE_LAYERS
from lakeshore.provenance import ProductRecord, products_of, read_summary
from lakeshore.storage import locate
from lakeshore.tuning.cells import PlotCells


@dataclass(frozen=True)
class Study:
    cube: Cube
    run: ProductRecord  # of the wetland map
    method: dict[str, Any]  # its entry under `methods` in run.json
    file: PlotFile
    plots: list[Plot]
    remarks: Remarks

    @classmethod
    def open(cls, folder: Path, file: PlotFile) -> "Study":
        cube = Cube.open(locate(folder)).require_complete("wetland")
        if not (summary := read_summary(cube.path.parent)):
            raise LakeshoreError(f"{cube.path.parent} has no run.json. Repeat the run that wrote it.")
        if "wetland" not in summary["methods"]:
            raise LakeshoreError(f"{cube.path.parent} holds no wetland map. Run that product first.")
        return cls(
            cube,
            products_of(summary)["wetland"],
            summary["methods"]["wetland"],
            file,
            *read_plots(file, cube.crs),
        )

    @property
    def simulated(self) -> bool:
        return self.run["simulated"]

    @property
    def wavelength(self) -> float | None:
        """Of the survey, when it has just one."""
        return self.run["wavelengths"][0] if len(self.run["wavelengths"]) == 1 else None

    def rules(self) -> RuleSet:
        return validate(RuleSet, self.method["rules"], "run.json")

    def layers(self) -> dict[str, Layer]:
        """Those that rules can read."""
        stored = self.cube.layers()
        return {name: layer for name, layer in RULE_LAYERS.items() if layer.name in stored}

    def telling_layers(self) -> dict[str, Layer]:
        """Without heights above the datum, in which strips differ, and with one measure of brightness."""
        layers = self.layers()
        spare = ["dsm", "dtm", "cross_section", "backscatter"]
        if not any(fit["constant"] is None for fit in self.run["calibration"]):
            spare.append("amplitude")
        return {name: layer for name, layer in layers.items() if name not in spare}

    def cells(self, layers: Mapping[str, Layer], cell: float) -> PlotCells:
        """Plots without a mapped cell are entered in the remarks."""
        cells = PlotCells.read(self.cube, layers, self.plots, cell)
        found, survey = {patch.plot for patch in cells.patches}, shapely.box(*self.cube.bounds_of("wetland"))
        for number, plot in enumerate(self.plots):
            if number not in found:
                self.remarks.off_the_map(plot, survey)
        if not found:
            raise self.remarks.nothing_left(self.file)
        return cells
