"""Which lanes must allow for the depths of their rare groups; see `underflow`.

A lifted group is still below 1e-120, and plain arithmetic cannot tell it from less, unless something that it
acts on is tiny too. If that is only a group that it feeds, the lane is FED, which costs a few products. If it
is a divisor, a threshold or the like, the lane is EXACT, and its formulas go through `depths`.
"""

from collections import defaultdict
from collections.abc import Sequence

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.stepping.bound import Bound, deep_for
from sweep_kernels.stepping.layout import ASHORE, DEEP, DEPTH, EXACT, FED, TANGENT_DEPTH
from sweep_kernels.stepping.underflow import is_sinking, size_of
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, node, walk, where
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.symbolic.vanishing import TINY, sensitive_parts, vanishing_orders


@per_system
def _sensitive(system: System) -> list[Node]:
    formulas = [*system.equations, *(event.when for event in system.events if event.when is not None)]
    return sensitive_parts(formulas, [x for x, own in zip(system.states, system.grouped, strict=True) if own])


@per_system
def may_plunge(system: System) -> bool:
    """Whether one iteration of a map may take a group down by more than the floats can."""
    rare = {
        x: equation
        for x, equation, own in zip(system.states, system.equations, system.grouped, strict=True)
        if own
    }
    orders = vanishing_orders(list(rare.values()), rare)
    return system.is_map and (
        any(orders[f] > 1 for f in rare.values()) or any(p.op in ("exp", "pow") for p in orders)
    )


def may_be_deep(system: System) -> bool:
    is_coupled = any(own.feeders or (system.is_map and len(own.members) > 1) for own in system.groups)
    return is_coupled or bool(_sensitive(system)) or may_plunge(system)


def deepness(bound: Bound, time: Node, state: Vector, depths: Sequence[Vector]) -> Node:
    """The value of DEEP for `state`, whose own depths and its tangent's are given."""
    lifted, tiny, fed = [], [], defaultdict[int, list[Node]](list)
    for group in bound.system.groups:
        size, sunk = size_of(state, group.members), any_of(own[group.members[0]] > 0.0 for own in depths)
        lifted.append(sunk | is_sinking(bound, state, group))
        tiny.append((size < TINY) & (size > 0.0))
        fed[deep_for(group)].append(sunk | (size < TINY))
    feels = [part < TINY for part in bound.at(_sensitive(bound.system), time, state)]
    found = node(0.0)
    for deep, causes, effects in ((FED, lifted, fed[FED]), (EXACT, lifted, fed[EXACT]), (EXACT, tiny, feels)):
        found = where(any_of(causes) & any_of(effects), deep, found) if effects else found
    return where(any_of(apart), EXACT, found) if (apart := _cohorts_apart(bound, state, depths)) else found


def _cohorts_apart(bound: Bound, state: Vector, depths: Sequence[Vector]) -> list[Node]:
    """Masks, for the members of a map's groups that one depth cannot hold."""
    found = []
    for members, *_ in (own for own in bound.system.groups if bound.system.is_map and len(own.members) > 1):
        least = TINY * size_of(state, members)
        found += [(abs(state[i]) < least) & ~equal(state[i], 0.0) for i in members]
        found += [~equal(own[i], own[members[0]]) for own in depths for i in members[1:]]
    return found


def deepness_program(system: System) -> Program:
    """For lanes that have just been loaded. The others keep their marks."""
    bound = Bound(system)
    found = deepness(bound, bound.time, bound.state, [bound.field(DEPTH), bound.field(TANGENT_DEPTH)])
    return Program({DEEP: found}, row(DEEP) < 0.0)


def out_of_range(bound: Bound, state: Vector, earlier: Vector) -> Node:
    """Whether a map has moved a group so far that plain arithmetic may have been wrong."""
    faults = []
    for members, *_ in bound.system.groups:
        faults.append((size_of(state, members) > ASHORE) & (bound.field(DEPTH)[members[0]] > 0.0))
        faults += [abs(state[i]) < TINY * abs(earlier[i]) for i in members]
    return any_of(faults)


def may_have_lost(bound: Bound, end: Vector) -> Node:
    """Likewise for one iteration, in which a cohort may also underflow on its way to an empty stage."""
    stages = [i for members, *_ in bound.system.groups if len(members) > 1 for i in members]
    parts = [p for p in walk(bound.system.equations[i] for i in stages) if p.op in ("exp", "pow")]
    sizes = map(abs, bound.at(parts, bound.time, bound.state))
    return out_of_range(bound, end, bound.state) | any_of((x < TINY) | (x > 1 / TINY) for x in sizes)
