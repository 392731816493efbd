"""Tiles, raster grids and point columns as typed values, with no input or output."""
