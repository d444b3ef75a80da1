"""States that can only vanish together, such as the exposed and the infectious in an epidemic.

A set of states is closed if each of their equations is zero when they all are. (For reaction networks these
are the siphons of Angeli, De Leenheer and Sontag, *A Petri Net Approach to the Study of Persistence in
Chemical Reaction Networks*.) While it is rare, such a set is linear in itself and acts on nothing else.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, rewritten, substitute, symbol, symbols_in, walk
from sweep_kernels.symbolic.identities import PRIME, at_zero, fingerprints, is_singular
from sweep_kernels.symbolic.structure import dependents, has_factor


class Group(NamedTuple):
    """Both are states, by their places. The members are closed together with their `feeders`, if any."""

    members: tuple[int, ...]
    feeders: tuple[int, ...] = ()


def _weighted_terms(equation: Node, states: Vector) -> dict[Node, int]:
    """The terms of a sum, each with the fingerprint of what multiplies it."""
    prints, moving, weights = fingerprints([equation], {}), dependents([equation], states), {equation: 1}
    for part in reversed(prints):
        constant = [own if arg not in moving and (own := prints[arg]) else None for arg in part.args]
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


def closed_groups(equations: Vector, states: Vector) -> list[tuple[int, ...]]:
    """In exact arithmetic, where terms may cancel."""
    return _Closure(equations, states, cancel=True).all_smallest(set(range(len(states))), set())


def rare_groups(equations: Vector, states: Vector, time: Node, is_map: bool) -> tuple[Group, ...]:
    """Those whose rarity matters however great it is, and then those that they feed. Feeders come first.

    It matters if they can come back, or if a logarithm tells it.
    """
    closure, left = _Closure(equations, states, cancel=False), set(range(len(states)))
    logged = logged_states(equations, states)
    # Such a logarithm gets its true value at any depth, so to a group it is only a coefficient.
    held = substitute(equations, {part: symbol(None) for part in _singular_logarithms(equations, states)})

    def matters(members: tuple[int, ...]) -> bool:
        is_logged = not logged.isdisjoint(members)
        return _can_be_lifted(held if is_logged else equations, states, time, members, is_map or is_logged)

    groups = [Group(members) for members in closure.all_smallest(left, set()) if matters(members)]
    if (unfed := _with_sources_off(equations, states, time)) != equations:
        within = left.difference(*(group.members for group in groups))
        candidates = _Closure(unfed, states, cancel=False).all_smallest(within, set())
        groups += [Group(members) for members in candidates if matters(members)]
    while True:
        rare = {i for group in groups for i in group.members}
        followers = [
            Group(members, feeders)
            for members in closure.all_smallest(left - rare, rare)
            if (feeders := _feeders(held, states, closure, members, groups))
        ]
        if not followers:
            return tuple(groups)
        groups += followers


def logged_states(equations: Vector, states: Vector) -> set[int]:
    """Those in a logarithm that is infinite when they vanish, and those that may be feeding them."""
    found, used = set[int](), symbols_in(_singular_logarithms(equations, states))
    while new := {i for i, state in enumerate(states) if state in used} - found:
        found |= new
        used = symbols_in(equations[i] for i in new if not has_factor(equations[i], states[i]))
    return found


def _singular_logarithms(equations: Vector, states: Vector) -> list[Node]:
    logarithms = [part for part in walk(equations) if part.op in ("log", "log10")]
    prints, moving = at_zero(logarithms, states), dependents(logarithms, states)
    return [part for part in logarithms if prints[part] is None and part in moving]


def _with_sources_off(equations: Vector, states: Vector, time: Node) -> Vector:
    """With each switch on its side that vanishes with the states: x for min(x, 1), and 0 for a pulse."""
    prints, moving = at_zero(equations, states, cancel=False), dependents(equations, [*states, time])

    def off(old: Node, new: Node) -> Node:
        if old.op != "where" or old.args[0] not in moving:
            return new
        vanishing = [side for side in (1, 2) if prints[old.args[side]] == 0]
        return new.args[vanishing[0]] if len(vanishing) == 1 else new

    return rewritten(equations, off)


def _linearised(equations: Vector, states: Vector, members: Iterable[int], along: Iterable[int]) -> Vector:
    return directional([equations[i] for i in members], {states[j]: symbol(None) for j in along})


def _can_be_lifted(
    equations: Vector, states: Vector, time: Node, members: tuple[int, ...], even_if_steady: bool
) -> bool:
    """A steady group, whose rates never change, only grows or only decays, and so cannot come back."""
    rates, zeros = _linearised(equations, states, members, members), [states[i] for i in members]
    if len(members) == 1 and has_factor(equations[members[0]], zeros[0]):
        return even_if_steady or not symbols_in(rates).isdisjoint((*states, time))
    here = at_zero(rates, zeros)
    elsewhere = fingerprints(rates, dict.fromkeys((*states, time), 3) | dict.fromkeys(zeros, 0))
    if is_singular(here):
        return False
    return even_if_steady or any(here[rate] != elsewhere[rate] for rate in rates)


def _feeders(
    equations: Vector, states: Vector, closure: _Closure, members: tuple[int, ...], groups: list[Group]
) -> tuple[int, ...]:
    """The fewest groups that must vanish with the members. None, unless the feed is in proportion to them."""
    needed = {i for group in groups for i in group.members}
    for group in groups:
        fewer = needed.difference(group.members)
        if all(closure.vanishes(i, fewer.union(members)) for i in members):
            needed = fewer
    feed = _linearised(equations, states, members, needed)
    prints = at_zero(feed, [states[i] for i in (*members, *needed)])
    return tuple(sorted(needed)) if any(prints[part] for part in feed) and not is_singular(prints) else ()
