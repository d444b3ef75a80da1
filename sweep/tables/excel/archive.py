"""The parts of a zipped workbook."""

import io
import zipfile
from xml.etree import ElementTree

from sweep.errors import InputError

_MOST_UNPACKED_BYTES = 2**30


class Archive:
    """Like calamine, it minds neither the case of a name nor the kind of its slashes."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._names = {_folded(name): name for name in self._zip.namelist()}
        if not any("worksheets/" in name for name in self._names):
            raise InputError(
                "This archive is no Excel workbook. Unpack it, or save the table as .xlsx or CSV."
            )
        if sum(part.file_size for part in self._zip.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError("The workbook unpacks to over the limit of 1 GiB. Save the sheet as CSV.")
        self.book = self._find_book()

    def read(self, name: str) -> bytes:
        return self._zip.read(self._names[_folded(name)])

    def related(self, identifier: str) -> bytes:
        """The part that the workbook refers to, such as a sheet."""
        folder, slash, name = self.book.rpartition("/")
        links = ElementTree.fromstring(self.read(f"{folder}{slash}_rels/{name}.rels"))
        target = {link.get("Id"): link.get("Target", "") for link in links}[identifier]
        return self.read(target if _folded(target) in self._names else folder + slash + target)

    def _find_book(self) -> str:
        for usual in ("xl/workbook.xml", "xl/workbook.bin"):
            if usual in self._names:
                return usual
        links = ElementTree.fromstring(self.read("_rels/.rels"))
        return next(
            link.attrib["Target"] for link in links if link.attrib["Type"].endswith("/officeDocument")
        )


def _folded(name: str) -> str:
    return name.replace("\\", "/").lstrip("/").lower()
