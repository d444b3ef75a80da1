"""Populations too small for a float.

A decaying population would pass through the subnormal numbers, which are slow, to an exact zero, from
which it could never come back. But far below 1e-100 it is linear in itself and acts on nothing else,
so it can be multiplied by a power of two, which DEPTH remembers, with no other effect.
"""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.layout import DEPTH, STATE
from sweep_kernels.symbolic.graph import Node, Vector, any_of, where

_LIFT = 256
_LIFTED_BELOW = 2.0**-700
# A state with any depth is smaller than this.
SURFACE = 2.0**-400


def kept_afloat(bound: Bound, state: Vector) -> Updates:
    """Store `state`, lifting or lowering each population as needed."""
    values, depths = list(state), list(bound.field(DEPTH))
    for i, depth in enumerate(bound.field(DEPTH)):
        if bound.system.multiplicative[i]:
            size = abs(state[i])
            sinks, rises = (size < _LIFTED_BELOW) & (size > 0.0), (size > SURFACE) & (depth > 0.0)
            values[i] = state[i] * where(sinks, 2.0**_LIFT, where(rises, 2.0**-_LIFT, 1.0))
            depths[i] = depth + (where(sinks, _LIFT, 0.0) - where(rises, _LIFT, 0.0))
    return bound.assign(STATE, values) | bound.assign(DEPTH, depths)


def out_of_range(bound: Bound, state: Vector, earlier: Vector) -> Node:
    """Whether a population has moved so far since it was last kept afloat that it may be wrong."""
    return any_of(
        ((abs(x) < 2.0**-1000) & (abs(before) > 0.0)) | ((abs(x) > 2.0**-150) & (depth > 0.0))
        for x, before, depth, multiplicative in zip(
            state, earlier, bound.field(DEPTH), bound.system.multiplicative, strict=True
        )
        if multiplicative
    )


@helper
def true_value(stored: float, depth: float) -> float:
    return stored if depth == 0 else math.ldexp(stored, -int(min(depth, 4096.0)))
