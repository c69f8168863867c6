"""Execution through dask, and the result store."""
