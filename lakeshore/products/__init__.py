"""The products, one folder each.

`base` defines the interface that they implement, and `registry` selects the products of a run. `cells` and
`bands` hold what several of them share: cells of a chosen size, and the reading of image bands.
"""

PRODUCTS = (  # the names that a catalog can use; a product's code is imported only when it is needed
    "wetland",
    "terrain",
    "cover",
    "canopy",
    "trees",
    "urban",
    "floodplain",
    "structure",
    "fusion",
    "forest",
)
# Release 0.1.0 had no products of these names, so a user's own product may have one.
LATER_PRODUCTS = ("cover", "canopy", "trees")
