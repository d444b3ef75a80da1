"""Quotients whose two sides overflow or underflow together, as exp(u) / (1 + exp(u)) and Hill's terms do.

Both sides are divided by the largest of the exponentials or powers below the line.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, apply, equal, node, symbols_in, total, where
from sweep_kernels.symbolic.identities import are_same, fingerprint
from sweep_kernels.symbolic.quotients import Quotient, factors_of, product, terms_of

# Beyond this exp(u) - 1 loses no digit, and below it nothing overflows.
_FAR_FROM_ZERO = 1.0
# Of a product of sums, once it is multiplied out. Each may cost an exponential.
_MOST_TERMS = 8


class _Exponentials:
    """A steep factor is exp(level)."""

    unit = node(0.0)

    def level_of(self, factor: Node) -> Node | None:
        return factor.args[0] if factor.op == "exp" else None

    def combined(self, a: Node, b: Node, inverted: bool) -> Node:
        return a - b if inverted else a + b

    def compared(self, a: Node, b: Node, may_vanish: bool) -> tuple[Node, Node]:
        """Whether the first factor is the larger, and the smaller over the larger."""
        gap = a - b
        return gap > 0.0, apply("exp", where(gap > 0.0, -gap, gap))

    def raised(self, level: Node) -> Node:
        return apply("exp", level)


class _Powers:
    """A steep factor is level ** exponent."""

    unit = node(1.0)

    def __init__(self, exponent: Node) -> None:
        self.exponent = exponent

    def level_of(self, factor: Node) -> Node | None:
        if factor.op != "pow":
            return None
        base, exponent = factor.args
        return (
            base
            if are_same(exponent, self.exponent)
            else 1.0 / base
            if are_same(-exponent, self.exponent)
            else None
        )

    def combined(self, a: Node, b: Node, inverted: bool) -> Node:
        return a / b if inverted else a * b

    def compared(self, a: Node, b: Node, may_vanish: bool) -> tuple[Node, Node]:
        # Multiplied out, so that a level such as K / x is never computed.
        first, second = factors_of(a), factors_of(b)
        a, b = product(first.above + second.below), product(second.above + first.below)
        greater, rising = abs(a) > abs(b), self.exponent > 0.0
        small, large = where(greater, b, a), where(greater, a, b)
        ratio = small / (where(equal(large, 0.0), 1.0, large) if may_vanish else large)
        return (greater & rising) | ~(greater | rising), apply("pow", ratio, abs(self.exponent))

    def raised(self, level: Node) -> Node:
        return apply("pow", level, self.exponent)


_Family = _Exponentials | _Powers


class _Term(NamedTuple):
    coefficient: Node
    level: Node


class _Largest(NamedTuple):
    """The largest steep factor of a sum. `shares` has each one's level, and it over the largest."""

    family: _Family
    level: Node
    shares: list[tuple[Node, Node]]

    def dividing(self, terms: list[_Term]) -> Node:
        return total(term.coefficient * self._share(term.level) for term in terms)

    def _share(self, level: Node) -> Node:
        known = (share for other, share in self.shares if are_same(level, other))
        if (share := next(known, None)) is not None:
            return share
        return self.family.raised(self.family.combined(level, self.level, True))


def balanced(quotient: Quotient) -> Quotient | None:
    """None if it needs nothing. A lone exponential below the line only ever makes it zero."""
    above, below, changed = list(quotient.above), list(quotient.below), set[int | None]()
    for i, bottom in enumerate(quotient.below):
        for family in _families(bottom):
            terms = _terms(bottom, family)
            levels = _levels(terms)
            partner = _partner(above, family, levels)
            if len(levels) < 2 or (
                partner is None and family.unit.value == 0 and fingerprint(bottom) not in changed
            ):
                continue
            largest = _largest(family, levels)
            top = node(1.0) if partner is None else above.pop(partner)
            above.append(largest.dividing(_terms(top, family)))
            below[i] = largest.dividing(terms)
            changed.add(fingerprint(bottom))
            break
    return Quotient(above, below) if changed else None


