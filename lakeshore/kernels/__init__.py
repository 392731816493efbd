"""Compiled loops on plain arrays. Coordinates are integers, so no result depends on a tile's origin."""
