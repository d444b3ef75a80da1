"""Text tables: finds the delimiter, and leaves the parsing to the `csv` module."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from sweep.errors import InputError
from sweep.tables.column_kinds import Content, contents_of
from sweep.tables.headers import SAMPLE_ROWS, Row, find_header, span
from sweep.tables.numbers import is_number

_DELIMITERS = "\t;,| "
_SAMPLED_CHARACTERS = 2**20
_MOST_COLUMNS = 20_000


def read_delimited(text: str) -> list[Content]:
    if declared := re.match(r'"?sep=(.)"?[\t;,]*\n', text, re.IGNORECASE):  # as Excel understands it
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _score(text[:_SAMPLED_CHARACTERS], candidate))
    if delimiter not in _DELIMITERS:
        raise InputError(f"Line 1 sets the delimiter {delimiter!r}. Use commas, semicolons or tabs.")
    return contents_of(_rows(text, delimiter, checked=True), "," if delimiter == ";" else ".")


def _score(text: str, delimiter: str) -> tuple[bool, int, int]:
    """Whether a header fits the rows, how many numbers stand under it, and how many names it has."""
    sample: list[Row] = []
    # Judge by the rows before any fault, which is reported if this delimiter wins.
    with contextlib.suppress(InputError):
        sample.extend(itertools.islice(_rows(text, delimiter, checked=False), SAMPLE_ROWS))
    if (header := find_header(sample)) is None:
        return False, 0, 0 if delimiter == " " else text.count(delimiter)
    width = span(sample[header])
    body = [row for row in sample[header + 1 :] if span(row)]
    # R leaves row names without a heading. With commas, that must not hide a column of decimal commas.
    spare = delimiter != "," or width > 1 or not all(is_number(",".join(row)) for row in body)
    named = 0 if delimiter == " " else width  # A name of two words is no sign of two columns.
    fitting = [row for row in body if span(row) <= width + spare]
    return 2 * len(fitting) > len(body), sum(is_number(cell) for row in fitting for cell in row), named


def _rows(text: str, delimiter: str, checked: bool) -> Iterator[Row]:
    # `StringIO` would hold four bytes for each character.
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    if delimiter == " ":
        lines = (re.sub(r"^[#%]\s+", "", line.strip()) + "\n" for line in lines)
    reader = csv.reader(itertools.chain(lines, [""]), delimiter=delimiter, skipinitialspace=True)
    start = end = 0
    try:
        for row in reader:
            start, end = end + 1, reader.line_num
            if len(row) > _MOST_COLUMNS:
                raise InputError(f"Line {start} has over {_MOST_COLUMNS:,} cells, the limit. Transpose it.")
            if checked and start < end and _holds_rows(row, delimiter):
                fault = f"Line {start} has a quotation mark that takes the rows below it into one cell"
                raise InputError(f"{fault}. Close or remove it. For a ditto mark, type what it stands for.")
            yield row
    except csv.Error:
        fault = f"A cell in line {end + 1} is over the limit of {csv.field_size_limit():,} characters"
        raise InputError(f"{fault}. Look for a quotation mark that is never closed.") from None
    # The empty line that was added comes out as a row of its own, unless a cell has swallowed it.
    if start < end:
        raise InputError(f"Line {start} has a quotation mark that is never closed. Close or remove it.")


def _holds_rows(row: Row, delimiter: str) -> bool:
    """Whether a row that runs over several lines is really several rows, joined by stray quotation marks.

    A true note with line breaks has its row's numbers on one line at most.
    """
    numeric = [place for place, cell in enumerate(row) if "\n" not in cell and is_number(cell)]
    whole = delimiter.join(cell if "\n" in cell else cell.replace(delimiter, "") for cell in row)
    lines = (re.split(" +" if delimiter == " " else re.escape(delimiter), line) for line in whole.split("\n"))
    # In prose a space follows each comma. A cell that is well quoted may be prose.
    is_stray = delimiter == " " or any(re.match(r'\s*[\n,;\t|]|[^"]*"', cell) for cell in row if "\n" in cell)
    full = [own for own in lines if len(own) >= span(row) and (is_stray or all(c[:1] != " " for c in own))]
    if not numeric:  # A header or a title, or a row in which the marks took in all the numbers.
        return not span(row) or sum(any(map(is_number, cells)) for cells in full) > (span(row) == 1)
    return sum(all(is_number(cells[place].strip('"')) for place in numeric) for cells in full) > 1
