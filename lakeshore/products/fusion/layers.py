"""The layers that fusion keeps in the cube."""

from dataclasses import dataclass

from lakeshore.accuracy.transitions import WETLAND_CHANGES, Transitions
from lakeshore.config.inputs.scenes import BANDS
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer, MapClass

MapClasses = tuple[MapClass, ...]
SUN, SHADOW = 1, 2
LIGHT = (MapClass(SUN, "Lit", "#fff3bf"), MapClass(SHADOW, "Shadow", "#343a40"))


@dataclass(frozen=True)
class FusionLayers:
    """Makes the definition of each fusion layer, on one grid."""

    grid: RasterGrid

    @property
    def prior(self) -> tuple[Layer, ...]:
        kinds = ("wetland", "trees", "water", "buildings")
        return tuple(self._layer(f"prior_{kind}", f"Share of {kind} in the prior map") for kind in kinds)

    def bands(self, date: str) -> tuple[Layer, ...]:
        return tuple(self._layer(f"{band}_{date}", f"Band {band} on {date}") for band in BANDS)

    def training(self, legend: MapClasses) -> Layer:
        return self._layer("training", "Class of the training polygons", legend)

    def fused(self, legend: MapClasses) -> Layer:
        return self._layer("fused", "Cluster of the fused dates", legend)

    def clusters(self, date: str, legend: MapClasses) -> Layer:
        return self._layer(f"clusters_{date}", f"Cluster on {date}", legend)

    def landcover(self, date: str, legend: MapClasses) -> Layer:
        return self._layer(f"landcover_{date}", f"Land cover on {date}", legend)

    def confidence(self, date: str) -> Layer:
        return self._layer(f"confidence_{date}", f"Probability of the land cover on {date}")

    def shadow(self, date: str) -> Layer:
        return self._layer(f"shadow_{date}", f"Shadow on {date}", LIGHT)

    def changes(self, before: str, after: str, transitions: Transitions) -> tuple[Layer, Layer]:
        name, span = f"change_{before}_{after}", f"from {before} to {after}"
        return (
            self._layer(name, f"Land cover {span}", transitions.legend, transitions.dtype),
            self._layer(f"wetland_{name}", f"Wetland {span}", WETLAND_CHANGES),
        )

    def _layer(self, name: str, description: str, legend: MapClasses = (), codes: str = "uint8") -> Layer:
        dtype = codes if legend else "float32"
        return Layer(f"fusion/{name}", self.grid.cell, "1", description, dtype, legend, self.grid)
