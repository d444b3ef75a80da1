"""A system with a further state for its distance from each invariant hyperplane.

A float cannot come nearer to 1 than 1e-16. But 1 - x, as a state z of its own, is one more rare species. The
equations see the states moved on to x + z = 1, so that z takes x with it when it comes back. Since that holds
from the start, it changes no orbit. Between a plane and the axes, they see x / (x + z). Anywhere else, the
terms may cancel, so they see the nearest such point, by least squares in each state's relative change.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import NamedTuple

from sweep_kernels.symbolic.events import Event
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    equal,
    node,
    rewritten,
    smaller,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from sweep_kernels.symbolic.hyperplanes import (
    Hyperplane,
    distance,
    driven_hyperplanes,
    is_told_of,
    motion,
    on_plane,
    vanishes_on,
)
from sweep_kernels.symbolic.identities import PRIME, are_same, at_zero, fingerprints, specialised
from sweep_kernels.symbolic.quotients import product, terms_of
from sweep_kernels.symbolic.secants import change_from_zero, secant_slope
from sweep_kernels.symbolic.signs import never_positive
from sweep_kernels.symbolic.structure import dependents, has_factor
from sweep_kernels.symbolic.system import System, kept_above, per_system

# Shares that were typed to add up to 1 miss it by up to this much each.
_ROUNDING = 2.0**-52
# Further from the plane, x + z would lose digits. A map that gets there ends, and is followed as written.
_FURTHEST = 100.0
# A larger mutation rate keeps a share so far from 1 that the default tolerance leaves 1 - x four digits.
FAINT = 1e-5
# Other rates may be as small because of their units. Each search for planes takes milliseconds.
_MOST_TRIED_ALONE = 4


@dataclass(frozen=True, eq=False)
class Planes:
    """The hyperplanes of `system`, and each one's `hidden` state, which is positive on the origin's side.

    That state's equation is one of `multiples` of itself, plus one of `leaks`, such as a rare mutation's.
    """

    system: System
    planes: tuple[Hyperplane, ...]
    hidden: Vector
    multiples: Vector
    leaks: Vector

    @property
    def is_leaky(self) -> bool:
        return any(leak.value != 0 for leak in self.leaks)

    @property
    def starts(self) -> Vector:
        return tuple(_start(self.system, plane) for plane in self.planes)


class Distances(NamedTuple):
    """`system` has their sizes as its last states. The rest are formulas in the written inputs.

    `suits` is the mask of the sets to follow in this form. `ceilings` has the most that a state can be.
    """

    system: System
    suits: Node
    ceilings: Vector


@per_system
def planes_for(system: System, zeros: tuple[int, ...], faint: tuple[int, ...]) -> Planes | None:
    """For sets in which the parameters `zeros` are 0, and those that are `faint` nearly so.

    With no mutation, or hardly any, a share can come nearer to 1 than a float can.
    """
    simpler = _without(system, zeros) if zeros else system
    best, special = _planes_of(system), _planes_of(simpler)
    if special.planes and (len(special.planes) != len(best.planes) or system.known_siphons):
        best = special
    parts = list(walk(simpler.written))
    named, divisors = (
        {system.parameters[i] for i in faint},
        set(walk(p.args[1] for p in parts if p.op == "div")),
    )
    small = tuple(p for p in parts if (p in named or 0 < abs(p.value or 0) < FAINT) and p not in divisors)
    for leaks in dict.fromkeys([small, *zip(small if len(small) <= _MOST_TRIED_ALONE else ())]):
        if len((leaky := _planes_of(simpler, leaks)).planes) > len(best.planes):
            best = leaky
    return best if best.planes else None


@per_system
def _without(system: System, zeros: tuple[int, ...]) -> System:
    return _at_zero(system, [system.parameters[i] for i in zeros])


def _at_zero(system: System, zeros: Collection[Node]) -> System:
    found = specialised(system.written, dict.fromkeys(zeros, node(0.0)))
    return replace(system, written=tuple(map(found.__getitem__, system.written)), known_siphons=())


@per_system
def _planes_of(system: System, small: Vector = ()) -> Planes:
    """Those that would be invariant if the numbers `small` were 0."""
    exact, found = _at_zero(system, small) if small else system, []
    for k, plane in enumerate(driven_hyperplanes(exact)):
        z, whole = symbol(("distance", k, 1.0)), motion(system, plane)
        leak: Node | None = node(0.0)
        if vanishes_on(system, plane, whole):
            multiple = _as_multiple(system, plane, z, whole)
        else:
            multiple = _as_multiple(exact, plane, z, motion(exact, plane))
            leak = change_from_zero(whole, [*small])
        if multiple is not None and leak is not None:
            found.append((plane, z, multiple, leak))
    return Planes(system, *zip(*found, strict=True)) if found else Planes(system, (), (), (), ())


def within_axes(found: Planes) -> Distances | None:
    """For orbits that stay between the planes and the axes. None if the planes leak or share a state."""
    places = [i for plane in found.planes for i in plane]
    if found.is_leaky or len(set(places)) < len(places):
        return None
    system, planes = found.system, found.planes
    extended, seen = _extended(found, ()), dict[Node, Node]()
    hidden = extended.states[len(system.states) :]
    for plane, z in zip(planes, hidden, strict=True):
        whole = total(system.states[i] / intercept for i, intercept in plane.items()) + z
        whole = where(z * z < _FURTHEST**2, whole, 0.0) if system.is_map else whole
        seen |= {x: x / whole for x in (*map(system.states.__getitem__, plane), z)}
    intercepts = {i: intercept for plane in planes for i, intercept in plane.items() if not system.is_map}
    suits = _stays_within(extended, planes) & _may_leave(found, extended)
    return Distances(
        replace(extended, written=substitute(extended.written, seen), distances=planes),
        substitute([suits], dict(zip(hidden, found.starts, strict=True)))[0],
        tuple(intercepts.get(i, node(math.inf)) for i in range(len(system.states))),
    )


def anywhere(found: Planes, beyond: tuple[int, ...]) -> Distances:
    """For orbits that start on the far side of the planes `beyond`, and on the origin's side of the rest."""
    system, planes, extended = found.system, found.planes, _extended(found, beyond)
    hidden, factors, sound = extended.states[len(system.states) :], dict[Node, Node](), list[Node]()
    ceilings = [node(math.inf)] * len(system.states)
    for places in dict.fromkeys(tuple(plane) for plane in planes):
        alike = {z: plane for z, plane in zip(hidden, planes, strict=True) if tuple(plane) == places}
        factors |= (_on_one_line if len(places) == 1 else _on_one_plane)(system, alike)
        levels = [level for plane in alike.values() for level in plane.values()]
        sound += [(abs(level) > 0.0) & (abs(level) < math.inf) for level in levels]
        if len(places) == 1:
            sound += [~equal(a, b) for a, b in combinations(levels, 2)]
            if not (found.is_leaky or system.is_map or system.events):
                x = system.states[places[0]]
                ceilings[places[0]] = smaller(*(where(x <= level, level, math.inf) for level in levels))
    written = substitute(extended.written, {x: x * factor for x, factor in factors.items()})
    if not system.is_map:
        # So the states miss the plane by a share of their present sizes, and not of their largest ones.
        written = tuple(rate / factors.get(x, 1.0) for x, rate in zip(extended.states, written, strict=True))
    suits = _all(sound) & _may_leave(found, extended)
    return Distances(
        replace(extended, written=written, distances=planes),
        substitute([suits], {z: abs(start) for z, start in zip(hidden, found.starts, strict=True)})[0],
        tuple(ceilings),
    )


