"""a mod b with the bits of Python's `%` and C's `fmod`, while a / b is below 2^53.

In a - b * floor(a / b), 11 / 1.1 rounds up to 10, and the remainder 1.0999999999999992 comes out as 0. The
graph keeps that form, which shows its switches and its period. Two of its nodes are marked, and those are
compiled with more care.
"""

from collections.abc import Callable

from sweep_kernels.symbolic.graph import Node, Vector, apply, fma, node, where

_MARK = "remainder"
# This share of any float is between a half and one and a half of the gap to the float below.
_ONE_GAP = 0.6 * 2.0**-52


def modulo(a: Node, b: Node) -> Node:
    if a.value is not None and b.value:
        return node(a.value % b.value)
    return apply("sub", a, b * apply("floor", apply("div", a, b, data=_MARK)), data=_MARK)


def as_compiled(part: Node) -> tuple[str, Vector]:
    """Its operation and its operands, which for a marked node are those of one of `EXACT_STEPS`."""
    if part.op == "div" and part.data == _MARK:
        return "div_down", part.args
    if part.op == "sub" and part.data == _MARK and part.args[1].op == "mul":
        return "sub_product", (part.args[0], *part.args[1].args)
    return part.op, part.args


def _divided_downwards(a: Node, b: Node) -> Node:
    nearest = a / b
    excess = fma(nearest, b, -a)
    is_above = where(b < 0.0, -excess, excess) > 0.0
    return where(is_above, fma(abs(nearest), -_ONE_GAP, nearest), nearest)


EXACT_STEPS: dict[str, Callable[..., Node]] = {
    "div_down": _divided_downwards,
    "sub_product": lambda a, b, c: fma(-b, c, a),
}
