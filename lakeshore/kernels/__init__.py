"""Numerical loops on plain arrays, most of them compiled with numba.

Coordinates are integers, so no result depends on where a tile's origin lies.
"""
