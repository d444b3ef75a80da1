"""Sorting a batch by what time means for each set, and labelling each sort on the system that suits it."""

from dataclasses import replace

import numpy as np

from sweep_kernels.bundles import by_pattern, part, put, spread
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import Clocks, declared_period, read_clocks, values_of
from sweep_kernels.fate.idle import (
    has_idle_timers,
    is_unforced,
    stays_when_forced,
    take_attractors,
    without_resets,
)
from sweep_kernels.fate.orbits import Orbits, new_orbits
from sweep_kernels.fate.phases import with_phases
from sweep_kernels.fate.results import QUASIPERIODIC, UNDECIDED, Fates, blank_fates
from sweep_kernels.fate.rounds import label, still_running
from sweep_kernels.fate.stimulus import carried_over, through_stimulus
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.starting import STEPS_A_PERIOD
from sweep_kernels.symbolic.drives import drives_of
from sweep_kernels.symbolic.reduction import Reduction, reduced, timers_of
from sweep_kernels.symbolic.system import with_zeros


def fates_of(problem: Problem, inputs: Floats) -> Fates:
    """`problem` has the system as it was written."""
    fates = _by_clocks(problem, inputs)
    if timers_of(problem.system) and problem.system.autonomous:
        asked = np.isin(fates.regime, (UNDECIDED, at.DIVERGED)) & has_idle_timers(
            problem.system, inputs, fates
        )
        if asked.any():
            unreset = replace(problem, system=without_resets(problem.system))
            ends = part(np.vstack([fates.final, inputs[problem.size :]]), asked)
            take_attractors(fates, asked, _by_clocks(unreset, ends))
    return fates


def _by_clocks(problem: Problem, inputs: Floats, with_clocks: bool = True) -> Fates:
    reduction = reduced(problem.system, with_clocks)
    core, extended = replace(problem, system=reduction.system), reduced_inputs(reduction, inputs)
    clocks = read_clocks(core.system, extended[core.size :], problem.max_period)
    # A state that grows steadily is no use as a clock, if the equations neither repeat nor settle in it.
    no_clock = (clocks.calm == np.inf) & bool(reduction.clocks)
    if not no_clock.any():
        return _as_written(reduction, inputs, _by_stimulus(core, extended, clocks))
    fates = blank_fates(problem.size, inputs.shape[1])
    put(fates, no_clock, _by_clocks(problem, part(inputs, no_clock), with_clocks=False))
    if not no_clock.all():
        put(fates, ~no_clock, _by_clocks(problem, part(inputs, ~no_clock)))
    return fates


def reduced_inputs(reduction: Reduction, inputs: Floats) -> Floats:
    parameters = _parameters(reduction, inputs)
    gaps = [
        inputs[i] - values_of(reduction.system, (unit,), parameters)[0] * inputs[first]
        for i, first, unit in reduction.differences
    ]
    return np.vstack([inputs[: reduction.size], *gaps, parameters])


def _parameters(reduction: Reduction, inputs: Floats) -> Floats:
    return np.vstack([inputs[reduction.size :], inputs[list(reduction.clocks)]])


def _as_written(reduction: Reduction, inputs: Floats, fates: Fates) -> Fates:
    for i, periods in (angle for angle in reduction.system.angles if angle.state in reduction.wrapped):
        [turn] = values_of(reduction.system, periods[:1], _parameters(reduction, inputs))
        turns = turn * np.floor(fates.final[i] / turn)
        for values in (fates.final, fates.minimum, fates.maximum, fates.mean):
            values[i] -= turns
    return Fates(*(x[: reduction.size] if x.ndim == 2 else x for x in fates))  # type: ignore[arg-type]


