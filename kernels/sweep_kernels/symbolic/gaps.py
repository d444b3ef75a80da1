"""Gaps that stay closed once they are, and that no hidden state follows.

One kind is between identical cells. Those are found by refining a partition until the members of each class
have one rate (Cardelli, Tribastone, Tschaikowski and Vandin's backward differential equivalence). The other
is from the surface on which a factor in the equations vanishes, if that is invariant and no hyperplane,
or from one of the `corners`.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

from sweep_kernels.symbolic.corners import corner_gaps
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, larger, node, substitute, symbol, symbols_in, walk
from sweep_kernels.symbolic.identities import PRIME, at_zero, fingerprint, fingerprints, ignores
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
# Each factor that is tried takes a pass through the equations.
_MOST_SEARCHED = 12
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
    prints = fingerprints([system.written[i] for cells in whole for i in cells], given)
    whole = tuple(cells for cells in whole if len({prints[system.written[i]] for i in cells}) > 1)
    members = [i for cells in whole for i in cells]
    formulas = [new[i] for new in _new_values(system) for i in members]
    rates = directional(formulas, {system.states[i]: symbol(None) for i in members})
    if symbols_in(rates).isdisjoint((*system.states, system.time)):
        return ()
    found = [whole]
    for cells in (c for c in whole if 2 < len(c) <= _MOST_PAIRED):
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
        colours = _numbered([(colour, *(prints[new[i]] for new in news)) for i, colour in enumerate(colours)])
    classes = (tuple(i for i, c in enumerate(colours) if c == colour) for colour in range(count))
    return tuple(cells for cells in classes if len(cells) > 1)


def _generic(k: int, seed: int) -> int:
    return pow(seed, 1009 + 7 * k * k, PRIME)


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers = dict[Hashable, int]()
    return [numbers.setdefault(key, len(numbers)) for key in keys]


@per_system
def curved_factors(system: System) -> tuple[tuple[tuple[int, ...], Node, Node], ...]:
    """As sin(x) is in x' = sin(x) cos(t). For each: the places of its states, the gap, and the gap's rate."""
    found = [] if system.is_map else [*_of_one_state(system), *_of_several_states(system)]
    found += corner_gaps(system)
    kept = {i for i, x in enumerate(system.states) if all(event.after[i] is x for event in system.events)}
    return tuple(factor for factor in found if kept.issuperset(factor[0]))


def _of_one_state(system: System) -> Iterator[tuple[tuple[int, ...], Node, Node]]:
    moving = {*system.states, system.time}
    for i, (x, rate) in enumerate(zip(system.states, system.written, strict=True)):
        for factor in factors_of(rate).above if symbols_in([rate]) & moving != {x} else ():
            if symbols_in([factor]) & moving == {x} and factor.op not in _ROOTLESS:
                [slope] = directional([factor], {x: node(1.0)})
                if not ignores([slope], x):
                    yield (i,), factor / slope, substitute([rate], {factor: slope})[0]


def _of_several_states(system: System) -> Iterator[tuple[tuple[int, ...], Node, Node]]:
    """Such as 1 - x^2 - y^2, or x + y, where something else sets the pace at which orbits come to it."""
    places = {x: i for i, x in enumerate(system.states if len(system.states) <= _MOST_SEARCHED else ())}
    products = [part for part in walk(system.written if places else ()) if part.op == "mul"]
    sums = [arg for part in products for arg in part.args if arg.op in ("add", "sub")]
    for value, factor in {fingerprint(part): part for part in sums}.items():
        leaves = symbols_in([factor])
        members = sorted(places[x] for x in leaves if x in places)
        rates = {system.states[i]: system.written[i] for i in members}
        drivers = symbols_in(rates.values()) & {*places, system.time} - leaves
        if len(members) < 2 or system.time in leaves or not drivers or value is None:
            continue
        [motion], slopes = (
            directional([factor], rates),
            [directional([factor], {x: node(1.0)})[0] for x in rates],
        )
        copies = [other for other in sums if fingerprint(other) == value]
        if not symbols_in(slopes).isdisjoint(places):
            there = fingerprints([motion], dict.fromkeys(copies, 0))
            rate = (
                substitute([motion], dict.fromkeys(copies, 1.0))[0]
                - substitute([motion], dict.fromkeys(copies, 0.0))[0]
            )
        elif at_zero([factor], rates)[factor] == 0:
            # Any other plane has a hidden state.
            pivot = system.states[members[0]]
            there = fingerprints([motion], {pivot: fingerprint(pivot - factor / slopes[0])})
            rate = directional([motion], {pivot: 1.0 / slopes[0]})[0]
        else:
            continue
        if there[motion] == 0 and not symbols_in([rate]).isdisjoint(drivers):
            yield tuple(members), factor / larger(*map(abs, slopes)), rate


@per_system
def gaps_of(system: System, ways: tuple[Classes, ...]) -> tuple[Gap, ...]:
    """One for each of those ways to synchronise, and for each curved factor."""
    x = system.states
    cells = (tuple((x[i] - x[c[0]], (c[0], i)) for c in classes for i in c[1:]) for classes in ways)
    return (*cells, *(((gap, members),) for members, gap, _ in curved_factors(system)))


@per_system
def mismatched(system: System, classes: Classes) -> System:
    """With a few roundings that hold each gap open, since nothing could open one that was exactly closed."""
    written = list(system.written)
    for members, _, rate in curved_factors(system):
        for k, i in enumerate(members, 1):
            written[i] -= k * _MISMATCH * abs(rate) * system.states[i]
    for k, i in (pair for cells in classes for pair in enumerate(cells)):
        x = system.states[i]
        [written[i]] = substitute([written[i]], {x: x * node(1.0 - k * _MISMATCH)})
    return replace(system, written=tuple(written))
