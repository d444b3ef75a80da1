"""How expressions repeat as one symbol grows: the time, or an angle."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, apply, node, rewritten, substitute, symbol, symbols_in
from sweep_kernels.symbolic.identities import difference, fingerprint, ignores

_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}


class Wave(NamedTuple):
    """Sines and the like of one argument, in which the symbol `phase` has taken the place of the leaf."""

    phase: Node
    period: Node
    parts: list[Node]


class Unwound(NamedTuple):
    """What is left of the leaf in `outputs` does not repeat. `parts` has what each node has become."""

    outputs: Vector
    waves: tuple[Wave, ...]
    parts: dict[Node, Node]


def unwound(outputs: Sequence[Node], leaf: Node, constants: Collection[Node]) -> Unwound:
    """A floor is its argument less a wave, so that `mod` repeats and a staircase does not."""
    waves, parts = dict[object, Wave](), dict[Node, Node]()

    def changed(old: Node, new: Node) -> Node:
        if new.op in _TURNS and (slope := steady_slope(new.args[0], leaf, constants)) is not None:
            [argument], turn = new.args, _TURNS[new.op]
            wave = waves.setdefault(
                (turn, fingerprint(argument)), Wave(symbol("phase"), turn / _size(slope), [])
            )
            [at_phase] = substitute([argument], {leaf: wave.phase})
            wave.parts.append(part := apply(new.op, at_phase))
            new = argument - at_phase + part if new.op == "floor" else part
        parts[old] = new
        return new

    return Unwound(rewritten(outputs, changed), tuple(waves.values()), parts)


def steady_slope(expression: Node, leaf: Node, constants: Collection[Node]) -> Node | None:
    """The slope of an expression that is linear in `leaf`, if it is not zero and uses only `constants`."""
    if leaf not in symbols_in([expression]) or ignores([expression], leaf):
        return None
    [slope] = directional([expression], {leaf: node(1.0)})
    is_linear = difference(expression, leaf, 0) == difference(expression, leaf, 1)
    return slope if is_linear and symbols_in([slope]).issubset(constants) else None


def _size(slope: Node) -> Node:
    return abs(slope) if slope.value is None else node(abs(slope.value))
