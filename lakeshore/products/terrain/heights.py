"""The terrain's settings, through which any point stage can get the height of points above the ground.

A stage lists `TerrainSettings.candidates` among its streams, and calls `TerrainSettings.heights` on its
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
from lakeshore.products.terrain.candidates import CANDIDATES, CELL_STEPS, USUAL_CLASSES, CandidateRule
from lakeshore.products.terrain.model import halo_for, terrain_model

TERRAIN_REVISION = 2  # raise it when the same input would give other values
_RIM = 1  # metres of terrain beyond a window, so that its outermost points lie between cell centres too

Classes = Annotated[tuple[Code, ...], BeforeValidator(as_list), Field(min_length=1)]


class TerrainSettings(Section):
    """The keys under products.terrain, and the terrain that they give for a window."""

    cell: Annotated[float, one_of(*CELL_SIZES)] = 0.5
    ground: Literal["auto", "class", "filter"] = "auto"
    classes: Classes = USUAL_CLASSES
    widest_building: float = Field(80, ge=20, le=300)

    @classmethod
    def of(cls, context: Context) -> "TerrainSettings":
        """Read the terrain's settings from the catalog, even if the run does not name that product."""
        return context.settings("terrain", cls)

    @property
    def candidates(self) -> PointStream:
        """The ground candidates, which a stage that needs heights lists among its `streams`."""
        halo = halo_for(None if self.ground == "class" else self.widest_building, _RIM)
        return CandidateRule(halo, self.ground, self.classes).stream

    @property
    def settings(self) -> list[object]:
        """What heights above the terrain depend on. A stage that uses them adds this to its `settings`."""
        return [TERRAIN_REVISION, self.model_dump(mode="json", exclude={"cell"})]

    def surface(self, window: PointWindow) -> Array:
        """The terrain in cells of 0.5 m. Rows run north, and it is NaN far from any ground."""
        margin = _RIM * STEPS // CELL_STEPS
        return self._model(window)[margin:-margin, margin:-margin]

    def heights(self, window: PointWindow) -> Array:
        """The height of each of the window's points above the terrain, in metres."""
        if ("heights", self) not in window.shared:
            x, y, z = (window.points[axis] for axis in "xyz")
            ground = sample(self._model(window), x, y, CELL_STEPS, _RIM * STEPS)
            window.shared["heights", self] = above(z, ground)
        return window.shared["heights", self]

    def _model(self, window: PointWindow) -> Array:
        if self not in window.shared:
            side, halo = window.side + 2 * _RIM, self.candidates.halo - _RIM
            window.shared[self] = terrain_model(window.streams[CANDIDATES], side, halo, self.widest_building)
        return window.shared[self]


@kernel
def above(z: Array, ground: Array) -> Array:
    """Return the height in metres of `z`, in coordinate steps, above `ground`, which is overwritten."""
    for i in range(len(z)):
        ground[i] = z[i] / STEPS - ground[i]
    return ground
