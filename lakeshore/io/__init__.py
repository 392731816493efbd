"""Reading and writing: points, rasters, vectors, tables and the cube, on a disk or in an object store."""
