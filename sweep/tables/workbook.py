"""Excel workbooks, read with calamine."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING

from sweep.errors import InputError
from sweep.tables.layout import SAMPLE_ROWS, Row, Sheet, find_header
from sweep.tables.numbers import BREAK

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 2**30
_MOST_CELLS = 50_000_000
_FILLED_CELL = rb' r="([A-Z]{%d,9})([0-9]{1,12})"[^>/]*+>'
_UNREADABLE = "The workbook cannot be read. Save it again as .xlsx without a password, or as CSV."


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def read_workbook(data: bytes, name: str) -> Sheet:
    """The first visible sheet that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if data.startswith(_XLSX):
        _check_size(data)
    with _as_input_error():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [entry.name for entry in book.sheets_metadata if entry.visible == SheetVisibleEnum.Visible]
        sheets = [book.get_sheet_by_name(title) for title in visible]
    tables = [s for s in sheets if find_header(list(itertools.islice(_rows(s), SAMPLE_ROWS))) is not None]
    if len(tables) > 1:
        warnings.warn(
            f"{name} has tables on {len(tables)} sheets, and only {tables[0].name!r} was read. "
            "To use another, move it to the front.",
            stacklevel=2,
        )
    return Sheet(itertools.chain.from_iterable(map(_rows, (tables or sheets)[:1])))


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A damaged file can make calamine panic, which is no `Exception`.
        raise InputError(_UNREADABLE) from error


def _rows(sheet: "CalamineSheet") -> Iterator[Row]:
    if sheet.height:
        for row in sheet.iter_rows():
            yield list(map(_as_text, row))


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).replace(BREAK, "")


def _check_size(data: bytes) -> None:
    """calamine holds the whole rectangle of a sheet, so one stray cell far away could exhaust memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
            small = sum(part.file_size for part in parts) <= _MOST_UNPACKED_BYTES
            sheets = [part for part in parts if "worksheets/" in part.filename]
            corners = [_far_corner(archive.read(part)) for part in sheets if small]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise InputError(_UNREADABLE) from None
    if not sheets:
        raise InputError("This archive is no Excel workbook. Unpack it, or save the table as .xlsx or CSV.")
    if not small:
        raise InputError("The workbook unpacks to over the limit of 1 GiB. Save the sheet as CSV.")
    rows, columns = max(corners, key=lambda corner: corner[0] * corner[1])
    if rows * columns > _MOST_CELLS:
        raise InputError(
            f"A sheet reaches row {rows:,} and column {columns:,}, over the limit of {_MOST_CELLS:,} cells. "
            "Delete stray cells, or save the sheet as CSV."
        )


def _far_corner(xml: bytes) -> tuple[int, int]:
    """The last row and column in use. A sheet within the columns A to Z always fits, and gives (0, 0)."""
    wide = {found[1] for found in re.finditer(_FILLED_CELL % 2, xml)}
    if not wide:
        return 0, 0
    columns = max(reduce(lambda number, letter: 26 * number + letter - 64, letters, 0) for letters in wide)
    return max(int(found[2]) for found in re.finditer(_FILLED_CELL % 1, xml)), columns
