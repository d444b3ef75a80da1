"""Formulas in extended-range (mantissa and exponent) arithmetic, for scaled states; see `underflow`.

One pass over the graph turns each value into a sum of mantissas, each with its own scale exponent. A sum,
or a multiple by an ordinary number, leaves the exponents as they are, and so costs little. Anything else
first gathers its operands into one mantissa of about 1.
"""

import math
from collections.abc import Mapping, Sequence

from sweep_kernels.stepping.layout import SCALE_STEP, SURELY_UNSCALED
from sweep_kernels.symbolic.graph import Node, apply, equal, larger, node, scale, smaller, total, walk, where
from sweep_kernels.symbolic.identities import ODD_AT_ZERO
from sweep_kernels.symbolic.vanishing import TINY

# Each mantissa by its scale exponent: the value is the sum of mantissa * 2**-exponent.
_Sum = dict[Node, Node]

NO_SCALING = node(0.0)
# The power of two of a zero, and of what is so small that exponents are no longer whole numbers.
NOTHING = -(2.0**52)
# So many halvings below 1, sin(x) is x, and exp(x) is better written with an exponent.
_SMALL = 128.0
_LOG_OF_TWO = {"log": math.log(2), "log10": math.log10(2)}


def power_of(mantissa: Node, exponent: Node) -> Node:
    """The whole part of the true value's logarithm to the base 2."""
    return where(equal(mantissa, 0.0), NOTHING, apply("exponent", mantissa) - exponent)


def scaled_down(stored: Node, exponent: Node, too_small: float = 0.0) -> Node:
    """The true value, cheaply. From a scale exponent of twice SCALE_STEP, no float could hold it."""
    return where(exponent > SCALE_STEP, too_small, stored * where(exponent > 0.0, 2.0**-SCALE_STEP, 1.0))


def _exponential(power: Node) -> tuple[Node, Node]:
    """A mantissa and its scale exponent."""
    power = larger(NOTHING, power)
    exponent = where(abs(power) > _SMALL, apply("floor", power * (-1 / math.log(2))), 0.0)
    return apply("exp", power + exponent * math.log(2)), exponent


def _logarithm(op: str, mantissa: Node, exponent: Node) -> Node:
    kept = where(abs(exponent) > _SMALL, exponent, 0.0)
    return apply(op, scale(mantissa, kept - exponent)) - kept * _LOG_OF_TWO[op]


