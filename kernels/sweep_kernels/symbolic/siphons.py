"""Siphons: states that can only vanish together, such as the exposed and the infectious in an epidemic.

A set of states is closed if each of their equations is zero when they all are. Such a set is a siphon, as in
Angeli, De Leenheer and Sontag, *A Petri Net Approach to the Study of Persistence in Chemical Reaction
Networks*.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional, jacobian
from sweep_kernels.symbolic.graph import Node, Vector, apply, node, rewritten, symbol, symbols_in
from sweep_kernels.symbolic.identities import PRIME, at_zero, fingerprints, specialised
from sweep_kernels.symbolic.quotients import terms_of
from sweep_kernels.symbolic.signs import never_positive
from sweep_kernels.symbolic.structure import dependents, has_factor
from sweep_kernels.symbolic.vanishing import telling_parts, vanishing_orders


class Siphon(NamedTuple):
    """Both are states, by their places. The members are closed together with their `feeders`, if any.

    It `is_needed` if its size can tell on another's fate however small it gets.
    """

    members: tuple[int, ...]
    feeders: tuple[int, ...] = ()
    is_needed: bool = False


def _weighted_terms(equation: Node, states: Vector) -> dict[Node, int]:
    """The terms of a sum, each with the fingerprint of what multiplies it."""
    prints, moving, weights = fingerprints([equation], {}), dependents([equation], states), {equation: 1}
    for part in reversed(prints):
        constant = [value if arg not in moving and (value := prints[arg]) else None for arg in part.args]
        match part.op, constant:
            case _ if part not in weights or part not in moving:
                continue
            case (("add" | "sub" | "neg"), _):
                factors = [1] * (len(part.args) - 1) + [1 if part.op == "add" else -1]
            case (("mul" | "div"), [None, int(by)]):
                factors = [by if part.op == "mul" else pow(by, -1, PRIME)]
            case _:
                continue
        weight = weights.pop(part)
        for arg, factor in zip(part.args, factors, strict=False):
            weights[arg] = (weights.get(arg, 0) + weight * factor) % PRIME
    return weights


class _Closure:
    """A term has few states, and many equations share it, so what it comes to is remembered."""

    def __init__(self, equations: Vector, states: Vector, cancel: bool) -> None:
        self._states, self._cancel = states, cancel
        places = {state: i for i, state in enumerate(states)}
        self._terms = [_weighted_terms(f, tuple(symbols_in([f]) & places.keys())) for f in equations]
        every = {term for terms in self._terms for term in terms}
        self._uses = {term: frozenset(places[x] for x in symbols_in([term]) if x in places) for term in every}
        self._users = [set[int]() for _ in states]
        for i, terms in enumerate(self._terms):
            for j in frozenset[int]().union(*map(self._uses.__getitem__, terms)):
                self._users[j].add(i)
        self._known: dict[tuple[Node, frozenset[int]], int | None] = {}

    def vanishes(self, i: int, zeros: set[int]) -> bool:
        whole = 0
        for term, weight in self._terms[i].items():
            if (key := (term, self._uses[term] & zeros)) not in self._known:
                # Zero over zero is taken for zero, which is wrong for x / (x + y).
                self._known[key] = at_zero([term], [self._states[j] for j in key[1]], self._cancel)[term]
            if (value := self._known[key]) is None or (value and not self._cancel):
                return False
            whole += weight * value
        return whole % PRIME == 0

    def largest(self, within: Iterable[int], given: set[int], asked: Iterable[int] | None = None) -> set[int]:
        """The most states of `within` that are closed with `given`. At first only those `asked` are fed."""
        found = set(within)
        asked, zeros = found if asked is None else found.intersection(asked), found | given
        while fed := {i for i in asked if not self.vanishes(i, zeros)}:
            found -= fed
            asked, zeros = found & set().union(*(self._users[j] for j in fed)), found | given
        return found

    def smallest(self, within: set[int], given: set[int]) -> set[int]:
        """Some closed part of the closed set `within` that has no such part itself."""
        for i in sorted(within, reverse=True):
            if i in within:
                within = self.largest(within - {i}, given, self._users[i]) or within
        return within

    def all_smallest(self, within: set[int], given: set[int]) -> list[tuple[int, ...]]:
        """As many as share no state."""
        found: list[tuple[int, ...]] = [(i,) for i in sorted(within) if self.vanishes(i, {i} | given)]
        while within := self.largest(within.difference(*found), given):
            found.append(tuple(sorted(self.smallest(within, given))))
        return found


def minimal_siphons(equations: Vector, states: Vector) -> list[tuple[int, ...]]:
    """In exact arithmetic, where terms may cancel."""
    return _Closure(equations, states, cancel=True).all_smallest(set(range(len(states))), set())


def rare_siphons(
    equations: Vector, states: Vector, time: Node, is_map: bool, off: Mapping[Node, Node] | None = None
) -> tuple[Siphon, ...]:
    """Those that may come back or that a ratio or a logarithm tells of, with all that they feed or need.

    Feeders come first. A source does not count if it is behind a switch, or in `off`.
    """
    written, equations = equations, _as_multiples(equations, states, time, is_map)
    unfed = tuple(map(specialised(equations, off).__getitem__, equations)) if off else equations
    unfed = _with_sources_off(unfed, states, time)
    closed = _closed_in_turn(dict.fromkeys([equations, unfed]), states)
    # What only ever gains, as heat or a product may, cannot get rare.
    falling = [i for members in closed for i in members if is_map or never_positive(-equations[i]) is None]
    places = {states[i]: i for i in falling}
    told = {places[x] for x in symbols_in(telling_parts(written, places)) if x in places}
    needed, followed = set[int](), set[int]()
    for members, (_, sources) in reversed(closed.items()):
        may_return = is_map or _rates_change(equations, states, time, members)
        if not (told | needed).isdisjoint(members) or (
            sources
            and may_return
            and states[members[0]] in places
            and (is_map or decay_proviso(equations, states, members) is None)
        ):
            needed.update(members, sources)
        elif may_return and not sources:
            followed.update(members)
    siphons = []
    for members, (closure, sources) in closed.items():
        if not (followed | needed).isdisjoint((*members, *sources)):
            followed.update(members)
            others = sorted((s for s in closed if s[0] in sources), key=lambda s: s[0] in followed)
            siphons.append(Siphon(members, _fewest(closure, members, others), members[0] in needed))
    return tuple(siphons)


def _as_multiples(equations: Vector, states: Vector, time: Node, is_map: bool) -> Vector:
    """For its form alone: x^p and exp(log(x) + u) as x times something, unless the power may drain x."""
    equation_of = dict(zip(states, equations, strict=True))

    def multiple(old: Node, new: Node) -> Node:
        if old.op == "pow" and (x := old.args[0]) in equation_of and 0 < (old.args[1].value or 0.5) < 1:
            [gain] = directional([equation_of[x]], {old: node(1.0)})
            return x * apply("cos", time + x) if is_map or never_positive(-gain) is not None else new
        terms = terms_of(old.args[0]) if old.op == "exp" else ()
        logged = [term.args[0] for term in terms if term.op == "log" and term.args[0] in equation_of]
        return logged[0] * apply("cos", time + logged[0]) if logged else new

    return rewritten(equations, multiple)


def _closed_in_turn(
    forms: Iterable[Vector], states: Vector
) -> dict[tuple[int, ...], tuple[_Closure, set[int]]]:
    """The sets that are closed together with earlier ones, each with the members of those that feed it."""
    found, placed = dict[tuple[int, ...], tuple[_Closure, set[int]]](), set[int]()
    for equations in forms:
        closure, left = _Closure(equations, states, cancel=False), set(range(len(states))) - placed
        while batch := closure.all_smallest(left, placed):
            for members in batch:
                rates, zeros = [equations[i] for i in members], {states[i]: node(0.0) for i in members}
                feeding = symbols_in(map(specialised(rates, zeros).__getitem__, rates))
                earlier = [other for other in found if any(states[i] in feeding for i in other)]
                sources = set[int]().union(*earlier)
                # An attraction such as -x / (x^2 + y^2) only looks as if it vanished.
                orders = {} if sources else vanishing_orders(rates, zeros)
                if sources or all(
                    orders[f] >= 1 or has_factor(f, x) for f, x in zip(rates, zeros, strict=True)
                ):
                    found[members] = closure, sources
            placed, left = set[int]().union(*found), left.difference(*batch)
    return found


def _fewest(closure: _Closure, members: tuple[int, ...], others: list[tuple[int, ...]]) -> tuple[int, ...]:
    """Those of the `others` that must vanish with the members. It does without the first if it can."""
    kept = set[int]().union(*others)
    for other in others:
        if all(closure.vanishes(i, kept.difference(other).union(members)) for i in members):
            kept.difference_update(other)
    return tuple(sorted(kept))


def _with_sources_off(equations: Vector, states: Vector, time: Node) -> Vector:
    """With each switch on its side that vanishes with the states: x for min(x, 1), and 0 for a pulse."""
    prints, moving = at_zero(equations, states, cancel=False), dependents(equations, [*states, time])

    def off(old: Node, new: Node) -> Node:
        if old.op != "where" or old.args[0] not in moving:
            return new
        vanishing = [side for side in (1, 2) if prints[old.args[side]] == 0]
        return new.args[vanishing[0]] if len(vanishing) == 1 else new

    return rewritten(equations, off)


def _rates_change(equations: Vector, states: Vector, time: Node, members: tuple[int, ...]) -> bool:
    """A siphon whose rates never change only grows or only decays, and so cannot come back."""
    zeros = [states[i] for i in members]
    rates = directional([equations[i] for i in members], {x: symbol(None) for x in zeros})
    if len(members) == 1 and has_factor(equations[members[0]], zeros[0]):
        return not symbols_in(rates).isdisjoint((*states, time))
    here = at_zero(rates, zeros)
    elsewhere = fingerprints(rates, dict.fromkeys((*states, time), 3) | dict.fromkeys(zeros, 0))
    return any(here[rate] != elsewhere[rate] for rate in rates)


def decay_proviso(equations: Vector, states: Vector, members: tuple[int, ...]) -> set[Node] | None:
    """What must not be negative for a siphon of one never to grow once it is rare. None if it may anyway."""
    if len(members) > 1:
        return None
    [[slope]] = jacobian([equations[members[0]]], [state := states[members[0]]])
    return never_positive(specialised([slope], {state: node(0.0)})[slope])
