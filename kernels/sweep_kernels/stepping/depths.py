"""What a formula comes to on stored states, some of which are lifted; see `underflow`.

Most terms cannot tell 1e-120 from less, and are left as they are. A logarithm can, at any depth.
"""

import math
from collections.abc import Sequence

from sweep_kernels.stepping.layout import LIFT
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    apply,
    rewritten,
    smaller,
    substitute,
    symbols_in,
    total,
    where,
)
from sweep_kernels.symbolic.groups import Group
from sweep_kernels.symbolic.identities import fingerprint, simple_fraction

_OF_TWO = {"log": math.log(2), "log10": math.log10(2)}


class Depths:
    """`states` are a system's symbols, and `depths` has a node for each."""

    def __init__(self, states: Vector, groups: Sequence[Group], depths: Vector) -> None:
        self._states, self._groups = states, groups
        self._depths = {states[i]: depths[members[0]] for members, _ in groups for i in members}

    def of(self, formula: Node) -> list[Node]:
        """Those of the states that it uses."""
        used = symbols_in([formula])
        return [depth for x, depth in self._depths.items() if x in used]

    def in_equations(self, equations: Vector) -> Vector:
        """One for each state. A group sees its feeders as if they were lifted as far as it is."""
        logarithms = self._logarithms(equations)
        found = list(substitute(equations, logarithms) if logarithms else equations)
        for members, feeders in (group for group in self._groups if group.feeders):
            own = self._depths[self._states[members[0]]]
            seen = {x: _lowered(x, self._depths[x] - own) for x in map(self._states.__getitem__, feeders)}
            changed = substitute([equations[i] for i in members], logarithms | seen)
            for i, equation in zip(members, changed, strict=True):
                found[i] = equation
        return tuple(found)

    def in_a_rate(self, formula: Node) -> Node:
        """As a state outside the groups sees it."""
        return substitute([formula], self._logarithms([formula]))[0]

    def truly(self, formula: Node) -> Node:
        """With each state at its true size, or at 0 if it is too small for a float."""
        true = {x: _lowered(x, depth) for x, depth in self._depths.items()}
        return substitute([formula], true | self._logarithms([formula]))[0]

    def _logarithms(self, formulas: Sequence[Node]) -> dict[Node, Node]:
        """The true value of each logarithm that has a group in it."""
        found: dict[Node, Node] = {}

        def true(old: Node, new: Node) -> Node:
            if old.op not in _OF_TWO or not self.of(old):
                return new
            found[old] = self._true_logarithm(old, new)
            return found[old]

        if self._groups:
            rewritten(formulas, true)
        return found

    def _true_logarithm(self, written: Node, stored: Node) -> Node:
        """`stored` is the same with true logarithms inside it."""
        (argument,), used = written.args, symbols_in([written])
        listed = ([self._states[i] for i in members] for members, _ in self._groups)
        groups = [members for members in listed if not used.isdisjoint(members)]
        depths = [self._depths[members[0]] for members in groups]
        degrees = [degree for members in groups if (degree := _degree(argument, members)) is not None]
        if len(degrees) == len(groups):
            return stored - total(map(Node.__mul__, depths, degrees)) * _OF_TWO[written.op]
        every = [x for members in groups for x in members]
        if (degree := _degree(argument, every)) is None:
            return apply(written.op, self.truly(argument))
        # As in log(S + R), where the least rare group leads.
        least = smaller(*depths)
        level = substitute([written], {x: _lowered(x, self._depths[x] - least) for x in every})[0]
        return level - degree * _OF_TWO[written.op] * least


def _degree(formula: Node, states: Sequence[Node]) -> float | None:
    """By Euler's theorem. None unless it is homogeneous in them."""
    ratio = fingerprint(directional([formula], {x: x for x in states})[0] / formula)
    return None if ratio is None else simple_fraction(ratio)


def _lowered(stored: Node, by: Node) -> Node:
    return stored * where(by > LIFT, 0.0, where(by > 0.0, 2.0**-LIFT, 1.0))
