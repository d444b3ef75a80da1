"""Sums such as 1 + tanh(u) and 1 - 1 / (1 + exp(u)), whose tails would be nothing but rounding.

A state that such a switch starts from zero would grow in jumps of 1e-16, which nothing that it feeds could
follow to a relative tolerance.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, apply, rewritten, symbols_in, total
from sweep_kernels.symbolic.identities import are_same
from sweep_kernels.symbolic.quotients import Quotient, factors_of, is_plain, terms_of


class _Split(NamedTuple):
    """A term as the level that it tends to at one end, and the rest of it, which is accurate there."""

    level: Node
    rest: Node


def with_accurate_tails(equations: Vector, states: Vector) -> Vector:
    return rewritten(equations, lambda _, new: _mended_sum(new, states) if new.op in ("add", "sub") else new)


def _mended_sum(whole: Node, states: Vector) -> Node:
    terms = terms_of(whole)
    splits = [list(_splits(term)) for term in terms]
    for i, j in permutations(range(len(terms)), 2) if any(splits) else ():
        others = [term for k, term in enumerate(terms) if k not in (i, j)]
        for split in splits[i]:
            if are_same(split.level, -terms[j]):
                return total([*others, split.rest])
            # Two steps in time make a pulse. Of states, they are more likely to be near their middles.
            for other in splits[j] if symbols_in([terms[i], terms[j]]).isdisjoint(states) else ():
                if are_same(split.level, -other.level):
                    return total([*others, split.rest + other.rest])
    return whole


def _splits(term: Node) -> Iterator[_Split]:
    above, below = factors_of(term)
    for place, factor in enumerate(above):
        if factor.op == "tanh":
            scale = Quotient(above[:place] + above[place + 1 :], below).built()
            for sign in (1.0, -1.0):
                yield _Split(
                    -sign * scale, 2.0 * sign * scale / (1.0 + apply("exp", -2.0 * sign * factor.args[0]))
                )
    for place, bottom in enumerate(below):
        if bottom.op == "add" and not is_plain(bottom):
            # c a / (a + b) = c - c b / (a + b)
            top = Quotient(above, below[:place] + below[place + 1 :]).built()
            for a, b in permutations(bottom.args):
                if (level := _without(top, a)) is not None:
                    yield _Split(level, -level * b / bottom)


def _without(whole: Node, factor: Node) -> Node | None:
    above, below = factors_of(whole)
    place = next((i for i, other in enumerate(above) if are_same(other, factor)), None)
    if place is None:
        return whole if factor.value == 1 else None
    return Quotient(above[:place] + above[place + 1 :], below).built()
