"""Steps of a state that its own root drains to zero; see `symbolic.draining`."""

import math

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.symbolic.draining import drained, drains_of
from sweep_kernels.symbolic.graph import Node, Vector, larger, substitute, where
from sweep_kernels.symbolic.radicals import needs_extending

# A state has run out once its time scale is this share of the time. Steps that short are still well above
# the time's rounding, and what the tangent would do in the rest is of that order.
_NO_TIME_LEFT = 1e-11


def drained_tangent(bound: Bound, tangent: Vector) -> Vector:
    """With no part in a state that has run out. No step could follow that part through the infinite slope."""
    system, ending = bound.system, dict[Node, Node]()
    drains, moment = drains_of(system) if tangent else (), _NO_TIME_LEFT * (bound.time + row(at.STEP))
    for i, _, slopes in drains:
        state, rate = system.states[i], system.equations[i]
        outflow = substitute([rate], {state: 0.0})[0] - rate
        ending[state] = (state <= moment * outflow) & (moment * slopes[i] < -1.0)
    # One tank may run out together with another that feeds it.
    emptied, ways = {state: where(mask, 0.0, state) for state, mask in ending.items()}, {}
    for drain, mask in zip(drains, ending.values(), strict=True):
        is_out = mask & substitute([drain.stays], emptied)[0]
        ways[drain.place] = bound.at(drain.way_back(is_out), bound.time, bound.state)
    return drained(tangent, ways)


def stopped_at_zero(bound: Bound, time: Node, end: Vector) -> Vector:
    """A fixed step's `end`, which may be past where a state ran out. NaN if a root is still undefined."""
    found, system = list(end), bound.system
    for drain in drains_of(system):
        found[drain.place] = larger(bound.field(at.FLOOR)[drain.place], found[drain.place])
    if (undefined := needs_extending(system.equations, system.states)) is None:
        return tuple(found)
    [mask] = bound.at([undefined], time, tuple(found[: bound.size]))
    return tuple(where(mask, math.nan, x) for x in found)
