"""The Zarr cube, and the maps that are cut from it."""
