"""`--select name=value` or `name=low:high`: a part of a sweep."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.datasets.description import shown_names, swept_dims
from sweep.errors import InputError, suggest


def selected(ds: xr.Dataset, selections: Iterable[str]) -> xr.Dataset:
    """A number picks the nearest swept value. A dimension with no coordinate is picked by position."""
    names = _selectable(ds)
    picks: dict[str, int] = {}
    ranges: dict[str, NDArray[np.bool_]] = {}
    for selection in selections:
        name, equals, text = (part.strip() for part in selection.partition("="))
        if not equals or not text:
            raise InputError(f"--select {selection!r} has no value. Give it as name=value or name=low:high.")
        if name not in names:
            raise InputError(f"--select names {name!r}, which is not swept. {suggest(name, names)}")
        coordinate = ds[names[name]]
        dim, is_range = str(coordinate.dims[0]), ":" in text and coordinate.dtype.kind in "iuf"
        if dim in picks or (dim in ranges and not is_range):
            raise InputError(f"--select picks along {dim!r} twice. Give one value for each dimension.")
        if is_range:
            ranges[dim] = ranges.get(dim, True) & _within(coordinate.values, name, text)
        else:
            picks[dim] = _index(coordinate, name, text)
    for dim in (dim for dim, inside in ranges.items() if not inside.any()):
        raise InputError(f"No set along {dim!r} is within all of those ranges. Widen one.")
    return ds.isel(picks | {dim: _as_slice(np.flatnonzero(inside)) for dim, inside in ranges.items()})


def _as_slice(places: NDArray[np.int64]) -> NDArray[np.int64] | slice:
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] < len(places) else places


def _within(values: NDArray[Any], name: str, text: str) -> NDArray[np.bool_]:
    """With both ends, either of which may be left out."""
    ends = zip(text.split(":", 1), (-math.inf, math.inf), strict=True)
    low, high = sorted(_number(name, end) if end.strip() else default for end, default in ends)
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    # For rounding, which in a range across zero is of its ends.
    slack = 1e-14 * (np.abs(values) + (most - least) * (least < 0))
    inside = np.asarray((values >= low - slack) & (values <= high + slack))
    if not inside.any():
        raise InputError(f"No set has {name} in {text}. It was swept from {least:g} to {most:g}.")
    return inside


def _number(name: str, text: str) -> float:
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"--select gives {name} the value {text!r}. Give a number, or low:high.")
    return number


def _selectable(ds: xr.Dataset) -> dict[str, str]:
    dims = swept_dims(ds)
    along = [str(name) for name in ds.coords if ds[name].ndim == 1 and ds[name].dims[0] in dims]
    names = {name: name for name in (*dims, *along, *map(str, ds.dims))}
    return {given: shown for given, shown in shown_names(ds).items() if shown in names} | names


def _index(coordinate: xr.DataArray, name: str, text: str) -> int:
    values = coordinate.values
    if values.dtype.kind not in "iuf":
        labels = [str(value) for value in values]
        if text not in labels:
            raise InputError(f"No set has {name} = {text!r}. {suggest(text, labels[:10_000])}")
        return labels.index(text)
    wanted = _number(name, text)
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