class ExtendedRange:
    """`exponents` has one for each scaled symbol. Those in `switched` may be at their true size even so.

    For a map every result is gathered, so that it is rounded as in plain arithmetic and nothing underflows.
    """

    def __init__(self, exponents: Mapping[Node, Node], switched: Sequence[Node], is_map: bool) -> None:
        self._sums = {x: {exponent: x} for x, exponent in exponents.items()}
        self._switched, self._is_map = {exponents[x] for x in switched}, is_map
        self._known: dict[Node, tuple[Node, Node]] = {}

    def truly(self, formula: Node) -> Node:
        """Zero, if it is too small for a float."""
        return self._true(self._sum(formula))

    def split(self, formula: Node) -> tuple[Node, Node]:
        """A mantissa of about 1, and its scale exponent."""
        if formula not in self._known:
            self._known[formula] = self._gathered(self._sum(formula))
        return self._known[formula]

    def stored(self, formula: Node, exponent: Node) -> Node:
        """Scaled by `exponent`. What a switch lets in at its true size stays so. NaN if neither holds it."""
        terms = []
        for held_at, mantissa in self._sum(formula).items():
            true, seen = (
                self._true({held_at: mantissa}),
                scale(mantissa, exponent - self._real(held_at, mantissa)),
            )
            if held_at is exponent or (held_at is NO_SCALING and self._switched):
                seen = mantissa
            elif exponent in self._switched:
                swamps = (abs(seen) > SURELY_UNSCALED) & (exponent > 0.0)
                seen = where(swamps, where(abs(true) > SURELY_UNSCALED, true, math.nan), seen)
            terms.append(seen)
        return total(terms)

    def magnified(self, level: Node) -> Node:
        """By a factor that is the same all along a step, so that the level does not underflow."""
        terms = self._sum(level)
        if not (stored := [exponent for exponent in terms if exponent.op == "row"]):
            return self._true(terms)
        by = smaller(*stored, *[float(SCALE_STEP)] * (len(stored) < len(terms)))
        return total(scale(x, by - self._real(exponent, x)) for exponent, x in terms.items())

    def _sum(self, formula: Node) -> _Sum:
        if formula not in self._sums:
            for part in walk([formula]):
                if part not in self._sums:
                    self._sums[part] = self._operation(part)
        return self._sums[formula]

    def _operation(self, part: Node) -> _Sum:
        sums, op = [self._sums[arg] for arg in part.args], part.op
        is_plain = [list(terms) == [NO_SCALING] for terms in sums]
        if op == "exp" and self._is_map:
            return dict([_exponential(self.truly(part.args[0]))[::-1]])
        if op in ("sqrt", "pow") and (self._is_map or not is_plain[0]):
            return self._power(part)
        # Beside a number, a tiny term is rounded away, which stable rewriting may count on.
        if all(is_plain) or (op in ("add", "sub") and any(abs(arg.value or 0.0) > TINY for arg in part.args)):
            return self._as_floats(part)
        if op in ("add", "sub", "neg", "where"):
            mask = [self.truly(part.args[0])] * (op == "where")
            exponents = dict.fromkeys(exponent for terms in sums[len(mask) :] for exponent in terms)
            found = {
                d: apply(op, *mask, *(terms.get(d, 0.0) for terms in sums[len(mask) :])) for d in exponents
            }
            return dict([self._gathered(found)[::-1]]) if self._is_map and len(found) > 1 else found
        if op in ("mul", "div") and not self._is_map and (is_plain[1] or (is_plain[0] and op == "mul")):
            factor, terms = (
                (self.truly(part.args[1]), sums[0]) if is_plain[1] else (self.truly(part.args[0]), sums[1])
            )
            return {exponent: apply(op, mantissa, factor) for exponent, mantissa in terms.items()}
        (a, exponent), (b, other) = self.split(part.args[0]), self.split(part.args[-1])
        match op:
            case "mul" | "div":
                return {exponent + other if op == "mul" else exponent - other: apply(op, a, b)}
            case "abs":
                return {exponent: abs(a)}
            case "log" | "log10":
                return {NO_SCALING: _logarithm(op, a, exponent)}
            case "less" | "at_most" | "equal":
                least = smaller(where(equal(a, 0.0), other, exponent), where(equal(b, 0.0), exponent, other))
                return {NO_SCALING: apply(op, scale(a, least - exponent), scale(b, least - other))}
            case _ if op in ODD_AT_ZERO:
                kept = where(exponent > _SMALL, exponent - _SMALL, 0.0)
                return {kept: apply(op, scale(a, kept - exponent))}
        return self._as_floats(part)

    def _power(self, part: Node) -> _Sum:
        base, exponent = self.split(part.args[0])
        power = _logarithm("log", base, exponent) * (self.truly(part.args[1]) if part.op == "pow" else 0.5)
        is_far = (base > 0.0) & (larger(abs(power), abs(exponent)) > _SMALL)
        mantissa, far_exponent = _exponential(power)
        return {where(is_far, far_exponent, 0.0): where(is_far, mantissa, self._as_floats(part)[NO_SCALING])}

    def _as_floats(self, part: Node) -> _Sum:
        args = tuple(map(self.truly, part.args))
        return {NO_SCALING: part if args == part.args else apply(part.op, *args, data=part.data)}

    def _real(self, exponent: Node, mantissa: Node) -> Node:
        return (
            where(abs(mantissa) > SURELY_UNSCALED, 0.0, exponent) if exponent in self._switched else exponent
        )

    def _true(self, terms: _Sum) -> Node:
        first, *rest = (scale(x, -self._real(exponent, x)) for exponent, x in terms.items())
        return sum(rest, first)

    def _gathered(self, terms: _Sum) -> tuple[Node, Node]:
        real = [(x, self._real(exponent, x)) for exponent, x in terms.items()]
        top = larger(*(power_of(*term) for term in real))
        exponent = where(top > NOTHING, -top, smaller(*(e for _, e in real)))
        return total(scale(x, exponent - e) for x, e in real), exponent
