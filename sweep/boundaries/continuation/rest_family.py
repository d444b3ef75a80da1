"""Equilibria as a family to continue. A state's unknown is linear near zero, and logarithmic far from it."""

import numpy as np

from sweep.boundaries.continuation.budget import BY_UNKNOWNS
from sweep.boundaries.continuation.points import (
    TEST_OF_KIND,
    WEIGHT,
    Linear,
    Look,
    Names,
    Points,
    Setting,
    Test,
    length,
    slopes_along_axes,
    to_either_side,
)
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.criticality import cubic_coefficient
from sweep.boundaries.evaluations import ROUNDING, Spectra, equations_of
from sweep.model.equilibria import is_complete
from sweep_kernels.bundles import Mask, joined, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.clocks import turns_of
from sweep_kernels.solving.slow_modes import SLOW

# Of a state's scale: one this small is zero, and a population this far below zero is gone.
_ZERO, _BELOW_ZERO = 1e-7, 1e-9
# Equations are weighed by their slopes this far off, since at a crossing one may have none.
_OFF = 0.03


class Rests:
    """For each state that is followed, `scale` has a smallish size and `large` a largish one."""

    is_cheap, noise, longest_step, shortest_step = True, 10 * ROUNDING, 0.02, 2e-6

    def __init__(self, window: Window, scale: Floats, large: Floats) -> None:
        self.window, self._system = window, window.inputs.system
        self._equations, self.discrete = equations_of(self._system), self._system.is_map
        self._angles = [] if self.discrete else [angle.state for angle in self._system.angles]
        self._scale, self.has_faces = scale[:, None], window.model.nonnegative or is_complete(window.model)
        self._headroom = np.log(large / scale)[:, None]

    def seeds(self, states: Floats, position: Floats, axes: Ints, kinds: Names) -> Points:
        """Guesses at the model's `states` (state, point)."""
        count, free = len(kinds), self.window.free(position)
        x, scale = self.window.inputs.narrowed(states.T, free).T, np.tile(self._scale, count)
        scale[self._angles] = self._turns(free) / (2 * np.pi)
        tiny = np.abs(x) <= _ZERO * scale
        held = tiny & self._equations.multiplicative[:, None]
        for members, feeders, _ in self._system.siphons:
            held[list(members)] |= tiny[[*members, *feeders]].all(axis=0)
        tests = np.array([TEST_OF_KIND.get(kind, Test.STEADY) if kind else Test.NONE for kind in kinds], int)
        ones = np.ones(count, int)
        setting = Setting(position, axes, held, scale, np.zeros_like(held), ones, x[:0], kinds, tests, x[:0])
        return Points.guessed(WEIGHT * self._straight(np.arcsinh, np.where(held, 0.0, x) / scale), setting)

    def _turns(self, free: Floats) -> Floats:
        turns = turns_of(self._system, self.window.inputs.parameters(free).T)[: len(self._angles)]
        return np.where(turns < np.inf, turns, self._scale[self._angles])

    def _straight(self, function: np.ufunc, values: Floats) -> Floats:
        """An angle's unknown is the angle."""
        found = function(values)
        found[self._angles] = values[self._angles]
        return np.asarray(found)

    def _arguments(self, points: Points) -> tuple[Floats, Floats]:
        """The states and the parameters, with a row for each point."""
        x = points.setting.scale * self._straight(
            np.sinh, np.where(points.setting.held, 0, points.own / WEIGHT)
        )
        return x.T, self.window.inputs.parameters(self.window.free(points.position))

    def _stretch(self, points: Points) -> Floats:
        """Each state's derivative in its unknown."""
        stretch = np.cosh(points.own / WEIGHT)
        stretch[self._angles] = 1.0
        return np.asarray(points.setting.scale * stretch / WEIGHT)

    def states(self, points: Points) -> Floats:
        """The model's, by (state, point)."""
        x = self._arguments(points)[0]
        return self.window.inputs.widened(x, self.window.free(points.position)).T

    def absent(self, points: Points) -> Mask:
        """Which of the model's states are zero, or are counts."""
        own = np.where(np.abs(points.own) <= _ZERO * WEIGHT, 0.0, points.own)
        return np.asarray(~(np.abs(self.states(points._replace(u=np.vstack([own, points.place])))) > 0))

    def linear(self, points: Points) -> Linear:
        count, held = points.size, points.setting.held
        sides, aside = to_either_side(points)
        moves = np.eye(len(points.u))[-points.freedom :, :, None] * np.where(points.u > 0.5, -_OFF, _OFF)
        moves[:, : len(held)] = WEIGHT * _OFF * np.sqrt(np.arange(2.0, len(held) + 2))[:, None]
        every = joined([points, sides, points.moved(moves)])
        x, p = self._arguments(every)
        gaps, slopes = self._equations.residual(x, p, every.setting.held.T)
        slopes = np.where(every.setting.held, 0.0, slopes * self._stretch(every))
        along = slopes_along_axes(gaps[:, :count], gaps[:, count : count + sides.size], aside)
        own = np.concatenate([slopes[..., :count], along], axis=1)
        off = slopes[..., count + sides.size :].reshape(len(held), -1, count)
        weights = np.fmax(length(own.swapaxes(0, 1)), length(off.swapaxes(0, 1)))
        own = np.where(held[:, None], np.eye(*own.shape[:2])[:, :, None], own / weights[:, None])
        gap = np.where(held, points.own, gaps[:, :count] / weights)
        return Linear(gap, own, self._matrix(points, x[:count], p[:count]), np.zeros(count))

    def gap(self, points: Points) -> Floats:
        return self.linear(points).gap

    def matrix(self, points: Points) -> Floats:
        return self._matrix(points, *self._arguments(points))

    def _matrix(self, points: Points, x: Floats, p: Floats) -> Floats:
        stretch = self._stretch(points)
        return np.asarray(self._equations.jacobian(x, p).transpose(1, 2, 0) * stretch / stretch[:, None])

    def rounding(self, points: Points, chosen: Mask, values: Spectra, wanted: Spectra) -> Floats:
        if self.discrete:
            return np.full(values.shape[1], self.noise)
        fastest = np.abs(values).max(axis=0)
        noise, slow = self.noise * fastest, np.abs(wanted.real) < SLOW * fastest
        if (asked := slow.any(axis=0)).any():
            x, p = self._arguments(part(points, np.flatnonzero(chosen)[asked]))
            each = self._equations.noise(x, p, wanted[:, asked].T, fastest[asked]).T
            noise[asked] = self.noise / ROUNDING * np.where(slow[:, asked], each, 0.0).max(axis=0)
        return np.asarray(noise)

    def look(self, points: Points) -> Look:
        states, own, never = self.states(points), points.own.copy(), np.full(points.size, np.inf)
        own[self._angles] = WEIGHT * np.sin(points.own[self._angles] / WEIGHT)
        marks = np.vstack([points.place, own, WEIGHT * np.cos(points.own[self._angles] / WEIGHT)])
        room = never
        if self._system.nonnegative:
            room = np.where(points.setting.held, np.inf, points.own / WEIGHT).min(axis=0) + _BELOW_ZERO
            # A state that is worked out from a total is zero once it is rounding.
            rest = np.fmin.reduce(states, axis=0) / np.fmax.reduce(np.abs(states), axis=0)
            room = np.where((rest < 0) & (room > _BELOW_ZERO), rest, room)
        reach = (np.abs(own) / WEIGHT - self._headroom).max(axis=0)
        return Look(marks[None], room, never, never, never, never, reach, states, states)

    def effort(self, points: Points) -> Floats:
        return np.full(points.size, BY_UNKNOWNS * points.freedom * len(points.u) ** 3)

    def cubic(self, points: Points) -> Floats:
        return cubic_coefficient(self._equations, *self._arguments(points), points.setting.kind)

    def recharted(self, points: Points) -> tuple[Mask, Points]:
        return np.zeros(points.size, bool), part(points, slice(0))
