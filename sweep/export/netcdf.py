"""NetCDF-4, written chunk by chunk."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.export.choosing import has_values
from sweep.export.conventions import following_cf
from sweep.export.hdf5 import save


def write_netcdf(ds: xr.Dataset, path: Path, skip_empty: bool) -> None:
    empty = [name for name, own in ds.data_vars.items() if skip_empty and not has_values(own, own.dims).any()]
    ds = ds.drop_vars(empty).drop_encoding()
    ds.attrs = {key: _attribute(value) for key, value in ds.attrs.items()}
    for name, variable in list(ds.variables.items()):
        if variable.dtype.kind in "OT":
            text = {name: (variable.dims, variable.values.astype(object), variable.attrs)}
            ds = ds.assign_coords(text) if name in ds.coords else ds.assign(text)
    save(following_cf(ds), path)


def _attribute(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, np.generic | np.ndarray):
        return value
    return value if isinstance(value, str | int | float) else json.dumps(value)
