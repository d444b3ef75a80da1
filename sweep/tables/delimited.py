"""Text tables: finds the delimiter, and leaves the parsing to the `csv` module."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from sweep.errors import InputError
from sweep.tables.headers import SAMPLE_ROWS, Row, Sheet, find_header, span
from sweep.tables.numbers import is_number

_DELIMITERS = "\t;,| "
_BLOCK = 2**20
_MOST_COLUMNS = 20_000


def find_delimiter(text: str) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and its delimiter."""
    if declared := re.match(r'"?sep=(.)"?[\t;,]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _score(text, candidate))
    if delimiter not in _DELIMITERS:
        raise InputError(f"Line 1 sets the delimiter {delimiter!r}. Use commas, semicolons or tabs.")
    return text, delimiter


def read_delimited(text: str, delimiter: str) -> Sheet:
    return Sheet(_rows(text, delimiter), "," if delimiter == ";" else ".")


def _score(text: str, delimiter: str) -> tuple[bool, int, int]:
    """Whether a header fits the rows, how many numbers stand under it, and how many names it has."""
    sample: list[Row] = []
    # Judge by the rows before any fault, which is reported if this delimiter wins.
    with contextlib.suppress(InputError):
        sample.extend(itertools.islice(_rows(text[:_BLOCK], delimiter), SAMPLE_ROWS))
    header = find_header(sample)
    if header is None:
        return False, 0, 0
    width = span(sample[header])
    body = [row for row in sample[header + 1 :] if span(row)]
    # R leaves row names without a heading. With commas, that must not hide a column of decimal commas.
    spare = delimiter != "," or width > 1 or not all(is_number(",".join(row)) for row in body)
    named = 0 if delimiter == " " else width  # A name of two words is no sign of two columns.
    fitting = [row for row in body if span(row) <= width + spare]
    return 2 * len(fitting) > len(body), sum(is_number(cell) for row in fitting for cell in row), named


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = _lines(text)
    if delimiter == " ":
        lines = (re.sub(r"^[#%]\s+", "", line.strip()) for line in lines)
    reader = csv.reader(itertools.chain(lines, [""]), delimiter=delimiter, skipinitialspace=True)
    start = end = 0
    try:
        for row in reader:
            start, end = end + 1, reader.line_num
            if len(row) > _MOST_COLUMNS:
                raise InputError(
                    f"Line {start} has over {_MOST_COLUMNS:,} cells, the limit. Give one set a row."
                )
            yield row
    except csv.Error:
        raise InputError(
            f"A cell in line {end + 1} is over the limit of {csv.field_size_limit():,} "
            "characters. Look for a quotation mark that is never closed."
        ) from None
    # The empty line that was added comes out as a row of its own, unless a cell has swallowed it.
    if start < end:
        raise InputError(f"Line {start} has a quotation mark that is never closed. Close or remove it.")


def _lines(text: str) -> Iterator[str]:
    """A block at a time, since `StringIO` would hold four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end
