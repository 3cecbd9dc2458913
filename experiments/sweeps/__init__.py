"""A grid of training runs and benchmarks, on local processes or a Dask cluster."""
