"""Points and polygons that users bring from the field or from a GIS."""
