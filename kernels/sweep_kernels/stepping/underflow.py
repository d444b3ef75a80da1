"""Rare groups, too small for a float.

A decaying population would pass through the subnormal numbers, which are slow, to an exact zero, from
which it could never come back. But far below 1e-100 a group (see `symbolic.groups`) is linear in itself and
acts on nothing but what it feeds. So it can be multiplied by a power of two, which DEPTH remembers.
A reactant that is only ever used up is left to sink: following it down would cost a step for each e-fold.
"""

import math
from collections.abc import Sequence

from sweep_kernels.compiler.jit import helper
from sweep_kernels.compiler.program import Program, record
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.layout import DEEP, DEPTH, LIFT, STATE, TANGENT, TANGENT_DEPTH
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, smaller, where
from sweep_kernels.symbolic.system import System, per_system

_LIFTED_BELOW = 2.0**-700
# A state with any depth is smaller than this.
SURFACE = 2.0**-400
# Its own growth does not take it from there to this in one step.
_ASHORE = 2.0**-150
# A tangent's part in a group follows it down before the lifted group could swamp it, and comes up before
# it could add to the tangent's length.
_TANGENT_LIFTED_BELOW, _TANGENT_SURFACE = 2.0**-330, 2.0**-60
# In a range, this stands for a value that is too small to hold, and yet not zero.
TOO_SMALL = 2.0**-1000
# From this depth, nothing that is stored comes to more than zero.
_BOTTOM = 1200.0
# Operations in one evaluation. Groups that feed each other each work out the shared terms at their own depth.
_WORTH_SAVING = 60


def _size(values: Vector, members: Sequence[int]) -> Node:
    return larger(*(abs(values[i]) for i in members))


def _sinks(bound: Bound, state: Vector, members: Sequence[int]) -> Node:
    is_tiny = ((size := _size(state, members)) < _LIFTED_BELOW) & (size > 0.0)
    return is_tiny & ~bound.is_spent(members[0]) if members[0] in bound.system.spent else is_tiny


def _moved(values: list[Node], depths: list[Node], members: Sequence[int], sinks: Node, rises: Node) -> None:
    factor = where(sinks, 2.0**LIFT, where(rises, 2.0**-LIFT, 1.0))
    depth = depths[members[0]] + where(sinks, LIFT, where(rises, -LIFT, 0.0))
    for i in members:
        values[i], depths[i] = values[i] * factor, depth


def kept_afloat(bound: Bound, state: Vector, tangent: Vector = ()) -> Updates:
    """Store `state`, and a `tangent` of about unit length, lifting or lowering each group as needed."""
    values, depths = list(state), list(bound.field(DEPTH))
    parts, part_depths = list(tangent), list(bound.field(TANGENT_DEPTH))
    for members, feeders in bound.groups:
        size, depth = _size(state, members), depths[members[0]]
        sinks, rises = _sinks(bound, state, members), (size > SURFACE) & (depth > 0.0)
        if feeders:
            # Deeper than its feeders, it would have to see them magnified, where they are no longer linear.
            deepest = smaller(*(where(equal(state[j], 0.0), math.inf, depths[j]) for j in feeders))
            sinks, rises = sinks & (depth < deepest), rises | (depth > deepest)
        _moved(values, depths, members, sinks, rises)
        for i in members if bound.system.sides or bound.system.events else ():
            # A source has been switched on, and what it has added is at its true size.
            values[i], depths[i] = (
                where(size > _ASHORE, state[i], values[i]),
                where(size > _ASHORE, 0.0, depths[i]),
            )
        if tangent:
            part, own, depth = _size(tangent, members), part_depths[members[0]], depths[members[0]]
            follows = (part < _TANGENT_LIFTED_BELOW) & (own < depth)
            shows = ((part > _TANGENT_SURFACE) & (own > 0.0)) | (own > depth)
            _moved(parts, part_depths, members, follows, shows)
    updates = bound.assign(STATE, values) | bound.assign(DEPTH, depths)
    return updates | bound.assign(TANGENT, parts) | bound.assign(TANGENT_DEPTH, part_depths)


@per_system
def has_shallow_steps(system: System) -> bool:
    """Whether lanes with no rare group get programs of their own, which are worth compiling besides."""
    minding, plain = (
        len(record(Bound(system, shallow=shallow).formulas()[1]).instructions) for shallow in (False, True)
    )
    return not system.is_map and minding - plain >= _WORTH_SAVING


def deepness(bound: Bound, state: Vector, depths: Sequence[Vector]) -> Updates:
    """A lane is DEEP if a group has a depth among `depths`, or is about to get one."""
    marks = []
    for members, _ in bound.system.groups:
        marks += [_sinks(bound, state, members), *(own[members[0]] > 0.0 for own in depths)]
    return {DEEP: where(any_of(marks), 1.0, 0.0)}


def deepness_program(system: System) -> Program:
    bound = Bound(system)
    return Program(deepness(bound, bound.state, [bound.field(DEPTH), bound.field(TANGENT_DEPTH)]))


def surfaced(bound: Bound, stored: Vector, too_small: float = TOO_SMALL) -> Vector:
    """The true values, at the depths that the step began with."""
    found, depths = list(stored), bound.field(DEPTH)
    for members, _ in bound.groups:
        depth = depths[members[0]]
        for i in members:
            found[i] = where(depth > LIFT, too_small, stored[i] * where(depth > 0.0, 2.0**-LIFT, 1.0))
    return tuple(found)


def out_of_range(bound: Bound, state: Vector, earlier: Vector) -> Node:
    """Whether a group has moved so far since it was last kept afloat that it may be wrong."""
    faults = []
    for members, feeders in bound.groups:
        size = _size(state, members)
        faults.append((size > _ASHORE) & (bound.field(DEPTH)[members[0]] > 0.0))
        # What is fed is soon made good.
        faults += [] if feeders else [(size < 2.0**-1000) & (_size(earlier, members) > 0.0)]
    return any_of(faults)


@helper
def true_value(stored: float, depth: float) -> float:
    if depth == 0 or depth > _BOTTOM:
        return 0.0 * stored if depth else stored
    return math.ldexp(stored, -int(max(depth, -_BOTTOM)))


@helper
def range_value(stored: float, depth: float) -> float:
    """As `surfaced` gives it."""
    return stored if depth == 0 else stored * 2.0**-LIFT if depth == LIFT else TOO_SMALL
