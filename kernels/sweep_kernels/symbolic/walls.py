"""Levels other than zero that a flow's state can never cross, such as 1 for a share with x' = x (1 - x) g."""

from sweep_kernels.symbolic.graph import Node, Vector, node, symbols_in, walk
from sweep_kernels.symbolic.identities import fingerprints, is_singular
from sweep_kernels.symbolic.quotients import linear_roots
from sweep_kernels.symbolic.structure import dependents


def walls_of(equation: Node, state: Node, states: Vector, time: Node) -> Vector:
    """Expressions in the parameters, at each of which the state's rate is identically zero."""
    others = dependents([equation], [time, *(other for other in states if other is not state)])
    own = [part for part in walk([equation]) if part not in others]
    levels = [node(1.0), *linear_roots(own, [state])] if state in symbols_in([equation]) else []
    prints, found = fingerprints(levels, {}), {}
    for level in levels:
        there = fingerprints([equation], {state: prints[level]})
        if prints[level] and there[equation] == 0 and not is_singular(there):
            found[prints[level]] = level
    return tuple(found.values())
