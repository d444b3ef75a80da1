"""Decides which columns are numbers and which are labels, and refuses cells that are neither."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.tables.columns import Column, columns_of
from sweep.tables.headers import Row
from sweep.tables.numbers import BREAK, OTHER_MARK, Numbers, read_numbers
from sweep.tables.summaries import refuse_summaries

_MISSING = re.compile(r"(na|n/a|nan|null|<na>|[-+]?inf(inity)?|#[a-z/0]+[!?]?|[-.?])?", re.IGNORECASE)
# Cells that a number would not give back: with leading zeros, or with more digits than a double holds.
_SURE_CODE = re.compile(r"\0 *+(?:0[0-9]++|[0-9]{16,}+) *+(?=\0)")
_WELL = re.compile(r"\0 *+[0-9]++E[0-9]")  # of a plate, such as 1E2
# A whole number or a section with a suffix, such as 2b.
_SUFFIXED = re.compile(r"[0-9][0-9.]*+[-_/]?(?![eE][0-9])[^\W\d]\w*+|[0-9]++[-_/][0-9]++")


class Content(NamedTuple):
    """A column as `numbers`, as the `labels` that were typed, or as both if it may be either.

    `values` is the likelier of the two. `first_text` describes the first cell that is no number.
    """

    name: str
    values: NDArray[Any]
    numbers: NDArray[np.float64] | None
    labels: NDArray[np.object_] | None
    is_numeric: bool
    first_text: str = ""


def contents_of(rows: Iterator[Row], usual_mark: str) -> list[Content]:
    """`rows` are all of the file's, and `usual_mark` is the decimal mark that such a file would have."""
    read = [(column, read_numbers(column.text)) for column in columns_of(rows)]
    numeric = [(column, numbers) for column, numbers in read if _is_numeric(column, numbers)]
    marks = {mark for _, numbers in numeric for mark in numbers.proven} or {usual_mark}
    for column, numbers in numeric:
        _check_marks(column, numbers, marks)
    contents = [_content(column, numbers.values) for column, numbers in read]
    refuse_summaries([(column, own.values) for (column, _), own in zip(read, contents, strict=True)])
    return contents


def _is_numeric(column: Column, numbers: Numbers) -> bool:
    """A column that is mostly numbers, or has only numbers and gaps, must be numbers or codes throughout."""
    faults = np.flatnonzero(np.isnan(numbers.values))
    if len(faults) in (0, len(column.rows)):
        return not len(faults)
    cells = column.cells()
    texts = [cells[index].strip() for index in faults]
    gaps = all(map(_MISSING.fullmatch, texts))
    if not gaps and 2 * len(faults) > len(cells):
        return False
    if all(map(_SUFFIXED.fullmatch, texts)) or _SURE_CODE.search(BREAK + column.text + BREAK):
        return False
    mend = "or delete the row" if gaps else "or if the column holds labels, start every cell with a letter"
    raise InputError(f"{column.describe(int(faults[0]))}. Give a finite number, {mend}.")


def _check_marks(column: Column, numbers: Numbers, table_marks: set[str]) -> None:
    """1,234 is a decimal only if its column, or failing that its table, has that decimal mark alone."""
    for mark, index in numbers.doubts.items():
        if (numbers.proven or table_marks) != {mark}:
            doubt = f"{column.describe(index)}, where {mark!r} could mark decimals or thousands"
            mend = f"without thousands separators, and with {OTHER_MARK[mark]!r} as its only decimal mark"
            raise InputError(f"{doubt}. Save the table {mend}.")


def _content(column: Column, numbers: NDArray[np.float64]) -> Content:
    faults, text = np.isnan(numbers), BREAK + column.text + BREAK
    is_text = faults.any() or _SURE_CODE.search(text) or _has_sections(text)
    if not (is_text or ("E" in text and _WELL.search(text))):
        return Content(column.name, numbers, numbers, None, True)
    labels = np.array(list(map(str.strip, column.cells())), dtype=object)
    if faults.any():
        first_text = column.describe(int(faults.argmax()))
        return Content(column.name, labels, None, labels, bool(faults.mean() <= 0.5), first_text)
    return Content(column.name, labels if is_text else numbers, numbers, labels, True)


def _has_sections(text: str) -> bool:
    """As 1.10 is one, beside 1.1 or 1.9."""
    stems = set(re.findall(r"\0 *+(\d++\.[1-9])0 *+(?=\0)", text) if re.search(r"\..0[ \0]", text) else ())
    tenths = set(re.findall(r"\0 *+(\d++\.\d) *+(?=\0)", text)) if stems else set()
    return any(stem in tenths or (stem[-1] == "1" and f"{stem[:-1]}9" in tenths) for stem in stems)
