"""The cover's classes, and its layers in the cube."""

from lakeshore.io.cube.layers import Layer, MapClass

COVER = "cover"  # the name of the product
CELL, MAP_CELL = 1.0, 2.0  # metres: of the echoes and their signs, and of the map
WATER, WETLAND, TREES, OPEN_LAND, BUILDING = range(1, 6)
LEGEND = (
    MapClass(WATER, "Water", "#5b9bd5"),
    MapClass(WETLAND, "Wetland", "#b5c98e"),
    MapClass(TREES, "Trees and shrubs", "#1f4d2b"),
    MapClass(OPEN_LAND, "Open land", "#eee8d5"),
    MapClass(BUILDING, "Building", "#6f6a6e"),
)
LOW, TALL = 0.3, 2.0  # metres above the terrain, over which echoes are counted

ECHOES = Layer("cover/echoes", CELL, "1", "Echoes", "uint16")
LOW_ECHOES = Layer("cover/raised_echoes", CELL, "1", f"Echoes over {LOW:g} m", "uint16")
TALL_ECHOES = Layer("cover/tall_echoes", CELL, "1", f"Echoes over {TALL:g} m", "uint16")
SPLIT_ECHOES = Layer("cover/split_echoes", CELL, "1", "Tall echoes after which their pulse went on", "uint16")
HEIGHT = Layer("cover/height", CELL, "m", "Height of the highest echo above the terrain, without wires")
SURFACE = Layer("cover/surface", CELL, "m", "Elevation of the highest echo")
BOTTOM = Layer("cover/bottom", CELL, "m", "Elevation of the lowest echo")
ROUGHNESS = Layer("cover/roughness", CELL, "m", "Distance of the tall echoes from a plane")
LABEL = Layer("cover/label", CELL, "1", "Cover by the producer's class of the highest echo", "uint8")
OF_ECHOES = (ECHOES, LOW_ECHOES, TALL_ECHOES, SPLIT_ECHOES, HEIGHT, SURFACE, BOTTOM, ROUGHNESS, LABEL)

CLASSES = Layer("cover/classes", MAP_CELL, "1", "Land cover", "uint8", LEGEND)
CONFIDENCE = Layer("cover/confidence", MAP_CELL, "1", "Confidence in the land cover")
CLOSURE = Layer("cover/closure", CELL, "1", "Share of the echoes of a wetland that are on its herbs")
