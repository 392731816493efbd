"""The terrain's layers in the cube."""

from lakeshore.grid.tiles import BLOCK
from lakeshore.io.cube.layers import Layer
from lakeshore.products.terrain.candidates import CELL
from lakeshore.products.terrain.ground import COARSE

DRAFT = Layer("terrain/draft", CELL, "m", "Terrain in the 10 m blocks that hold points")
LEVEL = Layer("terrain/level", BLOCK, "m", "Lowest terrain of the 10 m blocks that hold points")
NDSM = Layer("terrain/ndsm", CELL, "m", "Height of the highest echo above the terrain")
HAS_GROUND = Layer("terrain/has_ground", 1.0, "1", "Holds a ground echo (1)", "uint8")
GROUND = Layer("terrain/ground", COARSE, "m", "Terrain in the cells that hold a ground echo")
LOWEST_ECHO = Layer("terrain/lowest_echo", COARSE, "m", "Height of the lowest echo")
DISTANCE = Layer("terrain/ground_distance", 1.0, "m", "Distance to the nearest ground echo")
DTM, TERRAIN_MAP = "terrain/dtm", "terrain.tif"


def dtm_layer(cell: float) -> Layer:
    """The finished terrain, in cells of the size that the run has chosen."""
    return Layer(DTM, cell, "m", "Height of the terrain")
