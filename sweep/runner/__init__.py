"""Running a plan's chunks with Dask, on threads or on a cluster."""
