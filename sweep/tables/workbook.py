"""Excel workbooks, read with calamine."""

import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.files.decoding import naming, shown
from sweep.tables.column_kinds import Content, contents_of
from sweep.tables.formulas import SUMMARY, Formulas
from sweep.tables.headers import SAMPLE_ROWS, Row, find_header
from sweep.tables.numbers import BREAK, CERTAIN

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNREADABLE = "The workbook cannot be read. Save it again as .xlsx without a password, or as CSV."
_RECALCULATE = "Open the workbook in Excel, or in LibreOffice and press Ctrl+Shift+F9, and save it."
_UNCALCULATED = f"a formula that was never calculated. {_RECALCULATE}"
_TOO_LONG = "has a number that is too large for its format, which is a duration. Format it as a number."


def read_workbook(data: bytes, path: Path) -> list[Content]:
    """The first visible sheet that holds a table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of each feature that it passes over.
            formulas = Formulas(data)
            sheets = _visible_sheets(data, formulas)
            sheet, *others = [own for own in sheets if own.holds_table] or sheets[:1]
            with naming(f"Sheet {shown(sheet.title)}"):
                contents = contents_of(sheet.checked_rows(), ".")
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A damaged file can make calamine panic, which is no `Exception`.
        raise InputError(_UNREADABLE) from error
    if sheet.stale or formulas.unplaced:
        stale = f"the values saved for formulas{sheet.stale} may be out of date"
        warnings.warn(f"{path.name} is marked to be recalculated, so {stale}. {_RECALCULATE}", stacklevel=3)
    if others:
        unread = f"has tables on {len(others) + 1} sheets, and only {sheet.title!r} was read"
        warnings.warn(f"{path.name} {unread}. To use another, move it to the front.", stacklevel=3)
    return contents


def _visible_sheets(data: bytes, formulas: Formulas) -> list["_Sheet"]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), []
    for entry in book.sheets_metadata:
        try:
            if entry.visible == SheetVisibleEnum.Visible and entry.typ == SheetTypeEnum.WorkSheet:
                sheets.append(_Sheet(book.get_sheet_by_name(entry.name, load_merged_cells=False), formulas))
        except CalamineError as error:  # It holds a sheet's whole rectangle, and limits its size.
            if not any(sheet.holds_table for sheet in sheets):
                mend = "Delete stray cells that are far from the rest, or save the table as CSV."
                raise InputError(f"Sheet {shown(entry.name)} cannot be read: {error}. {mend}") from None
    return sheets


class _Sheet:
    """`stale` says where a formula's saved value may be out of date, once the rows have been read."""

    def __init__(self, cells: Any, formulas: Formulas) -> None:
        self._cells, self._formulas, self.title, self.stale = cells, formulas, cells.name, ""
        # A table of errors or of uncalculated formulas must not give way to another sheet.
        sample = list(itertools.islice(self._rows(), SAMPLE_ROWS))
        uncalculated = sum(_UNCALCULATED in "".join(flaws.values()) for _, flaws in sample)
        self.holds_table = uncalculated > 1 or find_header([row for row, _ in sample]) is not None

    def checked_rows(self) -> Iterator[Row]:
        for number, (row, flaws) in enumerate(self._rows(), 1):
            for column in sorted(flaws):
                raise InputError(f"{_place(number, column)} {flaws[column]}")
            yield row

    def _rows(self) -> Iterator[tuple[Row, dict[int, str]]]:
        """Each row with a number in place of its flawed cells, and what is wrong with those."""
        from python_calamine import CellError

        # calamine keeps the empty rows above, but not the empty columns to the left.
        height, margin = (self._cells.end or [-1])[0] + 1, [None] * (self._cells.start or [0, 0])[1]
        rows = self._cells.iter_rows(preserve_errors=True, empty_as_none=True) if height else iter(())
        numbered = itertools.zip_longest(range(height), self._formulas.rows(self.title))
        for number, (index, formulas) in enumerate(numbered, 1):
            try:
                values = [] if index is None else margin + next(rows)
            except OverflowError:
                yield ["0"], {self._formulas.overflowing(self.title, number): _TOO_LONG}
                continue
            values += [None] * (max(formulas or [-1]) + 1 - len(values))
            flaws = self._doubts(number, values, formulas or {})
            for column in (column for column, own in enumerate(values) if type(own) is CellError):
                flaws[column] = (
                    f"holds the error {shown(values[column].value)}. Give a value, or delete the row."
                )
            yield ["0" if column in flaws else _as_text(own) for column, own in enumerate(values)], flaws

    def _doubts(self, number: int, values: list[Any], formulas: dict[int, str]) -> dict[int, str]:
        if self._formulas.unplaced:
            blank = {"": f"holds {_UNCALCULATED}", 0: f"holds 0, which may stand for {_UNCALCULATED}"}
            zeros = self._formulas.zeros
            return {k: blank[own] for k, own in enumerate(values) if own == "" or (own == 0 and k in zeros)}
        flaws = {}
        for column, formula in formulas.items():
            if values[column] is None or (self._formulas.awaits and values[column] in ("", 0)):
                flaws[column] = f"holds {_UNCALCULATED}"
            elif (found := re.search(SUMMARY, formula)) and found[1] in (None, _letters(column)):
                flaws[column] = "summarises its column. Delete the row, or if it is a set, paste its values."
            elif self._formulas.awaits and not self.stale:
                self.stale = f", as in {_place(number, column)} of sheet {shown(self.title)},"
        return flaws


def _place(row: int, column: int) -> str:
    return f"cell {_letters(column)}{row}" if column >= 0 else f"row {row}"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _as_text(cell: object) -> str:
    if type(cell) in (float, int):
        return repr(cell).removesuffix(".0") + CERTAIN
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    text = "" if cell is None else str(cell).replace(BREAK, "")
    return text.upper() if isinstance(cell, bool) else text
