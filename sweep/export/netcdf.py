"""NetCDF-4, which xarray writes a chunk at a time."""

import io
import json
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import dask.config
import dask.local
import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.export.choosing import has_values
from sweep.export.conventions import following_cf
from sweep.files.decoding import shown
from sweep.store.foreign import require_netcdf


def write_netcdf(ds: xr.Dataset, path: Path, skip_empty: bool) -> None:
    require_netcdf()
    empty = [name for name, own in ds.data_vars.items() if skip_empty and not has_values(own, own.dims).any()]
    ds = ds.drop_vars(empty).drop_encoding()
    ds.attrs = {key: _attribute(value) for key, value in ds.attrs.items()}
    texts = {name: own.load().astype(object) for name, own in ds.variables.items() if own.dtype.kind in "OTU"}
    for name in (name for name, own in texts.items() if any("\0" in str(text) for text in own.values.flat)):
        raise InputError(f"{shown(name)} has a label with a NUL, which NetCDF cannot hold. Export to .csv.")
    ds = following_cf(ds.assign(texts).set_coords(list(ds.coords)))
    # Level 0 of zlib adds a checksum and no more. HDF5's own, Fletcher's, passes a chunk that is zeroed.
    for own in (own for own in ds.variables.values() if own.ndim and own.size and own.dtype.kind in "iuf"):
        chunks = own.chunks and own.data.chunksize
        own.encoding.update(compression="gzip", compression_opts=0, chunksizes=chunks)
    # Ctrl-C is raised in the main thread, where it would land inside one of HDF5's writes.
    with _Shield(path) as file, ThreadPoolExecutor(1) as pool:
        # HDF5 writes one chunk at a time, so threads would only pile up chunks in memory.
        in_turn = partial(dask.local.get_sync, callbacks=[(None, None, file.check, None, None)])
        try:
            with dask.config.set(scheduler=in_turn):
                pool.submit(partial(ds.to_netcdf, file, engine="h5netcdf")).result()
        except BaseException as error:
            file.failure = file.failure or error
    file.check()


def _attribute(value: Any) -> Any:
    value = int(value) if isinstance(value, bool) else value
    return value if isinstance(value, str | int | float | np.generic | np.ndarray) else json.dumps(value)


class _Shield(io.FileIO):
    """A file that HDF5 cannot lock, as Lustre may have no locks, and in which it never sees a write fail.

    After a failed write HDF5 crashes the process. So what it still writes is kept in memory, to be read back.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.failure: BaseException | None = None
        self._held: list[tuple[int, bytes]] = []

    def check(self, *_: object) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest and not self.failure:
            rest = rest[self._attempt(super().write, rest) :]
        if rest:
            self._held.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        view, start, count = memoryview(buffer).cast("B"), self.tell(), 0
        while got := self._attempt(super().readinto, view[count:]):
            count += got
        view[count:] = bytes(len(view) - count)
        for place, held in self._held:
            low, high = max(place, start), min(place + len(held), start + len(view))
            if low < high:
                view[low - start : high - start] = held[low - place : high - place]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(super().truncate, size)

    def _attempt(self, operation: Any, argument: object) -> int:
        try:
            return int(operation(argument))
        except OSError as error:
            self.failure = self.failure or error
            return 0
