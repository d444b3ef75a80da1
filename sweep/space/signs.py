"""Whether a model that was inferred to be `nonnegative` is so for the values of a sweep."""

import math
from collections import defaultdict

import numpy as np

from sweep.model.definition import InferredNonnegative, Model, with_nonnegative
from sweep.model.populations import sign_conditions
from sweep.space.blocks import Space, dims_of
from sweep.space.values import regions_to_check
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.symbolic.graph import Node, any_of, symbols_in, where

# Few enough to hold in memory with thousands of parameters each.
_SETS_AT_ONCE = 4096


def with_signs_checked(model: Model, space: Space) -> Model:
    """One that is not shown to be so for every set is run as an ordinary model."""
    if not (isinstance(model, InferredNonnegative) and model.nonnegative):
        return model
    # Each condition uses few values, so a vast grid is checked along a few of its dimensions at a time.
    by_dims = defaultdict[frozenset[str], list[Node]](list)
    for condition in sign_conditions(model):
        columns = (space.columns[str(leaf.data)] for leaf in symbols_in([condition]))
        by_dims[frozenset(dim for column in columns for dim in dims_of(column))].append(condition)
    # The same model keeps the programs that it has compiled.
    holds = all(_hold(group, space, tuple(dims)) for dims, group in by_dims.items())
    return model if holds else with_nonnegative(model, False)


def _hold(conditions: list[Node], space: Space, dims: tuple[str, ...]) -> bool:
    leaves = sorted(symbols_in(conditions), key=lambda leaf: leaf.serial)
    names = tuple(str(leaf.data) for leaf in leaves)
    fails = Formulas([where(any_of(~holds for holds in conditions), 1.0, 0.0)], leaves, once=True)
    needed = space.behind(*names)
    for region in regions_to_check(space, dims):
        block = needed.block(region)
        values = block.values()
        columns = [np.broadcast_to(values[name], block.shape).flat for name in names]
        size = math.prod(block.shape)
        for first in range(0, size, _SETS_AT_ONCE):
            count = min(_SETS_AT_ONCE, size - first)
            inputs = np.array([column[first : first + count] for column in columns])
            if fails(inputs.reshape(len(names), count)).any():
                return False
    return True
