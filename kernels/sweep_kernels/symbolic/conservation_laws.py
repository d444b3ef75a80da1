"""Conservation laws: weighted sums of the states that never change, as the population in an epidemic."""

from collections import Counter
from dataclasses import replace
from itertools import product
from typing import TypeAlias

from sweep_kernels.symbolic.distances import side_of
from sweep_kernels.symbolic.fractions import numerators
from sweep_kernels.symbolic.graph import Node, Vector, node, symbol, walk
from sweep_kernels.symbolic.identities import PRIME, Prints, fingerprints, simple_fraction, specialised
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system

# For each term, by its fingerprint, its coefficient and that coefficient's fingerprint.
_Terms: TypeAlias = dict[object, tuple[Node, int]]

# A larger product of sums is left as one term, which can only hide a law.
_MOST_TERMS = 400
# Sampling costs the cube of the number of states.
_MOST_SAMPLED = 16


@per_system
def conservation_laws_of(system: System) -> tuple[Vector, ...]:
    """For each law, every state's weight, in the parameters. Angles and passive states have none."""
    hidden = [i for i, x in enumerate(system.states) if side_of(x)]
    left_out = {*system.passive, *(angle.state for angle in system.angles), *hidden}
    places = [i for i in range(len(system.states)) if i not in left_out]
    known = [
        {i: 1.0 / intercept for i, intercept in plane.items()}
        | {place: node(side_of(system.states[place]) or 0)}
        for plane, place in zip(system.distances, hidden, strict=True)
        if not system.is_map
    ]
    weights = (tuple(law.get(i, node(0.0)) for i in range(len(system.states))) for law in known)
    return (*_laws_among(system, places), *weights)


def _laws_among(system: System, places: list[int]) -> tuple[Vector, ...]:
    changes = _changes(system, places)
    found = _cancelling(system, places, _by_terms(system, changes))
    if len(places) > _MOST_SAMPLED or len(found) == len(places) - 1:
        return found
    # Terms need not show what cancels, as over a common denominator. Values do, but give no formulas.
    sampled = _cancelling(system, places, _by_values(system, changes))
    if len(sampled) <= len(found):
        return found
    if all(weight.value is not None for law in sampled for weight in law):
        return sampled
    flat = iter(numerators([change for row in changes for change in row], (*system.states, system.time)))
    cleared = [[next(flat) for _ in row] for row in changes]
    return max(found, _cancelling(system, places, _by_terms(system, cleared)), key=len)


def _cancelling(system: System, places: list[int], lines: list[_Terms]) -> tuple[Vector, ...]:
    pivots, found = dict[object, _Terms](), []
    for i, line in _able_to_cancel(dict(zip(places, lines, strict=True))).items():
        line[i] = node(1.0), 1
        for key, pivot in pivots.items():
            if key in line:
                (a, a_print), (b, b_print) = line[key], pivot[key]
                line = _sum(line, _scaled(pivot, -a / b, -a_print * pow(b_print, -1, PRIME)))
        if terms := [key for key in line if isinstance(key, tuple)]:
            pivots[terms[0]] = line
        elif len(line) > 1:
            found.append(tuple(line.get(j, (node(0.0), 0))[0] for j in range(len(system.states))))
    return tuple(found)


def _able_to_cancel(lines: dict[int, _Terms]) -> dict[int, _Terms]:
    """A state with a term that no other has is in no law. In an open network, that leaves few."""
    while True:
        counts = Counter(key for line in lines.values() for key in line)
        left = {i: line for i, line in lines.items() if all(counts[key] > 1 for key in line)}
        if len(left) == len(lines):
            return lines
        lines = left


def _changes(system: System, places: list[int]) -> list[list[Node]]:
    """Each state's, in its equation and in every event."""
    news = [system.written, *(event.after for event in system.events)]
    return [
        [new[i] - system.states[i] if k or system.is_map else new[i] for k, new in enumerate(news)]
        for i in places
    ]


