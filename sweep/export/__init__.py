"""Datasets as CSV or NetCDF files, for programs that do not read Zarr."""

from sweep.export.writing import export, writer_for

__all__ = ["export", "writer_for"]
