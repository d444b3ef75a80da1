"""States in which the equations repeat, and states that nothing depends on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, node, rewritten, substitute, symbols_in, walk
from sweep_kernels.symbolic.identities import ignores
from sweep_kernels.symbolic.system import Angle, System, per_system
from sweep_kernels.symbolic.waves import steady_slope, unwound

# A declared period may be a rounded one, such as 6.2832.
SAME_PERIOD = 1e-4


class Influence(NamedTuple):
    """What one state does, if it does nothing but this.

    It acts through waves of these `periods`, and adds itself to the new values of some states: `shifts` has
    each such state's place and the factor.
    """

    periods: Vector
    shifts: tuple[tuple[int, Node], ...]


def formulas_of(system: System) -> Vector:
    """Everything that a state can act through."""
    conditions = (event.when for event in system.events if event.when is not None)
    return (*system.written, *conditions, *(new for event in system.events for new in event.after))


@per_system
def _users(system: System) -> dict[Node, list[int]]:
    """For each symbol, the places of the formulas that have it."""
    found: dict[Node, list[int]] = {}
    for k, formula in enumerate(formulas_of(system)):
        for leaf in symbols_in([formula]):
            found.setdefault(leaf, []).append(k)
    return found


@per_system
def influence_of(system: System, i: int) -> Influence | None:
    """None if the state acts in any other way."""
    state, n, formulas = system.states[i], len(system.states), formulas_of(system)
    first_new, places = len(formulas) - n * len(system.events), _users(system).get(state, [])
    outputs, waves, _ = unwound([formulas[k] for k in places], state, system.parameters)
    shifts = []
    for k, output in zip(places, outputs, strict=True):
        if state not in symbols_in([output]) or ignores([output], state):
            continue
        slope = steady_slope(output, state, system.parameters)
        if slope is None or not (k >= first_new or (system.is_map and k < n)):
            return None
        shifts.append((k if k < n else (k - first_new) % n, slope))
    return Influence(tuple(wave.period for wave in waves), tuple(shifts))


def _only_carried(system: System, i: int, influence: Influence) -> bool:
    """Whether the state's own new values are itself plus something, so that a shift of it lasts."""
    slopes = [slope for place, slope in influence.shifts if place == i]
    return len(slopes) == system.is_map + len(system.events) and all(_is_one(slope) for slope in slopes)


def _is_one(slope: Node) -> bool:
    return slope.value is not None and abs(slope.value - 1) < 1e-12


def _is_ignored(system: System, i: int) -> bool:
    """By the other states' equations. As a rule the first of them settles that."""
    others = (k for k in _users(system).get(system.states[i], []) if i != k < len(system.states))
    return all(ignores([system.written[k]], system.states[i]) for k in others)


def passive_states(system: System) -> tuple[int, ...]:
    """Those that act on nothing, such as a count of cases. None if that would leave nothing to judge."""
    found = tuple(
        i
        for i in range(len(system.states))
        if _is_ignored(system, i)
        and (influence := influence_of(system, i))
        and not influence.periods
        and _only_carried(system, i, influence)
        and all(place == i for place, _ in influence.shifts)
    )
    return found if len(found) < len(system.states) else ()


def found_angles(system: System) -> tuple[Angle, ...]:
    """With those declared. A map's momentum, which is only ever added to an angle, is one too."""
    periods = {angle.state: angle.periods for angle in system.angles}
    declared = set(periods)
    for _ in range(2):
        for i in range(len(system.states)):
            if (influence := influence_of(system, i)) is None or not _only_carried(system, i, influence):
                continue
            others = [(place, slope) for place, slope in influence.shifts if place != i]
            if i in periods.keys() - declared or any(place not in periods for place, _ in others):
                continue
            inherited = [period / abs(slope) for place, slope in others for period in periods[place]]
            direct = influence.periods if i in declared else _with_full_turn(influence.periods)
            if found := (*periods.get(i, ()), *direct, *inherited):
                periods[i] = found
                declared.discard(i)
    return tuple(Angle(i, periods[i]) for i in sorted(periods))


@per_system
def first_periods(system: System) -> dict[int, Node]:
    """By the place of each angle that it lists, or if it lists none, of each that can be found."""
    has_waves = any(part.op in ("sin", "cos", "tan", "floor") for part in walk(system.written))
    return {i: periods[0] for i, periods in system.angles or (found_angles(system) if has_waves else ())}


def _with_full_turn(periods: Vector) -> Vector:
    """An angle that enters as sin(2 a) still goes round in 2 pi."""
    whole = all(period.value and divides(period.value, 2 * math.pi, 1e-12) for period in periods)
    return (node(2 * math.pi), *periods) if periods and whole else periods


def divides(part: float, whole: float, tolerance: float) -> bool:
    return abs(whole / part - round(whole / part)) <= tolerance * whole / part


def turning_together(system: System, angles: Sequence[int]) -> list[dict[int, Node]]:
    """The groups of those angles that enter only through their differences, each with its relative unit."""
    places = {system.states[i]: i for i in angles}
    groups = [{state} for state in places]
    for part in walk(system.written):
        if part.op in ("sin", "cos", "tan", "floor") and (used := symbols_in([part]) & places.keys()):
            joined = set[Node]().union(*(group for group in groups if group & used))
            groups = [group for group in groups if not group & used] + [joined]
    turns, found = {i: periods[0] for i, periods in system.angles}, []
    for members in (sorted(places[state] for state in group) for group in groups if len(group) > 1):
        first, *others = members
        # A period has lost its slope's sign.
        ratios = rewritten(
            [turns[i] / turns[first] for i in others], lambda _, x: x.args[0] if x.op == "abs" else x
        )
        guesses = ([node(1.0)] * len(others), ratios, [-ratio for ratio in ratios])
        choices = (dict(zip(members, (node(1.0), *guess), strict=True)) for guess in guesses)
        found += [units for units in choices if _ignores_a_common_shift(system, units)][:1]
    return found


def _ignores_a_common_shift(system: System, units: dict[int, Node]) -> bool:
    pairs = zip(system.written, system.states, strict=True)
    changes = [new - state if system.is_map else new for new, state in pairs]
    in_units = {system.states[i]: unit * system.states[i] for i, unit in units.items()}
    return not system.events and ignores(substitute(changes, in_units), *in_units)
