"""Reprocessing recordings on Dask: detection in parallel pieces, then tracking in order."""
