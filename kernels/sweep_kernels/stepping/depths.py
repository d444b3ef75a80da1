"""What a formula comes to on stored states, some of which are lifted; see `underflow`.

Most terms cannot tell 1e-120 from less, and are left as they are. A logarithm can, at any depth.
"""

import math
from collections.abc import Sequence

from sweep_kernels.stepping.layout import LIFT
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, apply, rewritten, substitute, symbols_in, total, where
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
            if (lift := self._lift(old.args[0])) is None:
                found[old] = apply(old.op, self.truly(old.args[0]))
            else:
                found[old] = new - lift * _OF_TWO[old.op]
            return found[old]

        if self._groups:
            rewritten(formulas, true)
        return found

    def _lift(self, formula: Node) -> Node | None:
        """How many doublings it is too large by. None unless it is homogeneous in each group."""
        lifts, used = [], symbols_in([formula])
        for group in self._groups:
            if members := [x for x in map(self._states.__getitem__, group.members) if x in used]:
                # Euler's theorem.
                ratio = fingerprint(directional([formula], {x: x for x in members})[0] / formula)
                if ratio is None or (degree := simple_fraction(ratio)) is None:
                    return None
                lifts.append(degree * self._depths[members[0]])
        return total(lifts)


def _lowered(stored: Node, by: Node) -> Node:
    return stored * where(by > LIFT, 0.0, where(by > 0.0, 2.0**-LIFT, 1.0))
