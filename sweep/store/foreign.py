"""Datasets that came from a sweep, but were saved by xarray or by `sweep export`."""

import os

import numpy as np
import xarray as xr

from sweep.description import model_of
from sweep.errors import InputError
from sweep.store.files import Files, Folder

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
    return _with_complex(ds)


def open_zarr(files: Files, consolidated: bool | None = None) -> xr.Dataset:
    from zarr.storage import LocalStore

    # As text, a path with `#` or `::` in it would be read as a URL.
    source = LocalStore(files.location, read_only=True) if isinstance(files, Folder) else files.location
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
    engine = "h5netcdf" if start == _HDF5 else "scipy"
    return xr.open_dataset(
        files.location, engine=engine, chunks="auto", decode_times=False, decode_timedelta=False
    )


def _with_complex(ds: xr.Dataset) -> xr.Dataset:
    """An export has each complex variable in two."""
    for name in ("eigenvalues", "cycle_multipliers"):
        if all(name + part in ds for part in _PARTS):
            real, imag = (ds[name + part] for part in _PARTS)
            long_name = str(real.attrs.get("long_name", name)).removesuffix(", real part")
            ds = ds.assign({name: (real + 1j * imag).assign_attrs(long_name=long_name)})
            ds = ds.drop_vars([name + part for part in _PARTS])
    return ds
