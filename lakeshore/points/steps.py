"""The unit of coordinates."""

STEPS = 100_000
"""Coordinates are integers, this many to the metre: exact for any usual LAS scale, whatever the offset."""
