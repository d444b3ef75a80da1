"""Sums such as 1 + tanh(u), 1 - 1 / (1 + exp(u)) and b - sqrt(b^2 - c), whose tails are lost to rounding.

A state that such a switch starts from zero would grow in jumps of 1e-16, which nothing that it feeds could
follow to a relative tolerance.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, permutations, product
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, apply, node, rewritten, symbols_in, total, where
from sweep_kernels.symbolic.identities import are_same, fingerprints
from sweep_kernels.symbolic.quotients import Quotient, factors_of, is_plain, terms_of, whole_sums
from sweep_kernels.symbolic.structure import dependents

# Of each odd sigmoid: its limit, and a multiple of what it lacks of that.
_SIGMOIDS: dict[str, tuple[float, Callable[[Node, Node], Node]]] = {
    "tanh": (1.0, lambda times, u: 2.0 * times / (1.0 + apply("exp", 2.0 * u))),
    "erf": (1.0, lambda times, u: times * apply("erfc", u)),
    "atan": (math.pi / 2, lambda times, u: times * apply("atan2", 1.0, u)),
}


# A sigmoid of this is well into its tail.
_FAR = 2.0


class _Split(NamedTuple):
    """A term as the level that it tends to at one end, and the rest of it, which is accurate there.

    A sigmoid says where it `is_far` towards that end.
    """

    level: Node
    rest: Node
    is_far: Node | None = None


def with_accurate_tails(equations: Vector, states: Vector) -> Vector:
    sums = whole_sums(equations)
    return rewritten(equations, lambda old, new: _stable_sum(new, states) if old in sums else new)


def _stable_sum(whole: Node, states: Vector) -> Node:
    terms = terms_of(whole)
    numbers = [term.value for term in terms if term.value is not None]
    if len(numbers) > 1 and sum(numbers) == 0:
        # Generated models have such sums as 1 + u - 1.
        whole = total(terms := [term for term in terms if term.value is None])
    splits = [(i, split) for i, term in enumerate(terms) for split in _splits(term)]
    if not splits:
        return _rationalised(whole, terms)
    # A switch is paired with the constant that it cancels, or with another switch in time, to make a pulse.
    moving = dependents(terms, states)
    partners = [(j, _Split(term, node(0.0))) for j, term in enumerate(terms)]
    partners += [(j, split) for j, split in splits if terms[j] not in moving]
    opposites = [-partner.level for _, partner in partners]
    prints = fingerprints([*opposites, *(split.level for _, split in splits)], {})
    cancelled_by = defaultdict[int | None, list[tuple[int, _Split]]](list)
    for opposite, partner in zip(opposites, partners, strict=True):
        cancelled_by[prints[opposite]].insert(0, partner)
    used, rests = set[int](), list[Node]()
    for i, split in splits:
        for j, other in cancelled_by[prints[split.level]]:
            if i != j and used.isdisjoint((i, j)):
                used, rests = used | {i, j}, [*rests, split.rest + other.rest]
    for i, j in combinations(sorted({i for i, split in splits if split.is_far is not None} - used), 2):
        sides = ([split for k, split in splits if k == place] for place in (i, j))
        if (
            used.isdisjoint((i, j))
            and (band := _band(terms[i], terms[j], product(*sides), states)) is not None
        ):
            used, rests = used | {i, j}, [*rests, band]
    return total([*(term for k, term in enumerate(terms) if k not in used), *rests]) if used else whole


def _band(a: Node, b: Node, pairs: Iterable[tuple[_Split, ...]], states: Vector) -> Node | None:
    """a + b, if they are sigmoids of the same states that cancel on either side of a band."""
    if symbols_in([a]).intersection(states) != symbols_in([b]).intersection(states):
        return None
    found = plain = a + b
    for one, other in pairs:
        if one.is_far is not None and other.is_far is not None and are_same(one.level, -other.level):
            found = where(one.is_far & other.is_far, one.rest + other.rest, found)
    return None if found is plain else found


def _rationalised(whole: Node, terms: list[Node]) -> Node:
    """b - sqrt(b^2 - c), the smaller root of a quadratic, as c / (b + sqrt(b^2 - c))."""
    for place, term in enumerate(terms):
        root = next((factor for factor in factors_of(term).above if factor.op == "sqrt"), None)
        if root is None or (scale := _without(term, root)) is None:
            continue
        b, inside = total(terms[:place] + terms[place + 1 :]), terms_of(root.args[0])
        for square in inside:
            if are_same(square * scale * scale, b * b):
                c = total(other for other in inside if other is not square)
                return where(b * scale < 0.0, -scale * scale * c / (b - term), whole)
    return whole


def _splits(term: Node) -> Iterator[_Split]:
    above, below = factors_of(term)
    for place, factor in enumerate(above):
        if factor.op in _SIGMOIDS:
            (limit, tail), scale = (
                _SIGMOIDS[factor.op],
                Quotient(above[:place] + above[place + 1 :], below).built(),
            )
            for sign in (1.0, -1.0):
                u = -sign * factor.args[0]
                yield _Split(-sign * limit * scale, tail(sign * scale, u), u > _FAR)
            if (coefficient := _without(scale, factor)) is not None:
                # A square, as in 1 - tanh(u)^2.
                yield _Split(limit**2 * coefficient, tail(-coefficient, u) * tail(node(1.0), -u))
        elif factor.op == "erfc":
            scale = Quotient(above[:place] + above[place + 1 :], below).built()
            yield _Split(2.0 * scale, -scale * apply("erfc", -factor.args[0]))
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
