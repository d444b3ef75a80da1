"""Equilibria or period-2 orbits of any model, by Newton's method from many starts."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.equilibria.listing import NONHYPERBOLIC, Listing, leave_absent, new_listing
from sweep_kernels.equilibria.newton import Newton, descend, new_newton, settle
from sweep_kernels.equilibria.polynomials import degrees
from sweep_kernels.equilibria.roots import Probe, aim, classify, measure, new_probe, second_iterate
from sweep_kernels.equilibria.stability import enter
from sweep_kernels.equilibria.starts import Starts, fill_scale, fill_start, starts_of
from sweep_kernels.pointwise import Point, linearise, new_point, set_parameters
from sweep_kernels.symbolic.system import System

_SLOTS = (8, 12, 16, 32)
# The columns of `Finds.notes`. A find's priority is lower the more it deserves a slot.
_RANK, _PRIORITY = 0, 1


class Finds(NamedTuple):
    """One set's distinct roots so far. A cycle's row has its two phases end to end."""

    states: Floats
    radii: Floats
    notes: Floats
    nonnegative: bool


def slot_count(system: System, period: int) -> int:
    """For polynomial equations, no more than Bezout's bound on the isolated roots."""
    bound = math.prod(max(1, degree) for degree in degrees(system.equations, system.states))
    return int(
        min(max(1, bound**period // period if bound < 1e3 else bound), _SLOTS[min(len(system.states), 4) - 1])
    )


def search(system: System, period: int, inputs: Floats, cancel: Bytes, modes: int) -> Listing:
    """The orbits of minimal `period`, 1 or 2, with `modes` eigenvalues each: all of them, or none."""
    repeated = system if period == 1 else second_iterate(system)
    width, starts = period * len(system.states), starts_of(system, period)
    listing = new_listing(inputs.shape[1], slot_count(system, period), width, modes)
    room = len(starts.unit) + 1
    finds = Finds(np.zeros((room, width)), np.zeros((room, width)), np.zeros((room, 2)), system.nonnegative)
    _search(
        inputs, new_point(system), new_probe(repeated), new_newton(repeated), starts, finds, listing, cancel
    )
    return listing


@kernel
def _search(
    inputs: Floats,
    once: Point,
    probe: Probe,
    newton: Newton,
    starts: Starts,
    finds: Finds,
    listing: Listing,
    cancel: Bytes,
) -> None:
    n = once.size
    for column in range(inputs.shape[1]):
        aim(probe, inputs, column)
        set_parameters(once, inputs, column)
        fill_scale(inputs, column, probe.scale)
        count = 0
        for k in range(len(starts.unit)):
            if cancel[0]:
                return
            state = finds.states[count, :n]
            fill_start(starts, k, inputs, column, probe.scale, state)
            for _ in range(starts.warm_up[k]):
                linearise(once, 0.0, state, state, newton.slope)
            descend(probe, newton, state)
            if _is_known(finds, count, state, probe.nearby, 0.0) or not settle(probe, newton, state):
                continue
            if not _is_known(finds, count, state, probe.radius, 1.0) and _complete(once, probe, finds, count):
                _note(finds, count, probe.scale, classify(probe, state) == NONHYPERBOLIC)
                count += 1
        _hand_over(probe, finds, count, listing, column)


@helper
def _is_known(finds: Finds, count: int, state: Floats, radius: Floats, measured: float) -> bool:
    """Before a root is measured, it is known only if it agrees with a find in almost every digit."""
    n = len(state)
    for k in range(count):
        for first in range(0, finds.states.shape[1], n):
            same = True
            for i in range(n):
                reach = radius[i] + finds.radii[k, first + i] if measured else 1e-13 * abs(state[i])
                same &= abs(state[i] - finds.states[k, first + i]) <= reach
            if same:
                return True
    return False


@helper
def _complete(once: Point, probe: Probe, finds: Finds, k: int) -> bool:
    """Add a find's radii and its other phase. False for a cycle that is a fixed point or goes negative."""
    n, state, radii, slope = once.size, finds.states[k], finds.radii[k], probe.linear.matrix
    for i in range(n):
        radii[i] = probe.radius[i]
    if len(state) == n:
        return True
    linearise(once, 0.0, state, probe.value, slope)
    moves, negative = False, False
    for i in range(n):
        radii[n + i] = 1e-14 * abs(probe.value[i])
        for j in range(n):
            radii[n + i] += abs(slope[i, j]) * radii[j] if radii[j] else 0.0
        state[n + i] = probe.value[i] if abs(probe.value[i]) > radii[n + i] else 0.0
        moves |= abs(state[n + i] - state[i]) > radii[i] + radii[n + i]
        negative |= state[i] < 0.0 or state[n + i] < 0.0
    return moves and not (negative and finds.nonnegative)


@helper
def _note(finds: Finds, k: int, scale: Floats, marginal: bool) -> None:
    """Put a cycle's higher phase first, and note where the find belongs in the list."""
    n, state, radii = len(scale), finds.states[k], finds.radii[k]
    if len(state) > n and _precedes(state[:n], radii[:n], state[n:], radii[n:]):
        for i in range(n):
            state[i], state[n + i] = state[n + i], state[i]
            radii[i], radii[n + i] = radii[n + i], radii[i]
    present, negative, distance = 0, False, 0.0
    for i in range(n):
        present += finds.nonnegative and state[i] != 0.0
        negative |= finds.nonnegative and state[i] < 0.0
        distance += abs(state[i]) / scale[i]
    finds.notes[k, _RANK] = present + (n + 1) * negative
    # When slots run short, the infeasible go first, then what may be a point of a line, then the far.
    finds.notes[k, _PRIORITY] = 2 * negative + marginal + distance / (1.0 + distance)


@helper
def _precedes(state: Floats, radii: Floats, other: Floats, other_radii: Floats) -> bool:
    """Dictionary order, in which components that differ only by rounding tie."""
    for i in range(len(state)):
        if abs(state[i] - other[i]) > radii[i] + other_radii[i]:
            return bool(state[i] < other[i])
    return False


@helper
def _hand_over(probe: Probe, finds: Finds, count: int, listing: Listing, column: int) -> None:
    """Fill the slots in order. A find that is dropped or has been entered gets an infinite rank."""
    notes, slots, n = finds.notes, listing.states.shape[1], len(probe.scale)
    listing.truncated[column] = count > slots
    for k in range(count if count > slots else 0):
        better = 0
        for other in range(count):
            ahead = notes[k, _PRIORITY] - notes[other, _PRIORITY]
            better += ahead > 0.0 or (ahead == 0.0 and other < k)
        if better >= slots:
            notes[k, _RANK] = math.inf
    for slot in range(slots):
        if slot >= count:
            leave_absent(listing, column, slot)
            continue
        best = 0
        for k in range(1, count):
            earlier = _precedes(finds.states[k], finds.radii[k], finds.states[best], finds.radii[best])
            if notes[k, _RANK] < notes[best, _RANK] or (notes[k, _RANK] == notes[best, _RANK] and earlier):
                best = k
        notes[best, _RANK] = math.inf
        state = finds.states[best]
        measure(probe, state[:n])
        enter(listing, column, slot, state, probe.linear, classify(probe, state[:n]))
