"""Starts or joins a Dask cluster, and hands tasks to its workers."""
