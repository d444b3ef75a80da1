"""Datasets that came from a sweep, but were saved by xarray or by `sweep export`."""

import errno
import json
import os
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.locks import HDF5_LOCK, CombinedLock

from sweep.analyses import find
from sweep.analyses.classes import NOT_COMPUTED, class_names
from sweep.analyses.declaration import COUNTED
from sweep.datasets.description import description_of, model_of, settings_of, shown_names, swept_dims
from sweep.errors import InputError
from sweep.files.decoding import naming
from sweep.store.files import Files, Folder
from sweep.store.manifest import value_text

# The attribute in which an export lists the names that netCDF-C would not take.
ORIGINAL_NAMES = "original_names"
# How a file system says that it has no locks. 524 is the kernel's own ENOTSUPP, which Lustre lets out.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)
# By the name of a group's, in Zarr's formats 3 and 2.
_ARRAY_METADATA = {"zarr.json": "zarr.json", ".zgroup": ".zarray"}
_HDF5, _CLASSIC = b"\x89HDF", b"CDF"
_PARTS = ("_real", "_imag")


def saved_dataset(files: Files) -> xr.Dataset | None:
    """Lazy. None if it is neither Zarr nor NetCDF."""
    from sweep.store.guarding import as_damage

    ds = _netcdf(files) if files.is_file() else _zarr(files)
    if ds is None:
        return None
    with as_damage(files.location):
        _check_description(ds, files.location)
        ds.attrs = {key: own.item() if isinstance(own, np.generic) else own for key, own in ds.attrs.items()}
        return _with_complex(_with_original_names(_without_cf(_with_unsigned(ds))))


def with_names(ds: xr.Dataset, changes: Mapping[str, str]) -> xr.Dataset:
    """Renames variables and dimensions, and keeps the way from the names in `values` to them."""
    shown = shown_names(ds)
    shown |= {name: name for name in changes if name not in shown.values()}
    shown = {given: new for given, name in shown.items() if (new := changes.get(name, name)) != given}
    return ds.rename(changes).assign_attrs(renamed=json.dumps(shown, ensure_ascii=False))


def _zarr(files: Files) -> xr.Dataset | None:
    from zarr.storage import LocalStore

    from sweep.store.guarding import Stamp, guarded
    from sweep.store.reading import Reader, open_zarr

    root = next((key for key in _ARRAY_METADATA if files.stamp(key)), None)
    if root is None:
        return None
    with Stamp(files, root).reading():
        # Only Zarr's own can read a part of a file, as a sharded array needs.
        source = LocalStore(files.location, read_only=True) if isinstance(files, Folder) else Reader(files)
        ds = open_zarr(source, chunks=None, consolidated=not _can_be_listed(files))
        return guarded(ds, lambda name: Stamp(files, f"{name}/{_ARRAY_METADATA[root]}"), keeps_chunks=True)


def _can_be_listed(files: Files) -> bool:
    try:
        return bool(files.names())
    except PermissionError:
        return False


def _netcdf(files: Files) -> xr.Dataset | None:
    from sweep.store.guarding import Stamp, guarded

    if not isinstance(files, Folder):
        raise InputError(
            f"{files.location} is one file, and not a sweep store. If it is NetCDF, download it."
        )
    if not os.path.isfile(files.location):
        return None
    stamp = Stamp(files, "")
    with stamp.reading():
        with open(files.location, "rb") as file:
            start = file.read(len(_HDF5))
        if not start.startswith((_HDF5, _CLASSIC)):
            return None
        ds = _hdf5(files.location) if start == _HDF5 else _open_netcdf(files.location, engine="scipy")
        return guarded(ds, lambda name: stamp, keeps_chunks=False)


def require_netcdf() -> None:
    if not all(map(find_spec, ("h5py", "h5netcdf"))):
        raise InputError('NetCDF-4 needs h5py and h5netcdf. Install them with: pip install ".[netcdf]"')


def _hdf5(path: str) -> xr.Dataset:
    with naming(path):
        require_netcdf()
    from sweep.store.hdf5 import check_hdf5

    check_hdf5(path)
    # With its default lock, xarray would share the handle of an earlier file that had this path.
    options = {"engine": "h5netcdf", "lock": CombinedLock([HDF5_LOCK])}
    try:
        return _open_netcdf(path, **options)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    # Not from the start, as HDF5 will not have one file open both with locks and without.
    return _open_netcdf(path, driver_kwds={"locking": False}, **options)


def _open_netcdf(path: str, **options: Any) -> xr.Dataset:
    return xr.open_dataset(path, cache=False, decode_times=False, decode_timedelta=False, **options)


def _check_description(ds: xr.Dataset, location: str) -> None:
    """Nothing guards a saved attribute, so each is read now, in the way that the commands will."""
    try:
        model_of(ds)
    except InputError:
        raise InputError(
            f"{location} is not a sweep store, and lacks a sweep's attributes. Save a dataset from "
            "sweep.run or sweep.open, with its attributes kept."
        ) from None
    with naming(location):
        settings_of(ds)
        swept_dims(ds)
        description = description_of(ds)
        for analysis in description["analyses"]:
            find(analysis)
    for entry in description["values"].values():
        value_text(entry)
    for variable in ds.data_vars.values():
        if (
            not all(0 <= number <= NOT_COMPUTED for number in class_names(variable.attrs))
            and variable.dtype.itemsize == 1
        ):
            raise ValueError(f"{variable.name} has classes that its numbers cannot be")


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
