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
from typing import TYPE_CHECKING

from sweep.errors import InputError
from sweep.files.text import shown
from sweep.tables.excel import xls, xlsb, xlsx
from sweep.tables.excel.archive import Archive
from sweep.tables.excel.flaws import Flaw, column_number
from sweep.tables.layout import SAMPLE_ROWS, Row, Sheet, find_header
from sweep.tables.numbers import BREAK

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_BYTES = 2**30
_MOST_CELLS = 50_000_000
_LAST_COLUMN = 2**14 - 1  # Excel's XFD
_FILLED_CELL = rb' r="([A-Z]{%d,9})([0-9]{1,12})"[^>/]*+>'
_UNREADABLE = "The workbook cannot be read. Save it again as .xlsx without a password, or as CSV."
_RECALCULATE = "Open the workbook in Excel, or in LibreOffice and press Ctrl+Shift+F9, and save it."


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def read_workbook(data: bytes, name: str) -> Sheet:
    """The first visible sheet that holds a table."""
    if data.startswith(_XLSX):
        _check_size(data)
    with _as_input_error():
        sheets = _visible_sheets(data)
        tables = [(sheet, flaws) for sheet, flaws in sheets if _holds_table(sheet, flaws)]
    if not sheets:
        return Sheet(iter(()))
    sheet, flaws = (tables or sheets)[0]
    _check_cells(name, sheet.name, flaws)
    if len(tables) > 1:
        warnings.warn(
            f"{name} has tables on {len(tables)} sheets, and only {sheet.name!r} was read. "
            "To use another, move it to the front.",
            stacklevel=2,
        )
    return Sheet(_rows(sheet))


def _visible_sheets(data: bytes) -> list[tuple["CalamineSheet", list[Flaw]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [
        (book.get_sheet_by_name(entry.name), list(_flaws(data, position, entry.name)))
        for position, entry in enumerate(book.sheets_metadata)
        if entry.visible == SheetVisibleEnum.Visible and entry.typ == SheetTypeEnum.WorkSheet
    ]


def _flaws(data: bytes, position: int, title: str) -> Iterator[Flaw]:
    if data.startswith(_XLS):
        return xls.flaws_in(data, position)
    archive = Archive(data)
    return (xlsb.flaws_in if archive.book.endswith(".bin") else xlsx.flaws_in)(archive, title)


def _holds_table(sheet: "CalamineSheet", flaws: list[Flaw]) -> bool:
    """Also if flaws stand for its numbers or its header, or another sheet would take its place."""
    if find_header(list(itertools.islice(_rows(sheet), SAMPLE_ROWS))) is not None:
        return True
    blank = [own for own in flaws if not own.has_value and own.row < SAMPLE_ROWS]
    return bool(blank) and any(
        find_header(_filled_in(sheet, blank, top)) is not None for top in ("0", "name")
    )


def _filled_in(sheet: "CalamineSheet", flaws: list[Flaw], top: str) -> list[Row]:
    """The first rows, with `top` for the formulas in the highest flawed row and a number for the rest."""
    sample = [list(map(_as_text, row)) for row in sheet.to_python(skip_empty_area=False, nrows=SAMPLE_ROWS)]
    sample += [[] for _ in range(SAMPLE_ROWS - len(sample))]
    for flaw in flaws:
        row, column = sample[flaw.row], min(flaw.column, _LAST_COLUMN)
        row += [""] * (column + 1 - len(row))
        row[column] = top if flaw.row == flaws[0].row and not flaw.error else "0"
    return sample


def _check_cells(name: str, title: str, flaws: list[Flaw]) -> None:
    for flaw in (own for own in flaws if not own.has_value):
        place = f"Sheet {shown(title)}, cell {flaw.address},"
        if flaw.error:
            raise InputError(f"{place} holds the error {shown(flaw.error)}. Give a value, or delete the row.")
        raise InputError(f"{place} holds a formula that was never calculated. {_RECALCULATE}")
    if flaws:
        warnings.warn(
            f"{name} is marked to be recalculated, so the values saved for formulas, as in cell "
            f"{flaws[0].address} of sheet {shown(title)}, may be out of date. {_RECALCULATE}",
            stacklevel=3,
        )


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
    columns = max(map(column_number, wide))
    return max(int(found[2]) for found in re.finditer(_FILLED_CELL % 1, xml)), columns
