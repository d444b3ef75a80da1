"""Tables of parameter sets, one set a row, as spreadsheets, R, MATLAB and pandas save them."""

from sweep.tables.naming import match_columns
from sweep.tables.reading import read_table

__all__ = ["match_columns", "read_table"]
