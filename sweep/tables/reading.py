"""`read_table`: from a file of any kind to arrays."""

import os

import xarray

from sweep.files.decoding import as_path, decode, naming, read_bytes
from sweep.tables.delimited import read_delimited
from sweep.tables.workbook import SIGNATURES, read_workbook

MOST_TABLE_BYTES = 2**30
# Where a column's `encoding` keeps its `Content`, until the model shows whether it is numbers or labels.
CONTENT = "content"


def read_table(path: str | os.PathLike[str]) -> dict[str, xarray.DataArray]:
    """The columns of a CSV, TSV or Excel file, along the dimension `set`, to merge into `values`.

    Each row is one set. Columns of text become labels of the result.
    """
    file = as_path(path, "table")
    with naming(file):
        data = read_bytes(file, MOST_TABLE_BYTES)
        is_workbook = data.startswith(SIGNATURES)
        contents = read_workbook(data, file) if is_workbook else read_delimited(decode(data, file.name))
    arrays = {own.name: xarray.DataArray(own.values, dims="set", name=own.name) for own in contents}
    for own in contents:
        arrays[own.name].attrs["table"], arrays[own.name].encoding[CONTENT] = file.name, own
    return arrays
