"""Symbolic derivatives of expression graphs.

Working on the graph keeps shared sub-expressions shared, so a derivative costs a small multiple of
the model however deeply its definitions nest, and nothing is simplified behind the user's back.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    apply,
    equal,
    node,
    power,
    scale,
    total,
    walk,
    where,
)
from sweep_kernels.symbolic.special import digamma

_Partial = Callable[..., Node]


def _bessel(join: str) -> tuple[_Partial, _Partial]:
    """The order is a constant."""
    return (
        lambda y, n, a: node(0.0),
        lambda y, n, a: 0.5 * apply(join, apply(y.op, n - 1.0, a), apply(y.op, n + 1.0, a)),
    )


# For each operation, its partial derivative in each argument, from (result, *arguments).
_PARTIALS: dict[str, tuple[_Partial, ...]] = {
    "mul": (lambda y, a, b: b, lambda y, a, b: a),
    "div": (lambda y, a, b: 1.0 / b, lambda y, a, b: -(y * (1.0 / b))),
    "abs": (lambda y, a: where(a < 0.0, -1.0, 1.0),),
    "sqrt": (lambda y, a: 0.5 / y,),
    "exp": (lambda y, a: y,),
    "expm1": (lambda y, a: apply("exp", a),),
    "log": (lambda y, a: 1.0 / a,),
    "pow": (
        lambda y, a, b: where(equal(b, 0.0), 0.0, b * power(a, b - 1.0)),
        lambda y, a, b: where(equal(y, 0.0), 0.0, y * apply("log", a)),
    ),
    "sin": (lambda y, a: apply("cos", a),),
    "cos": (lambda y, a: -apply("sin", a),),
    "tan": (lambda y, a: 1.0 + y * y,),
    "tanh": (lambda y, a: 1.0 - y * y,),
    "sinh": (lambda y, a: apply("cosh", a),),
    "cosh": (lambda y, a: apply("sinh", a),),
    "asin": (lambda y, a: 1.0 / apply("sqrt", 1.0 - a * a),),
    "acos": (lambda y, a: -1.0 / apply("sqrt", 1.0 - a * a),),
    "atan": (lambda y, a: 1.0 / (1.0 + a * a),),
    "atan2": (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    "log10": (lambda y, a: math.log10(math.e) / a,),
    "erf": (lambda y, a: 2 / math.sqrt(math.pi) * apply("exp", -(a * a)),),
    "erfc": (lambda y, a: -2 / math.sqrt(math.pi) * apply("exp", -(a * a)),),
    "lgamma": (lambda y, a: digamma(a),),
    "besselj": _bessel("sub"),
    "bessely": _bessel("sub"),
    "besseli": _bessel("add"),
}
# These have an infinite slope at zero, where an absent species must still contribute nothing.
_STEEP = {"sqrt", "log", "pow", "log10"}
# These level off in that argument, so 1 / (1 + exp(u)) is flat where exp(u) and its rate have overflowed.
_SATURATING = {("div", 1), *((op, 0) for op in ("exp", "expm1", "pow", "tanh", "atan", "erf", "erfc"))}
_OVERFLOWING = {"exp", "expm1", "pow", "sinh", "cosh"}
_FLAT = {"floor", "exponent", *MASKS}
_MOST_DOUBLINGS = 512.0


def directional(outputs: Sequence[Node], direction: Mapping[Node, Node]) -> Vector:
    """The derivative of `outputs` when each symbol in `direction` moves at the rate given."""
    rates, zero = _rates(walk(outputs), direction), node(0.0)
    return tuple(rates.get(output, zero) for output in outputs)


def jacobian(outputs: Sequence[Node], symbols: Sequence[Node]) -> tuple[Vector, ...]:
    """Rows of d outputs[i] / d symbols[j]. An entry that is zero by structure is the constant 0."""
    # A column visits only what its symbol acts on, so a sparse network costs no more than its entries.
    behind, reached = {leaf: {leaf} for leaf in symbols}, {leaf: list[Node]() for leaf in symbols}
    for current in walk(outputs):
        for leaf in behind.setdefault(current, set().union(*(behind[arg] for arg in current.args))):
            reached[leaf].append(current)
    columns, zero = [_rates(reached[leaf], {leaf: node(1.0)}) for leaf in symbols], node(0.0)
    return tuple(tuple(column.get(output, zero) for column in columns) for output in outputs)


def _rates(parts: Iterable[Node], direction: Mapping[Node, Node]) -> dict[Node, Node]:
    """Of those of the `parts` that move. Each comes after its arguments."""
    rates, may_overflow = dict(direction), set[Node]()
    for current in parts:
        moved = [rates.get(arg) for arg in current.args]
        if current not in rates and current.op not in _FLAT and any(r is not None for r in moved):
            rates[current] = _chain(current, moved, may_overflow)
            if current.op in _OVERFLOWING or not may_overflow.isdisjoint(current.args):
                may_overflow.add(current)
    return rates


def _chain(current: Node, moved: list[Node | None], may_overflow: set[Node]) -> Node:
    rates = [node(0.0) if rate is None else rate for rate in moved]
    if current.op == "where":
        return where(current.args[0], rates[1], rates[2])
    if current.op == "scale":
        # A zero may be scaled by more than its slope could bear.
        value, doublings = current.args
        return scale(rates[0], where(equal(value, 0.0) & (doublings > _MOST_DOUBLINGS), 0.0, doublings))
    if current.op == "sub" and moved[0] is None:
        return -rates[1]
    if current.op in ("add", "sub", "neg"):
        return apply(current.op, *rates)
    terms = []
    for place, (partial, rate) in enumerate(zip(_PARTIALS[current.op], moved, strict=True)):
        if rate is not None:
            slope = partial(current, *current.args)
            term = slope * rate
            if (current.op, place) in _SATURATING and current.args[place] in may_overflow:
                term = where(equal(slope, 0.0) & ~(abs(rate) < math.inf), 0.0, term)
            steep = current.op in _STEEP and rate.value is None
            terms.append(where(equal(rate, 0.0), 0.0, term) if steep else term)
    return total(terms)
