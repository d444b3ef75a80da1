"""Levels other than zero that a flow's state can never cross, such as 1 for a share with x' = x (1 - x) g."""

from sweep_kernels.symbolic.graph import Node, Vector, node, symbols_in, walk
from sweep_kernels.symbolic.identities import fingerprints, is_singular
from sweep_kernels.symbolic.quotients import linear_roots
from sweep_kernels.symbolic.structure import dependents


def invariant_levels_of(equation: Node, state: Node, states: Vector, time: Node) -> Vector:
    """Expressions in the parameters, at each of which the state's rate is identically zero."""
    others = dependents([equation], [time, *(other for other in states if other is not state)])
    local = [part for part in walk([equation]) if part not in others]
    if state not in symbols_in([equation]):
        return ()
    # Once x (1 - x / K) is multiplied out, only a divisor is left to show the level. Or a factor, in c x.
    divisors = [part.args[1] for part in walk([equation]) if part.op == "div"]
    fixed = set(local) - dependents(local, [state])
    units = [divisor for divisor in divisors if divisor in fixed]
    multiples = [part - 1.0 for part in local if part.op == "mul" and state in part.args]
    levels = [node(1.0), node(-1.0), *linear_roots([*local, *multiples], [state]), *units]
    prints, found = fingerprints(levels, {}), []
    # A network has one divisor in many places, and each trial goes through the whole equation.
    for value, level in {prints[level]: level for level in levels if prints[level]}.items():
        there = fingerprints([equation], {state: value})
        if there[equation] == 0 and not is_singular(there):
            found.append(level)
    return tuple(found)
