"""A first look at an HDF5 file, for damage on which its library would hang, or print a traceback."""

import io
import struct
from typing import Any

import h5py  # type: ignore[import-untyped]

# A global heap holds text. In the format's specification, it is its signature and size, and then objects
# that each begin with their number and size. Number 0 is the free space.
_HEAP, _SIGNATURE = struct.Struct("<8sQ"), b"GCOL\x01"
_OBJECT, _ALIGNMENT = struct.Struct("<H6xQ"), 8


def check_hdf5(path: str) -> None:
    """Reads every attribute and all text, which is what leads to a heap."""
    with _Watched(path) as file, h5py.File(file, "r") as root:
        for node in (root, *(root[name] for name in root)):
            for name in node.attrs:
                node.attrs[name]
            if isinstance(node, h5py.Dataset) and node.dtype.kind == "O":
                node[()]


class _Watched(io.FileIO):
    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if bytes(memoryview(buffer)[: len(_SIGNATURE)]) == _SIGNATURE:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        """HDF5 goes from one object to the next by their sizes, so at a size of 0 it stays for ever."""
        self.seek(start)
        size = _HEAP.unpack(self.read(_HEAP.size))[1]
        if size > self.seek(0, io.SEEK_END) - start:
            raise ValueError("its text runs past its end")
        self.seek(start)
        heap, place = self.read(size), _HEAP.size
        while place + _OBJECT.size <= size:
            number, length = _OBJECT.unpack_from(heap, place)
            step = _OBJECT.size + length + -length % _ALIGNMENT if number else length
            if not 0 < step <= size - place:
                raise ValueError("its text is garbled")
            place += step
