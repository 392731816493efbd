"""The layers that the forest product keeps in the cube, and their legends."""

from dataclasses import dataclass, replace

from lakeshore.config.inputs.scenes import BANDS
from lakeshore.grid.rasters import RasterGrid
from lakeshore.io.cube.layers import Layer, MapClass, default_colour

NODATA = 255
FOREST, DARK, BARE, SMOOTH, LOW, LEAFLESS = range(1, 7)
STANDS = (
    MapClass(FOREST, "Forest", "#2e7d32"),
    MapClass(DARK, "Water or shadow", "#1a2a55"),
    MapClass(BARE, "Not green", "#bcaaa4"),
    MapClass(SMOOTH, "Crop or grass", "#dce775"),
    MapClass(LOW, "Low by lidar", "#ffb74d"),
    MapClass(LEAFLESS, "Crowns that are not green", "#8e24aa"),
)
DOUBTFUL, DEAD, CENTRE = range(1, 4)
DEAD_CROWNS = (
    MapClass(0, "Other", "#ece8dc"),
    MapClass(DOUBTFUL, "Perhaps dead", "#fdd49e"),
    MapClass(DEAD, "Dead crown", "#a50026"),
    MapClass(CENTRE, "Centre of a dead crown", "#000000"),
)
DEAD_TREES = (MapClass(0, "Other", "#ece8dc"), MapClass(1, "Dead crown", "#a50026"))
MASK = (MapClass(0, "Other", "#ece8dc"), MapClass(1, "Crowns", "#2e7d32"))
DAMAGE = (  # of ICP Forests, as in table 4
    MapClass(0, "No defoliation", "#1a9850"),
    MapClass(1, "Slight defoliation", "#a6d96a"),
    MapClass(2, "Moderate defoliation", "#fee08b"),
    MapClass(3, "Severe defoliation", "#f46d43"),
    MapClass(4, "Dying and dead", "#a50026"),
)


@dataclass(frozen=True)
class ForestLayers:
    """The forest's layers, on the `fine` grid of the pixels unless a comment names another."""

    fine: RasterGrid
    coarse: RasterGrid  # of the segmentation
    dead_grid: RasterGrid  # on which dead trees are sought
    reduced: tuple[Layer, ...]  # in the order of BANDS; this and the next five are coarse
    roughness: Layer
    shading: Layer
    canopy: Layer
    segment: Layer
    stands: Layer
    photograph: Layer
    isodata: Layer
    mask: Layer
    nsc1: Layer
    nsc2: Layer
    defoliation: Layer
    damage: Layer
    dead: Layer
    dead_score: Layer  # this and the next are on `dead_grid`
    dead_crowns: Layer

    @classmethod
    def on(cls, fine: RasterGrid, coarse: RasterGrid, dead: RasterGrid, classes: int) -> "ForestLayers":
        def layer(
            grid: RasterGrid,
            name: str,
            about: str,
            dtype: str = "float32",
            legend: tuple[MapClass, ...] = (),
            unit: str = "1",
        ) -> Layer:
            nodata_code = NODATA if legend and legend[0].code == 0 else 0
            return Layer(f"forest/{name}", grid.cell, unit, about, dtype, legend, grid, nodata_code)

        clusters = tuple(MapClass(n + 1, f"Class {n + 1}", default_colour(n)) for n in range(classes))
        return cls(
            fine,
            coarse,
            dead,
            tuple(
                layer(coarse, band, f"Band {band}, as if lit crowns had 210 in the infrared")
                for band in BANDS
            ),
            layer(coarse, "roughness", "Relative change of the infrared, in the direction of least change"),
            layer(coarse, "shading", "As the roughness, of the change that infrared and green share"),
            layer(coarse, "canopy", "Share of the lidar's cells that are as tall as trees"),
            layer(coarse, "segment", "Number of the segment", "int64"),
            layer(coarse, "stands", "Automatic verdict on the segment", "uint8", STANDS),
            layer(fine, "photograph", "Number of the photograph in the mosaic", "uint16"),
            layer(fine, "isodata", "ISODATA class within its photograph", "uint8", clusters),
            layer(fine, "mask", "Forest mask", "uint8", MASK),
            layer(fine, "nsc1", "First new synthetic channel"),
            layer(fine, "nsc2", "Second new synthetic channel"),
            layer(fine, "defoliation", "Defoliation", unit="percent"),
            layer(fine, "defoliation_class", "Defoliation class of ICP Forests", "uint8", DAMAGE),
            layer(fine, "dead_trees", "Dead trees", "uint8", DEAD_TREES),
            replace(
                layer(dead, "dead_score", "Likeness to dead crowns, 0 to 100", "uint8"), nodata_code=NODATA
            ),
            layer(
                dead, "dead_crowns", "Dead crowns, their centres and what may be one", "uint8", DEAD_CROWNS
            ),
        )
