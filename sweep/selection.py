"""`--select name=value`: a slice of a sweep."""

import math
import warnings
from collections.abc import Iterable

import numpy as np
import xarray as xr

from sweep.description import shown_names, swept_dims
from sweep.errors import InputError, suggest


def selected(ds: xr.Dataset, selections: Iterable[str]) -> xr.Dataset:
    """A number picks the nearest swept value. A dimension with no coordinate is picked by position."""
    names = _selectable(ds)
    picks: dict[str, int] = {}
    for selection in selections:
        name, equals, text = (part.strip() for part in selection.partition("="))
        if not equals or not text:
            raise InputError(f"--select {selection!r} has no value. Give it as name=value.")
        if name not in names:
            raise InputError(f"--select names {name!r}, which is not swept. {suggest(name, names)}")
        dim = str(ds[names[name]].dims[0])
        if dim in picks:
            raise InputError(f"--select picks along {dim!r} twice. Give one value for each dimension.")
        picks[dim] = _index(ds[names[name]], name, text)
    return ds.isel(picks)


def _selectable(ds: xr.Dataset) -> dict[str, str]:
    dims = swept_dims(ds)
    along = [str(name) for name in ds.coords if ds[name].ndim == 1 and ds[name].dims[0] in dims]
    names = {name: name for name in (*dims, *along)}
    return {given: shown for given, shown in shown_names(ds).items() if shown in names} | names


def _index(coordinate: xr.DataArray, name: str, text: str) -> int:
    values = coordinate.values
    if values.dtype.kind not in "iuf":
        labels = [str(value) for value in values]
        if text not in labels:
            raise InputError(f"No set has {name} = {text!r}. {suggest(text, labels[:10_000])}")
        return labels.index(text)
    try:
        wanted = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        wanted = math.nan
    if not math.isfinite(wanted):
        raise InputError(f"--select gives {name} the value {text!r}. Give a number.")
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    slack = 1e-3 * (high - low) + 1e-6 * abs(high)
    if not low - slack <= wanted <= high + slack:
        raise InputError(
            f"{name} was swept from {low:g} to {high:g}. Select a value in that range, not {text}."
        )
    index = int(np.nanargmin(np.abs(values - wanted)))
    if not math.isclose(values[index], wanted, rel_tol=1e-6, abs_tol=1e-12 * (high - low)):
        warnings.warn(f"No set has {name} = {text}, so this is the nearest, {values[index]:g}.", stacklevel=3)
    return index
