"""Presents results as run.json, as report.html with its map viewer, as plots and as text."""
