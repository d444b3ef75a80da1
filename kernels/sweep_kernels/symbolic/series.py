"""The Taylor series of a flow's solution, by recurrences on its graph.

See Jorba and Zou, *A Software Package for the Numerical Integration of ODEs by Means of High-Order Taylor
Methods*. A series that stops short stands for one whose further terms are zero.
"""

from collections.abc import Container, Sequence
from itertools import permutations
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import MASKS, Node, Vector, apply, node, rewritten, total, walk, where
from sweep_kernels.symbolic.structure import Once, dependents

_ARITHMETIC = {"add", "sub", "neg", "mul", "div", "where", *MASKS}
_FUNCTIONS = {"exp", "expm1", "log", "sqrt", "pow", "sin", "cos", "tan", "tanh", "sinh", "cosh", "atan"}


class _Tail(NamedTuple):
    """Past its first term, a series is `factor` times that of `core`, as 1 - x/K's is -1/K times x's."""

    factor: Node
    core: Node


def has_series(rates: Vector, leaves: Sequence[Node]) -> bool:
    moving = dependents(rates, leaves)
    return all(
        part.op in _ARITHMETIC | _FUNCTIONS and not (part.op == "pow" and part.args[1] in moving)
        for part in moving.difference(leaves)
    )


def solution_series(
    rates: Vector, leaves: Vector, start: Vector, unit: Node, order: int
) -> tuple[Vector, ...]:
    """Each state's coefficients, in powers of the time gone over `unit`.

    `leaves` stand for the time and the states in `rates`, and `start` has their values.
    """
    once = Once()
    rates = _with_constants_outside(rates, leaves, once)
    parts, slopes = _with_slopes(rates, leaves, once)
    moving = dependents(parts, leaves)
    series = {leaf: [value] for leaf, value in zip(leaves, start, strict=True)}
    series[leaves[0]].append(unit)
    parts = [part for part in parts if part not in series]
    for part in parts:
        first = [series[arg][0] for arg in part.args]
        series[part] = [apply(part.op, *first, data=part.data) if part in moving else part]
    tails = _tails(parts, leaves, moving)
    for k in range(1, order + 1):
        for state, term in [(x, _term(series[f], k - 1)) for x, f in zip(leaves[1:], rates, strict=True)]:
            series[state].append(node(0.0) if term.value == 0 else term * (unit * (1 / k)))
        for part in (part for part in parts if part in moving and part.op not in MASKS and k < order):
            series[part].append(_next_term(part, k, series, slopes, tails))
    return tuple(tuple(series[state]) for state in leaves[1:])


def _with_constants_outside(rates: Vector, leaves: Vector, once: Once) -> Vector:
    """Then a*x*y and b*y*x share the series of x*y, which is the costly part."""
    moving, split, one = dependents(rates, leaves), dict[Node, tuple[Node, Node]](), once(node(1.0))

    def change(old: Node, new: Node) -> Node:
        if old not in moving or old.op not in ("mul", "div", "neg"):
            split[old] = (one, once(new)) if old in moving else (once(new), one)
            return once(new)
        factors, cores = zip(*(split[arg] for arg in old.args), strict=True)
        split[old] = (
            once(apply(old.op, *factors)),
            cores[0] if old.op == "neg" else once(apply(old.op, *cores)),
        )
        return once(split[old][0] * split[old][1])

    return rewritten(rates, change)


def _with_slopes(rates: Vector, leaves: Vector, once: Once) -> tuple[list[Node], dict[Node, Node]]:
    """Every node that needs a series, and for each function among them its derivative in its argument."""
    slopes = dict[Node, Node]()
    while True:
        parts = list(walk([*rates, *slopes.values()]))
        moving = dependents(parts, leaves)
        waiting = [part for part in parts if part.op in _FUNCTIONS and part in moving and part not in slopes]
        if not waiting:
            return parts, slopes
        for part in waiting:
            # That of a power is given by the power itself, or each would need a lower one.
            base = part.args[0]
            slope = (
                part.args[1] * (part / base)
                if part.op == "pow"
                else directional([part], {base: node(1.0)})[0]
            )
            [slopes[part]] = rewritten([slope], lambda _, new: once(new))


def _tails(parts: list[Node], leaves: Vector, moving: Container[Node]) -> dict[Node, _Tail]:
    found = {part: _Tail(node(1.0), part) for part in (*leaves, *parts)}
    for part in parts:
        varying = [arg for arg in part.args if arg in moving]
        if len(varying) != 1 or part.op not in ("add", "sub", "neg", "mul"):
            continue
        factor, core = found[varying[0]]
        if part.op == "mul":
            factor *= part.args[part.args[0] is varying[0]]
        elif part.op != "add" and part.args[-1] is varying[0]:
            factor = -factor
        found[part] = _Tail(factor, core)
    return found


def _term(series: list[Node], k: int) -> Node:
    return series[k] if k < len(series) else node(0.0)


def _products(a: list[Node], b: list[Node], k: int, places: range) -> list[Node]:
    """a[j] * b[k - j]. Those with the newest terms come last, so that the rest need not wait for them."""
    pairs = [(_term(a, j), _term(b, k - j)) for j in sorted(places, key=lambda j: max(j, k - j))]
    return [x * y for x, y in pairs if x.value != 0 and y.value != 0]


def _next_term(
    part: Node, k: int, series: dict[Node, list[Node]], slopes: dict[Node, Node], tails: dict[Node, _Tail]
) -> Node:
    first, last = part.args[0], part.args[-1]
    a, b = series[first], series[last]
    match part.op:
        case "where":
            return where(a[0], _term(series[part.args[1]], k), _term(b, k))
        case "abs":
            # Only a tangent's equations have one, in a guard against overflow.
            return where(a[0] < 0.0, -_term(a, k), _term(a, k))
        case "add" | "sub" | "neg":
            return apply(part.op, *(_term(series[arg], k) for arg in part.args))
        case "mul" if tails[first].core is tails[last].core:
            # A square, or logistic growth. Each product comes twice.
            x, factor = series[tails[first].core], tails[first].factor * tails[last].factor
            middle = _products(x, x, k, range(k // 2, k // 2 + 1 - k % 2))
            inner = total([*middle, 2.0 * total(_products(x, x, k, range(1, (k + 1) // 2)))])
            return factor * inner + (tails[first].factor * b[0] + tails[last].factor * a[0]) * _term(x, k)
        case "mul":
            return total(_products(a, b, k, range(k + 1)))
        case "div":
            for u, y in permutations(first.args) if first.op == "mul" else ():
                if tails[u].core is tails[last].core:
                    # A saturating rate, x y / (K + x). One sum does for both the product and the quotient.
                    pairs = zip(series[y] + [node(0.0)] * k, series[part], strict=False)
                    gaps = [tails[u].factor * p - tails[last].factor * q for p, q in pairs]
                    inner = total(_products(series[tails[u].core], gaps, k, range(1, k + 1)))
                    return (inner + series[u][0] * _term(series[y], k)) * (1.0 / b[0])
            return (_term(a, k) - total(_products(b, series[part], k, range(1, k + 1)))) * (1.0 / b[0])
    rate = [term * float(j) for j, term in enumerate(a)]
    return total(_products(rate, series[slopes[part]], k, range(1, k + 1))) * (1 / k)
