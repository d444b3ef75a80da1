"""Rare groups, too small for a float.

A decaying population would pass through the subnormal numbers, which are slow, to an exact zero, from
which it could never come back. So a group (see `symbolic.groups`) is lifted by a power of two, which DEPTH
remembers. `deepness` says which lanes' formulas must allow for that.
A reactant that is only ever used up is left to sink: following it down would cost a step for each e-fold.
"""

import math
from collections.abc import Sequence

from sweep_kernels.compiler.jit import helper
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.depths import NOTHING, lowered, power_of
from sweep_kernels.stepping.layout import ASHORE, DEPTH, LIFT, PEAK, STATE, TANGENT, TANGENT_DEPTH
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, larger, scale, smaller, where
from sweep_kernels.symbolic.groups import Group

_LIFTED_BELOW = 2.0**-700
# A state with any depth is smaller than this.
SURFACE = 2.0**-400
# A tangent's part in a group follows it down before the lifted group could swamp it, and comes up before
# it could add to the tangent's length.
_TANGENT_LIFTED_BELOW, _TANGENT_SURFACE = 2.0**-330, 2.0**-60
# In a range, this stands for a value that is too small to hold, and yet not zero.
TOO_SMALL = 2.0**-1000


def size_of(values: Vector, members: Sequence[int]) -> Node:
    return larger(*(abs(values[i]) for i in members))


def _is_followed(bound: Bound, members: Sequence[int]) -> Node:
    return ~bound.is_spent(members[0]) if members[0] in bound.system.spent else equal(0.0, 0.0)


def is_sinking(bound: Bound, state: Vector, group: Group) -> Node:
    size = size_of(state, group.members)
    found = (size < _LIFTED_BELOW) & (size > 0.0) & _is_followed(bound, group.members)
    if group.feeders and not bound.system.is_map:
        # A long cascade rises from nothing as a power of the time that no step could follow.
        has_fallen = size_of(bound.field(PEAK), group.members) > _LIFTED_BELOW
        found &= has_fallen | (size_of(bound.field(DEPTH), group.feeders) > 0.0)
    return found


def _moved(values: list[Node], depths: list[Node], members: Sequence[int], sinks: Node, rises: Node) -> None:
    factor = where(sinks, 2.0**LIFT, where(rises, 2.0**-LIFT, 1.0))
    depth = depths[members[0]] + where(sinks, LIFT, where(rises, -LIFT, 0.0))
    for i in members:
        values[i], depths[i] = values[i] * factor, depth


def kept_afloat(bound: Bound, state: Vector, tangent: Vector = ()) -> Updates:
    """Store `state`, and a `tangent` of about unit length, lifting or lowering each group as needed."""
    values, parts, part_depths = list(state), list(tangent), list(bound.field(TANGENT_DEPTH))
    depths = [
        old if new.value == 0 else new for old, new in zip(bound.field(DEPTH), bound.depth, strict=True)
    ]
    for group in bound.groups:
        members, feeders, is_needed = group
        size, depth = size_of(state, members), depths[members[0]]
        sinks, rises = is_sinking(bound, state, group), (size > SURFACE) & (depth > 0.0)
        if feeders and not bound.system.is_map:
            # It keeps to a depth at which it can hold what it is fed, unless its own size is needed.
            fed = smaller(*(where(equal(state[j], 0.0), math.inf, depths[j]) for j in feeders))
            if is_needed:
                depths[members[0]] = where(equal(size, 0.0) & (fed < math.inf), fed, depth)
            else:
                sinks, rises = sinks & (depth < fed), rises | (depth > fed)
        _moved(values, depths, members, sinks, rises)
        for i in members if bound.system.sides or bound.system.events else ():
            values[i] = where(size > ASHORE, state[i], values[i])
            for field in (depths, part_depths) if tangent else (depths,):
                field[i] = where(size > ASHORE, 0.0, field[i])
        if tangent:
            part, own, depth = size_of(tangent, members), part_depths[members[0]], depths[members[0]]
            depth = where(equal(size, 0.0) & (part > 0.0), math.inf, depth)
            follows = (part < _TANGENT_LIFTED_BELOW) & (own < depth)
            shows = ((part > _TANGENT_SURFACE) & (own > 0.0)) | (own > depth)
            _moved(parts, part_depths, members, follows, shows)
    updates = bound.assign(STATE, values) | bound.assign(DEPTH, depths)
    return updates | bound.assign(TANGENT, parts) | bound.assign(TANGENT_DEPTH, part_depths)


