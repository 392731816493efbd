"""The products, one folder each. `base` has their interface, and `registry` picks those of a run."""

PRODUCTS = (  # that a catalog can name. A product's code is imported only when it is used.
    "wetland",
    "terrain",
    "urban",
    "floodplain",
    "structure",
    "fusion",
    "forest",
)
