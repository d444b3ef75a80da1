"""Flaws in .xlsx and .xlsm, whose sheets are XML."""

import io
import re
from collections.abc import Iterator
from functools import reduce
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sweep.tables.excel.archive import Archive
from sweep.tables.excel.flaws import Flaw, Scan

# Most sheets have neither a formula nor an error, and need no second parsing.
_SIGNS = [re.compile(sign) for sign in (rb"<f[\s/>]", rb":f[\s/>]", b'"e"', b"'e'")]
_SHEET_AWAITS = re.compile(rb"sheetCalcPr\s+fullCalcOnLoad\s*=\s*.(1|true)")
_ADDRESS = re.compile(r"([A-Z]+)([0-9]+)")
_FILLED_CELL = rb' r="([A-Z]{%d,9})([0-9]{1,12})"[^>/]*+>'
_YES, _NO = ("1", "true"), ("0", "false")


def scan(archive: Archive, title: str) -> Scan:
    book = ElementTree.fromstring(archive.read(archive.book))
    entry = next(own for own in book.iterfind("{*}sheets/{*}sheet") if own.get("name") == title)
    xml = archive.related(next(value for key, value in entry.items() if key.endswith("}id")))
    return Scan(_far_corner(xml), _flaws(book, xml))


def _far_corner(xml: bytes) -> tuple[int, int]:
    """A sheet within the columns A to Z always fits."""
    wide = {found[1] for found in re.finditer(_FILLED_CELL % 2, xml)}
    if not wide:
        return 0, 0
    return max(int(found[2]) for found in re.finditer(_FILLED_CELL % 1, xml)), max(map(_column_number, wide))


def _flaws(book: Element, xml: bytes) -> Iterator[Flaw]:
    if not any(sign.search(xml) for sign in _SIGNS):
        return
    awaits = any(map(_awaits_calculation, book.iterfind("{*}calcPr"))) or bool(_SHEET_AWAITS.search(xml))
    for row, column, cell in _cells(xml):
        parts = {_tag(part): "".join(part.itertext()).strip() for part in cell}
        value = parts.get("v", parts.get("is"))
        if cell.get("t") == "e":
            yield Flaw(row, column, value or "#N/A")
        elif "f" in parts:
            is_text = value is not None and cell.get("t") in ("str", "inlineStr")
            if awaits or not (value or is_text):
                yield Flaw(row, column, has_value=bool(value and value.strip("0.")))


def _awaits_calculation(settings: Element) -> bool:
    unsaved = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _NO
    return unsaved or settings.get("fullCalcOnLoad") in _YES


def _cells(xml: bytes) -> Iterator[tuple[int, int, Element]]:
    """A row or a cell with no address follows the one before it."""
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("row") or _tag(element) != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column += 1
            if address := _ADDRESS.fullmatch(cell.get("r", "").upper()):
                row, column = int(address[2]), _column_number(address[1].encode())
            yield row - 1, column - 1, cell
        element.clear()


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _column_number(letters: bytes) -> int:
    """1 for A."""
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