def _by_stimulus(problem: Problem, inputs: Floats, clocks: Clocks) -> Fates:
    if not (clocks.calm > 0).any():
        return _afterwards(problem, inputs, clocks, None)
    fates, unsettled = blank_fates(problem.size, inputs.shape[1]), clocks.calm >= problem.solver.t_max
    if (at_once := clocks.calm == 0).any():
        put(fates, at_once, _afterwards(problem, part(inputs, at_once), part(clocks, at_once), None))
    if len(places := np.flatnonzero(~at_once & ~unsettled)):
        forced = replace(problem, clocked=True)
        orbits = through_stimulus(forced, part(inputs, places), part(clocks, places))._replace(sets=places)
        orbits = still_running(forced, orbits, fates)
        arrived = orbits.time >= clocks.calm[orbits.sets]
        unsettled[orbits.sets[~arrived]], orbits = True, part(orbits, arrived)
        if len(places := orbits.sets):
            put(fates, places, _afterwards(problem, part(inputs, places), part(clocks, places), orbits))
    if unsettled.any():
        put(fates, unsettled, _throughout(problem, part(inputs, unsettled), part(clocks, unsettled)))
    return fates


def _afterwards(problem: Problem, inputs: Floats, clocks: Clocks, earlier: Orbits | None) -> Fates:
    """In the settled system. Those that have been through a stimulus go on from `earlier`."""
    settled, inputs = drives_of(problem.system).settled, np.vstack([inputs, clocks.limits])
    zeros = (
        inputs[problem.size :] == 0 if clocks.limits.size or earlier else np.zeros((0, inputs.shape[1]), bool)
    )
    parts = []
    for flags, chosen in by_pattern(np.vstack([zeros, clocks.forcing_period > 0])):
        clocked, subset = len(zeros) in flags, part(clocks, chosen)
        system = with_zeros(settled, flags[: len(flags) - clocked]) if flags[clocked:] else settled
        sort = replace(problem, system=system, clocked=clocked)
        if earlier is None:
            orbits = new_orbits(
                sort, part(inputs, chosen), np.zeros_like(subset.calm), subset.forcing_period, subset.longest
            )
        else:
            orbits = carried_over(sort, part(earlier, chosen), subset)
        parts.append((chosen, _labelled(sort, orbits)))
    if len(parts) == 1:
        return parts[0][1]
    fates = blank_fates(problem.size, inputs.shape[1])
    for chosen, found in parts:
        put(fates, chosen, found)
    return fates


def _throughout(problem: Problem, inputs: Floats, clocks: Clocks) -> Fates:
    """For equations that never settle within the run. Only a declared period allows a label."""
    problem, endless = replace(problem, clocked=True), clocks.calm == np.inf
    forcing_period = np.where(endless, declared_period(problem.system, inputs[problem.size :]), np.nan)
    longest = np.fmin(
        clocks.longest_early,
        np.where(forcing_period > 0, forcing_period, problem.solver.t_max / 8) / STEPS_A_PERIOD,
    )
    fates = _labelled(
        problem, new_orbits(problem, inputs, np.zeros_like(forcing_period), forcing_period, longest)
    )
    too_soon = at.T_MAX_LIMIT if problem.solver.t_max < np.inf else at.MAX_STEPS_LIMIT
    fates.limit[~endless & (fates.limit == at.TIME_LIMIT)] = too_soon
    return fates


def _labelled(problem: Problem, orbits: Orbits) -> Fates:
    fates = blank_fates(problem.size, len(orbits.sets))
    label(problem, orbits, fates)
    asked = (
        np.isin(fates.regime, (QUASIPERIODIC, UNDECIDED))
        & (orbits.forcing_period > 0)
        & (not problem.system.is_map)
    )
    if asked.any():
        asked = spread(asked, is_unforced(problem, part(orbits, asked), part(fates, asked)))
    fates = with_phases(problem, fates, orbits.forcing_period, orbits.turns)
    if asked.any():
        free, subset = replace(problem, clocked=False), part(orbits, asked)
        inputs, zeros = (
            np.vstack([part(fates.final, asked), subset.parameters]),
            np.zeros_like(subset.forcing_period),
        )
        again = _labelled(free, new_orbits(free, inputs, zeros, zeros, subset.longest))
        take_attractors(fates, asked, again, stays_when_forced(problem, subset, part(fates, asked), again))
    return fates
