"""Reads and checks the catalog, and resolves it to point files, images and an area of interest."""