def _on_one_plane(system: System, planes: dict[Node, Hyperplane]) -> dict[Node, Node]:
    """The factor that takes each state to the nearest point at which the distance is true."""
    [(z, plane)] = planes.items()
    terms = {system.states[i]: system.states[i] / intercept for i, intercept in plane.items()} | {
        z: _signed(z)
    }
    excess = (total(terms.values()) - 1.0) / total(term * term for term in terms.values())
    return {x: 1.0 - excess * term for x, term in terms.items()}


def _on_one_line(system: System, planes: dict[Node, Hyperplane]) -> dict[Node, Node]:
    """Likewise for the levels of one state. Each offset says where it is, and the least counts most."""
    [x] = {system.states[i] for plane in planes.values() for i in plane}
    levels = {z: level for z, plane in planes.items() for level in plane.values()}
    offsets = {x: x} | {z: -level * _signed(z) for z, level in levels.items()}
    places = {x: x} | {z: level + offsets[z] for z, level in levels.items()}

    def weight(*left_out: Node) -> Node:
        return product([offset * offset for other, offset in offsets.items() if other not in left_out])

    whole = total(map(weight, offsets))
    return {
        a: 1.0 + offset * total(weight(a, b) * (places[b] - places[a]) for b in offsets if b is not a) / whole
        for a, offset in offsets.items()
    }


def side_of(z: Node) -> float | None:
    """1 for a distance on the origin's side of its plane, -1 for one beyond, and None for any other state."""
    match z.data:
        case ("distance", _, float(side)):
            return side
    return None


def _signed(z: Node, formula: Node | None = None) -> Node:
    value = z if formula is None else formula
    return value if side_of(z) == 1 else -value


def _extended(found: Planes, beyond: tuple[int, ...]) -> System:
    system, planes, n = found.system, found.planes, len(found.system.states)
    sizes = tuple(symbol(("distance", k, -1.0 if k in beyond else 1.0)) for k in range(len(planes)))

    def in_sizes(formulas: Vector) -> Vector:
        converted = _in_distances(system, planes, found.hidden, formulas)
        converted = substitute(converted, dict(zip(found.hidden, map(_signed, sizes), strict=True)))
        return (*converted[:n], *map(_signed, sizes, converted[n:]))

    events = tuple(
        event._replace(
            after=in_sizes((*event.after, *_after(system, planes, found.hidden, event))),
            when=None if event.when is None else in_sizes((event.when,))[0],
        )
        for event in system.events
    )
    written = in_sizes((*system.written, *map(Node.__add__, found.multiples, found.leaks)))
    return replace(system, written=written, states=(*system.states, *sizes), events=events, known_siphons=())


