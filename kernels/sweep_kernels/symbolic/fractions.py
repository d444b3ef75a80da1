"""Expressions put over one denominator, where only their zeros matter."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, apply, walk
from sweep_kernels.symbolic.identities import fingerprint
from sweep_kernels.symbolic.quotients import MOST_PARTS, factors_of, product
from sweep_kernels.symbolic.structure import dependents


class _Fraction(NamedTuple):
    """`below` has the power of each factor under the line, by its fingerprint."""

    above: Node
    below: Counter[int | None]


def numerators(outputs: Sequence[Node], leaves: Vector) -> Vector:
    """`outputs`, all times one expression that leaves no divisor that depends on `leaves`.

    Those inside a function stay, as do those of a part that has too many.
    """
    fractions = _Fractions(outputs, leaves)
    found = list(map(fractions.of, outputs))
    common = reduce(Counter.__or__, (f.below for f in found), Counter[int | None]())
    return tuple(fractions.raised(f.above, common - f.below) for f in found)


class _Fractions:
    def __init__(self, outputs: Sequence[Node], leaves: Vector) -> None:
        self._leaves, self._moving = leaves, dependents(outputs, leaves)
        self._found, self._factors = dict[Node, _Fraction](), dict[int | None, Node]()
        for part in walk(outputs):
            if part in self._moving and part.op in ("add", "sub", "neg", "mul", "div"):
                found = self._combined(part)
                self._found |= {part: found} if found.below.total() <= MOST_PARTS else {}

    def of(self, part: Node) -> _Fraction:
        return self._found.get(part) or _Fraction(part, Counter())

    def raised(self, above: Node, factors: Counter[int | None]) -> Node:
        return product([above, *map(self._factors.__getitem__, factors.elements())])

    def _combined(self, part: Node) -> _Fraction:
        a, b = self.of(part.args[0]), self.of(part.args[-1])
        match part.op:
            case "neg":
                return a._replace(above=-a.above)
            case "mul":
                return _Fraction(a.above * b.above, a.below + b.below)
            case "div":
                return reduce(self._over, factors_of(part.args[1], through_quotients=False).above, a)
        common = a.below | b.below
        return _Fraction(apply(part.op, *(self.raised(f.above, common - f.below) for f in (a, b))), common)

    def _over(self, a: _Fraction, divisor: Node) -> _Fraction:
        b = self.of(divisor)
        above, below = self.raised(a.above, b.below - a.below), a.below - b.below
        if b.above not in dependents([b.above], self._leaves):
            return _Fraction(above / b.above, below)
        self._factors.setdefault(key := fingerprint(b.above), b.above)
        return _Fraction(above, below + Counter([key]))
