"""`read_table`: decides which columns are numbers and which are labels."""

import os
import re
from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.files.text import as_path, decode, naming, read_bytes
from sweep.tables.columns import Column, columns_of
from sweep.tables.delimited import read_delimited
from sweep.tables.layout import Sheet
from sweep.tables.numbers import Numbers, other_mark, read_numbers
from sweep.tables.workbook import is_workbook, read_workbook

if TYPE_CHECKING:
    import xarray

MOST_TABLE_BYTES = 2**30
# Where a text column's `encoding` says which cell is the first that is no number.
FIRST_TEXT_CELL = "first_text_cell"

_MISSING = re.compile(r"(na|n/a|nan|null|<na>|[-+]?inf(inity)?|#[a-z/0]+[!?]?|[-.?])?", re.IGNORECASE)


def read_table(path: str | os.PathLike[str]) -> dict[str, "xarray.DataArray"]:
    """The columns of a CSV, TSV or Excel file, along the dimension `set`, to merge into `values`.

    Each row is one set. Columns of text become labels of the result.
    """
    file = as_path(path, "table")
    with naming(file):
        sheet = _sheet(read_bytes(file, MOST_TABLE_BYTES), file.name)
        columns = columns_of(sheet.rows)
        read = {column.name: read_numbers(column.text) for column in columns}
        numeric = {
            column.name: read[column.name] for column in columns if _is_numeric(column, read[column.name])
        }
        proven = {mark for numbers in numeric.values() for mark in numbers.proven}
        for column in columns:
            if column.name in numeric:
                _check_marks(column, numeric[column.name], proven or {sheet.decimal_mark})
    return {column.name: _as_array(column, read[column.name], file.name) for column in columns}


def _sheet(data: bytes, name: str) -> Sheet:
    return read_workbook(data, name) if is_workbook(data) else read_delimited(decode(data, name))


def _is_numeric(column: Column, numbers: Numbers) -> bool:
    """A column that is mostly numbers, or has only numbers and gaps, must be numbers throughout."""
    faults = np.flatnonzero(np.isnan(numbers.values))
    if len(faults) in (0, len(column.rows)):
        return not len(faults)
    cells = column.cells()
    gaps = all(_MISSING.fullmatch(cells[index].strip()) for index in faults)
    if not gaps and 2 * len(faults) > len(cells):
        return False
    mend = "or delete the row" if gaps else "or if the column holds labels, start each with a letter"
    raise InputError(f"{column.describe(int(faults[0]))}. Give a finite number, {mend}.")


def _check_marks(column: Column, numbers: Numbers, table_marks: set[str]) -> None:
    """1,234 is a decimal only if its column, or failing that its table, has that decimal mark alone."""
    for mark, index in numbers.doubts.items():
        if (numbers.proven or table_marks) != {mark}:
            raise InputError(
                f"{column.describe(index)}, where {mark!r} could mark decimals or thousands. Save the table "
                f"without thousands separators, and with {other_mark(mark)!r} as its only decimal mark."
            )


def _as_array(column: Column, numbers: Numbers, table: str) -> "xarray.DataArray":
    import xarray

    faults = np.isnan(numbers.values)
    if not faults.any():
        return xarray.DataArray(numbers.values, dims="set", name=column.name, attrs={"table": table})
    labels = np.array([cell.strip() for cell in column.cells()], dtype=object)
    array = xarray.DataArray(labels, dims="set", name=column.name, attrs={"table": table})
    array.encoding[FIRST_TEXT_CELL] = column.describe(int(faults.argmax()))
    return array
