"""`read_table`: from a file of any kind to arrays."""

import dataclasses
import os
from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError
from sweep.files.decoding import as_path, decode, naming, read_bytes
from sweep.tables.bulk import read_plain_rows
from sweep.tables.column_kinds import TOTAL, Content, contents_of
from sweep.tables.delimited import find_delimiter, read_delimited
from sweep.tables.workbook import is_workbook, read_workbook

if TYPE_CHECKING:
    import xarray

MOST_TABLE_BYTES = 2**30
# Where a text column's `encoding` says which cell is the first that is no number.
FIRST_TEXT_CELL = "first_text_cell"
_HEAD = 2**18


def read_table(path: str | os.PathLike[str]) -> dict[str, "xarray.DataArray"]:
    """The columns of a CSV, TSV or Excel file, along the dimension `set`, to merge into `values`.

    Each row is one set. Columns of text become labels of the result.
    """
    file = as_path(path, "table")
    with naming(file):
        contents = _read(read_bytes(file, MOST_TABLE_BYTES), file.name)
    return {content.name: _as_array(content, file.name) for content in contents}


def _read(data: bytes, name: str) -> list[Content]:
    if is_workbook(data):
        return contents_of(read_workbook(data, name))[0]
    text, delimiter = find_delimiter(decode(data, name))
    return _read_quickly(text, delimiter) or contents_of(read_delimited(text, delimiter))[0]


def _read_quickly(text: str, delimiter: str) -> list[Content] | None:
    """The first rows with care and the rest in bulk. None where all of them need care."""
    cut = text.find("\n", _HEAD) + 1
    if not cut or delimiter == " ":
        return None
    try:
        head, marks = contents_of(read_delimited(text[:cut], delimiter))
    except InputError:
        return None
    labels = [content.position for content in head if content.first_text]
    numeric = [content.position for content in head if not content.first_text]
    if len(marks) > 1 or delimiter in marks or not numeric:
        return None
    rest = read_plain_rows(text[cut:], delimiter, marks.pop(), numeric, labels)
    if rest is None or any(TOTAL.fullmatch(rest[position][-1]) for position in labels):
        return None
    return [dataclasses.replace(c, values=np.concatenate([c.values, rest[c.position]])) for c in head]


def _as_array(content: Content, table: str) -> "xarray.DataArray":
    import xarray

    array = xarray.DataArray(content.values, dims="set", name=content.name, attrs={"table": table})
    if content.first_text:
        array.encoding[FIRST_TEXT_CELL] = content.first_text
    return array