def steady_logarithm(argument: Node) -> Node | None:
    """Of a sum of exponentials, as in log(1 + exp(u))."""
    terms = _terms(argument, family := _Exponentials())
    if len(levels := _levels(terms)) < 2:
        return None
    largest = _largest(family, levels)
    return apply("log", largest.dividing(terms)) + largest.level


def hill_terms(bottom: Node) -> Iterator[tuple[Node, Node]]:
    """For a divisor such as K^n + x^n: each ratio x / K at which one power overtakes another, with n."""
    for family in _families(bottom):
        if isinstance(family, _Powers):
            for a, b in combinations(_levels(_terms(bottom, family)), 2):
                yield b / a, family.exponent


def _families(bottom: Node) -> list[_Family]:
    factors = [factor for term in terms_of(bottom) for side in factors_of(term) for factor in side]
    return [*(_Powers(factor.args[1]) for factor in factors if factor.op == "pow"), _Exponentials()]


def _terms(whole: Node, family: _Family) -> list[_Term]:
    found = []
    for term in terms_of(whole):
        level, rest, parts = family.unit, Quotient([], []), [_Term(node(1.0), family.unit)]
        for inverted, side in enumerate(factors_of(term)):
            for factor in side:
                if (factor_level := family.level_of(factor)) is not None:
                    level = family.combined(level, factor_level, bool(inverted))
                elif inverted or not 0 < len(inner := _steep_sum(factor, family)) <= _MOST_TERMS / len(parts):
                    rest[inverted].append(factor)
                else:
                    parts = [_Term(a * b, family.combined(u, v, False)) for a, u in parts for b, v in inner]
        found += [_Term(rest.built() * c, family.combined(level, more, False)) for c, more in parts]
    return found


def _steep_sum(factor: Node, family: _Family) -> list[_Term]:
    """Its terms, if it is a sum with steep ones, openly or in disguise. Such a factor is multiplied out."""
    if factor.op in ("expm1", "cosh", "sinh") and family.unit.value == 0:
        return _undisguised(factor)
    # One that is too long to take apart is its own only term.
    terms = _terms(factor, family) if len(terms_of(factor)) > 1 else []
    return terms if any(term.level.value is None for term in terms) else []


def _undisguised(function: Node) -> list[_Term]:
    [u] = function.args
    if function.op == "cosh":
        return [_Term(node(0.5), u), _Term(node(0.5), -u)]
    far = abs(u) > _FAR_FROM_ZERO
    if function.op == "expm1":
        return [_Term(where(far, 1.0, 0.0), u), _Term(where(far, -1.0, function), node(0.0))]
    return [_Term(where(far, 0.5, 0.0), u), _Term(where(far, -0.5, 0.5 * apply("expm1", 2.0 * u)), -u)]


def _levels(terms: list[_Term]) -> list[Node]:
    return list({fingerprint(term.level): term.level for term in terms}.values())


def _partner(above: list[Node], family: _Family, levels: list[Node]) -> int | None:
    """Which factor above the line is steep in the same way: with the same level, or else the same symbols."""
    keys, symbols = {fingerprint(level) for level in levels if level.value is None}, symbols_in(levels)
    likeness = {}
    for i, factor in enumerate(above):
        of_terms = [term.level for term in _terms(factor, family)]
        likeness[i] = (
            any(fingerprint(level) in keys for level in of_terms),
            len(symbols_in(of_terms) & symbols),
        )
    best = max(likeness, key=lambda i: likeness[i], default=None)
    return best if best is not None and likeness[best][1] else None


def _largest(family: _Family, levels: list[Node]) -> _Largest:
    def joined(so_far: _Largest, level: Node) -> _Largest:
        # Two powers of zero have no ratio, which only matters if there is no third.
        leads, ratio = family.compared(level, so_far.level, may_vanish=len(levels) > 2)
        shares = [(other, share * where(leads, ratio, 1.0)) for other, share in so_far.shares]
        return _Largest(
            family, where(leads, level, so_far.level), [*shares, (level, where(leads, 1.0, ratio))]
        )

    return reduce(joined, levels[1:], _Largest(family, levels[0], [(levels[0], node(1.0))]))
