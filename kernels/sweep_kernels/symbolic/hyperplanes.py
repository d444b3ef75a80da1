"""Invariant hyperplanes that miss the origin, such as x = 1 for a share, or x + y = 1 for two of three.

The distance to one is a linear Darboux polynomial: its rate, or its next value, is a multiple of itself.
"""

from collections.abc import Collection, Iterator
from typing import TypeAlias

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, node, substitute, symbols_in, total, walk
from sweep_kernels.symbolic.identities import (
    PRIME,
    are_same,
    at_zero,
    fingerprint,
    fingerprints,
    is_singular,
    specialised,
)
from sweep_kernels.symbolic.invariant_levels import invariant_levels_of
from sweep_kernels.symbolic.quotients import whole_sums
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System

# For each state in it, by its place, the intercept on that state's axis, as an expression in the parameters.
Hyperplane: TypeAlias = dict[int, Node]

# The search for a simplex that no formula names costs the cube of the number of states, and some tenths of a
# second for this many.
_MOST_SEARCHED = 32


def distance(plane: Hyperplane, values: Collection[Node]) -> Node:
    """As a share of the origin's. `values` has one for each state."""
    return 1.0 - total(value / plane[i] for i, value in enumerate(values) if i in plane)


def motion(system: System, plane: Hyperplane) -> Node:
    """The distance's rate in a flow, and its next value in a map."""
    if system.is_map:
        return distance(plane, system.written)
    return -total(system.written[i] / intercept for i, intercept in plane.items())


def on_plane(system: System, plane: Hyperplane, pivot: int) -> Node:
    """The value of the state `pivot` that puts the others on the plane."""
    return plane[pivot] * distance({i: x for i, x in plane.items() if i != pivot}, system.states)


def vanishes_on(system: System, plane: Hyperplane, formula: Node, zeros: Collection[Node] = ()) -> bool:
    pivot = next(iter(plane))
    given = dict.fromkeys(zeros, 0) | {system.states[pivot]: fingerprint(on_plane(system, plane, pivot))}
    prints = fingerprints([formula], given)
    return prints[formula] == 0 and (bool(zeros) or not is_singular(prints))


def driven_hyperplanes(system: System) -> list[Hyperplane]:
    """Those from which an orbit may come back, as more than its distance sets its pace, or that are told of.

    No two share a state, unless both are levels of that one, as in x (x - a) (1 - x) cos(t).
    """
    closed = [
        i
        for i, x in enumerate(system.states if len(system.states) <= _MOST_SEARCHED else ())
        if at_zero([system.written[i]], [x])[system.written[i]] == 0
    ]
    on_axes = {i: _on_axis(system, i, [system.states[j] for j in closed if j != i]) for i in closed}
    placed = {system.states[i] for i, levels in on_axes.items() if levels is not None}
    choices = {i: _units(system, i) if levels is None else levels for i, levels in on_axes.items()}
    candidates = [
        *_of_one_state(system),
        *written_out(system, placed),
        dict.fromkeys(range(len(system.states)), node(1.0)),
        *_simplices(system, choices),
    ]
    distinct = {
        frozenset((i, fingerprint(intercept)) for i, intercept in plane.items()): plane
        for plane in reversed(candidates)
    }
    driven = [
        plane
        for plane in distinct.values()
        if vanishes_on(system, plane, motion(system, plane))
        and (_is_driven(system, plane) or is_told_of(system, plane))
    ]
    found, taken = [], {angle.state for angle in system.angles}
    for plane in sorted(driven, key=lambda plane: (-len(plane), sorted(plane))):
        alike = [other for other in driven if other.keys() == plane.keys()]
        if taken.isdisjoint(plane) and 1 in (len(plane), len(alike)):
            found += alike
            taken |= plane.keys()
    return found


def is_told_of(system: System, plane: Hyperplane) -> bool:
    """Whether something shows how near an orbit is, however near.

    That may be a logarithm or a ratio, an output or a condition with the distance in it, or an event that
    multiplies the distance.
    """
    pivot, conditions = next(iter(plane)), (event.when for event in system.events if event.when is not None)
    given = {system.states[pivot]: fingerprint(on_plane(system, plane, pivot))}
    watched = fingerprints([*system.observed, *conditions], given)
    after = (distance(plane, event.after) for event in system.events)
    return (
        is_singular(fingerprints(system.written, given))
        or any(part.op in ("add", "sub") and value == 0 for part, value in watched.items())
        or any(
            vanishes_on(system, plane, new) and not are_same(new, distance(plane, system.states))
            for new in after
        )
    )


