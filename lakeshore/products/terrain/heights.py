"""The terrain's settings, through which any point stage can get the height of points above the ground.

A stage lists `TerrainSettings.streams` among its own, and calls `TerrainSettings.heights` on its
window. The terrain of a window is computed once, and shared by all stages.
"""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lakeshore.config.documents import Section
from lakeshore.config.schema import Code, as_list
from lakeshore.engine.stages.definitions import PointStream, PointWindow
from lakeshore.grid.points import STEPS
from lakeshore.kernels.compiling import Array, kernel
from lakeshore.kernels.filling import sample
from lakeshore.products.base import Context
from lakeshore.products.cells import CELL_SIZES, one_of
from lakeshore.products.terrain.candidates import CANDIDATES, CELL_STEPS, LOWEST, USUAL_CLASSES, CandidateRule
from lakeshore.products.terrain.model import RIM, Margins, Terrain, terrain_model

TERRAIN_REVISION = 3  # raise it when the same input would give other values

Classes = Annotated[tuple[Code, ...], BeforeValidator(as_list), Field(min_length=1)]


class TerrainSettings(Section):
    """The keys under products.terrain, and the terrain that they give for a window."""

    cell: Annotated[float, one_of(*CELL_SIZES)] = 0.5
    ground: Literal["auto", "class", "filter"] = "auto"
    classes: Classes = USUAL_CLASSES
    widest_building: float = Field(200, ge=20, le=300)

    @classmethod
    def of(cls, context: Context) -> "TerrainSettings":
        """Read the terrain's settings from the catalog, even if the run does not name that product."""
        return context.settings("terrain", cls)

    @property
    def streams(self) -> tuple[PointStream, ...]:
        """The ground candidates, which a stage that needs heights lists among its `streams`."""
        halos, labelled = self._halos, Margins.of(self.widest_building, filtering=False)
        rule = CandidateRule(halos.candidates, labelled.candidates, halos.lowest, self.ground, self.classes)
        return rule.streams

    @property
    def settings(self) -> list[object]:
        """What heights above the terrain depend on. A stage that uses them adds this to its `settings`."""
        return [TERRAIN_REVISION, self.model_dump(mode="json", exclude={"cell"})]

    def model(self, window: PointWindow) -> Terrain:
        """The terrain of a window, in cells of 0.5 m. Rows run north."""
        margin = RIM * STEPS // CELL_STEPS
        return Terrain(*(values[margin:-margin, margin:-margin] for values in self._with_rim(window)))

    def heights(self, window: PointWindow) -> Array:
        """The height of each of the window's points above the terrain, in metres."""
        if ("heights", self) not in window.shared:
            x, y, z = (window.points[axis] for axis in "xyz")
            ground = sample(self._with_rim(window).surface, x, y, CELL_STEPS, RIM * STEPS)
            window.shared["heights", self] = above(z, ground)
        return window.shared["heights", self]

    @property
    def _halos(self) -> Margins:
        return Margins.of(self.widest_building, self.ground != "class")

    def _with_rim(self, window: PointWindow) -> Terrain:
        if self not in window.shared:
            streams = window.streams[CANDIDATES], window.streams[LOWEST]
            window.shared[self] = terrain_model(*streams, window.side, self._halos, self.widest_building)
        return window.shared[self]


@kernel
def above(z: Array, ground: Array) -> Array:
    """Return the height in metres of `z`, in coordinate steps, above `ground`, which is overwritten."""
    for i in range(len(z)):
        ground[i] = z[i] / STEPS - ground[i]
    return ground
