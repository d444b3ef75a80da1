"""NetCDF-4, written chunk by chunk."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def write_netcdf(ds: xr.Dataset, path: Path) -> None:
    ds = ds.drop_encoding()
    ds.attrs = {key: _attribute(value) for key, value in ds.attrs.items()}
    for name, variable in list(ds.variables.items()):
        if "flag_values" in variable.attrs:
            # CF wants them in the variable's own type.
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
        if variable.dtype.kind in "OT":
            ds = ds.assign_coords({name: (variable.dims, variable.values.astype(object), variable.attrs)})
    # HDF5 writes one chunk at a time, so threads would only pile up chunks in memory.
    ds.to_netcdf(path, engine="h5netcdf", compute=False).compute(scheduler="synchronous")


def _attribute(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    return value if isinstance(value, str | int | float) else json.dumps(value)
