"""Expressions as graphs. Ordinary arithmetic on `Node`s records itself instead of computing."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

Operand: TypeAlias = "Node | float"
Vector: TypeAlias = "tuple[Node, ...]"

# The operations whose result is true or false, and not a number.
MASKS = {"less", "at_most", "equal", "and", "or", "not"}
_FOLDED: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
_LARGEST_UNROLLED_POWER = 16
_serials = itertools.count()


class Node:
    """One operation. Nodes compare by identity; use `equal` for the comparison of values.

    Comparisons give masks, which combine with `&`, `|` and `~` and are consumed by `where`.
    """

    __slots__ = ("args", "data", "op", "serial")
    __array_priority__ = 1000

    def __init__(self, op: str, args: Vector = (), data: Hashable = None) -> None:
        self.op, self.args, self.data, self.serial = op, args, data, next(_serials)

    @property
    def value(self) -> float | None:
        """The number, if this is a constant."""
        return self.data if self.op == "constant" and isinstance(self.data, float) else None

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Node:
        return power(self, other)

    def __neg__(self) -> Node:
        return apply("neg", self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __lt__(self, other: Operand) -> Node:
        return apply("less", self, other)

    def __le__(self, other: Operand) -> Node:
        return apply("at_most", self, other)

    def __gt__(self, other: Operand) -> Node:
        return apply("less", other, self)

    def __ge__(self, other: Operand) -> Node:
        return apply("at_most", other, self)

    def __and__(self, other: Node) -> Node:
        return apply("and", self, other)

    def __or__(self, other: Node) -> Node:
        return apply("or", self, other)

    def __invert__(self) -> Node:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a Node has no truth value while it is being recorded; use where()")


def node(value: Operand) -> Node:
    return value if isinstance(value, Node) else Node("constant", data=float(value))


def symbol(name: Hashable) -> Node:
    """A leaf that stands for a state, a parameter or time until it is substituted."""
    return Node("symbol", data=name)


def apply(op: str, *operands: Operand, data: Hashable = None) -> Node:
    """Record an operation, simplifying only where no accuracy is lost."""
    args = tuple([x if isinstance(x, Node) else node(x) for x in operands])
    if op != "sub" and args[0].op != "constant" != args[-1].op:
        return Node(op, args, data)
    values = [arg.value for arg in args]
    if op in _FOLDED and None not in values:
        if op != "div" or values[1]:
            return node(_FOLDED[op](*values))
        with np.errstate(all="ignore"):
            return node(_FOLDED[op](*map(np.float64, values)))
    if (op, values[-1]) in (("mul", 1), ("div", 1), ("add", 0), ("sub", 0)):
        return args[0]
    if (op, values[0]) in (("mul", 1), ("add", 0)):
        return args[1]
    # In 1 - exp(-a P) a dying P would stick at 1e-16, and pass for a survivor.
    if op == "sub" and 1 in values and "exp" in (args[0].op, args[1].op):
        return Node("expm1", args[0].args) if values[1] == 1 else -Node("expm1", args[1].args)
    return Node(op, args, data)


def where(mask: Node, then: Operand, otherwise: Operand) -> Node:
    return apply("where", mask, then, otherwise)


def equal(a: Operand, b: Operand) -> Node:
    return apply("equal", a, b)


def fma(a: Operand, b: Operand, c: Operand) -> Node:
    """a * b + c, rounded once."""
    return apply("fma", a, b, c)


def scale(value: Operand, doublings: Operand) -> Node:
    """value * 2**doublings, for a whole number of any size."""
    return node(value) if node(doublings).value == 0 else apply("scale", value, doublings)


def smaller(*values: Operand) -> Node:
    """The minimum, in one instruction a pair. A NaN counts only in the last place."""
    return reduce(lambda a, b: where(a < b, a, b), map(node, values))


def larger(*values: Operand) -> Node:
    """The maximum, in one instruction a pair. A NaN counts only in the last place."""
    return reduce(lambda a, b: where(a > b, a, b), map(node, values))


def total(terms: Iterable[Operand]) -> Node:
    return reduce(operator.add, terms, node(0.0))


def matrix_product(a: Vector, b: Vector, n: int) -> Vector:
    """Of square matrices, each with its rows one after the other."""
    return tuple(
        total(a[i * n + k] * b[k * n + j] for k in range(n) if a[i * n + k].value != 0)
        for i, j in itertools.product(range(n), range(n))
    )


def any_of(masks: Iterable[Node]) -> Node:
    listed = list(masks)
    return reduce(operator.or_, listed) if listed else equal(0.0, 1.0)


def power(base: Operand, exponent: Operand) -> Node:
    """Small whole powers become products, and so stay exact, fast and defined for a negative base."""
    base, value = node(base), node(exponent).value
    if value == 0.5:
        return apply("sqrt", base)
    if value is None or not value.is_integer() or abs(value) > _LARGEST_UNROLLED_POWER:
        return apply("pow", base, exponent)
    if value <= 0:
        return 1.0 / power(base, -value) if value else node(1.0)
    half = power(base, value // 2)
    return half * half * base if value % 2 else half * half


def walk(outputs: Iterable[Node], since: int = 0) -> Iterator[Node]:
    """Every node under `outputs` once, arguments first. Not recursive, so long sums are safe.

    It does not look under a node whose serial number is below `since`.
    """
    seen: set[Node] = set()
    # None marks that the node beneath it has had its arguments.
    stack: list[Node | None] = [*reversed([*outputs])]
    while stack:
        if (current := stack.pop()) is None:
            yield stack.pop()  # type: ignore[misc]
        elif current not in seen:
            seen.add(current)
            if current.args and current.serial >= since:
                stack += (current, None, *current.args[::-1])
            else:
                yield current


def rewritten(outputs: Sequence[Node], change: Callable[[Node, Node], Node], since: int = 0) -> Vector:
    """`outputs`, with each node replaced by `change(the node, the node on its replaced arguments)`."""
    rebuilt: dict[Node, Node] = {}
    for current in walk(outputs, since):
        args = tuple(map(rebuilt.__getitem__, current.args)) if current.serial >= since else current.args
        same = args == current.args
        rebuilt[current] = change(current, current if same else apply(current.op, *args, data=current.data))
    return tuple(rebuilt[output] for output in outputs)


def substitute(outputs: Sequence[Node], replacements: Mapping[Node, Operand]) -> Vector:
    """`outputs` with some nodes, usually symbols, replaced."""
    return rewritten(outputs, {old: node(new) for old, new in replacements.items()}.get)


def symbols_in(outputs: Iterable[Node]) -> set[Node]:
    return {current for current in walk(outputs) if current.op == "symbol"}
