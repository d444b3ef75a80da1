"""One of a user's values as a number, or as an array along named dimensions."""

import sys
from collections.abc import Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.space.blocks import Listed
from sweep.space.laws import is_distribution

_KINDS = "Give a number, a 1-D sequence of numbers, an expression or an xarray.DataArray."


def is_data_array(value: object) -> bool:
    # Without xarray imported there can be none, and the command starts sooner without it.
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def as_numbers(name: str, value: Any) -> float | Listed:
    """The value of a state or a parameter. A plain sequence makes a dimension of its own name."""
    array = _floats(name, value)
    if array.ndim > 1 and not is_data_array(value):
        raise InputError(
            f"The value of {name} has {array.ndim} dimensions. Give an xarray.DataArray, which names them."
        )
    if array.size == 0:
        raise InputError(f"The range of {name} is empty. Give at least one value.")
    if not np.isfinite(array).all():
        place = int(np.argmin(np.isfinite(array)))
        where = f" (entry {place + 1} of {array.size})" if array.ndim else ""
        raise InputError(f"{name} is {array.flat[place]}{where}. Give finite numbers, not NaN or infinity.")
    if array.ndim == 0:
        return float(array)
    return Listed(_dims(name, value) if is_data_array(value) else (name,), array)


def as_label(name: str, value: Any) -> Listed:
    """A DataArray that is only carried along: numbers as they are, and anything else as text."""
    array = np.array(value.values)
    if array.dtype.kind not in "biuf":
        array = np.array([str(item) for item in array.flat], dtype=object).reshape(array.shape)
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one value.")
    return Listed(_dims(name, value), array)


def holds_text(value: Any) -> bool:
    if value.dtype.kind == "O":
        return any(isinstance(item, str) for item in value.values.flat)
    return value.dtype.kind in "UST"


def _dims(name: str, value: Any) -> tuple[str, ...]:
    dims = tuple(map(str, value.dims))
    if len(set(dims)) < len(dims):
        raise InputError(f"The value of {name} has the dimensions {dims}. Give each a name of its own.")
    return dims


def _floats(name: str, value: Any) -> NDArray[np.float64]:
    """A copy, so that later edits to the caller's array cannot reach the results."""
    if np.ma.is_masked(value):
        raise InputError(f"The value of {name} has masked entries. Fill them or leave them out.")
    try:
        array = np.asarray(None if isinstance(value, Mapping | Set) else value)
        numeric = array.dtype.kind == "O" and all(isinstance(item, Real | Decimal) for item in array.flat)
        if numeric or array.dtype.kind in "iuf":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    if is_distribution(value):
        raise InputError(
            f"The value of {name} is a distribution. Draw from it with sweep.sample, and merge that in."
        )
    shown = "not numeric" if is_data_array(value) else f"{value!r:.60}"
    raise InputError(f"The value of {name} is {shown}. {_KINDS}")
