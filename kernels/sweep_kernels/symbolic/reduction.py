"""A system rewritten so that its long-run behaviour shows: what is special in it is found once, here.

Its states keep their places. Those that would drift for ever become passive, and nothing is judged by them.
"""

from dataclasses import replace
from typing import NamedTuple

from sweep_kernels.symbolic.angles import (
    formulas_of,
    found_angles,
    influence_of,
    passive_states,
    turning_together,
)
from sweep_kernels.symbolic.events import with_replacements
from sweep_kernels.symbolic.graph import Node, apply, node, substitute, symbol, symbols_in
from sweep_kernels.symbolic.identities import are_same, ignores
from sweep_kernels.symbolic.system import Angle, System, per_system


class Reduction(NamedTuple):
    """`system` has a further state for each of `differences`: the first state less the second times the unit.

    It has a further parameter for each of `clocks`: the start of that state, which only tells the time.
    The map's equation for each of `wrapped` has lost its outer `mod`.
    """

    system: System
    clocks: tuple[int, ...] = ()
    differences: tuple[tuple[int, int, Node], ...] = ()
    wrapped: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        """How many states the system had."""
        return len(self.system.states) - len(self.differences)

    @property
    def drifts(self) -> bool:
        return bool(self.system.angles or self.system.passive or timers_of(self.system))


@per_system
def reduced(system: System, with_clocks: bool = True) -> Reduction:
    core, wrapped = _unwrapped(system)
    core, clocks = _clocks_as_time(core) if with_clocks else (core, ())
    angles = tuple(angle for angle in found_angles(core) if angle.state not in clocks)
    core, differences = _by_differences(replace(core, angles=angles) if angles or core.angles else core)
    passive = passive_states(core)
    return Reduction(replace(core, passive=passive) if passive else core, clocks, differences, wrapped)


def _unwrapped(system: System) -> tuple[System, tuple[int, ...]]:
    """A map's declared angles without their `mod`, so that turns can be counted.

    One that stretches the circle, as x -> 2 x does, has no turns to count, and is given a `mod` instead.
    """
    if not (system.is_map and system.angles):
        return system, ()
    bare, closed = list(system.written), list(system.written)
    for i, (period,) in system.angles:
        bare[i] = _without_mod(bare[i], period)
        closed[i] = bare[i] - period * apply("floor", bare[i] / period)
    unwrapped = replace(system, written=tuple(bare))
    for i, _ in system.angles:
        influence = influence_of(unwrapped, i)
        if influence is None or [slope.value for place, slope in influence.shifts if place == i][:1] != [1.0]:
            return replace(system, written=tuple(closed), angles=()), ()
    return unwrapped, tuple(i for i, _ in system.angles if bare[i] is not system.written[i])


def _without_mod(equation: Node, period: Node) -> Node:
    inner = equation.args[0] if equation.op == "sub" else equation
    return inner if are_same(equation, inner - period * apply("floor", inner / period)) else equation


def _constant_rate(system: System, i: int) -> Node | None:
    moving, equation = (*system.states, system.time), system.written[i]
    rate = equation - system.states[i] if system.is_map else equation
    constant = all(ignores([rate], leaf) for leaf in symbols_in([rate]).intersection(moving))
    return substitute([rate], dict.fromkeys(moving, 0.0))[0] if constant else None


@per_system
def timers_of(system: System) -> dict[int, Node]:
    """The rate of each state that would be a clock, if conditions did not set it back."""
    reset = [
        i
        for i, state in enumerate(system.states)
        if {event.when is None for event in system.events if event.after[i] is not state} == {False}
    ]
    return {i: rate for i in reset if (rate := _constant_rate(system, i)) is not None and rate.value != 0}


def _clocks_as_time(system: System) -> tuple[System, tuple[int, ...]]:
    """A state that advances at a constant rate is its initial value plus that rate times the time."""
    readings, starts = dict[Node, Node](), dict[int, Node]()
    for i, (state, equation) in enumerate(zip(system.states, system.written, strict=True)):
        others = (formula for formula in formulas_of(system) if formula not in (equation, state))
        untouched = all(event.after[i] is state for event in system.events)
        if untouched and (rate := _constant_rate(system, i)) is not None and state in symbols_in(others):
            starts[i] = symbol(("start", i))
            readings[state] = starts[i] if rate.value == 0 else starts[i] + rate * system.time
    if not starts:
        return system, ()
    written = substitute(system.written, readings)
    timed = replace(
        system,
        written=tuple(system.written[i] if i in starts else new for i, new in enumerate(written)),
        parameters=(*system.parameters, *starts.values()),
        events=with_replacements(system.events, readings, system.states),
    )
    return (timed, tuple(starts)) if set(starts) <= set(passive_states(timed)) else (system, ())


def _by_differences(system: System) -> tuple[System, tuple[tuple[int, int, Node], ...]]:
    periods = dict(system.angles)
    groups = [] if system.nonnegative else turning_together(system, list(periods))
    pairs = tuple((i, min(units), units[i]) for units in groups for i in sorted(units)[1:])
    if not pairs:
        return system, ()
    states, gaps = system.states, [symbol(("difference", pair[:2])) for pair in pairs]
    seen = {states[min(units)]: node(0.0) for units in groups}
    seen |= {states[i]: gap for (i, *_), gap in zip(pairs, gaps, strict=True)}
    written = substitute(system.written, seen)
    equations = [
        state + (new - seen[state]) if system.is_map and state in seen else new
        for state, new in zip(states, written, strict=True)
    ]
    return replace(
        system,
        written=(*equations, *(written[i] - unit * written[first] for i, first, unit in pairs)),
        states=(*states, *gaps),
        angles=(*system.angles, *(Angle(k, periods[i]) for k, (i, *_) in enumerate(pairs, len(states)))),
    ), pairs
