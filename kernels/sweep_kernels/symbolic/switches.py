"""Jumps and kinks in a flow's equations, and the comparisons in its events.

Each gets a symbol, its mode, that says which side the orbit is on. With the modes held, the equations are
smooth, so a step can run past a switch at full order and then be cut back to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    apply,
    node,
    rewritten,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from sweep_kernels.symbolic.identities import are_same, fingerprints
from sweep_kernels.symbolic.quotients import factors_of
from sweep_kernels.symbolic.structure import dependents

_SWITCHING = ("less", "at_most", "abs", "floor")
_PARTLY_DEFINED = ("sqrt", "pow", "log", "log10", "asin", "acos")


class Switch(NamedTuple):
    """`mode` is 1 while `level` is above zero, and 0 below. For a floor, it is the whole part of `level`.

    `reading` is what the mode should be. It and `level` may use the modes of earlier switches. A `timed`
    level is linear in the time, with no state in it. At a `kink` nothing jumps.
    """

    mode: Node
    level: Node
    reading: Node
    timed: bool
    kink: bool

    @property
    def is_floor(self) -> bool:
        return self.reading.op == "floor"

    @property
    def includes_zero(self) -> bool:
        """Whether the mode of a comparison is 1 where its level is exactly zero, as for >= and <=."""
        return self.reading.args[0].op == "at_most"

    @property
    def centred(self) -> Node:
        """The mode on the switch itself. For a floor, that is at the nearest whole level."""
        return apply("floor", self.level + 0.5) if self.is_floor else node(self.includes_zero)

    @property
    def height(self) -> Node:
        """Of the level above the switch."""
        return self.level - self.centred if self.is_floor else self.level

    @property
    def margins(self) -> Vector:
        """The mode is right until one of these falls below zero."""
        if self.is_floor:
            return self.level - self.mode, self.mode + 1.0 - self.level
        return (self.level * (2.0 * self.mode - 1.0),)


class Locking(NamedTuple):
    """`held` are the equations with every mode held, and `conditions` the masks likewise.

    Beyond some switches a held branch would be undefined, as in log(x) if x > 0. `stepped` leaves those
    `loose`, and step control has to creep up to them.
    """

    switches: tuple[Switch, ...]
    held: Vector
    conditions: Vector
    stepped: Vector
    loose: Vector

    @property
    def jumps(self) -> list[Switch]:
        """The switches in the states at which the equations may jump."""
        used = symbols_in(self.held) if self.switches else ()
        return [s for s in self.switches if not s.timed and not s.kink and s.mode in used]


def locked(equations: Vector, conditions: Sequence[Node], states: Vector, time: Node) -> Locking:
    if any(part.op == "abs" for part in walk(equations)):
        equations = rewritten(equations, _as_a_jump)
    outputs, leaves = (*equations, *conditions), {*states, time}
    prints, kinks = fingerprints(outputs, {}), _kinks(equations) - set(walk(conditions))
    found, of_part = dict[object, Switch](), dict[Node, Switch]()

    def held(old: Node, new: Node) -> Node:
        if old.op not in _SWITCHING or leaves.isdisjoint(symbols_in([new])):
            return new
        # The same comparison, written twice, is one switch.
        key = (old.op, *(arg if prints[arg] is None else prints[arg] for arg in old.args))
        switch = found.get(key) or _switch(new, symbol(("mode", len(found))), states, time)
        of_part[old] = found[key] = switch._replace(kink=switch.kink and old in kinks)
        return _on_its_side(new, switch.mode)

    whole = rewritten(outputs, held)
    loose = _undefined_beyond(equations, [part for part, s in of_part.items() if not s.timed], leaves)
    stepped = whole[: len(equations)]
    if loose:
        modes = {part: switch.mode for part, switch in of_part.items() if part not in loose}
        stepped = rewritten(
            equations, lambda old, new: _on_its_side(new, modes[old]) if old in modes else new
        )
    return Locking(
        tuple(found.values()), whole[: len(equations)], whole[len(equations) :], stepped, sides(loose)
    )


def _is_timed(level: Node, states: Vector, time: Node) -> bool:
    slope = directional([level], {time: node(1.0)})
    return symbols_in([level]).isdisjoint(states) and time not in symbols_in(slope)


def readings(switches: Sequence[Switch]) -> dict[Node, Node]:
    """What each mode should be, in terms of no other."""
    modes = dict[Node, Node]()
    for switch in switches:
        [modes[switch.mode]] = substitute([switch.reading], modes)
    return modes


def may_be_undefined(level: Node) -> bool:
    return any(part.op in _PARTLY_DEFINED for part in walk([level]))


def switching_parts(outputs: Sequence[Node], leaves: Sequence[Node]) -> list[Node]:
    moving = dependents(outputs, leaves)
    return [part for part in walk(outputs) if part in moving and part.op in _SWITCHING]


def sides(parts: Sequence[Node]) -> Vector:
    """For each comparison, abs or floor, a whole number that changes where it switches."""
    return tuple(
        part if part.op == "floor" else where(part.args[0] < 0.0 if part.op == "abs" else part, 1.0, 0.0)
        for part in parts
    )


def _switch(part: Node, mode: Node, states: Vector, time: Node) -> Switch:
    a, b = part.args[0], part.args[-1]
    level = a if part.op == "floor" else -a if part.op == "abs" else b - a
    return Switch(mode, level, sides([part])[0], _is_timed(level, states, time), kink=True)


def _on_its_side(part: Node, mode: Node) -> Node:
    if part.op == "abs":
        return (1.0 - 2.0 * mode) * part.args[0]
    return mode if part.op == "floor" else mode > 0.0


def _as_a_jump(_: Node, part: Node) -> Node:
    """v / abs(v) has no kink but a jump, and each of its sides has a value at zero."""
    if part.op != "div":
        return part
    factors = factors_of(part)
    for ours, others in (factors, factors[::-1]):
        for size in (factor for factor in ours if factor.op == "abs"):
            if same := [
                factor for factor in others if are_same(factor * factor, size.args[0] * size.args[0])
            ]:
                ours.remove(size)
                others.remove(same[0])
                return factors.built() * where(same[0] < 0.0, -1.0, 1.0)
    return part


def _kinks(equations: Vector) -> set[Node]:
    """Each abs, and each comparison that only chooses between things that are equal where it turns."""
    parts = list(walk(equations))
    found = {part for part in parts if part.op in ("abs", "less", "at_most")}
    for part in parts:
        for mask in (arg for arg in part.args if arg.op != "abs" and arg in found):
            gap, (a, b) = mask.args[0] - mask.args[1], (part.args[-1], part.args[len(part.args) // 2])
            if part.op != "where" or not (are_same(a - b, gap) or are_same(b - a, gap)):
                found.remove(mask)
    return found


def _undefined_beyond(equations: Vector, candidates: list[Node], leaves: set[Node]) -> list[Node]:
    """The switches that feed a root or a logarithm, or that choose a branch with one, of the same states.

    So are those in such a branch that compare it. Their mode cannot be read at the edge of its domain.
    """
    parts = list(walk(equations))
    fragile = {part: symbols_in(part.args[:1]) & leaves for part in parts if part.op in _PARTLY_DEFINED}
    found = set[Node]()
    for switch in candidates if fragile else ():
        fed, in_switch = dependents(equations, [switch]), symbols_in([switch])
        branches = [side for p in parts if p.op == "where" and p.args[0] in fed for side in p.args[1:]]
        if guarded := [
            part for part in (*fed, *walk(branches)) if not in_switch.isdisjoint(fragile.get(part, ()))
        ]:
            found |= {switch, *dependents(branches, guarded)}
    return [switch for switch in candidates if switch in found]
