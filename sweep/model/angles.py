"""A model's declared angles, from their text to graphs."""

from collections.abc import Mapping
from dataclasses import replace

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.expressions import Expression
from sweep_kernels.symbolic.angles import SAME_PERIOD, divides, influence_of
from sweep_kernels.symbolic.graph import Node, node, symbols_in
from sweep_kernels.symbolic.system import Angle, System


def with_angles(system: System, angles: Mapping[str, float | str], scope: Mapping[str, Node]) -> System:
    found = []
    for name, text in angles.items():
        i, place = system.states.index(scope[name]), f"The period of the angle {name}"
        period = Expression(str(text), place).build(scope)
        if not symbols_in([period]) <= set(system.parameters) or (
            period.value is not None and period.value <= 0
        ):
            raise InputError(
                f"{place} is {shown(text)}. Give a positive number or an expression in the parameters."
            )
        found.append(Angle(i, (_exact(system, i, name, period),)))
    return replace(system, angles=tuple(sorted(found))) if found else system


def _exact(system: System, i: int, name: str, period: Node) -> Node:
    """The period, once the equations are seen to have it. One that was rounded, as 6.2832, is put right."""
    influence = influence_of(system, i)
    if influence is None:
        raise InputError(
            f"{name} is in angles, but the model does not repeat in it. Let it enter only through sin, cos, "
            f"tan or mod({name}, its period), or take it out of angles."
        )
    for wave in (own.value for own in influence.periods if own.value):
        if period.value is not None and not divides(wave, period.value, SAME_PERIOD):
            raise InputError(
                f"The period of the angle {name} is {period.value:g}, but a term repeats every {wave:g} "
                "in it. Give that, or a multiple of it."
            )
        period = period if period.value is None else node(wave * round(period.value / wave))
    return period
