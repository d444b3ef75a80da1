"""Flaws in .xlsb, whose records are described in Microsoft's [MS-XLSB]."""

import struct
from collections.abc import Iterator

from sweep.tables.excel.archive import Archive
from sweep.tables.excel.flaws import Flaw, Scan, error_named

_ROW, _ERROR, _END_OF_CELLS, _SHEET, _CALCULATION = 0, 3, 146, 156, 157
_TEXT_FORMULA, _NUMBER_FORMULA, _BOOLEAN_FORMULA, _ERROR_FORMULA = 8, 9, 10, 11
_FILLED = range(2, 12)  # The kinds of cell that have a value. Each begins with its column.
# A formula's value follows its column and style. For text, this gives the length.
_VALUES = {_TEXT_FORMULA: "<8xI", _NUMBER_FORMULA: "<8xd", _BOOLEAN_FORMULA: "<8xB"}
_MANUAL, _FULL_CALCULATION_ON_LOAD, _CALCULATION_ON_SAVE = 0, 0x01, 0x20


def scan(archive: Archive, title: str) -> Scan:
    book = list(_records(archive.read(archive.book)))
    awaits = any(_awaits_calculation(body) for kind, body in book if kind == _CALCULATION)
    links = dict(_title_and_link(body) for kind, body in book if kind == _SHEET)
    row, rows, columns, flaws = 0, 0, 0, []
    for kind, body in _records(archive.related(links[title])):
        if kind == _END_OF_CELLS:
            break
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _FILLED:
            (column,) = struct.unpack_from("<I", body)
            if row >= rows or column >= columns:
                rows, columns = max(rows, row + 1), max(columns, column + 1)
            if kind in (_ERROR, _ERROR_FORMULA):
                flaws.append(Flaw(row, column, error_named(body[8])))
            elif awaits and kind in _VALUES:
                flaws.append(Flaw(row, column, has_value=any(struct.unpack_from(_VALUES[kind], body))))
    return Scan((rows, columns), flaws)


def _awaits_calculation(body: bytes) -> bool:
    mode, flags = struct.unpack_from("<4xI16xB", body)
    return bool(flags & _FULL_CALCULATION_ON_LOAD) or (mode == _MANUAL and not flags & _CALCULATION_ON_SAVE)


def _title_and_link(body: bytes) -> tuple[str, str]:
    (length,) = struct.unpack_from("<8xi", body)  # -1 for a sheet with no part
    end = 12 + 2 * max(length, 0)
    (letters,) = struct.unpack_from("<I", body, end)
    return body[end + 4 :][: 2 * letters].decode("utf-16-le"), body[12:end].decode("utf-16-le")


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    place = 0
    while place < len(data):
        kind, place = _number(data, place)
        size, place = _number(data, place)
        yield kind, data[place : place + size]
        place += size


def _number(data: bytes, start: int) -> tuple[int, int]:
    """Up to four bytes of seven bits each, and the place after them."""
    number = 0
    for count in range(4):
        byte = data[start + count]
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            break
    return number, start + count + 1
