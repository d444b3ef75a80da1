"""Gaps that stay closed once they are, and that no hidden state follows.

One kind is between identical cells. Those are found by refining a partition until the members of each class
have one rate (Cardelli, Tribastone, Tschaikowski and Vandin's backward differential equivalence). The other
is from a state to a root of a curved factor of its rate.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, node, substitute, symbol, symbols_in
from sweep_kernels.symbolic.identities import PRIME, fingerprints, ignores
from sweep_kernels.symbolic.quotients import factors_of
from sweep_kernels.symbolic.system import System, per_system

# Each has the places of states that are equal in synchrony.
Classes: TypeAlias = tuple[tuple[int, ...], ...]
# Its parts, which all vanish together. Each is a formula, with the states whose size it is measured against.
Gap: TypeAlias = tuple[tuple[Node, tuple[int, ...]], ...]

# Enough roundings to show in a sum.
_MISMATCH = 2.0**-48
# With more cells, to watch every pair would cost more than the steps do.
_MOST_PAIRED = 8
# These have no root but where their argument is zero, if there.
_ROOTLESS = ("exp", "cosh", "pow", "sqrt")


@per_system
def synchronies(system: System, kinds: tuple[int, ...]) -> tuple[Classes, ...]:
    """That of all the cells, and then of each two by themselves.

    They are for sets in which parameters of one of the `kinds` are equal, and those of kind 0 are 0. There
    are none if the differences have steady rates, since they then never turn round.
    """
    given = dict(zip(system.parameters, (kind and _generic(kind, 3) for kind in kinds), strict=True))
    whole = _refined(system, given, [0] * len(system.states))
    # Two reactants that are only ever used together have one rate even while they differ.
    prints = fingerprints([system.written[i] for own in whole for i in own], given)
    whole = tuple(own for own in whole if len({prints[system.written[i]] for i in own}) > 1)
    members = [i for own in whole for i in own]
    formulas = [new[i] for new in _new_values(system) for i in members]
    rates = directional(formulas, {system.states[i]: symbol(None) for i in members})
    if symbols_in(rates).isdisjoint((*system.states, system.time)):
        return ()
    found = [whole]
    for cells in (own for own in whole if 2 < len(own) <= _MOST_PAIRED):
        for pair in combinations(cells, 2):
            apart = [1 + i if i in cells and i not in pair else 0 for i in range(len(system.states))]
            if pair in (classes := _refined(system, given, _numbered(apart))):
                found.append(classes)
    return tuple(dict.fromkeys(found))


def _new_values(system: System) -> list[Vector]:
    return [system.written, *(event.after for event in system.events)]


def _refined(system: System, parameters: dict[Node, int], colours: list[int]) -> Classes:
    """The largest classes in which no two states have different `colours`."""
    news, count = _new_values(system), 0
    while count < (count := len(set(colours))) < len(colours):
        equal = {x: _generic(colour, 5) for x, colour in zip(system.states, colours, strict=True)}
        prints = fingerprints([f for new in news for f in new], parameters | equal)
        colours = _numbered([(own, *(prints[new[i]] for new in news)) for i, own in enumerate(colours)])
    classes = (tuple(i for i, own in enumerate(colours) if own == colour) for colour in range(count))
    return tuple(own for own in classes if len(own) > 1)


def _generic(k: int, seed: int) -> int:
    return pow(seed, 1009 + 7 * k * k, PRIME)


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers = dict[Hashable, int]()
    return [numbers.setdefault(key, len(numbers)) for key in keys]


@per_system
def curved_factors(system: System) -> tuple[tuple[int, Node, Node], ...]:
    """For each, as of sin(x) in x' = sin(x) cos(t): the state's place, the gap, and the gap's rate."""
    found, moving = [], {*system.states, system.time}
    for i, (x, rate) in enumerate(zip(system.states, system.written, strict=True)):
        is_driven = not system.is_map and symbols_in([rate]) & moving != {x}
        is_reset = any(event.after[i] is not x for event in system.events)
        for factor in factors_of(rate).above if is_driven and not is_reset else ():
            if symbols_in([factor]) & moving == {x} and factor.op not in _ROOTLESS:
                [slope] = directional([factor], {x: node(1.0)})
                if not ignores([slope], x):
                    found.append((i, factor / slope, substitute([rate], {factor: slope})[0]))
    return tuple(found)


@per_system
def gaps_of(system: System, ways: tuple[Classes, ...]) -> tuple[Gap, ...]:
    """One for each of those ways to synchronise, and for each curved factor."""
    x = system.states
    cells = (tuple((x[i] - x[own[0]], (own[0], i)) for own in classes for i in own[1:]) for classes in ways)
    return (*cells, *(((gap, (i,)),) for i, gap, _ in curved_factors(system)))


@per_system
def mismatched(system: System, classes: Classes) -> System:
    """With a few roundings that hold each gap open, since nothing could open one that was exactly closed."""
    written = list(system.written)
    for i, _, rate in curved_factors(system):
        written[i] += _MISMATCH * abs(rate) * system.states[i]
    for k, i in (pair for own in classes for pair in enumerate(own)):
        x = system.states[i]
        [written[i]] = substitute([written[i]], {x: x * node(1.0 - k * _MISMATCH)})
    return replace(system, written=tuple(written))
