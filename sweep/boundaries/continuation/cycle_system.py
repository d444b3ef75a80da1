"""The system in which cycles are followed, and its orbits anywhere in a window."""

from typing import NamedTuple

import numpy as np

from sweep.analyses.integration import solver_for
from sweep.boundaries.continuation.window import Window
from sweep.datasets.description import settings_of
from sweep.model.definition import system_of
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.starts import usual_sizes
from sweep_kernels.fate.clocks import read_clocks, turns_of, values_of
from sweep_kernels.fate.orbits import conservation_weights
from sweep_kernels.fate.sorting import reduced_inputs
from sweep_kernels.solving.evolving import integrate_from
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import rows_of
from sweep_kernels.stepping.starting import STEPS_A_PERIOD
from sweep_kernels.symbolic.conservation_laws import with_laws_of_zeros
from sweep_kernels.symbolic.drives import drives_of, rhythms_of
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import with_zeros
from sweep_kernels.thresholds import TIGHT_RTOL

# Forced cycles begin at this share of the forcing's period, where no pulse is likely to be.
PHASE = 0.381966
# A bad guess must not cost much.
_MOST_STEPS = 20_000.0
# Drives keep in step only if their periods do, to within rounding.
_AGREED = 1e-9
# A state this far below its usual initial size at every seed is zero there by symmetry.
_AS_GOOD_AS_ZERO = 1e-9


class Surroundings(NamedTuple):
    """A bundle. `rhythms` has the period of each drive, and a map's iteration is one."""

    initial: Floats
    parameters: Floats
    rhythms: Floats


class Orbits:
    """As `fate` sees the model: with its clocks as time, its counts passive, and any stimulus over."""

    def __init__(self, window: Window) -> None:
        self.window, model, settings = window, window.model, settings_of(window.ds)
        zeros = window.inputs.zeros
        self._reduction = reduced(with_zeros(with_laws_of_zeros(system_of(model), zeros), zeros))
        drives = drives_of(self._reduction.system)
        self._has_trends, system = bool(drives.trends), drives.settled
        self._rhythms = rhythms_of(system, zeros)
        clocked, solver = system.is_map or any(self._rhythms), solver_for(model, settings)
        self.problem = Problem(system, solver, clocked, settings.max_period, np.zeros(1, np.uint8))
        self.keeps_zero = (np.array(system.multiplicative) | np.array(system.in_siphon))[
            :, None
        ] & self.problem.acting

    def surroundings(self, position: Floats) -> Surroundings:
        system = self.problem.system
        initial, parameters = np.split(
            reduced_inputs(self._reduction, self.window.complete(position)), [self.problem.size]
        )
        if self._has_trends:
            clocks = read_clocks(self._reduction.system, parameters, self.problem.max_period)
            parameters = np.vstack([parameters, np.where(clocks.calm < np.inf, clocks.limits, np.nan)])
        periods = sum(self._rhythms, ())
        rhythms = values_of(system, periods, parameters) if periods else parameters[:0]
        return Surroundings(
            initial, parameters, np.vstack([rhythms, np.ones((int(system.is_map), position.shape[1]))])
        )

    def narrowed(self, states: Floats, position: Floats) -> Floats:
        """From the model's states to ours."""
        inputs = np.vstack([np.nan_to_num(states), self.window.complete(position)[len(states) :]])
        return reduced_inputs(self._reduction, inputs)[: self.problem.size]

    def widened(self, states: Floats) -> Floats:
        """A passive state has no value on a cycle."""
        return np.where(self.problem.acting, states, np.nan)[: self._reduction.size]

    def usual_sizes(self, seen: Floats) -> Floats:
        """Of each state, from its sizes (state, sample) on some solutions, or else from its initial value."""
        sizes = usual_sizes(self.surroundings(np.full((len(self.window.axes), 1), 0.5)).initial)[:, 0]
        for i, own in enumerate(seen):
            if len(own := own[(own > _AS_GOOD_AS_ZERO * sizes[i]) & (own < np.inf)]):
                sizes[i] = np.quantile(own, 0.75)
        return sizes

    def stay_positive(self, around: Surroundings, states: Floats) -> Mask:
        """Which of these provably do, and can get rare. A lane works that out as it starts."""
        system, ones = self.problem.system, np.ones(states.shape[1])
        frame = self.frame(around, np.abs(states), 0.0)._replace(most_steps=ones)
        floors = integrate_from(self.problem, frame, states, ones, TIGHT_RTOL, rows_of(system, at.FLOOR)).rows
        return np.asarray(self.keeps_zero & (states > 0) & ((floors == 0) | system.nonnegative))

    def forcing_periods(self, position: Floats) -> Floats:
        """The period of the forcing, as `fate` counts it. 0 or infinite if there is none."""
        parameters = reduced_inputs(self._reduction, self.window.complete(position))[self.problem.size :]
        return read_clocks(self._reduction.system, parameters, self.problem.max_period).forcing_period

    def durations(self, around: Surroundings, laps: Floats) -> Floats:
        """Of so many laps of each drive, or NaN where those no longer agree."""
        each = around.rhythms * laps
        longest, shortest = np.fmax.reduce(each, axis=0), np.fmin.reduce(each, axis=0)
        found = np.where(longest - shortest <= _AGREED * longest, longest, np.nan)
        return np.rint(found) if self.problem.system.is_map else found

    def frame(self, around: Surroundings, scale: Floats, forcing_period: Floats | float) -> Frame:
        system, count = self.problem.system, scale.shape[1]
        waves = around.rhythms[: len(self._rhythms.waves)]
        longest = np.where(waves > 0, waves, np.inf).min(axis=0, initial=1e200) / STEPS_A_PERIOD
        return Frame(
            parameters=around.parameters,
            time=np.full(count, PHASE * (not system.is_map)) * forcing_period,
            scale=scale,
            free=np.broadcast_to(self.problem.acting, scale.shape),
            population=np.broadcast_to(self.keeps_zero, scale.shape),
            dust=np.zeros_like(scale),
            turns=turns_of(system, around.parameters),
            conservation_laws=conservation_weights(system, around.parameters),
            peak=scale,
            longest=longest,
            most_steps=np.full(count, _MOST_STEPS),
            forcing_period=np.zeros(count) + forcing_period,
        )
