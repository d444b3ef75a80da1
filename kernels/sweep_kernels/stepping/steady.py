"""Taking out of the equations whatever stays the same along an orbit, such as exp(-E / T), or 1 / tau."""

from typing import NamedTuple

from sweep_kernels.compiler.program import record
from sweep_kernels.symbolic.graph import MASKS, Node, Vector, rewritten, substitute, symbol, walk
from sweep_kernels.symbolic.identities import ignores
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system


class Steadied(NamedTuple):
    """A system's `equations` and `stepped` ones, with a new symbol for each of their steady `parts`."""

    equations: Vector
    stepped: Vector
    parts: dict[Node, Node]


@per_system
def steadied(system: System) -> Steadied:
    locking, n = system.locking, len(system.states)
    leaves = [system.time, *system.states, *(switch.mode for switch in locking.switches)]
    leaves += [system.sliding.index] if system.sliding else []
    # A map is exact to the last bit, and so is the place where a switch lies.
    equations, stepped = (
        formulas if system.is_map or switches else by_reciprocals(_cancelled(formulas, system), leaves)
        for formulas, switches in ((system.equations, system.sides), (system.stepped, locking.loose))
    )
    outputs = (*equations, *stepped)
    found = _steady_parts(outputs, leaves)
    # Equal expressions are recorded as one, and so share a symbol.
    keys = record(found).outputs
    names = {key: symbol(("steady", key)) for key in keys}
    stand_ins = {part: names[key] for part, key in zip(found, keys, strict=True)}
    outputs = substitute(outputs, stand_ins)
    return Steadied(outputs[:n], outputs[n:], {name: part for part, name in stand_ins.items()})


def _cancelled(equations: Vector, system: System) -> Vector:
    """Without the volume by which a reaction network's rates are first multiplied, and then divided."""
    divisors = {equation.args[1] for equation in equations if equation.op == "div"}
    return substitute(
        equations, {k: 1.0 for k in system.parameters if k in divisors and ignores(equations, k)}
    )


def by_reciprocals(outputs: Vector, leaves: list[Node]) -> Vector:
    """A division takes ten times as long as a product. But 1 - x / K must be exactly 0 at x = K."""
    moving = dependents(outputs, leaves)
    gaps = (part for part in walk(outputs) if part.op == "sub" and not moving.issuperset(part.args))
    exact = {arg for gap in gaps for arg in gap.args}

    def multiplied(old: Node, new: Node) -> Node:
        divides = old.op == "div" and old in moving and old.args[1] not in moving
        return new.args[0] * (1.0 / new.args[1]) if divides and old not in exact else new

    return rewritten(outputs, multiplied)


def _steady_parts(outputs: Vector, leaves: list[Node]) -> list[Node]:
    """The largest that cost more than reading them would. A row cannot hold a mask."""
    parts = list(walk(outputs))
    kept = dependents(outputs, leaves).union(part for part in parts if part.op in MASKS)
    needed, found = set(outputs), []
    for part in (part for part in reversed(parts) if part in needed):
        if part in kept or (part.op == "neg" and not part.args[0].args):
            needed.update(part.args)
        elif part.args:
            found.append(part)
    return found[::-1]
