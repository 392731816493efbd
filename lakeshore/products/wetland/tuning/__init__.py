"""Fits rule sets to field plots, and shows how well each layer separates their classes.

`plots` reads the cells under the plots, and `signatures` compares their classes. `fitting` runs and
cross-validates a fit, which either `thresholds` or `tree` makes.
"""
