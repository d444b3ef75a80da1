"""How far rounding can move a result. Every tolerance here comes from this, so none depends on units."""

from collections.abc import Collection, Sequence

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    larger,
    smaller,
    substitute,
    symbol,
    total,
    walk,
    where,
)

# A result is uncertain by this much times its magnitude.
ROUNDING = 8 * 2.0**-52
# No digit survives this ratio of magnitude to value. It also stands for one that has overflowed.
_LOST = 1e20


def magnitudes(outputs: Sequence[Node], given: Collection[Node] = ()) -> Vector:
    """The size of each output had nothing cancelled: a first-order bound on the effect of relative errors.

    The nodes in `given` count as inputs, whatever they were computed from.
    """
    sizes = {leaf: abs(leaf) for leaf in given}
    for current in walk(outputs):
        if current not in sizes and current.op not in MASKS:
            sizes[current] = _magnitude(current, sizes)
    return tuple(sizes[output] for output in outputs)


def _magnitude(current: Node, sizes: dict[Node, Node]) -> Node:
    args = current.args
    match current.op:
        case "add" | "sub" | "neg" | "abs":
            return total(sizes[arg] for arg in args)
        case "mul":
            return sizes[args[0]] * abs(args[1]) + abs(args[0]) * sizes[args[1]]
        case "div":
            return sizes[args[0]] / abs(args[1]) + abs(current) * smaller(
                sizes[args[1]] / abs(args[1]), _LOST
            )
        case "where":
            return where(args[0], sizes[args[1]], sizes[args[2]])
    stand_ins = tuple(symbol(None) for _ in args)
    call = Node(current.op, stand_ins, current.data)
    # An exponent counts as exact: the slope along it is undefined for a negative base.
    moved = range(1 if current.op == "pow" else len(args))
    effects = [directional([call], {stand_ins[k]: sizes[args[k]]})[0] for k in moved]
    known = {sizes[arg]: sizes[arg] for arg in args} | dict(zip(stand_ins, args, strict=True))
    # A function that has levelled off is not moved by an argument that has overflowed.
    return abs(current) + total(larger(abs(effect), 0.0) for effect in substitute(effects, known))
