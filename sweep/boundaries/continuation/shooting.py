"""Cycles as a family to continue, by multiple shooting.

With no clock, each node has the time to the next, and the nodes move as little as they can. So one on a
spike stays there, however the period changes. A forced cycle's nodes are at even times.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.budget import BY_OPERATIONS, BY_UNKNOWNS
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.cycle_system import Orbits
from sweep.boundaries.continuation.indicators import eigenvalues_of
from sweep.boundaries.continuation.points import (
    CRAWL,
    WEIGHT,
    Linear,
    Look,
    Points,
    Setting,
    length,
    slopes_along_axes,
    to_either_side,
)
from sweep.boundaries.evaluations import Spectra
from sweep_kernels.bundles import Mask, largest, part, spread
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.equations import local, values_at
from sweep_kernels.solving.evolving import evolve, evolve_and_measure, integrate_from
from sweep_kernels.solving.frame import Frame, conserved_directions, scaled, whole_turns, wrapped
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.return_map import period_of, shot
from sweep_kernels.stepping import layout as at
from sweep_kernels.symbolic.graph import walk
from sweep_kernels.thresholds import TIGHT_RTOL

# E-folds of growth along one leg, beyond which it is given fewer, if others can take them.
MOST_GROWTH = 6.0
# Evaluations of the equations.
_BY_A_FLOWS_STEP = 10
# For each node, in laying them.
_SAMPLES = 8
# Of a leg's Jacobian, and of a multiplier of a flow's cycle at the least.
_LEG_ERROR, _LEAST_ERROR = 1e-11, 1e-5
# An eigenvalue this small beside the largest is that of a saddle-node close by.
_ALL_BUT_ZERO = 0.05
# A leg's share of the period, and a state's scale, may change by these factors before nodes are laid afresh.
_UNEVEN, _OUTGROWN = 2.2, 3.0
# Of a population's scale: a cycle on which it never gets larger has lost it.
_GONE = 1e-6
# Of each scale, after one lap in one go.
_CAME_BACK = 1e-5
# The cosine between tangents before and after the nodes are laid afresh. Below it, the way on is unclear.
_SAME_WAY = 0.7


class Legs(NamedTuple):
    """A bundle with a set for each node of each point, node by node.

    The frame's scale is each state's derivative in its unknown.
    """

    setting: Setting
    frame: Frame
    start: Floats
    span: Floats
    initial: Floats


class Cycles:
    discrete, is_cheap, noise, longest_step = True, False, 1e-9, 0.04

    def __init__(self, orbits: Orbits, sizes: Floats, most_period: int, nodes: int) -> None:
        """`sizes` has a usual size for each state, by which all cycles are compared."""
        self.orbits, self.window, self.problem, self.sizes = (
            orbits,
            orbits.window,
            orbits.problem,
            sizes[:, None],
        )
        self.has_faces = self.problem.system.nonnegative
        # A reset would sooner or later pass through one of many nodes.
        resets = any(event.when is not None for event in self.problem.system.events)
        self.nodes = 1 if self.problem.system.is_map or resets else nodes
        self.most_period = most_period
        # A map has no error but rounding, and its folds can be very sharp.
        self.shortest_step = 2e-9 if self.problem.system.is_map else 2e-6
        self._weight = WEIGHT / np.sqrt(self.nodes)
        # Each gap falls as the next node rises.
        self._onward = -np.roll(np.eye(self.nodes * self.problem.size), self.problem.size, axis=1)[:, :, None]

    def _unknowns(self, setting: Setting, states: Floats) -> Floats:
        """A population's troughs may be hundreds of decades deep, so even their logarithm is compressed."""
        own = states / setting.scale
        return np.asarray(self._weight * np.where(setting.logged, np.arcsinh(np.log(own)), own))

    def _states(self, setting: Setting, unknowns: Floats) -> Floats:
        own = unknowns / self._weight
        return np.where(
            setting.held, 0.0, setting.scale * np.where(setting.logged, np.exp(np.sinh(own)), own)
        )

    def _stretch(self, setting: Setting, states: Floats) -> Floats:
        own = states * np.hypot(1.0, np.log(states / setting.scale))
        return np.asarray(np.where(setting.logged, own, setting.scale) / self._weight)

    def legs(self, points: Points) -> Legs:
        n, copies = self.problem.size, np.arange(points.size * self.nodes) % points.size
        around, setting = (
            part(self.orbits.surroundings(points.position), copies),
            part(points.setting, copies),
        )
        start = self._states(
            setting, np.concatenate(points.own[: self.nodes * n].reshape(self.nodes, n, -1), axis=1)
        )
        if self.problem.clocked:
            forcing_period = self.orbits.durations(around, setting.laps)
            span = setting.period * forcing_period / self.nodes
            later = span * (np.arange(len(span)) // points.size)
        else:
            span, forcing_period, later = self._spans(points).ravel(), *np.zeros((2, 1))
        frame = self.orbits.frame(around, self._stretch(setting, start), forcing_period)._replace(
            peak=setting.scale
        )
        usable = (span > 0) & (span < np.inf) & np.isfinite(start).all(axis=0)
        frame = frame._replace(time=np.where(usable, frame.time + later, 0.0))
        return Legs(
            setting, frame, np.where(usable, start, np.nan), np.where(usable, span, 1.0), around.initial
        )

    def _spans(self, points: Points) -> Floats:
        return np.asarray(np.exp(points.own[self.nodes * self.problem.size :] / self._weight))

    def _by_node(self, values: Floats) -> Floats:
        """From (..., node and point) to (node, ..., point)."""
        own = values.reshape(*values.shape[:-1], self.nodes, -1)
        return own.transpose(own.ndim - 2, *range(own.ndim - 2), -1)

    def _next(self, values: Floats) -> Floats:
        count = values.shape[-1] // self.nodes
        return np.concatenate([values[..., count:], values[..., :count]], axis=-1)

    def _moving(self, setting: Setting) -> Mask:
        return self.problem.acting & ~setting.held

    def _heading(self, legs: Legs, states: Floats) -> Floats:
        """The flow, in the unknowns."""
        rates = values_at(self.problem.system, states, legs.frame.parameters, legs.frame.time)
        return np.where(self._moving(legs.setting), rates / self._stretch(legs.setting, states), 0.0)

    def _totals(self, legs: Legs) -> tuple[Floats, Floats]:
        """At the first node: each total's unit gradient, and its excess over the initial total."""
        first = part(legs, slice(len(legs.span) // self.nodes))
        gradients = first.frame.conservation_laws * first.frame.scale * self._moving(first.setting)
        sizes = np.sqrt((gradients * gradients).sum(axis=1))
        inverse = np.where(sizes > 0, 1 / sizes, 0.0)
        excess = (first.frame.conservation_laws * (first.start - first.initial)).sum(axis=1)
        return gradients * inverse[:, None], excess * inverse

    def _gaps(self, legs: Legs, images: Floats) -> Floats:
        """The legs keep every total, so a gap that has a total's excess added closes only if that is 0."""
        targets = self._next(legs.start)
        images = images - whole_turns(self.problem, legs.frame.turns, images - targets)
        gaps = self._unknowns(legs.setting, images) - self._unknowns(legs.setting, targets)
        gaps = self._by_node(np.where(self.problem.acting, gaps, 0.0)).copy()
        if len(legs.frame.conservation_laws):
            gaps[-1] += np.einsum("tip,tp->ip", *self._totals(legs))
        return gaps.reshape(self.nodes * self.problem.size, -1)

    def _flown(self, legs: Legs) -> tuple[Floats, Floats]:
        """Each leg's end, and its derivative in the unknowns."""
        images, _, _, slopes = shot(self.problem, legs.frame, legs.start, legs.span, legs.frame.free)
        return images, slopes * (legs.frame.scale / self._stretch(legs.setting, images))[:, None]

    def _monodromy(self, legs: Legs, slopes: Floats) -> tuple[Floats, Floats]:
        """And its error. The flow's direction is taken out after each leg, before it swamps the others."""
        errors = self._by_node(_LEG_ERROR * largest(largest(slopes)))
        first = part(legs.frame, slice(len(legs.span) // self.nodes))
        product = np.tile(np.eye(self.problem.size)[:, :, None], len(first.time))
        for direction in conserved_directions(first):
            product -= direction[:, None] * direction
        if not self.problem.clocked:
            heading = self._next(self._heading(legs, legs.start))
            heading /= length(heading)
            slopes = slopes - heading[:, None] * np.einsum("ip,ijp->jp", heading, slopes)
        before = list(accumulate(self._by_node(slopes), lambda a, b: _product(b, a), initial=product))
        after = list(accumulate(self._by_node(slopes)[:0:-1], _product, initial=product))[::-1]
        sizes = (np.abs(own).max(axis=(1, 2)) for own in (before[:-1], after))
        error = np.prod([errors, *sizes], axis=0).sum(axis=0)
        if self.nodes > 1 and not self.problem.clocked:
            # Orbits in a plane cannot cross, so no multiplier there is negative.
            directions = self._moving(legs.setting)[:, : len(error)].sum(axis=0) - len(
                first.conservation_laws
            )
            error = np.where(directions <= 2, np.fmax(error, -2 * np.trace(before[-1])), error)
        return before[-1], error

    def gap(self, points: Points) -> Floats:
        legs, gap = self.legs(points), np.zeros_like(points.own)
        ends = evolve(self.problem, legs.frame, legs.start, legs.span, TIGHT_RTOL).state
        gap[: self.nodes * self.problem.size] = self._gaps(legs, ends)
        return gap

    def matrix(self, points: Points) -> Floats:
        return self._monodromy(legs := self.legs(points), self._flown(legs)[1])[0]

    def linear(self, points: Points) -> Linear:
        legs, n, size = self.legs(points), self.problem.size, self.nodes * self.problem.size
        images, by_leg = self._flown(legs)
        gap, slopes = np.zeros_like(points.own), np.zeros((len(points.own), *points.u.shape))
        gap[:size], moving = self._gaps(legs, images), self._moving(legs.setting)
        sides, aside = to_either_side(points)
        slopes[:, -points.freedom :] = slopes_along_axes(gap, self.gap(sides), aside)
        blocks = [slice(k * n, k * n + n) for k in range(self.nodes)]
        slopes[:size, :size] = self._onward
        for block, own in zip(
            blocks, self._by_node(np.where(moving[:, None] & moving, by_leg, 0.0)), strict=True
        ):
            slopes[block, block] += own
        if len(legs.frame.conservation_laws):
            gradients = self._totals(legs)[0]
            slopes[blocks[-1], blocks[0]] += np.einsum("tip,tjp->ijp", gradients, gradients)
        if not self.problem.clocked:
            rows, onward = np.arange(size), self._heading(legs, images) * legs.span / self._weight
            slopes[rows, size + rows // n] = self._by_node(onward).reshape(size, -1)
            slopes[size:, : -points.freedom] = self._slides(legs)
        return Linear(gap, slopes, *self._monodromy(legs, by_leg))

    def _slides(self, legs: Legs) -> Floats:
        """By (node, unknown, point): the way that a node would slide along the cycle, which it must not."""
        n, nodes, quickening = (
            self.problem.size,
            np.arange(self.nodes),
            self._by_node(self._weight / legs.span),
        )
        rows, found = (
            np.arange(self.nodes * n),
            np.zeros((self.nodes, self.nodes * (n + 1), quickening.shape[1])),
        )
        found[rows // n, rows] = self._by_node(self._heading(legs, legs.start)).reshape(len(rows), -1)
        found[nodes, len(rows) + nodes] = -quickening
        found[nodes, len(rows) + (nodes - 1) % self.nodes] += quickening[nodes - 1]
        return found / length(found.swapaxes(0, 1))[:, None]

    def states_at(self, legs: Legs, times: Floats) -> Floats:
        """By (time, state, point), for `times` (time, point) after the first node."""
        count = times.shape[1]
        spans = legs.span.reshape(-1, count)
        begins = np.cumsum(spans, axis=0) - spans
        node = (times[:, None] >= begins[1:]).sum(axis=1)
        own, rest = (
            part(legs, (node * count + np.arange(count)).ravel()),
            times - np.take_along_axis(begins, node, 0),
        )
        states, flown = own.start.copy(), rest.ravel() > 0
        if flown.any():
            own = part(own, flown)
            states[:, flown] = evolve(
                self.problem, own.frame, own.start, rest.ravel()[flown], TIGHT_RTOL
            ).state
        return states.reshape(-1, *times.shape).swapaxes(0, 1)

    def duration(self, legs: Legs) -> Floats:
        return np.asarray(self._by_node(legs.span).sum(axis=0))

    def growth(self, first: Legs, states: Floats) -> Floats:
        """The fastest rate at which orbits part, or 0, at `states` (sample, state, point)."""
        own = part(first, np.arange(len(states) * len(first.span)) % len(first.span))
        jacobian = local(
            self.problem.system, np.hstack(list(states)), own.frame.parameters, own.frame.time
        ).jacobian
        moving = self._moving(own.setting)
        rates = modes_of(np.where(moving[:, None] & moving, jacobian, 0.0)).leading
        return np.fmax(rates.reshape(len(states), -1), 0.0)

    def shares_for(self, first: Legs, states: Floats, duration: Floats) -> Floats:
        """Of the duration, by (leg, point), for an orbit with `states` at even times.

        The legs are even, unless some would then stretch their errors too far.
        """
        growth = self.growth(first, states) * duration / len(states)
        weights = 1 / len(states) + growth / (MOST_GROWTH * self.nodes) * (growth.sum(axis=0) > MOST_GROWTH)
        ends, goals = np.cumsum(weights, axis=0) / weights.sum(axis=0), np.linspace(0, 1, self.nodes + 1)
        times = [np.interp(goals, np.r_[0, own], np.linspace(0, 1, len(own) + 1)) for own in ends.T]
        return np.diff(np.reshape(times, (-1, self.nodes + 1)).T, axis=0)

    def laid(self, setting: Setting, legs: Legs, duration: Floats, shares: Floats | None = None) -> Points:
        """Guesses with nodes along the orbits of `legs`. Each leg has its share of the duration."""
        count = _SAMPLES * self.nodes
        if shares is None and (self.problem.clocked or self.nodes == 1):
            shares = np.full((self.nodes, len(duration)), 1 / self.nodes)
        elif shares is None:
            states = self.states_at(legs, (np.arange(count)[:, None] + 0.5) / count * duration)
            shares = self.shares_for(part(legs, slice(len(duration))), states, duration)
        states = self.states_at(legs, (np.cumsum(shares, axis=0) - shares) * duration)
        times = self._weight * np.log(shares * duration)[: self.nodes * (not self.problem.clocked)]
        return Points.guessed(
            np.vstack([*self._unknowns(setting, states), times]), setting._replace(mesh=shares)
        )

    def growth_of_legs(self, points: Points) -> Floats:
        """Roughly, in e-folds, by (leg, point)."""
        legs = self.legs(points)
        rates = self.growth(part(legs, slice(points.size)), self._by_node(legs.start))
        return np.asarray(0.5 * (rates + np.roll(rates, -1, axis=0)) * self._by_node(legs.span))

    def look(self, points: Points) -> Look:
        legs, setting = self.legs(points), points.setting
        first, duration = part(legs, slice(points.size)), self.duration(legs)
        low, high = self._range(legs)
        moving, (pace, from_rest) = self._moving(setting), np.full((2, points.size), np.inf)
        if self.problem.clocked:
            shifts = np.arange(self.most_period)[:, None]
            phases = self.states_at(legs, (shifts * (shifts < setting.period)) * duration / setting.period)
            marks = np.where((shifts < setting.period)[:, None], self._marks(first, phases), np.nan)
            others, is_lap = phases[1:], (setting.period % shifts[1:] == 0) & (shifts[1:] < setting.period)
        else:
            others, is_lap = self.states_at(legs, duration[None] / 2), np.ones((1, 1), bool)
            marks = WEIGHT * np.vstack([np.log(duration), self._sizes_compared(setting, low, high)])[None]
        changes = wrapped(self.problem, first.frame, others - first.start)
        apart = self._unknowns(setting, first.start + changes) - self._unknowns(setting, first.start)
        apart = length(np.where(moving, apart, 0.0).swapaxes(0, 1)) * (WEIGHT / self._weight)
        if not self.problem.clocked:
            width = length(
                np.where(moving, self._unknowns(setting, high) - self._unknowns(setting, low), 0.0)
            )
            states = np.concatenate([self._by_node(legs.start), others])
            if self.nodes == 1:
                times = np.linspace(0, 1, _SAMPLES, endpoint=False)[:, None] + 0.8 / _SAMPLES
                states = np.concatenate([states, self.states_at(legs, times * duration)])
            speeds = np.array([length(self._heading(first, own)) for own in states])
            pace = speeds.min(axis=0) * duration / width
            if (is_slow := pace < CRAWL).any():
                slowest = np.take_along_axis(states, np.nan_to_num(speeds).argmin(axis=0)[None, None], 0)[0]
                from_rest[is_slow] = (
                    self._from_rest(*part((points, first, slowest), is_slow)) / width[is_slow]
                )
        above_zero = np.where(moving & self.problem.system.nonnegative, low / setting.scale + _GONE, np.inf)
        room = np.where(setting.logged, np.log(high / setting.scale / _GONE), above_zero).min(axis=0)
        return Look(
            marks=np.concatenate([points.place + 0 * marks[:, :1], marks], axis=1),
            room=room,
            spread=np.where(is_lap, apart, np.inf).min(axis=0),
            pace=pace,
            from_rest=from_rest,
            duration=duration,
            reach=np.log((np.maximum(-low, high) / self.sizes * moving).max(axis=0)),
            low=low,
            high=high,
        )

    def _range(self, legs: Legs) -> tuple[Floats, Floats]:
        arrival = evolve_and_measure(self.problem, legs.frame, legs.start, legs.span)[0]
        return self._by_node(arrival.low).min(axis=0), self._by_node(arrival.high).max(axis=0)

    def _sizes_compared(self, setting: Setting, low: Floats, high: Floats) -> Floats:
        plain = self._moving(setting)
        plain[self.problem.angles] = False
        return np.vstack([self._compared(setting, own) * plain for own in (low, high)])

    def _from_rest(self, points: Points, first: Legs, state: Floats) -> Floats:
        """To the nearest equilibrium, here or at nearby parameters, unless that is plainly no saddle."""
        system, moving, stretch = (
            self.problem.system,
            self._moving(first.setting),
            self._stretch(first.setting, state),
        )
        there, (sides, aside) = (
            local(system, state, first.frame.parameters, first.frame.time),
            to_either_side(points),
        )
        parameters = self.orbits.surroundings(sides.position).parameters
        beside = values_at(system, np.tile(state, 2 * points.freedom), parameters, np.zeros(sides.size))
        matrix = np.where(moving[:, None] & moving, there.jacobian * stretch / stretch[:, None], 0.0)
        along = slopes_along_axes(there.values, beside, aside) * (moving / stretch)[:, None]
        inverse = np.linalg.pinv(np.nan_to_num(np.concatenate([matrix, along], axis=1)).transpose(2, 0, 1))
        values, count = eigenvalues_of(matrix, False), moving.sum(axis=0) - len(first.frame.conservation_laws)
        sizes = -np.sort(-np.abs(values), axis=0)
        is_singular = np.take_along_axis(sizes, count[None] - 1, 0)[0] < _ALL_BUT_ZERO * sizes[0]
        is_saddle = (values.real > 0).any(axis=0) & (values.real < 0).any(axis=0)
        way = length(np.einsum("pue,ep->up", inverse, there.values * moving / stretch))
        return np.where(is_saddle | is_singular | (count == 1), way, np.inf)

    def _compared(self, setting: Setting, states: Floats) -> Floats:
        """In units that are the same for every cycle."""
        own = states / self.sizes
        return np.asarray(np.arcsinh(np.where(setting.logged, np.log(own), own)))

    def _marks(self, first: Legs, phases: Floats) -> Floats:
        marks = self._compared(first.setting, phases) * self._moving(first.setting)
        radians = np.nan_to_num(2 * np.pi * phases[:, self.problem.angles] / first.frame.turns)
        marks[:, self.problem.angles] = np.sin(radians)
        marks, period = np.concatenate([marks, np.cos(radians)], axis=1), first.setting.period
        # Different cycles may all but share a point, but not those a third and two thirds further on too.
        later = ((np.arange(len(marks))[:, None] + (k * period + 1) // 3) % period for k in range(3))
        thirds = [np.take_along_axis(marks, own[:, None], 0) for own in later]
        return np.asarray(WEIGHT / np.sqrt(3) * np.concatenate(thirds, axis=1))

    def laps(self, points: Points, look: Look) -> tuple[Floats, Ints, Mask]:
        """A point of each cycle, its period as `fate` counts it, and which angles go round."""
        first = part(self.legs(points), slice(points.size))
        frame = first.frame._replace(scale=points.setting.scale, free=self._moving(points.setting))
        lap, maxima = evolve_and_measure(self.problem, frame, first.start, look.duration)
        advance, period = lap.state - first.start, points.setting.period
        turning = np.abs(whole_turns(self.problem, frame.turns, advance)) > 0
        if not self.problem.clocked:
            # A very unstable cycle cannot be flown in one go.
            closes = largest(scaled(frame, wrapped(self.problem, frame, advance))) < _CAME_BACK
            counted = period_of(self.problem, frame, look.duration, lap.high - lap.low, maxima, advance)
            period = np.where(closes & (counted > 0), counted, period).astype(int)
        return first.start, period, turning

    def rounding(self, points: Points, chosen: Mask, values: Spectra, wanted: Spectra) -> Floats:
        return np.asarray(
            np.fmax(points.error[chosen], self.noise if self.problem.system.is_map else _LEAST_ERROR)
        )

    def effort(self, points: Points) -> Floats:
        legs, system = self.legs(points), self.problem.system
        steps = integrate_from(self.problem, legs.frame, legs.start, legs.span, TIGHT_RTOL, [at.STEPS]).rows[
            0
        ]
        operations = sum(1 for _ in walk(system.written)) * (1 if system.is_map else _BY_A_FLOWS_STEP)
        orbits = (self.problem.size + 2) * points.freedom
        integrating = np.nan_to_num(self._by_node(steps).sum(axis=0)) * operations * orbits
        return np.asarray(BY_OPERATIONS * integrating + BY_UNKNOWNS * len(points.u) ** 3 / self.nodes)

    def cubic(self, points: Points) -> Floats:
        return np.full(points.size, np.nan)

    def scale_for(self, setting: Setting, sizes: Floats) -> Floats:
        """For orbits of those sizes. An angle and a logarithm keep their scale."""
        scale = np.where(setting.logged, setting.scale, np.maximum(sizes, self.sizes / _OUTGROWN))
        scale[self.problem.angles] = setting.scale[self.problem.angles]
        return np.where(self._moving(setting), scale, setting.scale)

    def recharted(self, points: Points) -> tuple[Mask, Points]:
        if not points.size:
            return np.zeros(0, bool), points
        legs = self.legs(points)
        duration, scale = (
            self.duration(legs),
            self.scale_for(points.setting, self._by_node(np.abs(legs.start)).max(0)),
        )
        unsuited = (
            np.abs(np.log(self._by_node(legs.span) / duration / points.setting.mesh)) > np.log(_UNEVEN)
        ).any(axis=0)
        if not self.problem.clocked and self.nodes > 1:
            growth = self.growth_of_legs(points)
            unsuited |= growth.max(axis=0) > MOST_GROWTH + 2 * growth.mean(axis=0)
        unsuited |= (np.abs(np.log(scale / points.setting.scale)) > np.log(_OUTGROWN)).any(axis=0)
        if not (old := part(points, unsuited)).size:
            return unsuited, old
        setting = old.setting._replace(origin=old.position, scale=scale[:, unsuited])
        sound, new = corrected(self, self.laid(setting, self.legs(old), duration[unsuited]))
        alike = (self._gist(new) * self._gist(old)).sum(axis=0)
        sound, onward = sound & new.are_inside & (np.abs(alike) > _SAME_WAY), np.sign(alike)
        return spread(unsuited, sound), part(new._replace(tangent=new.tangent * onward), sound)

    def _gist(self, points: Points) -> Floats:
        """The part of the tangent that means the same wherever the later nodes are."""
        n, size = self.problem.size, self.nodes * self.problem.size
        shares = np.exp(points.own[size:] / self._weight)
        slowing = (points.tangent[size : -points.freedom] * shares / shares.sum(axis=0)).sum(axis=0)
        gist = np.vstack(
            [points.tangent[:n], slowing * WEIGHT / self._weight, points.tangent[-points.freedom :]]
        )
        return np.asarray(gist / length(gist))


def _product(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ijp,jkp->ikp", a, b))
