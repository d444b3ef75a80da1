"""Datasets that came from a sweep, but were saved by xarray or by `sweep export`."""

import errno
import json
import os
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from sweep.analyses.classes import NOT_COMPUTED, class_names
from sweep.analyses.declaration import COUNTED
from sweep.datasets.description import model_of, shown_names
from sweep.errors import InputError
from sweep.store.files import Files, Folder

# The attribute in which an export lists the names that netCDF-C would not take.
ORIGINAL_NAMES = "original_names"
# How a file system says that it has no locks. 524 is the kernel's own ENOTSUPP, which Lustre lets out.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)
_ZARR_MARKS = {"zarr.json", ".zgroup"}
_HDF5, _CLASSIC = b"\x89HDF", b"CDF"
_PARTS = ("_real", "_imag")


def saved_dataset(files: Files) -> xr.Dataset | None:
    """Lazy. None if it is neither Zarr nor NetCDF."""
    try:
        ds = _netcdf(files) if files.is_file() else _zarr(files)
    except (ValueError, KeyError, TypeError, OSError, RuntimeError) as error:
        if isinstance(error, PermissionError):
            raise
        raise InputError(f"{files.location} cannot be read: {str(error)[:200]}. Save it again.") from None
    if ds is None:
        return None
    try:
        model_of(ds)
    except InputError:
        raise InputError(
            f"{files.location} is not a sweep store, and lacks a sweep's attributes. Save a dataset from "
            "sweep.run or sweep.open, with its attributes kept."
        ) from None
    ds.attrs = {key: own.item() if isinstance(own, np.generic) else own for key, own in ds.attrs.items()}
    return _with_complex(_with_original_names(_without_cf(_with_unsigned(ds))))


def with_names(ds: xr.Dataset, changes: Mapping[str, str]) -> xr.Dataset:
    """Renames variables and dimensions, and keeps the way from the names in `values` to them."""
    shown = shown_names(ds)
    shown |= {name: name for name in changes if name not in shown.values()}
    shown = {given: new for given, name in shown.items() if (new := changes.get(name, name)) != given}
    return ds.rename(changes).assign_attrs(renamed=json.dumps(shown, ensure_ascii=False))


def open_zarr(files: Files, consolidated: bool | None = None) -> xr.Dataset:
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from zarr.storage import FsspecStore, LocalStore

    source: FsspecStore | LocalStore
    if isinstance(files, Folder):
        # As text, a path with `#` or `::` in it would be read as a URL.
        source = LocalStore(files.location, read_only=True)
    else:
        # Given the URL, Zarr would open a session of its own, and never close it.
        system, root = files.opened()
        source = FsspecStore(AsyncFileSystemWrapper(system, asynchronous=True), read_only=True, path=root)
    ds: xr.Dataset = xr.open_zarr(
        source, decode_times=False, decode_timedelta=False, consolidated=consolidated
    )
    return ds


def _zarr(files: Files) -> xr.Dataset | None:
    return open_zarr(files, consolidated=False) if _ZARR_MARKS & set(files.names()) else None


def _netcdf(files: Files) -> xr.Dataset | None:
    if not os.path.isfile(files.location):
        return None
    with open(files.location, "rb") as file:
        start = file.read(len(_HDF5))
    if not start.startswith((_HDF5, _CLASSIC)):
        return None
    read = partial(xr.open_dataset, files.location, chunks="auto", decode_times=False, decode_timedelta=False)
    try:
        return read(engine="h5netcdf" if start == _HDF5 else "scipy")
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    # Not from the start, as HDF5 will not have one file open both with locks and without.
    return read(engine="h5netcdf", driver_kwds={"locking": False})


def _with_unsigned(ds: xr.Dataset) -> xr.Dataset:
    """Classic NetCDF has no unsigned numbers, so xarray has saved classes and counts with a sign."""
    return ds.assign(
        {
            name: own.astype(f"u{own.dtype.itemsize}")
            for name, own in ds.data_vars.items()
            if own.dtype.kind == "i" and (name in COUNTED or "flag_meanings" in own.attrs)
        }
    )


def _without_cf(ds: xr.Dataset) -> xr.Dataset:
    """An export lists "not computed" among the classes and gives counts a range, which a store does not."""
    ds.attrs.pop("Conventions", None)
    for variable in (own for own in ds.variables.values() if own.dtype.kind == "u"):
        if np.array_equal(variable.attrs.get("valid_range", ()), [0, np.iinfo(variable.dtype).max - 1]):
            del variable.attrs["valid_range"]
        classes = class_names(variable.attrs)
        if classes.get(NOT_COMPUTED) == "not_computed":
            del classes[NOT_COMPUTED]
            variable.attrs["flag_values"] = np.array(list(classes), variable.dtype)
            variable.attrs["flag_meanings"] = " ".join(classes.values())
    return ds


def _with_original_names(ds: xr.Dataset) -> xr.Dataset:
    originals = json.loads(ds.attrs.pop(ORIGINAL_NAMES, "{}"))
    present = {name: original for name, original in originals.items() if name in ds or name in ds.dims}
    return with_names(ds, present) if present else ds


def _with_complex(ds: xr.Dataset) -> xr.Dataset:
    """An export has each complex variable in two."""
    for name in ("eigenvalues", "cycle_multipliers"):
        if all(name + part in ds for part in _PARTS):
            real, imag = (ds[name + part] for part in _PARTS)
            long_name = str(real.attrs.get("long_name", name)).removesuffix(", real part")
            ds = ds.assign({name: (real + 1j * imag).assign_attrs(long_name=long_name)})
            ds = ds.drop_vars([name + part for part in _PARTS])
    return ds