def _by_values(system: System, changes: list[list[Node]]) -> list[_Terms]:
    lines, unknown = [_Terms() for _ in changes], symbol("unknown")
    flat, leaves = [change for row in changes for change in row], (*system.states, system.time)
    for sample in range(len(changes) + 2):
        prints = fingerprints(
            flat, {x: pow(1009 + sample, 2003 + 7 * j * j, PRIME) for j, x in enumerate(leaves)}
        )
        if any(prints[change] is None for change in flat):
            return [{(i, None): (node(1.0), 1)} for i in range(len(changes))]
        for line, row in zip(lines, changes, strict=True):
            line |= {
                (k, sample): (unknown, value) for k, change in enumerate(row) if (value := prints[change])
            }
    return lines


def _by_terms(system: System, changes: list[list[Node]]) -> list[_Terms]:
    terms = _expanded([change for row in changes for change in row], (*system.states, system.time))
    return [
        {(k, key): factor for k, change in enumerate(row) for key, factor in terms[change].items()}
        for row in changes
    ]


def _expanded(outputs: list[Node], leaves: Vector) -> dict[Node, _Terms]:
    prints, moving, terms = fingerprints(outputs, {}), dependents(outputs, leaves), dict[Node, _Terms]()
    for part in walk(outputs):
        found = _opened(part, terms, prints) if part in moving else {1: (part, prints[part] or 0)}
        found = {prints[part] or part.serial: (node(1.0), 1)} if found is None else found
        terms[part] = {key: factor for key, factor in found.items() if factor[1]}
    return terms


def _opened(part: Node, terms: dict[Node, _Terms], prints: Prints) -> _Terms | None:
    match part.op, [terms[arg] for arg in part.args]:
        case "add", [a, b]:
            return _sum(a, b)
        case "sub", [a, b]:
            return _sum(a, _scaled(b, node(-1.0), -1))
        case "neg", [a]:
            return _scaled(a, node(-1.0), -1)
        case "mul", [a, b] if len(a) * len(b) <= _MOST_TERMS:
            return _product(a, b)
        case "div", [a, b] if len(b) == 1:
            [(key, (factor, its))] = b.items()
            assert isinstance(key, int)
            return _product(a, {pow(key, -1, PRIME): (1.0 / factor, pow(its, -1, PRIME))})
        case "div", [a, _] if below := prints[part.args[1]]:
            return _product(a, {pow(below, -1, PRIME): (node(1.0), 1)})
    return None


def _factor(formula: Node, fingerprint: int) -> tuple[Node, int]:
    """One that is a simple fraction in disguise is written as that, which no zero parameter can spoil."""
    number = simple_fraction(fingerprint)
    return formula if number is None else node(number), fingerprint % PRIME


def _scaled(terms: _Terms, factor: Node, fingerprint: int) -> _Terms:
    return {
        key: _factor(factor * coefficient, fingerprint * its) for key, (coefficient, its) in terms.items()
    }


def _sum(a: _Terms, b: _Terms) -> _Terms:
    found = a | b | {key: _factor(a[key][0] + b[key][0], a[key][1] + b[key][1]) for key in a if key in b}
    return {key: factor for key, factor in found.items() if factor[1]}


def _product(a: _Terms, b: _Terms) -> _Terms:
    found: _Terms = {}
    for (left, (x, x_print)), (right, (y, y_print)) in product(a.items(), b.items()):
        assert isinstance(left, int)
        assert isinstance(right, int)
        found = _sum(found, {left * right % PRIME: _factor(x * y, x_print * y_print)})
    return found


@per_system
def with_laws_of_zeros(system: System, parameters: tuple[int, ...]) -> System:
    """For sets in which those are 0. With no deaths, say, the whole population is conserved."""
    if not parameters or len(system.states) > _MOST_SAMPLED:
        return system
    found = specialised(system.written, {system.parameters[i]: node(0.0) for i in parameters})
    simpler = replace(system, written=tuple(map(found.__getitem__, system.written)))
    return simpler if len(conservation_laws_of(simpler)) > len(conservation_laws_of(system)) else system
