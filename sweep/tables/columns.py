"""Rows of cells to named columns of text."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.tables.headers import SAMPLE_ROWS, Row, find_header, names_in, span
from sweep.tables.numbers import BREAK, is_number

ROW_NAMES = "row_name"
_ROWS_AT_ONCE = 500
# A row may leave out empty cells at its end, but not so many that a small file could fill the memory.
_MOST_PADDING = 20


@dataclass(frozen=True)
class Column:
    """`text` is the cells joined by `BREAK`, and `rows` their row numbers in the file."""

    name: str
    position: int
    text: str
    rows: NDArray[np.int64]

    def cells(self) -> list[str]:
        return self.text.split(BREAK)

    def describe(self, index: int) -> str:
        cell = self.cells()[index].strip()
        return f"Row {self.rows[index]}, column {shown(self.name)}, is {shown(cell) if cell else 'empty'}"


def columns_of(rows: Iterator[Row]) -> list[Column]:
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    header = _header_in(sample)
    names = names_in(sample[header])
    if _has_row_names([row for row in sample[header + 1 :] if span(row)], len(names)):
        names.insert(0, "")
    texts, numbers = _transpose(itertools.chain(sample[header + 1 :], rows), len(names), header + 2)
    columns = [Column(name, position, texts[position], numbers) for position, name in enumerate(names)]
    return _named(columns, header + 1)


def _header_in(sample: list[Row]) -> int:
    if (header := find_header(sample)) is not None:
        return header
    for number in (number for number, row in enumerate(sample, 1) if any(map(is_number, row))):
        mend = "Add a row that names the parameter in each column."
        raise InputError(f"Row {number} has numbers, and no header comes before it. {mend}")
    raise InputError("The table has no rows of numbers. Give a header of names, then one set a row.")


def _has_row_names(body: list[Row], named: int) -> bool:
    """R's write.table starts each row with its name, which has no heading."""
    if any(span(row) > named + 1 or len(row) <= named for row in body) or max(map(span, body)) <= named:
        return False
    firsts = [row[0].strip() for row in body]
    if all(re.fullmatch("[0-9]{1,15}", first) for first in firsts):
        # Other whole numbers could be a parameter whose heading is missing, or the start of a decimal.
        return [int(first) for first in firsts] == list(range(1, len(body) + 1))
    return len(set(firsts)) == len(firsts) and not any(map(is_number, firsts))


def _transpose(rows: Iterator[Row], width: int, first_number: int) -> tuple[list[str], NDArray[np.int64]]:
    pieces: list[list[str]] = [[] for _ in range(width)]
    numbers = []
    while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        places = np.arange(first_number, first_number := first_number + len(block))
        # Looking at each row would take as long as parsing it.
        if set(map(len, block)) != {width} or not all(map(str.strip, map(itemgetter(-1), block))):
            places = places[[bool(span(row)) for row in block]]
            block = [_fitted(row, width, int(n)) for row, n in zip(filter(span, block), places, strict=True)]
        numbers.append(places)
        for piece, cells in zip(pieces, zip(*block, strict=True), strict=False):
            piece.append(BREAK.join(cells))
    return [BREAK.join(pieces.pop(0)) for _ in range(width)], np.concatenate(numbers)


def _fitted(row: Row, width: int, number: int) -> Row:
    if span(row) > width:
        raise InputError(
            f"Row {number} has {span(row)} cells, but the header has {width}. Name every column, "
            "and put quotes round any cell that holds the delimiter, such as a decimal comma."
        )
    # Two ditto marks side by side read as one cell, which holds the delimiter between them.
    if len(row) < width and any(re.fullmatch(r" *[,;\t|] *", cell) for cell in row):
        raise InputError(f"Row {number} has quotation marks as ditto marks. Type what they stand for.")
    if len(row) < width - _MOST_PADDING:
        raise InputError(f"Row {number} has {len(row)} cells, but the header has {width}. Complete the row.")
    return row[:width] + [""] * (width - len(row))


def _named(columns: list[Column], header_row: int) -> list[Column]:
    """Without empty margins and an unnamed index. Row names that are text are kept."""
    named: list[Column] = []
    for column in columns:
        if column.name:
            named.append(column)
        elif not named and re.search(r"[^\W\deE]", column.text):
            named.append(replace(column, name=ROW_NAMES))
        elif re.search(r"[^\s\0]" if named else r"[^\s\0\d]", column.text):
            place = column.position + 1
            raise InputError(f"Column {place} has values but no name in row {header_row}. Name or delete it.")
    for name, count in Counter(column.name for column in named).items():
        if count > 1:
            raise InputError(f"Row {header_row} names {count} columns {shown(name)}. Rename or delete one.")
    return named
