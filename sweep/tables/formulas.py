"""Which cells of a workbook hold formulas, and whether their saved values can be trusted.

calamine gives only the saved value, and a library that writes a formula saves 0 or nothing in its place.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from sweep.errors import InputError

_MOST_UNPACKED_BYTES = 2**30
_STATISTIC = r"\b(?:SUM|AVERAGE|GEOMEAN|MEDIAN|STDEV|VAR|PERCENTILE|QUARTILE|COUNT|MIN|MAX|SUBTOTAL)[A-Z.]*+"
# Of a stretch of one column, or in the totals row of an Excel table. MAX(A$1:A5)+1 only numbers the rows.
SUMMARY = _STATISTIC + r"\((?:\d+,)?(?:\$?([A-Z]+)\$?\d+:\$?\1\$?\d+|(?<=,)\w*\[[^]@[]+\])(?:,|\)(?!\+))"
_FORMULA = rb"(?:/f>|:f>|f\s[^<>]{0,200}/>)"
_UNSAVED = _FORMULA + rb"\s*+(?!<(?:\w+:)?v>\s*[^<\s])"
# openpyxl reports fullCalcOnLoad as set wherever it is absent.
_AWAITS = re.compile(rb"fullCalcOnLoad\s*=\s*.(1|true)|calcOnSave\s*=\s*.(0|false)")
# The record BrtCalcProp of [MS-XLSB]: its mode, of which 0 is manual, and its flags.
_BINARY_SETTINGS = re.compile(rb"\x9d\x01\x1a.{4}(.).{19}(.)", re.DOTALL)
_FULL_CALCULATION_ON_LOAD, _CALCULATION_ON_SAVE = 0x01, 0x20
# The column of a formula that is saved as 0, in the records Formula of [MS-XLS] and BrtFmlaNum of [MS-XLSB].
_XLS_ZERO = rb"(?s)\x06\0(?=(?:[\x16-\xff].|.[^\0])..(.\0)..\0{8})"
_XLSB_ZERO = rb"(?s)\x09(?=(?:[\x16-\x7f]|[\x80-\xff]{1,3}.)(.[\0-\x3f])\0\0.{4}\0{8})"


class Formulas:
    """`awaits` says that the workbook has not been calculated.

    No library places the formulas of .xls and .xlsb. If one of those awaits, its formulas are `unplaced`,
    and `zeros` has the columns in which some sheet has one that is saved as 0.
    """

    def __init__(self, data: bytes) -> None:
        parts = _parts(data) if data.startswith(b"PK") else {}
        self._data, self._parts = data, {name: own for name, own in parts.items() if name.endswith(".xml")}
        zeros = _xlsb_zeros(parts) if parts else _xls_zeros(data)
        self.unplaced, self.zeros = zeros is not None, {int.from_bytes(own, "little") for own in zeros or ()}
        self.awaits = self.unplaced or any(map(_AWAITS.search, self._parts.values()))
        # openpyxl takes ten times as long as calamine, so it reads only a workbook that may need it.
        signs = (_FORMULA,) if self.awaits else (_UNSAVED, SUMMARY.encode())
        self._in_doubt = any(re.search(sign, part) for sign in signs for part in self._parts.values())

    def rows(self, title: str) -> Iterator[dict[int, str]]:
        """For each row from the first, its formulas by their column, which counts from 0."""
        for cells in self._cells(title, 1) if self._in_doubt else ():
            yield {column: str(cell.value) for column, cell in enumerate(cells) if cell.data_type == "f"}

    def overflowing(self, title: str, row: int) -> int:
        """The column of a duration that Python cannot hold, which openpyxl takes for an error, or -1."""
        cells = next(self._cells(title, row)) if self._parts else ()
        return next((column for column, cell in enumerate(cells) if cell.data_type == "e"), -1)

    def _cells(self, title: str, first_row: int) -> Any:
        self._book[title].reset_dimensions()  # Some programs write wrong ones.
        return self._book[title].iter_rows(min_row=first_row)

    @cached_property
    def _book(self) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, keep_links=False)


def _parts(data: bytes) -> dict[str, bytes]:
    """The workbook's own part, and its sheets."""
    archive, wanted = zipfile.ZipFile(io.BytesIO(data)), r"(workbook\d*|worksheets.[^/\\]+)\.(xml|bin)$"
    if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
        raise InputError("The workbook unpacks to over the limit of 1 GiB. Save the sheet as CSV.")
    parts = {own[0]: archive.read(n) for n in archive.namelist() if (own := re.search(wanted, n.lower()))}
    if not parts:
        raise InputError("This archive is no Excel workbook. Unpack it, or save the table as .xlsx or CSV.")
    return parts


def _xlsb_zeros(parts: dict[str, bytes]) -> list[bytes] | None:
    found = _BINARY_SETTINGS.search(parts.get("workbook.bin", b""))
    mode, flags = map(ord, found.groups()) if found else (1, 0)
    awaits = flags & _FULL_CALCULATION_ON_LOAD or not (mode or flags & _CALCULATION_ON_SAVE)
    return re.findall(_XLSB_ZERO, b"".join(parts.values())) if awaits else None


def _xls_zeros(data: bytes) -> list[bytes] | None:
    """A spreadsheet program signs what it has calculated with a RECALCID. A library such as xlwt does not."""
    import xlrd

    (book := xlrd.Book()).biff2_8_load(file_contents=data, logfile=(report := io.StringIO()))
    xlrd.biffh.biff_count_records(book.mem, book.base, book.stream_len, report)
    records = report.getvalue().split()
    awaits = "FORMULA" in records and ("UNCALCED" in records or "RECALCID" not in records)
    return re.findall(_XLS_ZERO, book.mem) if awaits else None
