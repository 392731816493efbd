"""The only part that knows Dask: clusters, scheduling, and resuming a run."""
