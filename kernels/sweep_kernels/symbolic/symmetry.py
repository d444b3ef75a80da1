"""States that stay equal once they are, as those of identical cells do.

They are found by refining a partition until the members of each class have one rate (Cardelli, Tribastone,
Tschaikowski and Vandin's backward differential equivalence).
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TypeAlias

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import node, substitute, symbol, symbols_in
from sweep_kernels.symbolic.identities import PRIME, fingerprints
from sweep_kernels.symbolic.system import System, per_system

# Each has the places of states that are equal in synchrony.
Classes: TypeAlias = tuple[tuple[int, ...], ...]

# Enough roundings that the cells never become exactly equal, after which nothing could part them.
_MISMATCH = 2.0**-48


@per_system
def synchronous_states(system: System, kinds: tuple[int, ...]) -> Classes:
    """For sets in which parameters of one of the `kinds` are equal, and those of kind 0 are 0.

    There are none if the differences have steady rates, since they then never turn round.
    """
    news, count = [system.written, *(event.after for event in system.events)], 0
    given = dict(zip(system.parameters, (kind and _generic(kind, 3) for kind in kinds), strict=True))
    colours = [0] * len(system.states)
    while count < (count := len(set(colours))) < len(colours):
        equal = {x: _generic(colour, 5) for x, colour in zip(system.states, colours, strict=True)}
        prints = fingerprints([f for new in news for f in new], given | equal)
        colours = _numbered([(own, *(prints[new[i]] for new in news)) for i, own in enumerate(colours)])
    classes = [tuple(i for i, own in enumerate(colours) if own == colour) for colour in range(count)]
    members = [i for own in classes if len(own) > 1 for i in own]
    rates = directional(
        [new[i] for new in news for i in members], {system.states[i]: symbol(None) for i in members}
    )
    is_steady = symbols_in(rates).isdisjoint((*system.states, system.time))
    return () if is_steady else tuple(own for own in classes if len(own) > 1)


def _generic(k: int, seed: int) -> int:
    return pow(seed, 1009 + 7 * k * k, PRIME)


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers = dict[Hashable, int]()
    return [numbers.setdefault(key, len(numbers)) for key in keys]


@per_system
def mismatched(system: System, classes: Classes) -> System:
    """With each member of a class seeing itself a few roundings smaller than the one before it does."""
    written = list(system.written)
    for k, i in (pair for own in classes for pair in enumerate(own)):
        x = system.states[i]
        [written[i]] = substitute([written[i]], {x: x * node(1.0 - k * _MISMATCH)})
    return replace(system, written=tuple(written))
