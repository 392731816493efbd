"""Reads the points and polygons that users bring from the field or a GIS, and writes vector files."""
