"""How much an expression has changed from its value at some point, with no subtraction to lose digits in.

The rules are those of derivatives, with each function's slope replaced by its secant's (Kahan and Fateman,
*Symbolic Computation of Divided Differences*).
"""

import math
from collections.abc import Mapping

from sweep_kernels.symbolic.graph import MASKS, Node, apply, node, walk, where
from sweep_kernels.symbolic.identities import ODD_AT_ZERO, specialised

# Below this, f(x) / x is its series, whose first missing term is under 1e-16. Above, the quotient's own
# derivative has lost only two digits.
_NEAR_ZERO = 0.01
_SERIES = {
    "expm1": [1 / math.factorial(k + 1) for k in range(7)],
    "log1p": [(-1) ** k / (k + 1) for k in range(8)],
}
# In even powers.
_EVEN_SERIES = {
    "sin": [1, -1 / 6, 1 / 120, -1 / 5040],
    "sinh": [1, 1 / 6, 1 / 120, 1 / 5040],
    "tan": [1, 1 / 3, 2 / 15, 17 / 315],
    "tanh": [1, -1 / 3, 2 / 15, -17 / 315],
    "asin": [1, 1 / 6, 3 / 40, 5 / 112],
    "atan": [1, -1 / 3, 1 / 5, -1 / 7],
    "erf": [2 / math.sqrt(math.pi) * c for c in (1, -1 / 3, 1 / 10, -1 / 42)],
}


class _NoRule(Exception):
    pass


def change_from_zero(output: Node, zeros: list[Node]) -> Node | None:
    """`output`, less its value with those symbols at zero. None if some function in it has no rule."""
    return _Secants(dict.fromkeys(zeros, node(0.0)), {leaf: leaf for leaf in zeros}, None).of(output)


def secant_slope(output: Node, copies: list[Node], start: Node) -> Node | None:
    """(output(s) - output(start)) / (s - start), which stays accurate at s = start. `copies` all equal s."""
    return _Secants(dict.fromkeys(copies, start), dict.fromkeys(copies, node(1.0)), copies[0] - start).of(
        output
    )


def _over_argument(op: str, x: Node) -> Node:
    """op(x) / x."""
    series, base = (_SERIES[op], x) if op in _SERIES else (_EVEN_SERIES[op], x * x)
    polynomial = node(series[-1])
    for coefficient in series[-2::-1]:
        polynomial = polynomial * base + coefficient
    near, value = abs(x) < _NEAR_ZERO, apply("log", 1.0 + x) if op == "log1p" else apply(op, x)
    return where(near, polynomial, value) / where(near, 1.0, x)


class _Secants:
    """Each node's change is its slope times `span`, or the slope itself if there is no span."""

    def __init__(self, start: Mapping[Node, Node], slopes: Mapping[Node, Node], span: Node | None) -> None:
        self._start, self._slopes, self._span = start, dict(slopes), span

    def of(self, output: Node) -> Node | None:
        self._before = specialised([output], self._start)
        try:
            for current in walk([output]):
                if current not in self._slopes and self._moves(current) and current.op not in MASKS:
                    self._slopes[current] = self._rule(current)
        except _NoRule:
            return None
        return self._slopes.get(output)

    def _moves(self, current: Node) -> bool:
        return self._before[current] is not current

    def _through(self, op: str, slope: Node) -> Node:
        """The slope of op(u), where u starts from zero with this one."""
        if self._span is None and op != "log1p":
            return apply(op, slope)
        return slope * _over_argument(op, slope if self._span is None else slope * self._span)

    def _rule(self, current: Node) -> Node:
        args, was = current.args, self._before[current]
        slopes = [self._slopes.get(arg, node(0.0)) for arg in args]
        starts = [self._before[arg] for arg in args]
        match current.op:
            case "sub" if slopes[0].value == 0:
                return -slopes[1]
            case "add" | "sub" | "neg":
                return apply(current.op, *slopes)
            case "mul":
                # A factor that starts from zero goes first, and then one term is enough.
                a, b = (1, 0) if starts[1].value == 0 else (0, 1)
                return _times(slopes[a], args[b]) + _times(starts[a], slopes[b])
            case "div":
                return (slopes[0] - _times(was, slopes[1])) / args[1]
            case "where" if not self._moves(args[0]):
                return where(args[0], slopes[1], slopes[2])
            case "exp" | "expm1":
                at_start = apply("exp", starts[0]) if starts[0].value != 0 else node(1.0)
                return at_start * self._through("expm1", slopes[0])
        return (
            self._from_zero(current.op, slopes[0])
            if starts[0].value == 0
            else self._of_power(current, slopes)
        )

    def _from_zero(self, op: str, slope: Node) -> Node:
        if op in ODD_AT_ZERO:
            return self._through(op, slope)
        if op not in ("cos", "cosh"):
            raise _NoRule
        # cos(u) - 1 = -2 sin(u / 2)^2
        half, (sine, factor) = 0.5 * slope, ("sin", -2.0) if op == "cos" else ("sinh", 2.0)
        return (
            factor
            * self._through(sine, half)
            * apply(sine, half if self._span is None else half * self._span)
        )

    def _of_power(self, current: Node, slopes: list[Node]) -> Node:
        """Powers and logarithms, whose argument does not start from zero."""
        base, was = current.args[0], self._before[current]
        if current.op == "sqrt":
            return slopes[0] / (current + was)
        if current.op not in ("log", "log10", "pow"):
            raise _NoRule
        of_log = self._through("log1p", slopes[0] / self._before[base]) if self._moves(base) else node(0.0)
        if current.op != "pow":
            return of_log if current.op == "log" else of_log * math.log10(math.e)
        exponent = _times(slopes[1], apply("log", base)) + _times(self._before[current.args[1]], of_log)
        return was * self._through("expm1", exponent)


def _times(a: Node, b: Node) -> Node:
    return node(0.0) if a.value == 0 or b.value == 0 else a * b
