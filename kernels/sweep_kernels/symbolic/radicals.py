"""Roots and fractional powers of states, which are undefined below zero and infinitely steep at it."""

from collections.abc import Sequence

from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    rewritten,
    symbols_in,
    walk,
    where,
)
from sweep_kernels.symbolic.structure import dependents


def _has_no_root(part: Node) -> Node | None:
    """For a root or a power, a mask: its base is negative, and its exponent not whole."""
    if part.op == "sqrt" or (part.op == "pow" and (part.args[1].value or 0.0) % 1):
        return part.args[0] < 0.0
    if part.op == "pow" and part.args[1].value is None:
        return (part.args[0] < 0.0) & ~equal(apply("floor", part.args[1]), part.args[1])
    return None


def extended_below_zero(outputs: Sequence[Node], states: Sequence[Node]) -> Vector:
    """With 0 for the root of a negative number. A step's stages stray there, though the solution does not."""
    moving = dependents(outputs, states)

    def extended(old: Node, new: Node) -> Node:
        mask = _has_no_root(new) if old in moving else None
        return new if mask is None else where(mask, 0.0, new)

    return rewritten(outputs, extended)


def needs_extending(outputs: Sequence[Node], states: Sequence[Node]) -> Node | None:
    """A mask: some output, as it is, takes the root of a negative number. None if none could."""
    moving, masks = dependents(outputs, states), dict[Node, Node]()
    for current in (part for part in walk(outputs) if part in moving):
        found = [masks.get(arg) for arg in current.args]
        if current.op == "where":
            taken = (current.args[0], ~current.args[0])
            found[1:] = [
                None if mask is None else mask & on for mask, on in zip(found[1:], taken, strict=True)
            ]
        if known := [mask for mask in (*found, _has_no_root(current)) if mask is not None]:
            masks[current] = any_of(dict.fromkeys(known))
    return any_of(known) if (known := [masks[output] for output in outputs if output in masks]) else None


def roots_in(equations: Sequence[Node]) -> list[Node]:
    """With the powers that may be roots."""
    return [p for p in walk(equations) if p.op == "sqrt" or (p.op == "pow" and (p.args[1].value or 0.0) < 1)]


def fed_through_roots(equations: Vector, states: Vector, barriers: Sequence[bool]) -> set[int]:
    """The states that depend on what may be a root of another, other than by way of the barriers."""
    roots = roots_in(equations)
    # Each root, and then each state that is found, with the states that it is a function of.
    sources = {root: symbols_in([root]).intersection(states) for root in roots}
    waiting = {i: set(walk([f])) for i, f in enumerate(equations) if roots and not barriers[i]}
    found = set[int]()
    while fed := [
        i
        for i, parts in waiting.items()
        if i not in found and any(source in parts and of - {states[i]} for source, of in sources.items())
    ]:
        found.update(fed)
        sources = {states[i]: {states[i]} for i in fed}
    return found
