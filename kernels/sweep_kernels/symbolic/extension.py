"""A flow with further states that act on nothing, and only keep track of formulas in the others."""

from dataclasses import replace

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Vector, node, substitute, symbol
from sweep_kernels.symbolic.system import System, per_system


@per_system
def with_integrals(system: System, formulas: Vector) -> System:
    added = _new_states(formulas)
    return _extended(system, added, formulas, [added] * len(system.events))


@per_system
def with_copies(system: System, formulas: Vector) -> System:
    """A new state that starts at its formula's value keeps it, unless the formula itself jumps."""
    motion = dict(zip((system.time, *system.states), (node(1.0), *system.written), strict=True))
    after = [substitute(formulas, dict(zip(system.states, e.after, strict=True))) for e in system.events]
    return _extended(system, _new_states(formulas), directional(formulas, motion), after)


def _new_states(formulas: Vector) -> Vector:
    return tuple(symbol(("output", k)) for k in range(len(formulas)))


def _extended(system: System, states: Vector, rates: Vector, after: list[Vector]) -> System:
    events = (e._replace(after=(*e.after, *more)) for e, more in zip(system.events, after, strict=True))
    return replace(
        system,
        written=(*system.written, *rates),
        states=(*system.states, *states),
        events=tuple(events),
        nonnegative=False,
        known_siphons=(),
    )
