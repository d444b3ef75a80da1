"""Layers that show a variable as it is."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import class_names
from sweep.datasets.description import swept_dims
from sweep.datasets.grid import no_variable
from sweep.errors import InputError
from sweep.plot import palette
from sweep.plot.layers import (
    Classes,
    Layer,
    Numbers,
    Recipe,
    Scale,
    computed_sets,
    flags,
    progress_variables,
    values_on_grid,
)
from sweep.plot.palette import Swatch

_TITLES = {
    "lyapunov": "Largest Lyapunov exponent",
    "reversal_time": "Time of the first reversal",
    "reversals": "Number of reversals",
    "spectrum": "Lyapunov exponent",
    "period": "Period",
    "cycle_time": "Time of one cycle",
    "stop_time": "Stop time",
    "drift": "Drift",
    "mean": "Mean",
    "minimum": "Minimum",
    "maximum": "Maximum",
    "final": "Final state",
    "endpoint": "State at t_max",
    "peak": "Peak",
    "peak_time": "Time of the peak",
    "trough": "Trough",
    "trough_time": "Time of the trough",
    "integral": "Integral",
}
_BLANKS = {"reversal_time": "no reversal", "cycle_time": "no cycle", "period": "no period"}
_ABOUT_ZERO = ("lyapunov", "spectrum", "drift")
_NAMED_CLASSES = {
    key.name.lower(): s for table in (palette.REGIMES, palette.STABILITIES) for key, s in table.items()
}


def own_dims(ds: xr.Dataset, name: str) -> list[str]:
    return [str(dim) for dim in ds[name].dims if dim not in swept_dims(ds)]


def recipes_of(ds: xr.Dataset, name: str) -> Iterator[Recipe]:
    """One for each label of the variable's own dimensions, such as each state."""
    if not isinstance(name, str):
        raise InputError(
            f"name is a {type(name).__name__}. Give a variable's name, and add your own with ds.assign."
        )
    if name not in ds.variables:
        raise InputError(no_variable(ds, name, f"ds.sel(state={name!r})"))
    if ds[name].dtype.kind not in "biuf":
        raise InputError(
            f"{name!r} does not hold real numbers. Assign numbers, such as a real part, and draw those."
        )
    dims = own_dims(ds, name)
    title = _TITLES.get(name) or _own_title(ds, name)
    # What a selection has left of the variable's own dimensions still belongs in its title.
    chosen = [
        str(ds[dim].item()) for dim in ("state", "pair", "exponent") if dim in ds.coords and not ds[dim].ndim
    ]
    chosen = (
        chosen if name in _TITLES and name not in ("lyapunov", "period", "cycle_time", "stop_time") else []
    )
    for place in itertools.product(*(range(ds.sizes[dim]) for dim in dims)):
        labels = [str(ds[dim].values[index]) for dim, index in zip(dims, place, strict=True)]
        yield Recipe(
            f"{name}[{', '.join(labels)}]" if labels else name,
            ", ".join([title, *(labels or chosen)]),
            (name, *progress_variables(ds)),
            partial(_layer, name, place),
        )


def _own_title(ds: xr.Dataset, name: str) -> str:
    """Arithmetic keeps attributes, so a variable that the user has derived may bear an earlier one's."""
    title = ds[name].attrs.get("long_name", name)
    earlier = itertools.takewhile(lambda other: other != name, ds.data_vars)
    if title == name or any(ds[other].attrs.get("long_name") == title for other in (*earlier, *ds.coords)):
        return name
    return str(title)[:1].upper() + str(title)[1:]


def _layer(name: str, place: tuple[int, ...], ds: xr.Dataset) -> Layer:
    values = values_on_grid(ds, ds.variables[name].isel(dict(zip(own_dims(ds, name), place, strict=True))))
    if "flag_meanings" in ds[name].attrs and values.dtype == np.uint8:
        return _classes(values, ds[name].attrs)
    computed = computed_sets(ds)
    numbers = values.astype(float)
    if values.dtype.kind == "u":
        unset = values == np.iinfo(values.dtype).max
        numbers[unset] = np.nan
        computed = ~unset if computed is None else computed
    if computed is None:
        # With no class variable to tell them apart, an unfinished store's NaN must not pass for a result.
        computed = ~np.isnan(numbers) | bool(ds.attrs.get("complete", 1))
    scale = Scale.fitted(numbers, 0.0 if name in _ABOUT_ZERO else None)
    return Numbers(numbers, computed, scale, _BLANKS.get(name, "no value"))


def _classes(values: NDArray[np.uint8], attributes: Mapping[str, Any]) -> Classes:
    names = class_names(attributes)
    named = _NAMED_CLASSES | {"periodic": Swatch("periodic", palette.SAND)}
    spare = itertools.cycle(palette.GROUPS)
    swatches = {
        key: named.get(name) or Swatch(name.replace("_", " "), next(spare)) for key, name in names.items()
    }
    return flags(values, swatches, names)
