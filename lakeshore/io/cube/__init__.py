"""The Zarr cube that holds every layer of a run, and the GeoTIFF maps that are cut from it."""
