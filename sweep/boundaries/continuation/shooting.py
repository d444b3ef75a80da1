"""Cycles as a family to continue, by multiple shooting.

With no clock, each node has the time to the next, and the nodes move as little as they can. So one on a
spike stays there, however the period changes. A forced cycle's nodes are at even times.
"""

from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.cycle_system import Orbits
from sweep.boundaries.continuation.points import (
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
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.evolving import evolve, evolve_and_measure
from sweep_kernels.solving.frame import Frame, conserved_directions, scaled, whole_turns, wrapped
from sweep_kernels.solving.return_map import period_of, shot
from sweep_kernels.thresholds import TIGHT_RTOL

# Longer cycles fill slivers of a plane, and each costs more than all the shorter ones.
MOST_PERIOD = 8
# An unstable cycle may stretch by about 1e5 between two nodes.
_NODES = 8
# Of the mean time between nodes, and of a state's scale: beyond these, the nodes are laid afresh.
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

    def __init__(self, orbits: Orbits, sizes: Floats) -> None:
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
        self.nodes = 1 if self.problem.system.is_map or resets else _NODES
        self._weight = WEIGHT / np.sqrt(self.nodes)
        # Each gap falls as the next node rises.
        self._onward = -np.roll(np.eye(self.nodes * self.problem.size), self.problem.size, axis=1)[:, :, None]

    def _unknowns(self, setting: Setting, states: Floats) -> Floats:
        """A population's troughs may be hundreds of decades deep, so even their logarithm is compressed."""
        own = states / setting.scale
        return np.asarray(self._weight * np.where(setting.logged, np.arcsinh(np.log(own)), own))

    def _stretch(self, setting: Setting, states: Floats) -> Floats:
        own = states * np.hypot(1.0, np.log(states / setting.scale))
        return np.asarray(np.where(setting.logged, own, setting.scale) / self._weight)

    def legs(self, points: Points) -> Legs:
        n, copies = self.problem.size, np.arange(points.size * self.nodes) % points.size
        around, setting = (
            part(self.orbits.surroundings(points.position), copies),
            part(points.setting, copies),
        )
        own = np.concatenate(points.own[: self.nodes * n].reshape(self.nodes, n, -1), axis=1) / self._weight
        start = np.where(
            setting.held, 0.0, setting.scale * np.where(setting.logged, np.exp(np.sinh(own)), own)
        )
        if self.problem.clocked:
            forcing_period = self.orbits.durations(around, setting.laps)
            span = setting.period * forcing_period / self.nodes
            later = span * (np.arange(len(span)) // points.size)
        else:
            span, forcing_period, later = (
                np.exp(points.own[self.nodes * n :].ravel() / self._weight),
                *np.zeros((2, 1)),
            )
        frame = self.orbits.frame(around, self._stretch(setting, start), forcing_period)._replace(
            peak=setting.scale
        )
        usable = (span > 0) & (span < np.inf) & np.isfinite(start).all(axis=0)
        frame = frame._replace(time=np.where(usable, frame.time + later, 0.0))
        return Legs(
            setting, frame, np.where(usable, start, np.nan), np.where(usable, span, 1.0), around.initial
        )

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

    def _monodromy(self, legs: Legs, slopes: Floats) -> Floats:
        """With the flow's direction taken out after each leg, before it can swamp the others."""
        first = part(legs.frame, slice(len(legs.span) // self.nodes))
        product = np.tile(np.eye(self.problem.size)[:, :, None], len(first.time))
        for direction in conserved_directions(first):
            product -= direction[:, None] * direction
        if not self.problem.clocked:
            heading = self._next(self._heading(legs, legs.start))
            heading /= length(heading)
            slopes = slopes - heading[:, None] * np.einsum("ip,ijp->jp", heading, slopes)
        for own in self._by_node(slopes):
            product = np.einsum("ijp,jkp->ikp", own, product)
        return product

    def gap(self, points: Points) -> Floats:
        legs, gap = self.legs(points), np.zeros_like(points.own)
        ends = evolve(self.problem, legs.frame, legs.start, legs.span, TIGHT_RTOL).state
        gap[: self.nodes * self.problem.size] = self._gaps(legs, ends)
        return gap

    def matrix(self, points: Points) -> Floats:
        return self._monodromy(legs := self.legs(points), self._flown(legs)[1])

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
        return Linear(gap, slopes, self._monodromy(legs, by_leg))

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

    def laid(self, setting: Setting, legs: Legs, duration: Floats) -> Points:
        """Guesses with nodes at even times along the orbits of `legs`."""
        states = self.states_at(legs, np.arange(self.nodes)[:, None] / self.nodes * duration)
        times = np.tile(
            self._weight * np.log(duration / self.nodes), (self.nodes * (not self.problem.clocked), 1)
        )
        return Points.guessed(np.vstack([*self._unknowns(setting, states), times]), setting)

    def look(self, points: Points) -> Look:
        legs, setting = self.legs(points), points.setting
        first, duration = part(legs, slice(points.size)), self.duration(legs)
        arrival = evolve_and_measure(self.problem, legs.frame, legs.start, legs.span)[0]
        low, high = self._by_node(arrival.low).min(axis=0), self._by_node(arrival.high).max(axis=0)
        moving, pace = self._moving(setting), np.full(points.size, np.inf)
        if self.problem.clocked:
            shifts = np.arange(MOST_PERIOD)[:, None]
            phases = self.states_at(legs, (shifts * (shifts < setting.period)) * duration / setting.period)
            marks = np.where((shifts < setting.period)[:, None], self._marks(first, phases), np.nan)
            others, is_lap = phases[1:], (setting.period % shifts[1:] == 0) & (shifts[1:] < setting.period)
        else:
            others, is_lap = self.states_at(legs, duration[None] / 2), np.ones((1, 1), bool)
            plain = moving.copy()
            plain[self.problem.angles] = False
            sizes = [self._compared(setting, own) * plain for own in (low, high)]
            marks = WEIGHT * np.vstack([np.log(duration), *sizes])[None]
        changes = wrapped(self.problem, first.frame, others - first.start)
        apart = self._unknowns(setting, first.start + changes) - self._unknowns(setting, first.start)
        apart = length(np.where(moving, apart, 0.0).swapaxes(0, 1)) * (WEIGHT / self._weight)
        if not self.problem.clocked:
            width = length(
                np.where(moving, self._unknowns(setting, high) - self._unknowns(setting, low), 0.0)
            )
            speed = self._by_node(length(self._heading(legs, legs.start))).min(axis=0)
            pace = np.minimum(speed, length(self._heading(first, others[0]))) * duration / width
        above_zero = np.where(moving & self.problem.system.nonnegative, low / setting.scale + _GONE, np.inf)
        room = np.where(setting.logged, np.log(high / setting.scale / _GONE), above_zero).min(axis=0)
        return Look(
            marks=np.concatenate([points.place + 0 * marks[:, :1], marks], axis=1),
            room=room,
            spread=np.where(is_lap, apart, np.inf).min(axis=0),
            pace=pace,
            duration=duration,
            reach=np.log((np.maximum(-low, high) / self.sizes * moving).max(axis=0)),
            low=low,
            high=high,
        )

    def _compared(self, setting: Setting, states: Floats) -> Floats:
        """In units that are the same for every cycle."""
        own = states / self.sizes
        return np.asarray(np.arcsinh(np.where(setting.logged, np.log(own), own)))

    def _marks(self, first: Legs, phases: Floats) -> Floats:
        marks = self._compared(first.setting, phases) * self._moving(first.setting)
        radians = np.nan_to_num(2 * np.pi * phases[:, self.problem.angles] / first.frame.turns)
        marks[:, self.problem.angles] = np.sin(radians)
        return np.asarray(WEIGHT * np.concatenate([marks, np.cos(radians)], axis=1))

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
        return np.full(values.shape[1], self.noise)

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
        unsuited = (np.abs(np.log(self._by_node(legs.span) * self.nodes / duration)) > np.log(_UNEVEN)).any(
            axis=0
        )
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
