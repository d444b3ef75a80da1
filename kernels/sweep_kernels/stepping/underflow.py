"""Rare siphons, too small for a float.

A decaying population would pass through the subnormal numbers, which are slow, to an exact zero, from
which it could never come back. So a rare siphon (see `symbolic.siphons`) is scaled: it is stored as its true
value times 2**SCALE_EXPONENT. `arithmetic` says which lanes' formulas must allow for that.
A reactant that is only ever used up is left to underflow: following it would cost a step for each e-fold.
"""

import math
from collections.abc import Sequence

from sweep_kernels.compiler.jit import helper
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.extended_range import NOTHING, power_of, scaled_down
from sweep_kernels.stepping.layout import (
    PEAK,
    SCALE_EXPONENT,
    SCALE_STEP,
    STATE,
    SURELY_UNSCALED,
    TANGENT,
    TANGENT_EXPONENT,
)
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, larger, scale, smaller, where
from sweep_kernels.symbolic.siphons import Siphon

_SCALED_BELOW = 2.0**-700
# A scaled state is smaller than this.
LARGEST_SCALED = 2.0**-400
# A tangent's part in a siphon is scaled up before the scaled siphon could swamp it, and scaled down before
# it could add to the tangent's length.
_TANGENT_SCALED_BELOW, _LARGEST_SCALED_TANGENT = 2.0**-330, 2.0**-60
# In a range, this stands for a value that is too small to hold, and yet not zero.
TOO_SMALL = 2.0**-1000
# Halvings that take any float to zero.
_ALL_THE_FLOATS = 9 * SCALE_STEP


def size_of(values: Vector, members: Sequence[int]) -> Node:
    return larger(*(abs(values[i]) for i in members))


def _is_followed(bound: Bound, members: Sequence[int]) -> Node:
    return ~bound.is_spent(members[0]) if members[0] in bound.system.spent else equal(0.0, 0.0)


def needs_scaling_up(bound: Bound, state: Vector, siphon: Siphon) -> Node:
    size = size_of(state, siphon.members)
    found = (size < _SCALED_BELOW) & (size > 0.0) & _is_followed(bound, siphon.members)
    if siphon.feeders and not bound.system.is_map:
        # A long cascade rises from nothing as a power of the time that no step could follow.
        has_fallen = size_of(bound.field(PEAK), siphon.members) > _SCALED_BELOW
        found &= has_fallen | (size_of(bound.field(SCALE_EXPONENT), siphon.feeders) > 0.0)
    return found


def _rescale(values: list[Node], exponents: list[Node], members: Sequence[int], up: Node, down: Node) -> None:
    factor = where(up, 2.0**SCALE_STEP, where(down, 2.0**-SCALE_STEP, 1.0))
    exponent = exponents[members[0]] + where(up, SCALE_STEP, where(down, -SCALE_STEP, 0.0))
    for i in members:
        values[i], exponents[i] = values[i] * factor, exponent


def renormalised(bound: Bound, state: Vector, tangent: Vector = ()) -> Updates:
    """Store `state`, and a `tangent` of about unit length, scaling each siphon up or down as needed."""
    values, parts, part_exponents = list(state), list(tangent), list(bound.field(TANGENT_EXPONENT))
    exponents = [
        old if new.value == 0 else new
        for old, new in zip(bound.field(SCALE_EXPONENT), bound.scale_exponent, strict=True)
    ]
    for siphon in bound.siphons:
        members, feeders, is_needed = siphon
        size, exponent = size_of(state, members), exponents[members[0]]
        up, down = needs_scaling_up(bound, state, siphon), (size > LARGEST_SCALED) & (exponent > 0.0)
        if feeders and not bound.system.is_map:
            # It keeps to a scale exponent at which it can hold what it is fed, unless its own size is needed.
            fed = smaller(*(where(equal(state[j], 0.0), math.inf, exponents[j]) for j in feeders))
            if is_needed:
                exponents[members[0]] = where(equal(size, 0.0) & (fed < math.inf), fed, exponent)
            else:
                up, down = up & (exponent < fed), down | (exponent > fed)
        _rescale(values, exponents, members, up, down)
        for i in members if bound.system.sides or bound.system.events else ():
            values[i] = where(size > SURELY_UNSCALED, state[i], values[i])
            for field in (exponents, part_exponents) if tangent else (exponents,):
                field[i] = where(size > SURELY_UNSCALED, 0.0, field[i])
        if tangent:
            part, part_exponent, exponent = (
                size_of(tangent, members),
                part_exponents[members[0]],
                exponents[members[0]],
            )
            exponent = where(equal(size, 0.0) & (part > 0.0), math.inf, exponent)
            follows = (part < _TANGENT_SCALED_BELOW) & (part_exponent < exponent)
            shows = ((part > _LARGEST_SCALED_TANGENT) & (part_exponent > 0.0)) | (part_exponent > exponent)
            _rescale(parts, part_exponents, members, follows, shows)
    updates = bound.assign(STATE, values) | bound.assign(SCALE_EXPONENT, exponents)
    return updates | bound.assign(TANGENT, parts) | bound.assign(TANGENT_EXPONENT, part_exponents)


