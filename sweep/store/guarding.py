"""A saved dataset has no records to hold it to, so each lazy read checks that its file is still the same."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.store.failures import RunError, storage_errors
from sweep.store.files import Files
from sweep.store.reading import replaced

_LONGEST_CAUSE = 200


@contextmanager
def as_damage(location: str) -> Iterator[None]:
    """On a damaged file, the libraries that read it raise exceptions of every kind."""
    try:
        yield
    except (InputError, RunError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".") or type(error).__name__
        raise InputError(f"{location} cannot be read, and may be damaged: {cause}. Save it again.") from None


class Stamp:
    """Of the file `key`, as it is now."""

    def __init__(self, files: Files, key: str) -> None:
        self._files, self._key, self._stamp = files, key, files.stamp(key)

    @contextmanager
    def reading(self) -> Iterator[None]:
        # Beforehand too, as a file that is mapped into memory and has shrunk would crash the process.
        self._check()
        try:
            with as_damage(self._files.location):
                yield
        finally:
            self._check()

    def _check(self) -> None:
        with storage_errors(self._files.location, before_work=False):
            if self._files.stamp(self._key) != self._stamp:
                raise replaced(self._files.location) from None


def guarded(ds: xr.Dataset, stamp_of: Callable[[str], Stamp], keeps_chunks: bool) -> xr.Dataset:
    """Gives Dask arrays to one that was opened with none. Without `keeps_chunks`, Dask sizes the chunks."""
    for name, variable in ds.variables.items():
        # Dask cannot size chunks of text.
        if not variable.ndim or variable.dtype.kind in "OT":
            variable.load()
        elif name not in ds.indexes:
            array = _Guarded(variable.copy(deep=False), stamp_of(str(name)))
            chunks = array.chunks if keeps_chunks and array.chunks else "auto"
            meta = np.empty((0,) * array.ndim, array.dtype)
            variable.data = dask.array.from_array(array, chunks, name=False, meta=meta)
    return ds


class _Guarded:
    def __init__(self, variable: xr.Variable, stamp: Stamp) -> None:
        self._variable, self._stamp = variable, stamp
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, variable.dtype
        preferred = variable.encoding.get("preferred_chunks", {})
        self.chunks = tuple(preferred[dim] for dim in variable.dims if dim in preferred) or None

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with self._stamp.reading():
            return self._variable[key].to_numpy()
