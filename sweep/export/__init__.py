"""Datasets as CSV or NetCDF files, for programs that do not read Zarr."""

from sweep.export.formats import export, export_points, writer_for

__all__ = ["export", "export_points", "writer_for"]
