"""States that their own root drains to zero in a finite time, as c' = -sqrt(c) does.

The root is infinitely steep there, so an offset in such a state is gone at once, into the states it feeds.
"""

from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    equal,
    larger,
    node,
    substitute,
    symbols_in,
    where,
)
from sweep_kernels.symbolic.identities import at_zero, specialised
from sweep_kernels.symbolic.radicals import roots_in
from sweep_kernels.symbolic.signs import never_positive
from sweep_kernels.symbolic.switches import readings
from sweep_kernels.symbolic.system import System, per_system

# Slopes at zero are taken here, where they are still finite.
_ALL_BUT_ZERO = 1e-280


class Drain(NamedTuple):
    """Whether the state at `place` `stays` at zero if it gets there, and the equations' `slopes` in it."""

    place: int
    stays: Node
    slopes: Vector

    def way_back(self, is_out: Node) -> Vector:
        """What each state gains for each unit of this one that drains away. All are 0 unless it `is_out`."""
        diagonal = self.slopes[self.place]
        ways = [slope if slope.value == 0 else where(is_out, -slope / diagonal, 0.0) for slope in self.slopes]
        ways[self.place] = where(is_out, -1.0, 0.0)
        return tuple(ways)


@per_system
def drains_of(system: System) -> tuple[Drain, ...]:
    if system.is_map or not roots_in(system.written):
        return ()
    found = []
    for i, (equation, state) in enumerate(zip(system.written, system.states, strict=True)):
        if not (roots := _roots_of(state, (equation,))):
            continue
        [slope] = directional([equation], dict.fromkeys(roots, node(1.0)))
        # A root that only feeds its state, as in self-activation, drains nothing.
        if never_positive(-specialised([slope], dict.fromkeys(roots, node(0.0)))[slope]) is None:
            rate, *levels = substitute([system.equations[i], *_jumps_at_zero(system, state)], {state: 0.0})
            stays = equal(rate, 0.0) & (state >= 0.0) & ~any_of(equal(level, 0.0) for level in levels)
            slopes = directional(system.equations, {state: node(1.0)})
            found.append(Drain(i, stays, substitute(slopes, {state: larger(state, _ALL_BUT_ZERO)})))
    return tuple(found)


def _roots_of(state: Node, equations: Vector) -> list[Node]:
    roots = roots_in(equations)
    there = at_zero(roots, [state])
    return [root for root in roots if there[root.args[0]] == 0]


def _jumps_at_zero(system: System, state: Node) -> Vector:
    """Levels in this state at which something happens. If one is at zero, the time of running out matters."""
    locking = system.locking
    zeros = dict.fromkeys((state, *_roots_of(state, locking.held)), node(0.0))
    there = specialised(locking.held, zeros)
    used = symbols_in([*(there[rate] for rate in locking.held), *locking.conditions])
    jumps = (s for s in locking.switches if not s.kink and s.mode in used and state in symbols_in([s.level]))
    return substitute([switch.height for switch in jumps], readings(locking.switches))


def drained(vector: Vector, ways: dict[int, Vector]) -> Vector:
    """An offset, once it has drained out of the states at those places, each by its `Drain.way_back`."""
    # One state may drain into another, in any order.
    is_chained = any(way[j].value != 0 for i, way in ways.items() for j in ways if j != i)
    for i, way in [*ways.items()] * (len(ways) if is_chained else 1):
        if vector[i].value != 0:
            vector = tuple(x if w.value == 0 else x + vector[i] * w for x, w in zip(vector, way, strict=True))
    return vector
