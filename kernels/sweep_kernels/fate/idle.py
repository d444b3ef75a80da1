"""Forcing and timers that are in the equations, but do nothing where an orbit has ended up.

Such an orbit is labelled again without them. Else a cycle would pass for a torus, and a rest for a runaway.
"""

from dataclasses import replace

import numpy as np

from sweep_kernels.bundles import Mask, part, put, spread
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.clocks import values_of
from sweep_kernels.fate.orbits import Orbits, plain_frame
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, Fates
from sweep_kernels.solving.frame import TIGHT_RTOL, Rig, distance
from sweep_kernels.solving.trips import trip
from sweep_kernels.symbolic.reduction import timers_of
from sweep_kernels.symbolic.system import System, per_system

# A trip this long goes all round the attractor many times.
_STEPS = 512


def is_unforced(rig: Rig, orbits: Orbits, fates: Fates) -> Mask:
    """Whether a forced flow goes the same way from `final` at another phase, as under a constant pulse."""
    frame = plain_frame(rig, orbits._replace(lane=orbits.lane._replace(peak=fates.peak)))
    period = np.where(orbits.tick < np.inf, orbits.tick, 8 * orbits.longest)
    span = np.maximum(_STEPS * (fates.stop_time - orbits.began) / fates.steps, 2 * period)
    frame = frame._replace(most_steps=fates.steps + 16 * _STEPS)
    ends = [
        trip(rig, frame._replace(time=time), fates.final, span, TIGHT_RTOL).state
        for time in (fates.stop_time, fates.stop_time + limits.ODD_SHARE * period)
    ]
    return distance(rig, frame, *ends) <= limits.SAME_POINT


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
    return replace(system, events=tuple(kept), known_groups=())


def take_attractors(fates: Fates, asked: Mask, again: Fates) -> None:
    """Where the sets that were `asked` again have one, in the place where they had already been."""
    first = part(fates, asked)
    low, high = np.fmin(first.minimum, first.final), np.fmax(first.maximum, first.final)
    margin = limits.BETWEEN_STEPS * (high - low) + limits.STEADY * first.peak
    elsewhere = ((again.minimum < low - margin) | (again.maximum > high + margin)).any(axis=0)
    found = (again.regime >= FIXED_POINT) & (again.regime <= CHAOTIC) & ~elsewhere
    put(fates, spread(asked, found), part(again._replace(stop_time=first.stop_time, peak=first.peak), found))