@per_system
def offsets_in(system: System, formulas: Vector) -> Vector:
    """Their sums of a constant and some states, such as 1 - x, which may be distances."""
    sums = [part for part in walk(formulas) if part.op in ("add", "sub")]
    moving, origin = dependents(sums, system.states), at_zero(sums, system.states)
    return tuple(part for part in sums if part in moving and origin[part])


@per_system
def in_distances(system: System, formulas: Vector) -> Vector:
    """Formulas in the written states, for a system that may have distances."""
    if not system.distances:
        return formulas
    n = len(system.states) - len(system.distances)
    hidden = system.states[n:]
    found = _in_distances(replace(system, states=system.states[:n]), system.distances, hidden, formulas)
    return substitute(found, {z: _signed(z) for z in hidden})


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
    [plain] = _in_distances(system, (plane,), (z,), rewritten([formula], _as_other_share))
    if has_factor(plain, z):
        return plain
    for pivot, intercept in plane.items():
        if (
            slope := secant_slope(formula, [system.states[pivot]], on_plane(system, plane, pivot))
        ) is not None:
            return z * (-intercept * slope)
    return None


def _as_other_share(_: Node, part: Node) -> Node:
    """1 - a / (a + b) as b / (a + b), in which a vast a cancels nothing."""
    if part.op != "sub" or part.args[0].value != 1 or part.args[1].op != "div":
        return part
    top, whole = part.args[1].args
    others = [term for term in terms_of(whole) if not are_same(term, top)]
    return total(others) / whole if len(others) + 1 == len(terms_of(whole)) else part


def _after(system: System, planes: tuple[Hyperplane, ...], hidden: Vector, event: Event) -> Vector:
    added = []
    for plane, z in zip(planes, hidden, strict=True):
        after = distance(plane, event.after)
        if are_same(after, distance(plane, system.states)):
            added.append(z)
            continue
        multiple = _as_multiple(system, plane, z, after) if vanishes_on(system, plane, after) else None
        gains = ((system.states[i] - event.after[i]) / intercept for i, intercept in plane.items())
        added.append(z + total(gains) if multiple is None else multiple)
    return tuple(added)


def _start(system: System, plane: Hyperplane) -> Node:
    gap = distance(plane, system.states)
    if len(plane) == 1 and all(intercept.value == 1 for intercept in plane.values()):
        return gap
    return where(abs(gap) <= len(plane) * _ROUNDING, 0.0, gap)


def _stays_within(extended: System, planes: tuple[Hyperplane, ...]) -> Node:
    """Whether the orbit starts between the planes and the axes, and a flow's form shows that it stays."""
    first = len(extended.states) - len(planes)
    members = {*range(first, len(extended.states)), *(i for plane in planes for i in plane)}
    sound = _all([(x > 0.0) & (x < math.inf) for plane in planes for x in plane.values()])
    if extended.is_map:
        return sound & _all([extended.states[i] >= 0.0 for i in sorted(members)])
    return sound & (
        _keep_their_signs(extended, members) | _keep_their_signs(extended, range(len(extended.states)))
    )


def _may_leave(found: Planes, extended: System) -> Node:
    """Unless the form of a flow shows that every distance only shrinks, and nothing tells how far."""
    sizes = extended.states[len(found.system.states) :]
    rates = _in_distances(found.system, found.planes, found.hidden, found.multiples)
    rates = substitute(rates, dict(zip(found.hidden, map(_signed, sizes), strict=True)))
    needed = [needs for needs in map(never_positive, map(_signed, sizes, rates)) if needs is not None]
    is_told = any(is_told_of(found.system, plane) for plane in found.planes)
    if len(needed) < len(sizes) or extended.events or extended.is_map or is_told:
        return _all([])
    symbols = sorted(set[Node]().union(*needed) - {extended.time, *sizes}, key=lambda leaf: leaf.serial)
    shrinks = _all([leaf >= 0.0 for leaf in symbols])
    if not set(symbols).isdisjoint(extended.states):
        shrinks &= _keep_their_signs(extended, range(len(extended.states)))
    return ~shrinks


def _keep_their_signs(system: System, places: Collection[int]) -> Node:
    holds = kept_above(
        system, tuple(node(0.0 if i in places else -math.inf) for i in range(len(system.states)))
    )
    return _all([holds[i] & (system.states[i] >= 0.0) for i in sorted(places)])


def _all(masks: list[Node]) -> Node:
    return reduce(Node.__and__, masks, equal(0.0, 0.0))
