"""Forcing and timers that are in the equations, but do nothing where an orbit has ended up.

Such an orbit is labelled again without them. Else a cycle would pass for a torus, and an equilibrium for a
runaway.
"""

from dataclasses import replace

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, part, put, spread
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import values_of
from sweep_kernels.fate.orbits import Orbits, plain_frame
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, Fates
from sweep_kernels.solving.evolving import Segment, evolve
from sweep_kernels.solving.frame import Frame, Problem, distance
from sweep_kernels.symbolic.reduction import timers_of
from sweep_kernels.symbolic.system import System, per_system

# An integration this long goes all round the attractor many times.
_STEPS = 512


def _evolved_long(
    problem: Problem, orbits: Orbits, fates: Fates, start: Floats, delay: float = 0.0
) -> Segment:
    """From where the run stopped, and `delay` periods later."""
    period = np.where(orbits.forcing_period < np.inf, orbits.forcing_period, 8 * orbits.longest)
    span = np.maximum(_STEPS * (fates.stop_time - orbits.began) / fates.steps, 2 * period)
    frame = _frame(problem, orbits, fates)._replace(time=fates.stop_time + delay * period)
    return evolve(problem, frame, start, span, limits.TIGHT_RTOL)


def _frame(problem: Problem, orbits: Orbits, fates: Fates) -> Frame:
    frame = plain_frame(problem, orbits._replace(lane=orbits.lane._replace(peak=fates.peak)))
    return frame._replace(most_steps=fates.steps + 16 * _STEPS)


def is_unforced(problem: Problem, orbits: Orbits, fates: Fates) -> Mask:
    """Whether a forced flow goes the same way from `final` at another phase, as under a constant pulse."""
    ends = [
        _evolved_long(problem, orbits, fates, fates.final, delay).state for delay in (0.0, limits.ODD_SHARE)
    ]
    return distance(problem, _frame(problem, orbits, fates), *ends) <= limits.SAME_POINT


def stays_when_forced(problem: Problem, orbits: Orbits, fates: Fates, unforced: Fates) -> Mask:
    """Whether the forcing leaves it on that attractor, rather than kicking it off for a while.

    A species that the attractor lacks is put back, as rare as it was: the forcing may yet bring it up.
    """
    rare = np.clip(
        np.abs(fates.final), limits.LEAST_REINTRODUCED * fates.peak, limits.MOST_REINTRODUCED * fates.peak
    )
    lost = (unforced.final == 0) & np.array(problem.system.in_siphon)[:, None]
    way = _evolved_long(
        problem, orbits, fates, np.where(lost, np.copysign(rare, fates.final), unforced.final)
    )
    low, high = (np.where(problem.acting & (unforced.drift == 0), x, np.nan) for x in (way.low, way.high))
    return np.asarray(~np.isnan(way.state[0]) & _is_within(low, high, unforced, fates.peak))


def _is_within(low: Floats, high: Floats, fates: Fates, peak: Floats) -> Mask:
    least, most = np.fmin(fates.minimum, fates.final), np.fmax(fates.maximum, fates.final)
    margin = limits.BETWEEN_STEPS * (most - least) + limits.STEADY * peak
    outside = (low < least - margin) | (high > most + margin)
    return np.asarray(~outside.any(axis=0))


def has_idle_timers(system: System, inputs: Floats, fates: Fates) -> Mask:
    """Whether every timer has long been left to run, as a neuron's refractory one is once it rests."""
    timers = timers_of(system)
    rates = values_of(system, tuple(timers.values()), inputs[len(system.states) :])
    runs = np.abs(fates.final[list(timers)]) >= limits.UNINTERRUPTED * np.abs(rates) * fates.stop_time
    return np.asarray((runs & (rates != 0)).all(axis=0))


@per_system
def without_resets(system: System) -> System:
    """Its timers are then clocks."""
    timers = timers_of(system)
    kept = (event for event in system.events if all(event.after[i] is system.states[i] for i in timers))
    return replace(system, events=tuple(kept), known_siphons=())


def take_attractors(fates: Fates, asked: Mask, again: Fates, sound: Mask | bool = True) -> None:
    """Where the sets that were `asked` again have one, in the place where they had already been."""
    first = part(fates, asked)
    found = sound & (again.regime >= FIXED_POINT) & (again.regime <= CHAOTIC)
    found &= _is_within(again.minimum, again.maximum, first, first.peak)
    put(fates, spread(asked, found), part(again._replace(stop_time=first.stop_time, peak=first.peak), found))
