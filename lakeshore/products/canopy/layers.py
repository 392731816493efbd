"""The canopy's layers in the cube."""

from typing import NamedTuple

from lakeshore.io.cube.layers import Layer
from lakeshore.products.terrain.layers import NDSM

HEIGHT = "canopy/height"
DRAFT = Layer("canopy/draft", NDSM.cell, "m", "Canopy height, in the cells in which trees are sought")


class CanopyLayers(NamedTuple):
    """The layers that are maps, on the terrain's grid."""

    height: Layer
    surface: Layer
    hillshade: Layer

    @classmethod
    def of(cls, cell: float) -> "CanopyLayers":
        return cls(
            Layer(HEIGHT, cell, "m", "Canopy height"),
            Layer("canopy/surface", cell, "m", "Height of the surface"),
            Layer("canopy/hillshade", cell, "1", "Hillshade of the surface", "uint8"),
        )

    @property
    def fine_height(self) -> Layer:
        """The canopy height in cells of 0.5 m. It is a layer of its own only if the maps are coarser."""
        return self.height if self.height.cell == DRAFT.cell else DRAFT
