"""What the form of an expression says about its behaviour."""

from collections.abc import Hashable, Sequence

import numpy as np

from sweep_kernels.symbolic.graph import Node, Vector, symbols_in, walk


def has_factor(expression: Node, factor: Node) -> bool:
    multiples = {factor}
    for current in walk([expression]):
        found = [arg in multiples for arg in current.args]
        if (
            current.value == 0
            or (current.op == "mul" and any(found))
            or (current.op == "div" and found[0] and not found[1])
            or (current.op in ("add", "sub", "neg") and all(found))
            or (current.op == "where" and all(found[1:]))
        ):
            multiples.add(current)
    return expression in multiples


def dependents(outputs: Sequence[Node], leaves: Sequence[Node]) -> set[Node]:
    found = set(leaves)
    for current in walk(outputs):
        if any(arg in found for arg in current.args):
            found.add(current)
    return found


def poles_in(equations: Vector, states: Vector) -> list[Node]:
    """What they divide by, or raise to a negative power, if it depends on the states."""
    moving, parts = dependents(equations, states), list(walk(equations))
    divisors = [part.args[1] for part in parts if part.op == "div"]
    bases = [part.args[0] for part in parts if part.op == "pow" and (part.args[1].value or 0) < 0]
    return [part for part in divisors + bases if part in moving]


def feedback_loops(equations: Vector, states: Vector) -> list[list[int]]:
    """The states, by their places, in groups of which each member acts on every other, directly or not."""
    uses = [symbols_in([equation]) for equation in equations]
    reach = np.eye(len(states)) + [[state in used for state in states] for used in uses]
    for _ in range(len(states).bit_length()):
        reach = np.sign(reach @ reach)
    return list(map(list, dict.fromkeys(tuple(np.flatnonzero(line).tolist()) for line in reach * reach.T)))


class Once:
    """Gives one node for all that are the same operation on the same operands."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Node] = {}
        self.places: dict[Node, int] = {}

    def __call__(self, part: Node) -> Node:
        args = tuple(sorted(part.args, key=self.places.__getitem__)) if part.op == "mul" else part.args
        found = part if part.op == "symbol" else self._known.setdefault((part.op, args, part.data), part)
        self.places.setdefault(found, len(self.places))
        return found
