"""Which variables and columns an export has."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import Stability, class_names
from sweep.datasets.grid import no_variable
from sweep.errors import InputError

# For each list, the variable that says which of its slots are used.
_LISTS = {"equilibrium": "stability", "cycle": "cycle_stability", "attractor": "attractor_regime"}
_NOTHING = ("none", "absent", "not_applicable")


def only(ds: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """In that order. The swept values stay."""
    for name in (name for name in names if name not in ds.variables):
        raise InputError(no_variable(ds, name, f"--select state={name}"))
    kept = [name for name in dict.fromkeys(names) if name in ds.data_vars]
    return xr.Dataset({name: ds.variables[name] for name in kept}, ds.coords, ds.attrs)


def without_unused_slots(ds: xr.Dataset) -> xr.Dataset:
    for dim, name in _LISTS.items():
        if name in ds and dim in ds[name].dims:
            used = (ds[name] != Stability.ABSENT).any([own for own in ds[name].dims if own != dim])
            ds = ds.isel({dim: np.flatnonzero(used.values)})
    return ds


def has_values(variable: xr.DataArray, along: Sequence[Hashable]) -> NDArray[np.bool_]:
    """For each place in its other dimensions. Classes such as `none` and `absent` count as no value."""
    filled = variable.notnull()
    if variable.dtype.kind == "u":
        classes = class_names(variable.attrs).items()
        blanks = [np.iinfo(variable.dtype).max, *(number for number, word in classes if word in _NOTHING)]
        filled = ~variable.isin(blanks)
    return np.ravel(filled.any([dim for dim in along if dim in variable.dims]).values)