def tangent_sizes(bound: Bound, start: Vector, end: Vector) -> Vector:
    """What each part of the tangent is measured against, over a step whose ends have state and tangent.

    An absent siphon's part is all that shows whether it can invade, however small a bad season makes it.
    """
    n = bound.size
    found = [larger(*map(abs, start[n:] + end[n:]))] * n
    for members, *_ in bound.siphons:
        size = size_of(start[n:], members)
        is_absent = equal(size_of(start, members), 0.0) & (size > 0.0) & _is_followed(bound, members)
        for i in members:
            found[i] = where(is_absent, larger(size, size_of(end[n:], members)), found[i])
    return tuple(found)


def extended_iteration(bound: Bound, start: Vector) -> tuple[Bound, Vector, Node]:
    """The image at new scale exponents, since a map can fall by any factor, and its tangent's halvings."""
    inputs, outputs = bound.plain_formulas(tangent=len(start) > bound.size)
    flat = bound.inlined(sum(map(bound.extended_range.split, outputs), ()), inputs)(bound.time, start)
    mantissas, powers, n = flat[::2], flat[1::2], bound.size
    sizes = list(map(power_of, mantissas, powers))
    exponents = list(bound.scale_exponent)
    for members, *_ in bound.system.siphons:
        # A zero takes the scale exponent of the rest, so that the lane need not stay EXACT.
        shared = _exponent_for(larger(*(sizes[i] for i in members)))
        for i in members:
            exponents[i] = where(sizes[i] > NOTHING, _exponent_for(sizes[i]), shared)
    later = bound.with_exponents(tuple(exponents), bound.state)
    halvings = larger(*map(Node.__add__, sizes[n:], bound.tangent_exponent), NOTHING)
    halvings = where(halvings > 0.5 * NOTHING, halvings, 0.0)
    wanted = (*later.scale_exponent, *(e - halvings for e in bound.tangent_exponent))
    return later, tuple(map(lambda x, at, to: scale(x, to - at), mantissas, powers, wanted)), halvings


def _exponent_for(power: Node) -> Node:
    steps = -apply("floor", (power - math.log2(_SCALED_BELOW)) * (1 / SCALE_STEP))
    return where((steps > 0.0) & (power > NOTHING), steps * float(SCALE_STEP), 0.0)


def as_watched(before: Bound, after: Bound, state: Vector) -> tuple[Bound, Vector]:
    """With the start of a step and its end, `state`, at one scale exponent, which is the lesser."""
    exponents = list(
        map(smaller, before.scale_exponent, after.scale_exponent)
        if after is not before
        else before.scale_exponent
    )
    for members, *_ in before.siphons if before.system.sides or before.system.events else ():
        exponents[members[0]] = where(size_of(state, members) > SURELY_UNSCALED, 0.0, exponents[members[0]])
    if tuple(exponents) == before.scale_exponent:
        return before, state
    seen = before.with_exponents(tuple(exponents), before.state)
    if after is before:
        return seen, state

    def moved(x: Node, old: Node, new: Node) -> Node:
        found = where(abs(x) > SURELY_UNSCALED, x, scale(x, new - old))
        return where(equal(found, 0.0) & (x > 0.0), TOO_SMALL, found) if old.value is None else x

    seen.state = tuple(map(moved, before.state, before.scale_exponent, seen.scale_exponent))
    return seen, tuple(map(moved, state, after.scale_exponent, seen.scale_exponent))


def unscaled(bound: Bound, stored: Vector, too_small: float = TOO_SMALL) -> Vector:
    """The true values."""
    return tuple(
        x if exponent.value == 0 else scaled_down(x, exponent, too_small)
        for x, exponent in zip(stored, bound.scale_exponent, strict=True)
    )


@helper
def true_value(stored: float, exponent: float) -> float:
    for _ in range(int(min(_ALL_THE_FLOATS, abs(exponent))) // SCALE_STEP if exponent else 0):
        stored *= 2.0**-SCALE_STEP if exponent > 0 else 2.0**SCALE_STEP
    return stored


@helper
def range_value(stored: float, exponent: float) -> float:
    """As `unscaled` gives it."""
    return stored if exponent == 0 else stored * 2.0**-SCALE_STEP if exponent == SCALE_STEP else TOO_SMALL
