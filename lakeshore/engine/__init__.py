"""Runs the stages of the products on Dask workers, and repeats only the work that is out of date.

`point_run` and `image_run` are the entry points. `cluster` hands tasks to Dask, `shuffle` brings points to
their tiles, `stages` runs the stages, and `state` is what an output remembers between runs. The engine knows
a product only by the stages that it declares.
"""
