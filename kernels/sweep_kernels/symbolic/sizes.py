"""How far rounding can move a result. Every tolerance here comes from this, so none depends on units."""

import math
from collections.abc import Collection, Sequence

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    scale,
    smaller,
    substitute,
    symbol,
    total,
    walk,
    where,
)

# A result is uncertain by this much times the size of its terms.
ROUNDING = 8 * 2.0**-52
# No digit survives this ratio of size to value. It also stands for one that has overflowed.
_LOST = 1e20
# Each of these does all that it does while its argument is of order one.
SCALED = {"exp", "expm1", "sinh", "cosh", "tanh", "atan", "erf", "erfc", "besselj", "besseli"}


def term_sizes(outputs: Sequence[Node], given: Collection[Node] = (), steepest: float = 0.0) -> Vector:
    """The size of each output had nothing cancelled: a first-order bound on the effect of relative errors.

    The nodes in `given` count as inputs, whatever they were computed from. With `steepest`, no exponential
    or sigmoid counts for more than that many times its value, or 1.
    """
    # A plain product's size is its value times its number of factors, which costs a step next to nothing.
    factors, sizes = dict.fromkeys(given, 1), {leaf: abs(leaf) for leaf in given}
    for current in (part for part in walk(outputs) if part not in sizes and part.op not in MASKS):
        if current.op in ("mul", "div", "neg", "abs", "symbol", "constant") and all(
            arg in factors for arg in current.args
        ):
            factors[current] = sum(factors[arg] for arg in current.args) or 1
            sizes[current] = factors[current] * abs(current)
        else:
            sizes[current] = _size(current, sizes, factors)
            if steepest and current.op in SCALED:
                sizes[current] = smaller(sizes[current], steepest * (1.0 + abs(current)))
    return tuple(sizes[output] for output in outputs)


def _size(current: Node, sizes: dict[Node, Node], factors: dict[Node, int]) -> Node:
    args = current.args
    match current.op:
        case "add" | "sub" | "neg" | "abs":
            return total(sizes[arg] for arg in args)
        case "mul":
            return sizes[args[0]] * abs(args[1]) + abs(args[0]) * sizes[args[1]]
        case "div":
            below = abs(args[1])
            return sizes[args[0]] / below + abs(current) * smaller(sizes[args[1]] / below, _LOST)
        case "where":
            return where(args[0], sizes[args[1]], sizes[args[2]])
        case "scale":
            return scale(sizes[args[0]], args[1])
        case "sin" | "cos":
            return abs(current) + sizes[args[0]]
        case "pow" if args[0] in factors:
            return abs(current) * (1.0 + factors[args[0]] * abs(args[1]))
    stand_ins = tuple(symbol(None) for _ in args)
    call = Node(current.op, stand_ins, current.data)
    # An exponent counts as exact: the slope along it is undefined for a negative base.
    moved = range(1 if current.op == "pow" else len(args))
    effects = [directional([call], {stand_ins[k]: sizes[args[k]]})[0] for k in moved]
    known = {sizes[arg]: sizes[arg] for arg in args} | dict(zip(stand_ins, args, strict=True))
    # A function that has levelled off is not moved by an argument that has overflowed. Nor does the infinite
    # slope of a root at 0, or of acos at 1, make its value wholly uncertain.
    effects = [abs(effect) for effect in substitute(effects, known)]
    return abs(current) + total(where(effect < math.inf, effect, 0.0) for effect in effects)
