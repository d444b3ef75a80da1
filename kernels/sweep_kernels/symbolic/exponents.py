"""Exponents that are parameters. A whole one, as most Hill coefficients are, costs a few products only."""

from collections.abc import Mapping
from dataclasses import replace

from sweep_kernels.symbolic.graph import Node, power, rewritten, substitute, symbols_in, walk
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system


def _whole_powers(system: System, numbers: Mapping[Node, float]) -> dict[Node, float]:
    """The powers of the state that become products, with their exponents. One of 0 would drop a state."""
    powers = [part for part in walk(system.written) if part.op == "pow" and part.args[1].value is None]
    moving = dependents(system.written, system.states)
    values = (x.value for x in substitute([part.args[1] for part in powers], numbers))
    return {
        part: value
        for part, value in zip(powers, values, strict=True)
        if part in moving and value and value.is_integer() and power(part.args[0], value).op != "pow"
    }


@per_system
def whole_exponents(system: System, defaults: tuple[tuple[int, float], ...]) -> dict[int, float]:
    """Those of the defaults, by the parameters' places, that make an exponent whole."""
    found = _whole_powers(system, {system.parameters[i]: value for i, value in defaults})
    used = symbols_in(part.args[1] for part in found)
    return {i: value for i, value in defaults if system.parameters[i] in used}


@per_system
def with_exponents(system: System, values: tuple[tuple[int, float], ...]) -> System:
    """For sets in which the parameters have those values."""
    if not (found := _whole_powers(system, {system.parameters[i]: value for i, value in values})):
        return system
    written = rewritten(
        system.written, lambda old, new: power(new.args[0], found[old]) if old in found else new
    )
    return replace(system, written=written)
