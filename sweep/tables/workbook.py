"""Excel workbooks, read with calamine."""

import datetime
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.tables.excel import xls, xlsb, xlsx
from sweep.tables.excel.archive import Archive
from sweep.tables.excel.flaws import Flaw, Scan
from sweep.tables.headers import SAMPLE_ROWS, Row, Sheet, find_header
from sweep.tables.numbers import BREAK, CERTAIN

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 50_000_000
_LAST_COLUMN = 2**14 - 1  # Excel's XFD
_UNREADABLE = "The workbook cannot be read. Save it again as .xlsx without a password, or as CSV."
_RECALCULATE = "Open the workbook in Excel, or in LibreOffice and press Ctrl+Shift+F9, and save it."


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def read_workbook(data: bytes, name: str) -> Sheet:
    """The first visible sheet that holds a table."""
    with _as_input_error():
        sheets = _visible_sheets(data)
    if not sheets:
        return Sheet(iter(()))
    tables = [sheet for sheet in sheets if sheet.holds_table]
    cells, flaws, _ = (tables or sheets)[0]
    _check_cells(name, cells.name, flaws)
    if len(tables) > 1:
        warnings.warn(
            f"{name} has tables on {len(tables)} sheets, and only {cells.name!r} was read. "
            "To use another, move it to the front.",
            stacklevel=2,
        )
    return Sheet(_rows(cells))


class _Loaded(NamedTuple):
    cells: "CalamineSheet"
    flaws: list[Flaw]
    holds_table: bool


def _visible_sheets(data: bytes) -> list[_Loaded]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = Archive(data) if data.startswith(_XLSX) else None
    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), list[_Loaded]()
    for position, entry in enumerate(book.sheets_metadata):
        if entry.visible != SheetVisibleEnum.Visible or entry.typ != SheetTypeEnum.WorkSheet:
            continue
        (rows, columns), found = _scan(data, archive, position, entry.name)
        # calamine holds the whole rectangle of a sheet, so one stray cell far away could exhaust memory.
        if rows * columns > _MOST_CELLS:
            if any(sheet.holds_table for sheet in sheets):
                continue
            raise InputError(
                f"Sheet {shown(entry.name)} reaches row {rows:,} and column {columns:,}, over the limit of "
                f"{_MOST_CELLS:,} cells. Delete stray cells, or save the table as CSV."
            )
        # Newer versions ask for a choice about merged cells, which older ones would refuse.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            cells = book.get_sheet_by_name(entry.name)
        flaws = list(found)
        sheets.append(_Loaded(cells, flaws, _holds_table(cells, flaws)))
    return sheets


def _scan(data: bytes, archive: Archive | None, position: int, title: str) -> Scan:
    if archive is None:
        return Scan((0, 0), xls.flaws_in(data, position))  # The format has no room for too many cells.
    return (xlsb.scan if archive.book.endswith(".bin") else xlsx.scan)(archive, title)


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
    sample = list(itertools.islice(_rows(sheet), SAMPLE_ROWS))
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
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A damaged file can make calamine panic, which is no `Exception`.
        raise InputError(_UNREADABLE) from error


def _rows(sheet: "CalamineSheet") -> Iterator[Row]:
    if sheet.height and sheet.start:
        # calamine keeps the empty rows above, but not the empty columns to the left.
        margin = [""] * sheet.start[1]
        for row in sheet.iter_rows():
            yield [*margin, *map(_as_text, row)]


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0") + CERTAIN
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell).replace(BREAK, "")
