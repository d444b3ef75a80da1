"""The dimension along which states are carried, and the dimension `direction` that goes with it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, suggest
from sweep.model import Model
from sweep.space.blocks import Listed, Space
from sweep.space.sobol import DIMENSION, Sampled

DIRECTION, DIRECTIONS = "direction", ("up", "down")


class Carry(NamedTuple):
    """`axes` are the places of that dimension and of `direction`. `order` goes up along the first."""

    axes: tuple[int, int]
    order: NDArray[np.int64]


def with_directions(model: Model, values: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    import xarray as xr

    if DIRECTION in (*model.states, *model.parameters):
        raise InputError(f"carry adds the dimension {DIRECTION!r}, and the model has that name. Rename it.")
    if not isinstance(values, Mapping):
        return values
    return {**values, DIRECTION: xr.DataArray(list(DIRECTIONS), dims=DIRECTION, attrs={"label": True})}


def carry_along(space: Space, dim: str, states: tuple[str, ...]) -> Carry:
    """Up is by the dimension's numbers if it has any, and otherwise by place."""
    dims = [name for name in space.sizes if name != DIRECTION]
    if dim not in dims:
        mend = suggest(dim, dims) if dims else f"Give {dim} a range in values."
        raise InputError(f"carry is {dim!r}, which is no swept dimension. {mend}")
    if dim in states:
        raise InputError(f"carry replaces the initial state, so it cannot go along {dim}. Name a parameter.")
    if dim == DIMENSION and any(isinstance(column, Sampled) for column in space.columns.values()):
        raise InputError(
            "A sample's sets are in no order, so carry cannot go along them. Name a parameter's range."
        )
    index, order = space.columns.get(dim, space.labels.get(dim)), np.arange(space.sizes[dim])
    if isinstance(index, Listed) and index.array.dtype.kind != "O":
        order = np.argsort(index.array, kind="stable")
    return Carry((list(space.sizes).index(dim), list(space.sizes).index(DIRECTION)), order)
