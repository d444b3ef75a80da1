"""Datasets as CSV or NetCDF files, for programs that do not read Zarr."""

from sweep.export.formats import export, writer_for
from sweep.export.spreadsheet import export_points

__all__ = ["export", "export_points", "writer_for"]
