"""Finds the header among the first rows of a table, below any title."""

import re
import statistics
from collections.abc import Sequence

from sweep.files.decoding import INVISIBLE
from sweep.tables.numbers import is_number

SAMPLE_ROWS = 200
Row = list[str]

# What pandas and readr call a column that had no name when they read it.
_NO_NAME = re.compile(r"Unnamed: \d+|\.\.\.\d+")


def span(row: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((length for length in range(len(row), 0, -1) if row[length - 1].strip()), 0)


def find_header(sample: Sequence[Row]) -> int | None:
    """The index of the row of text that best fits the rows of numbers below it."""
    if not any(numeric := [any(map(is_number, row)) for row in sample]):
        return None
    data = [row for row, has_number in zip(sample, numeric, strict=True) if has_number]
    width, filled = statistics.median_high(map(span, data)), statistics.median_high(map(_filled, data))
    scores: dict[int, tuple[int, float]] = {}
    for index, row in enumerate(sample):
        if numeric[index] and (_filled(row) >= filled or any(fit == 2 for fit, _ in scores.values())):
            break
        if not span(row):
            # Text that a blank row parts from an equally good header is a title.
            scores = {above: (fit, share - 1) for above, (fit, share) in scores.items()}
        elif not numeric[index]:
            names = [name.lstrip("% ") for name in names_in(row) if name]
            share = sum(map(str.isidentifier, names)) / max(len(names), 1)
            scores[index] = _fit(row, width, filled), share
    return max(scores, key=scores.__getitem__, default=None)


def names_in(header: Row) -> Row:
    """The header's cells without padding, and "" for a column that has no name."""
    names = [" ".join(cell.translate(dict.fromkeys(map(ord, INVISIBLE))).split()) for cell in header]
    # NumPy marks a header so. MATLAB's mark may be part of a name, as in "% cover", so it stays for now.
    if names and re.match(r"#\s*\w", names[0]):
        names[0] = names[0][1:].strip()
    return ["" if _NO_NAME.fullmatch(name) else name for name in names[: span(names)]]


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _fit(row: Row, width: int, filled: int) -> int:
    """2 for a row as wide as the data, and 1 for one that lacks only the heading of R's row names."""
    if _filled(row) < filled - 1:
        return 0
    # A last column, of notes, may be mostly empty.
    return 2 if span(row) >= width else int(span(row) == width - 1)
