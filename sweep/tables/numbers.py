"""Cells to numbers, with a decimal point or comma. Where a mark could also group thousands, that is noted."""

import io
import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.files.decoding import INVISIBLE, MINUS_SIGNS

# A column is held as one string, which is compact and quick to search. Text files never hold this character.
BREAK = "\0"
# Ends a cell that a workbook holds as a number, so that 1.234 is in no doubt. It is stripped as white space.
CERTAIN = "\v"

OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+.,"}
_SIGNS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys(INVISIBLE, "") | _FULL_WIDTH)
_PLAIN = re.compile(r"[-+]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'’\s])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)[.,][0-9]++)?")
_EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_DOUBTFUL = re.compile(_EITHER)
_CLEAR_MARK = re.compile(rf"\0(?! *+{_EITHER} *+(?:\0|$))[^\0.,]*+[.,]")
_CHARACTERS = b"0123456789eE+-., \0" + CERTAIN.encode()
_LONG_COLUMN = 2**16


@dataclass
class Numbers:
    """`values` has NaN where a cell is no finite number, and reads 1,234 as a decimal.

    `proven` has the marks that some cell shows to be decimal. `doubts` gives, for each mark, the first cell
    like 1,234 that could be a thousand times larger.
    """

    values: NDArray[np.float64]
    proven: set[str] = field(default_factory=set)
    doubts: dict[str, int] = field(default_factory=dict)


def is_number(cell: str) -> bool:
    return not math.isnan(_read_cell(cell)[0])


def read_numbers(column: str) -> Numbers:
    for sign, replacement in () if column.isascii() else _SIGNS.items():
        column = column.replace(chr(sign), replacement)
    return _read_at_once(column) or _read_cell_by_cell(column)


def _read_at_once(column: str) -> Numbers | None:
    """The usual column: plain numbers with one kind of mark."""
    if column.encode().translate(None, _CHARACTERS) or ("." in column and "," in column):
        return None
    try:
        numbers = Numbers(_floats(column.replace(",", ".")))
    except ValueError:
        return None
    numbers.values[np.isinf(numbers.values)] = np.nan
    for mark in ".,":
        if mark in column and _CLEAR_MARK.search(BREAK + column):
            numbers.proven.add(mark)
        elif mark in column:
            numbers.doubts[mark] = column.count(BREAK, 0, column.index(mark))
    return numbers


def _floats(column: str) -> NDArray[np.float64]:
    """On a long column pandas is five times as fast as NumPy. Before 3.1 it could miss the last bit."""
    if len(column) < _LONG_COLUMN or tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        return np.array(column.split(BREAK), dtype=np.float64)
    cells = io.BytesIO(f"{column}{BREAK}".replace(CERTAIN, "").replace(BREAK, "\n").encode())
    return np.array(pd.read_csv(cells, header=None, dtype=float, na_filter=False, skip_blank_lines=False)[0])


def _read_cell_by_cell(column: str) -> Numbers:
    numbers = Numbers(np.full(column.count(BREAK) + 1, np.nan))
    cells = column.split(BREAK) if re.search(r"\0[^A-Za-z]", BREAK + column) else []  # Labels need no look.
    for index in [index for index, cell in enumerate(cells) if not cell[:1].isalpha()]:
        numbers.values[index], mark, doubtful = _read_cell(cells[index])
        if doubtful:
            numbers.doubts.setdefault(mark, index)
        elif mark:
            numbers.proven.add(mark)
    for mark in list(numbers.doubts):
        # In a column that also holds 12,000.5 or 1,000,000, the cell 1,500 is in no doubt.
        grouped = re.search(rf"[{mark}][0-9]{{3}}[.,][0-9]", column)
        if grouped and numbers.proven == {OTHER_MARK[mark]} and not np.isnan(numbers.values).any():
            return _read_cell_by_cell(column.replace(mark, ""))
    return numbers


def _read_cell(cell: str) -> tuple[float, str, bool]:
    """The value, the decimal mark that it has or implies, and whether that mark is in doubt."""
    text = (cell if cell.isascii() else cell.translate(_SIGNS)).strip()
    shift = ""
    if text.endswith("%"):
        text, shift = text[:-1].rstrip(), "e-2"
    doubtful, mark = bool(_DOUBTFUL.fullmatch(text)), ""
    if cell.endswith(CERTAIN):
        doubtful = False
    elif not doubtful and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
        mark = OTHER_MARK[grouped[1]] if grouped[1] in ".," else ""
    if not _PLAIN.fullmatch(text + shift):
        return math.nan, "", False
    value = float(text.replace(",", ".") + shift)
    mark = "," if "," in text else "." if "." in text else mark
    return value if math.isfinite(value) else math.nan, mark, doubtful
