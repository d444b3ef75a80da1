"""Decides which columns are numbers and which are labels, and refuses cells that are neither."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.tables.columns import Column, columns_of
from sweep.tables.headers import Sheet
from sweep.tables.numbers import BREAK, Numbers, other_mark, read_numbers

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|somme|suma|totale|totaal):?", re.IGNORECASE)
_MISSING = re.compile(r"(na|n/a|nan|null|<na>|[-+]?inf(inity)?|#[a-z/0]+[!?]?|[-.?])?", re.IGNORECASE)


@dataclass(frozen=True)
class Content:
    """A column that has been read. For labels, `first_text` describes the first cell that is no number."""

    name: str
    position: int
    values: NDArray[Any]
    first_text: str = ""


def contents_of(sheet: Sheet) -> tuple[list[Content], set[str]]:
    """The columns, and the decimal marks that they use."""
    read = [(column, read_numbers(column.text)) for column in columns_of(sheet.rows)]
    numeric = [(column, numbers) for column, numbers in read if _is_numeric(column, numbers)]
    marks = {mark for _, numbers in numeric for mark in numbers.proven} or {sheet.decimal_mark}
    for column, numbers in numeric:
        _check_marks(column, numbers, marks)
    _refuse_totals([column for column, _ in read], [numbers for _, numbers in numeric])
    return [_content(column, numbers) for column, numbers in read], marks


def _is_numeric(column: Column, numbers: Numbers) -> bool:
    """A column that is mostly numbers, or has only numbers and gaps, must be numbers throughout."""
    faults = np.flatnonzero(np.isnan(numbers.values))
    if len(faults) in (0, len(column.rows)):
        return not len(faults)
    cells = column.cells()
    gaps = all(_MISSING.fullmatch(cells[index].strip()) for index in faults)
    if not gaps and 2 * len(faults) > len(cells):
        return False
    mend = "or delete the row" if gaps else "or if the column holds labels, start every cell with a letter"
    raise InputError(f"{column.describe(int(faults[0]))}. Give a finite number, {mend}.")


def _check_marks(column: Column, numbers: Numbers, table_marks: set[str]) -> None:
    """1,234 is a decimal only if its column, or failing that its table, has that decimal mark alone."""
    for mark, index in numbers.doubts.items():
        if (numbers.proven or table_marks) != {mark}:
            raise InputError(
                f"{column.describe(index)}, where {mark!r} could mark decimals or thousands. Save the table "
                f"without thousands separators, and with {other_mark(mark)!r} as its only decimal mark."
            )


def _refuse_totals(columns: list[Column], numeric: Collection[Numbers]) -> None:
    """A last row of sums would otherwise run as one more set. One of means may be meant to."""
    for column in columns:
        if TOTAL.fullmatch(column.text.rpartition(BREAK)[2].strip()) and len(column.rows) > 2:
            with np.errstate(all="ignore"):
                if any(np.isclose(n.values[-1], n.values[:-1].sum(), atol=0) for n in numeric):
                    raise InputError(f"{column.describe(-1)}, and the row sums those above. Delete it.")


def _content(column: Column, numbers: Numbers) -> Content:
    faults = np.isnan(numbers.values)
    if not faults.any():
        return Content(column.name, column.position, numbers.values)
    labels = np.array([cell.strip() for cell in column.cells()], dtype=object)
    return Content(column.name, column.position, labels, column.describe(int(faults.argmax())))
