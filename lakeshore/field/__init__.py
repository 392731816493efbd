"""Tables and vector files that users bring from the field or a GIS."""
