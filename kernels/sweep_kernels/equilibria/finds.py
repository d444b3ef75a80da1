"""The distinct roots that a search has found for one set, and the order in which they are listed."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Floats, helper
from sweep_kernels.equilibria.roots import WIDEST


class Finds(NamedTuple):
    """A row for each root, which for a cycle has its two phases end to end.

    The lower `rank` is listed first, and an infinite one not at all. The lower `cost` keeps its slot.
    """

    nonnegative: bool
    states: Floats
    radii: Floats
    rank: Floats
    cost: Floats


def new_finds(room: int, width: int, nonnegative: bool) -> Finds:
    return Finds(
        nonnegative, np.zeros((room, width)), np.zeros((room, width)), np.zeros(room), np.zeros(room)
    )


@helper
def is_known(finds: Finds, new: int, n: int, measured: bool) -> bool:
    """Whether row `new` repeats one before it. Until it has radii, it must do so in almost every digit."""
    state = finds.states[new]
    for k in range(new):
        for first in range(0, len(state), n):
            same = True
            for i in range(n):
                reach = finds.radii[new, i] + finds.radii[k, first + i] if measured else 1e-13 * abs(state[i])
                same &= abs(state[i] - finds.states[k, first + i]) <= reach
            if same:
                return True
    return False


@helper
def appraise(finds: Finds, k: int, scale: Floats, invadable: bool) -> None:
    """Put a cycle's higher phase first, and give the find its rank and its cost."""
    n, state, radii = len(scale), finds.states[k], finds.radii[k]
    order = _compare(state[:n], radii[:n], state[n:], radii[n:]) if len(state) > n else 1
    for i in range(n if order < 0 else 0):
        state[i], state[n + i] = state[n + i], state[i]
        radii[i], radii[n + i] = radii[n + i], radii[i]
    present, negative, vague, distance = 0, False, False, 0.0
    for i in range(len(state)):
        present += finds.nonnegative and state[i] != 0.0
        negative |= finds.nonnegative and state[i] < 0.0
        vague |= state[i] != 0.0 and radii[i] >= WIDEST * abs(state[i])
        distance += abs(state[i]) / scale[i % n]
    # A cycle is not listed if its phases are one fixed point, or if a population goes negative on it.
    listed = len(state) == n or (order != 0 and not negative)
    finds.rank[k] = present + (n + 1) * negative if listed else math.inf
    # When slots run short, out go the infeasible, possible points of a line, the invadable, and the far.
    cost = 4 * negative + 2 * vague + invadable + distance / (1.0 + distance)
    finds.cost[k] = cost if listed else math.inf


@helper
def _compare(state: Floats, radii: Floats, other: Floats, other_radii: Floats) -> int:
    """-1, 0 or 1 in dictionary order, where components that differ only by rounding tie."""
    for i in range(len(state)):
        if abs(state[i] - other[i]) > radii[i] + other_radii[i]:
            return -1 if state[i] < other[i] else 1
    return 0


@helper
def hand_over(finds: Finds, count: int, slots: Floats) -> int:
    """Copy the best of the finds into the slots, in order. Returns how many deserved one."""
    rank, cost, listed = finds.rank, finds.cost, 0
    for k in range(count):
        listed += rank[k] < math.inf
        cheaper = 0
        for other in range(count):
            cheaper += cost[other] < cost[k] or (cost[other] == cost[k] and other < k)
        if cheaper >= len(slots):
            rank[k] = math.inf
    for slot in range(min(listed, len(slots))):
        best = 0
        for k in range(1, count):
            order = _compare(finds.states[k], finds.radii[k], finds.states[best], finds.radii[best])
            if rank[k] < rank[best] or (rank[k] == rank[best] and order < 0):
                best = k
        rank[best] = math.inf
        for i in range(slots.shape[1]):
            slots[slot, i] = finds.states[best, i]
    return listed
