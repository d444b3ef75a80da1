"""The arithmetic that each lane needs for its scaled siphons; see `underflow`.

A scaled siphon is still below 1e-120, and plain arithmetic cannot tell it from less, unless something that it
acts on is tiny too. If that is only a siphon that it feeds, the lane is FED, which costs a few products. If
it is a divisor, a threshold or the like, the lane is EXACT, and its formulas go through `extended_range`.
"""

from collections import defaultdict
from collections.abc import Sequence

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.stepping.bound import Bound, arithmetic_for
from sweep_kernels.stepping.layout import (
    ARITHMETIC,
    EXACT,
    FED,
    SCALE_EXPONENT,
    SURELY_UNSCALED,
    TANGENT_EXPONENT,
)
from sweep_kernels.stepping.underflow import needs_scaling_up, size_of
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, node, walk, where
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.symbolic.vanishing import TINY, sensitive_parts, vanishing_orders


@per_system
def _sensitive(system: System) -> list[Node]:
    formulas = [*system.equations, *(event.when for event in system.events if event.when is not None)]
    return sensitive_parts(
        formulas, [x for x, inside in zip(system.states, system.in_siphon, strict=True) if inside]
    )


@per_system
def may_underflow_at_once(system: System) -> bool:
    """Whether one iteration of a map may take a siphon down by more than the floats can."""
    rare = {
        x: equation
        for x, equation, inside in zip(system.states, system.equations, system.in_siphon, strict=True)
        if inside
    }
    orders = vanishing_orders(list(rare.values()), rare)
    return system.is_map and (
        any(orders[f] > 1 for f in rare.values()) or any(p.op in ("exp", "pow") for p in orders)
    )


def may_need_extended_range(system: System) -> bool:
    is_coupled = any(s.feeders or (system.is_map and len(s.members) > 1) for s in system.siphons)
    return is_coupled or bool(_sensitive(system)) or may_underflow_at_once(system)


def needed_arithmetic(bound: Bound, time: Node, state: Vector, exponents: Sequence[Vector]) -> Node:
    """The value of ARITHMETIC for `state`, whose own scale exponents and its tangent's are given."""
    scaled, tiny, fed = [], [], defaultdict[int, list[Node]](list)
    for siphon in bound.system.siphons:
        size, is_scaled = (
            size_of(state, siphon.members),
            any_of(field[siphon.members[0]] > 0.0 for field in exponents),
        )
        scaled.append(is_scaled | needs_scaling_up(bound, state, siphon))
        tiny.append((size < TINY) & (size > 0.0))
        fed[arithmetic_for(siphon)].append(is_scaled | (size < TINY))
    feels = [part < TINY for part in bound.at(_sensitive(bound.system), time, state)]
    found = node(0.0)
    for arithmetic, causes, effects in (
        (FED, scaled, fed[FED]),
        (EXACT, scaled, fed[EXACT]),
        (EXACT, tiny, feels),
    ):
        found = where(any_of(causes) & any_of(effects), arithmetic, found) if effects else found
    return where(any_of(apart), EXACT, found) if (apart := _cohorts_apart(bound, state, exponents)) else found


def _cohorts_apart(bound: Bound, state: Vector, exponents: Sequence[Vector]) -> list[Node]:
    """Masks, for the members of a map's siphons that one scale exponent cannot hold."""
    found = []
    for members, *_ in (s for s in bound.system.siphons if bound.system.is_map and len(s.members) > 1):
        least = TINY * size_of(state, members)
        found += [(abs(state[i]) < least) & ~equal(state[i], 0.0) for i in members]
        found += [~equal(field[i], field[members[0]]) for field in exponents for i in members[1:]]
    return found


def arithmetic_program(system: System) -> Program:
    """For lanes that have just been loaded. The others keep their marks."""
    bound = Bound(system)
    found = needed_arithmetic(
        bound, bound.time, bound.state, [bound.field(SCALE_EXPONENT), bound.field(TANGENT_EXPONENT)]
    )
    return Program({ARITHMETIC: found}, row(ARITHMETIC) < 0.0)


def out_of_range(bound: Bound, state: Vector, earlier: Vector) -> Node:
    """Whether a map has moved a siphon so far that plain arithmetic may have been wrong."""
    faults = []
    for members, *_ in bound.system.siphons:
        faults.append(
            (size_of(state, members) > SURELY_UNSCALED) & (bound.field(SCALE_EXPONENT)[members[0]] > 0.0)
        )
        faults += [abs(state[i]) < TINY * abs(earlier[i]) for i in members]
    return any_of(faults)


def may_have_lost(bound: Bound, end: Vector) -> Node:
    """Likewise for one iteration, in which a cohort may also underflow on its way to an empty stage."""
    stages = [i for members, *_ in bound.system.siphons if len(members) > 1 for i in members]
    parts = [p for p in walk(bound.system.equations[i] for i in stages) if p.op in ("exp", "pow")]
    sizes = map(abs, bound.at(parts, bound.time, bound.state))
    return out_of_range(bound, end, bound.state) | any_of((x < TINY) | (x > 1 / TINY) for x in sizes)
