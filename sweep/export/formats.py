"""The choice between the formats, and what they share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from sweep.errors import InputError
from sweep.export.choosing import only, without_unused_slots
from sweep.export.netcdf import write_netcdf
from sweep.export.spreadsheet import write_csv
from sweep.files.writing import replacing

_WRITERS = {".csv": write_csv, ".nc": write_netcdf}


def writer_for(path: Path) -> Callable[[xr.Dataset, Path, bool], None]:
    """Raises `InputError` if `path` is no place for an export."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: The ending chooses the format. Give a name that ends in .csv or .nc.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Give the name of a file.")
    return _WRITERS[path.suffix.lower()]


def export(ds: xr.Dataset, path: Path, names: Sequence[str] | None = None, skip_empty: bool = False) -> None:
    """A file that is already at `path` is replaced only once the new one is complete."""
    write = writer_for(path)
    ds = without_unused_slots(ds) if skip_empty else ds
    ds = _without_complex(only(ds, names) if names else ds)
    with replacing(path.resolve()) as partial:
        write(ds, partial, skip_empty)


def _without_complex(ds: xr.Dataset) -> xr.Dataset:
    """Neither format has complex numbers."""
    for name, variable in [(name, own) for name, own in ds.data_vars.items() if own.dtype.kind == "c"]:
        for suffix, word, part in (("real", "real", variable.real), ("imag", "imaginary", variable.imag)):
            new = f"{name}_{suffix}"
            while new in ds.variables:
                new += "_part"
            long_name = f"{variable.attrs.get('long_name', name)}, {word} part"
            ds = ds.assign({new: part.assign_attrs(long_name=long_name)})
        ds = ds.drop_vars([name])
    return ds