def tangent_sizes(bound: Bound, start: Vector, end: Vector) -> Vector:
    """What each part of the tangent is measured against, over a step whose ends have state and tangent.

    An absent group's part is all that shows whether it can invade, however deep a bad season takes it.
    """
    n = bound.size
    found = [larger(*map(abs, start[n:] + end[n:]))] * n
    for members, *_ in bound.groups:
        own = size_of(start[n:], members)
        is_absent = equal(size_of(start, members), 0.0) & (own > 0.0) & _is_followed(bound, members)
        for i in members:
            found[i] = where(is_absent, larger(own, size_of(end[n:], members)), found[i])
    return tuple(found)


def deep_iteration(bound: Bound, start: Vector) -> tuple[Bound, Vector, Node]:
    """The image at new depths, since a map can fall by any factor at once, and its tangent's halvings."""
    inputs, outputs = bound.plain_formulas(tangent=len(start) > bound.size)
    flat = bound.inlined(sum(map(bound.depths.split, outputs), ()), inputs)(bound.time, start)
    mantissas, powers, n = flat[::2], flat[1::2], bound.size
    sizes = list(map(power_of, mantissas, powers))
    depths = list(bound.depth)
    for members, *_ in bound.system.groups:
        # A zero takes the depth of the rest, so that the lane need not stay EXACT.
        shared = _depth_for(larger(*(sizes[i] for i in members)))
        for i in members:
            depths[i] = where(sizes[i] > NOTHING, _depth_for(sizes[i]), shared)
    later = bound.at_depths(tuple(depths), bound.state)
    halvings = larger(*map(Node.__add__, sizes[n:], bound.tangent_depth), NOTHING)
    halvings = where(halvings > 0.5 * NOTHING, halvings, 0.0)
    wanted = (*later.depth, *(own - halvings for own in bound.tangent_depth))
    return later, tuple(map(lambda x, own, to: scale(x, to - own), mantissas, powers, wanted)), halvings


def _depth_for(power: Node) -> Node:
    lifts = -apply("floor", (power - math.log2(_LIFTED_BELOW)) * (1 / LIFT))
    return where((lifts > 0.0) & (power > NOTHING), lifts * float(LIFT), 0.0)


def as_watched(before: Bound, after: Bound, state: Vector) -> tuple[Bound, Vector]:
    """With the start of a step and its end, `state`, at one depth, which is the lesser."""
    depths = list(map(smaller, before.depth, after.depth) if after is not before else before.depth)
    for members, *_ in before.groups if before.system.sides or before.system.events else ():
        depths[members[0]] = where(size_of(state, members) > ASHORE, 0.0, depths[members[0]])
    if tuple(depths) == before.depth:
        return before, state
    seen = before.at_depths(tuple(depths), before.state)
    if after is before:
        return seen, state

    def moved(x: Node, old: Node, new: Node) -> Node:
        found = where(abs(x) > ASHORE, x, scale(x, new - old))
        return where(equal(found, 0.0) & (x > 0.0), TOO_SMALL, found) if old.value is None else x

    seen.state = tuple(map(moved, before.state, before.depth, seen.depth))
    return seen, tuple(map(moved, state, after.depth, seen.depth))


def surfaced(bound: Bound, stored: Vector, too_small: float = TOO_SMALL) -> Vector:
    """The true values."""
    return tuple(
        x if depth.value == 0 else lowered(x, depth, too_small)
        for x, depth in zip(stored, bound.depth, strict=True)
    )


@helper
def true_value(stored: float, depth: float) -> float:
    return stored if depth == 0 else math.ldexp(stored, -int(min(max(depth, -4096), 4096)))


@helper
def range_value(stored: float, depth: float) -> float:
    """As `surfaced` gives it."""
    return stored if depth == 0 else stored * 2.0**-LIFT if depth == LIFT else TOO_SMALL
