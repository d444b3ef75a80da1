"""Seeing in a step that a gap has closed; see `parting`."""

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.tolerance import NEGLIGIBLE
from sweep_kernels.symbolic.gaps import Gap
from sweep_kernels.symbolic.graph import Node, Vector, any_of, larger, node, where

# Gaps are shares of the states' sizes. One is lost below so many tolerances, or where rounding is 0.1% of it.
TOLERANCES, ROUNDED = 10.0, 1e-13
# The errors of the run itself may hold a gap open, so it is suspected this much sooner.
_MARGIN = 100.0


def size_beside(bound: Bound, states: tuple[int, ...]) -> Node:
    """Of the states in a part of a gap: a population's present size, and any other state's largest."""
    system, i = bound.system, states[-1]
    now = larger(*(abs(system.states[j]) for j in states))
    if system.multiplicative[i] or system.in_siphon[i]:
        return now
    return bound.within_a_turn(i, larger(*(bound.field(at.PEAK)[j] for j in states), now))


def marked_if_closed(bound: Bound, gaps: tuple[Gap, ...], time: Node, state: Vector) -> Updates:
    if not gaps:
        return {}
    lost = node(ROUNDED) if bound.system.is_map else larger(TOLERANCES * row(at.RTOL), ROUNDED)
    is_closed = any_of(
        ~any_of(
            abs(part) > _MARGIN * lost * size_beside(bound, members) + NEGLIGIBLE for part, members in gap
        )
        for gap in gaps
    )
    return {at.CLOSED: bound.at([where(is_closed, 1.0, row(at.CLOSED))], time, state)[0]}
