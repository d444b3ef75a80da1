"""Lets HDF5 write a file without locking it, and without ever seeing a write fail.

Lustre and NFS may have no locks, and after a failed write HDF5 crashes the process as it closes the file.
"""

import io
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import xarray as xr


def save(ds: xr.Dataset, path: Path) -> None:
    # Ctrl-C is raised in the main thread, where it would land inside one of HDF5's writes.
    with _Shield(path, "r+") as file, ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(_write, ds, file).result()
        except BaseException as error:
            file.failure = file.failure or error
    file.check()


def _write(ds: xr.Dataset, file: "_Shield") -> None:
    import dask.array
    import h5netcdf

    with h5netcdf.File(file, "w") as root:
        writer = _Writer(file)
        ds.dump_to_store(xr.backends.H5NetCDFStore(root), writer=writer)
        # HDF5 writes one chunk at a time, so threads would only pile up chunks in memory.
        dask.array.store(writer.sources, writer.targets, lock=False, scheduler="synchronous")


class _Shield(io.FileIO):
    """After a failure, what HDF5 still writes is held in memory, since it may read that back."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.failure: BaseException | None = None
        self._held: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        if rest:
            self._held.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = 0
        try:
            while got := super().readinto(view[count:]):
                count += got
        except OSError as error:
            self.failure = self.failure or error
        view[count:] = bytes(len(view) - count)
        for place, held in self._held:
            low, high = max(place, start), min(place + len(held), start + len(view))
            if low < high:
                view[low - start : high - start] = held[low - place : high - place]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class _Target:
    """A variable in the file, which takes no further chunk after a failure."""

    def __init__(self, variable: Any, file: _Shield) -> None:
        self._variable, self._file = variable, file

    def __setitem__(self, region: Any, values: Any) -> None:
        self._file.check()
        self._variable[region] = values


class _Writer:
    """xarray hands it each variable. Lazy ones wait, to be computed together."""

    def __init__(self, file: _Shield) -> None:
        self._file = file
        self.sources: list[Any] = []
        self.targets: list[Any] = []

    def add(self, source: Any, target: Any, region: None = None) -> None:
        if hasattr(source, "dask"):
            self.sources.append(source)
            self.targets.append(_Target(target, self._file))
        else:
            _Target(target, self._file)[...] = source
