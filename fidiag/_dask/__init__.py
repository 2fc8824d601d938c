"""Fit and diagnose Dask-backed datasets. Only the graphs are here: the numerics are the core's."""
