"""Flaws in .xls, whose records are described in Microsoft's [MS-XLS]."""

import io
import struct
from collections.abc import Iterator

from sweep.tables.excel.flaws import Flaw, error_named

_FORMULA, _END, _UNCALCULATED, _SHEET, _CALCULATED_BY, _BOOLEAN_OR_ERROR = 6, 10, 0x5E, 0x85, 0x1C1, 0x205
# A formula's value is a number unless it ends in this mark. Its first byte then says what it is.
_NO_NUMBER = b"\xff\xff"
_TEXT, _BOOLEAN, _ERROR = 0, 1, 2


def flaws_in(data: bytes, position: int) -> Iterator[Flaw]:
    stream = _stream(data)
    book = list(_records(stream, 0))
    # A spreadsheet program signs the values that it has calculated. A library such as xlwt does not.
    awaits = not any(kind == _CALCULATED_BY and any(body[4:]) for kind, body in book)
    (start,) = struct.unpack_from("<I", [body for kind, body in book if kind == _SHEET][position])
    for kind, body in _records(stream, start):
        if kind == _UNCALCULATED:
            awaits = True
        elif kind == _BOOLEAN_OR_ERROR:
            row, column, code, is_error = struct.unpack_from("<HH2xBB", body)
            if is_error:
                yield Flaw(row, column, error_named(code))
        elif kind == _FORMULA:
            row, column, value = struct.unpack_from("<HH2x8s", body)
            if value.endswith(_NO_NUMBER) and value[0] == _ERROR:
                yield Flaw(row, column, error_named(value[2]))
            elif awaits:
                yield Flaw(row, column, has_value=_has_value(value))


def _has_value(value: bytes) -> bool:
    if not value.endswith(_NO_NUMBER):
        return any(value)
    return value[0] == _TEXT or (value[0] == _BOOLEAN and bool(value[2]))


def _stream(data: bytes) -> bytes:
    import olefile

    with olefile.OleFileIO(io.BytesIO(data)) as file:
        return bytes(file.openstream("Workbook" if file.exists("Workbook") else "Book").read())


def _records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """Up to the first end, which for a sheet comes after its cells."""
    while place < len(stream):
        kind, size = struct.unpack_from("<HH", stream, place)
        if kind == _END:
            return
        yield kind, stream[place + 4 : place + 4 + size]
        place += 4 + size
