"""States that cannot be scaled, because a source such as exp(-t) feeds them, and underflows with them."""

from collections.abc import Sequence

from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.layout import PEAK
from sweep_kernels.stepping.underflow import size_of
from sweep_kernels.symbolic.graph import Node, Vector, any_of, larger, node, symbols_in, total, walk
from sweep_kernels.symbolic.siphons import rare_siphons
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.symbolic.vanishing import telling_parts

# Just above the floor of step control.
_LEAST_FOLLOWED = 1e-275
# A state that has never been larger is only on its way up from nothing.
_HAS_BEEN = 1e-250


@per_system
def fading_siphons(system: System) -> dict[tuple[int, ...], bool]:
    """The members of each, and whether a ratio or a logarithm tells of them."""
    equations, states = system.with_pulses, system.states
    driven = dependents(equations, [system.time]) - dependents(equations, states)
    tails = {part: node(0.0) for part in walk(equations) if part.op in ("exp", "pow") and part in driven}
    siphons = rare_siphons(equations, states, system.time, system.is_map, tails) if tails else ()
    told = symbols_in(telling_parts(equations, [states[i] for siphon in siphons for i in siphon.members]))
    return {
        members: any(states[i] in told for i in members)
        for members, *_ in siphons
        if not system.in_siphon[members[0]]
    }


def is_below_the_floats(state: Vector, members: Sequence[int]) -> Node:
    return size_of(state, members) < _LEAST_FOLLOWED


def has_underflowed(bound: Bound, time: Node, state: Vector) -> Node:
    """Whether one of them has been lost, and now matters."""
    found, peaks = [], bound.field(PEAK)
    for members, is_told in fading_siphons(bound.system).items():
        is_lost = is_below_the_floats(state, members) & (size_of(peaks, members) > _HAS_BEEN)
        found.append(is_lost if is_told else is_lost & _may_grow(bound, time, state, members))
    return any_of(found)


def _may_grow(bound: Bound, time: Node, state: Vector, members: Sequence[int]) -> Node:
    """By the Gershgorin discs of the Jacobian's columns."""
    slopes, is_map = bound.system.jacobian, bound.system.is_map
    edges = (
        total(slopes[i][j] if i == j and not is_map else abs(slopes[i][j]) for i in members) for j in members
    )
    return bound.at([larger(*edges)], time, state)[0] > float(is_map)
