"""A system with a further state for its distance from each invariant hyperplane.

A float cannot come nearer to 1 than 1e-16. But 1 - x, as a state z of its own, is one more rare species. The
equations see x / (x + z) in place of x, so that z takes x with it when it comes back. Since x + z is
conserved, and is 1 at the start, that changes no orbit.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from sweep_kernels.symbolic.events import Event
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    equal,
    node,
    rewritten,
    substitute,
    symbol,
    total,
    where,
)
from sweep_kernels.symbolic.hyperplanes import (
    Hyperplane,
    distance,
    driven_hyperplanes,
    motion,
    on_plane,
    vanishes_on,
)
from sweep_kernels.symbolic.identities import PRIME, are_same, fingerprints, specialised
from sweep_kernels.symbolic.secants import secant_slope
from sweep_kernels.symbolic.signs import never_positive
from sweep_kernels.symbolic.structure import has_factor
from sweep_kernels.symbolic.system import System, kept_above, per_system

# Shares that were typed to add up to 1 miss it by up to this much each.
_ROUNDING = 2.0**-52
# Further from the plane, x + z would lose digits. A map that gets there ends, and is followed as written.
_FURTHEST = 100.0


class Distances(NamedTuple):
    """`system` has them as its last states. The rest are formulas in the states and parameters as written.

    `suits` is the mask of the sets to follow in this form, and `starts` has the distances. `ceilings` has the
    most that each written state can then be.
    """

    system: System
    suits: Node
    starts: Vector
    ceilings: Vector


@per_system
def best_for_distances(system: System, zeros: tuple[int, ...] = ()) -> System | None:
    """For sets in which the parameters `zeros` are 0: the system whose `distances_of` to follow, if any.

    With no mutation, say, a share can come as near to 1 as it likes.
    """
    general = distances_of(system)
    if not zeros:
        return general and system
    found = specialised(system.written, {system.parameters[i]: node(0.0) for i in zeros})
    simpler = replace(system, written=tuple(map(found.__getitem__, system.written)), known_groups=())
    special = distances_of(simpler)
    if special and (not general or len(special.starts) > len(general.starts) or system.known_groups):
        return simpler
    return general and system


@per_system
def distances_of(system: System) -> Distances | None:
    planes: tuple[Hyperplane, ...] = ()
    hidden: Vector = ()
    equations: Vector = ()
    for plane in driven_hyperplanes(system):
        z = symbol(("distance", *plane))
        if (equation := _as_multiple(system, plane, z, motion(system, plane))) is not None:
            planes, hidden, equations = (*planes, plane), (*hidden, z), (*equations, equation)
    if not planes:
        return None
    events = tuple(_with_event(system, planes, hidden, event) for event in system.events)
    written = _in_distances(system, planes, hidden, (*system.written, *equations))
    extended = replace(
        system, written=written, states=(*system.states, *hidden), events=events, known_groups=()
    )
    seen = dict[Node, Node]()
    for plane, z in zip(planes, hidden, strict=True):
        whole = total(system.states[i] / intercept for i, intercept in plane.items()) + z
        whole = where(z * z < _FURTHEST**2, whole, 0.0) if system.is_map else whole
        seen |= {x: x / whole for x in (*map(system.states.__getitem__, plane), z)}
    starts = tuple(_start(system, plane) for plane in planes)
    intercepts = {i: own for plane in planes for i, own in plane.items() if not system.is_map}
    return Distances(
        replace(extended, written=substitute(written, seen), distances=planes),
        substitute([_suits(extended, planes)], dict(zip(hidden, starts, strict=True)))[0],
        starts,
        tuple(intercepts.get(i, node(math.inf)) for i in range(len(system.states))),
    )


@per_system
def in_distances(system: System, formulas: Vector) -> Vector:
    """Formulas in the written states, for a system that may have distances."""
    if not system.distances:
        return formulas
    n = len(system.states) - len(system.distances)
    return _in_distances(
        replace(system, states=system.states[:n]), system.distances, system.states[n:], formulas
    )


def _in_distances(system: System, planes: tuple[Hyperplane, ...], hidden: Vector, formulas: Vector) -> Vector:
    """With each sum that is a constant multiple of a distance, such as K - x, as that."""
    leaves, gaps = (
        (*system.states, *hidden, system.time),
        [distance(plane, system.states) for plane in planes],
    )
    here, there = (
        fingerprints(
            [*formulas, *gaps], {x: pow(seed, 1009 + 7 * k * k, PRIME) for k, x in enumerate(leaves)}
        )
        for seed in (3, 5)
    )

    def replaced(old: Node, new: Node) -> Node:
        for gap, z in zip(gaps, hidden, strict=True) if old.op in ("add", "sub") else ():
            a, b, c, d = here[old], there[gap], there[old], here[gap]
            if a and b and c and d and (a * b - c * d) % PRIME == 0:
                return substitute([old], dict.fromkeys(leaves, 0.0))[0] * z
        return new

    return rewritten(formulas, replaced)


def _as_multiple(system: System, plane: Hyperplane, z: Node, formula: Node) -> Node | None:
    """`formula`, which is zero on the plane, as z times something. None if no rule gives that."""
    [plain] = _in_distances(system, (plane,), (z,), (formula,))
    if has_factor(plain, z):
        return plain
    for pivot, intercept in plane.items():
        if (
            slope := secant_slope(formula, [system.states[pivot]], on_plane(system, plane, pivot))
        ) is not None:
            return z * (-intercept * slope)
    return None


def _with_event(system: System, planes: tuple[Hyperplane, ...], hidden: Vector, event: Event) -> Event:
    added = []
    for plane, z in zip(planes, hidden, strict=True):
        after = distance(plane, event.after)
        if are_same(after, distance(plane, system.states)):
            added.append(z)
            continue
        multiple = _as_multiple(system, plane, z, after) if vanishes_on(system, plane, after) else None
        gains = ((system.states[i] - event.after[i]) / intercept for i, intercept in plane.items())
        added.append(z + total(gains) if multiple is None else multiple)
    when = None if event.when is None else _in_distances(system, planes, hidden, (event.when,))[0]
    return event._replace(after=_in_distances(system, planes, hidden, (*event.after, *added)), when=when)


def _start(system: System, plane: Hyperplane) -> Node:
    gap = distance(plane, system.states)
    if len(plane) == 1 and all(intercept.value == 1 for intercept in plane.values()):
        return gap
    return where(abs(gap) <= len(plane) * _ROUNDING, 0.0, gap)


def _suits(extended: System, planes: tuple[Hyperplane, ...]) -> Node:
    """A flow's orbit must stay between the planes and the axes, and be able to leave some plane."""
    first = len(extended.states) - len(planes)
    members = {*range(first, len(extended.states)), *(i for plane in planes for i in plane)}
    sound = _all([*(own > 0.0 for plane in planes for own in plane.values())])
    sound &= _all([*(own < math.inf for plane in planes for own in plane.values())])
    if extended.is_map:
        return sound & _all([extended.states[i] >= 0.0 for i in sorted(members)])

    def keep_their_signs(places: Collection[int]) -> Node:
        floors = tuple(node(0.0 if i in places else -math.inf) for i in range(len(extended.states)))
        holds = kept_above(extended, floors)
        return _all([holds[i] & (extended.states[i] >= 0.0) for i in sorted(places)])

    every, provisos = (
        keep_their_signs(range(len(extended.states))),
        map(never_positive, extended.written[first:]),
    )
    needed = [own for own in provisos if own is not None]
    suits = sound & (keep_their_signs(members) | every)
    if len(needed) < len(planes) or extended.events:
        return suits
    symbols = sorted(set[Node]().union(*needed) - {extended.time}, key=lambda leaf: leaf.serial)
    return suits & ~(every & _all([leaf >= 0.0 for leaf in symbols]))


def _all(masks: list[Node]) -> Node:
    return reduce(Node.__and__, masks, equal(0.0, 0.0))