def change_of(system: System, i: int) -> Node:
    return system.written[i] - system.states[i] if system.is_map else system.written[i]


def _of_one_state(system: System) -> Iterator[Hyperplane]:
    for i, state in enumerate(system.states):
        levels = (
            invariant_levels_of(change_of(system, i), state, system.states, system.time)
            if system.is_map
            else system.invariant_levels[i]
        )
        yield from ({i: level} for level in levels)


def written_out(system: System, placed: set[Node]) -> Iterator[Hyperplane]:
    """Where a sum such as N - S - R is zero.

    Sums of the states that are `placed` by their own axes are left to `_simplices`, which is quicker.
    """
    moving = dependents(system.written, (*system.states, system.time))
    linear = set(system.states)
    for part in walk(system.written):
        varied = [arg for arg in part.args if arg in moving]
        is_scaled = (part.op == "mul" and len(varied) == 1) or (
            part.op == "div" and part.args[1] not in moving
        )
        if varied and linear.issuperset(varied) and (is_scaled or part.op in ("add", "sub", "neg")):
            linear.add(part)
    if len(system.states) > _MOST_SEARCHED:
        # A network has a long sum inside each sigmoid, and trying them all would take minutes.
        linear &= _outside_functions(system.written)
    for whole in sorted(whole_sums(system.written) & linear, key=lambda part: part.serial):
        if (used := symbols_in([whole]).intersection(system.states)) <= placed:
            continue
        [constant] = substitute([whole], dict.fromkeys(used, 0.0))
        slopes = {
            i: directional([whole], {x: node(1.0)})[0] for i, x in enumerate(system.states) if x in used
        }
        plane = {i: -constant / slope for i, slope in slopes.items() if fingerprint(slope)}
        if fingerprint(constant) and len(plane) > 1:
            yield plane


def _outside_functions(equations: Vector) -> set[Node]:
    found = set(equations)
    for part in reversed(list(walk(equations))):
        if part in found and part.op in ("add", "sub", "neg", "mul", "div", "where"):
            found.update(part.args)
    return found


def _simplices(system: System, choices: dict[int, list[Node]]) -> Iterator[Hyperplane]:
    """A replicator's shares add up to 1 whichever of them are absent, so they can join one by one.

    `choices` has the possible intercepts of each state that stays absent once it is.
    """
    closed, intercepts = {i: system.states[i] for i in choices}, dict(choices)
    while intercepts:
        first = next(iter(intercepts))
        for plane in [{first: intercept} for intercept in intercepts.pop(first)]:
            for i, intercept in ((i, x) for i, some in intercepts.items() for x in some):
                absent = [x for j, x in closed.items() if j != i and j not in plane]
                if i not in plane and vanishes_on(
                    system, more := plane | {i: intercept}, motion(system, more), absent
                ):
                    plane = more
            if len(plane) > 1:
                yield plane


def _on_axis(system: System, i: int, absent: list[Node]) -> list[Node] | None:
    """The state's equilibria when it is alone. None if every value is one."""
    change = change_of(system, i)
    alone = specialised([change], dict.fromkeys(absent, node(0.0)))[change]
    return (
        None
        if fingerprint(alone) == 0
        else list(invariant_levels_of(alone, system.states[i], system.states, system.time))
    )


def _units(system: System, i: int) -> list[Node]:
    """What the state is divided by, and 1."""
    state, change = system.states[i], system.written[i]
    moving = dependents([change], (*system.states, system.time))
    quotients = (part.args for part in walk([change]) if part.op == "div")
    units = {fingerprint(unit): unit for top, unit in quotients if top is state and unit not in moving}
    return [*units.values(), node(1.0)]


def _is_driven(system: System, plane: Hyperplane) -> bool:
    """Whether the distance moves differently at two times and places that are equally far from the plane."""
    moved, pivot = motion(system, plane), next(iter(plane))
    value = on_plane(system, plane, pivot) - 0.25 * plane[pivot]
    found = set()
    for seed in (3, 5):
        given = {x: pow(seed, 1009 + 7 * k * k, PRIME) for k, x in enumerate((*system.states, system.time))}
        there = given | {system.states[pivot]: fingerprints([value], given)[value]}
        found.add(fingerprints([moved], there)[moved])
    return len(found) > 1
