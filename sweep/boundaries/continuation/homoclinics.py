"""Homoclinic orbits as a family to continue, by multiple shooting between projection boundary conditions.

The first node lies in the saddle's unstable eigenspace, and the last leg ends in its stable one (Beyn, *The
Numerical Computation of Connecting Orbits in Dynamical Systems*). The unknowns are the nodes and then the
saddle. The legs keep their durations until the nodes are laid afresh.
"""

from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.points import (
    WEIGHT,
    Linear,
    Look,
    Points,
    Test,
    length,
    named,
    slopes_along_axes,
    to_either_side,
)
from sweep.boundaries.continuation.shooting import Cycles, Legs
from sweep.boundaries.evaluations import Spectra
from sweep_kernels.bundles import Mask, part, spread
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import Frame, whole_turns, wrapped
from sweep_kernels.solving.stacks import solutions
from sweep_kernels.thresholds import TIGHT_RTOL

HOMOCLINIC = "homoclinic"
# Beyond this share of its furthest from the saddle, the orbit is on its excursion.
_AWAY = 0.2
# Each tail lasts until the error of cutting it off has shrunk by so many e-folds.
_E_FOLDS = 19.0
# The nodes are laid afresh once a tail's duration, or its end's distance, should be this many e-folds other.
_DRIFT = (0.3, 2.0)
# An orbit that nears a second saddle would creep on without end.
_SHORTEST_STEP = 3e-5
# See `strays`: of `_AWAY`, the furthest that an end may be, and the value at which it is laid afresh.
_SLACK, _STRAYING = 1.7, 0.75
# Of the largest: a mode with less is there only by rounding.
_NO_PART = 1e-11
_SAMPLES, _MOST_NODES = 12, 32
_NEWTON_STEPS, _AT_REST = 12, 1e-9


class _Saddle(NamedTuple):
    """A bundle, in the unknowns. The `unstable` projector is onto the modes that the orbit leaves along.

    It `leaves` and `arrives` at the slowest rates of those modes and of the others, which are both positive.
    """

    state: Floats
    rates: Floats
    matrix: Floats
    unstable: Floats
    leaves: Floats
    arrives: Floats

    @property
    def tails(self) -> Floats:
        """How long each must last. Its error is the square of its distance, and shrinks on the way."""
        leaves, arrives = np.abs(self.leaves), np.abs(self.arrives)
        return np.asarray(_E_FOLDS / np.array([2 * leaves + arrives, 2 * arrives + leaves]))


def can_have_homoclinics(cycles: Cycles) -> bool:
    """A conserved total leaves no saddle, and a switch no smooth manifolds."""
    system, middle = cycles.problem.system, np.full((len(cycles.window.axes), 1), 0.5)
    frame = cycles.orbits.frame(cycles.orbits.surroundings(middle), cycles.sizes, 0.0)
    return not (cycles.problem.clocked or system.events or system.sliding or len(frame.conservation_laws))


class Homoclinics(Cycles):
    """`mesh` has the legs' durations, the count of unstable modes, and the `_tails` as they were laid."""

    discrete = False

    def __init__(self, cycles: Cycles) -> None:
        super().__init__(cycles.orbits, cycles.sizes[:, 0], 1, min(2 * cycles.nodes, _MOST_NODES))
        self.shortest_step = _SHORTEST_STEP

    def _spans(self, points: Points) -> Floats:
        return points.setting.mesh[: self.nodes]

    def _saddle_of(self, points: Points, legs: Legs) -> _Saddle:
        state = self._states(points.setting, points.own[self.nodes * self.problem.size :])
        return self._saddle(part(legs, slice(points.size)), state, points.setting.mesh[self.nodes])

    def _saddle(self, first: Legs, state: Floats, unstable: Floats) -> _Saddle:
        """So many modes count as `unstable`, even once the last of them is no longer."""
        moving, stretch, n = self._moving(first.setting), self._stretch(first.setting, state), len(state)
        there = local(self.problem.system, state, first.frame.parameters, first.frame.time)
        matrix = np.where(moving[:, None] & moving, there.jacobian * stretch / stretch[:, None], 0.0)
        # A state that does not move is made the most stable.
        matrix -= np.eye(n)[:, :, None] * ~moving * np.abs(matrix).sum(axis=(0, 1))
        values, vectors, inverse = _modes(matrix)
        is_unstable, last = np.arange(n) < unstable[:, None], np.clip(unstable.astype(int), 1, n - 1)[:, None]
        projector = ((vectors * is_unstable[:, None]) @ inverse).real.transpose(1, 2, 0)
        leaves, arrives = (np.take_along_axis(values.real, k, 1)[:, 0] for k in (last - 1, last))
        return _Saddle(
            state, np.where(moving, there.values / stretch, 0.0), matrix, projector, leaves, -arrives
        )

    def _offset(self, first: Legs, state: Floats, saddle: Floats) -> Floats:
        """In the unknowns, and the short way round."""
        near = state - whole_turns(self.problem, first.frame.turns, state - saddle)
        apart = self._unknowns(first.setting, near) - self._unknowns(first.setting, saddle)
        return np.where(self._moving(first.setting), apart, 0.0)

    def _gap(self, points: Points, legs: Legs, images: Floats) -> tuple[Floats, _Saddle]:
        """The legs' gaps, with the boundary conditions for the last, and then the saddle's rates."""
        saddle, first, n = self._saddle_of(points, legs), part(legs, slice(points.size)), self.problem.size
        start, end = (
            self._offset(first, own, saddle.state) for own in (first.start, self._by_node(images)[-1])
        )
        ends = start + np.einsum("ijp,jp->ip", saddle.unstable, end - start)
        moving, pace = self._moving(points.setting), self.duration(legs) / self.nodes
        gaps = self._gaps(legs, images)[:-n]
        return np.vstack([gaps, ends, np.where(moving, saddle.rates * pace, 0.0), 0 * ends[:1]]), saddle

    def gap(self, points: Points) -> Floats:
        legs = self.legs(points)
        return self._gap(
            points, legs, evolve(self.problem, legs.frame, legs.start, legs.span, TIGHT_RTOL).state
        )[0]

    def matrix(self, points: Points) -> Floats:
        return self._saddle_of(points, self.legs(points)).matrix

    def linear(self, points: Points) -> Linear:
        """The last equation keeps the nodes from sliding along the orbit."""
        legs, n, size = self.legs(points), self.problem.size, self.nodes * self.problem.size
        images, by_leg = self._flown(legs)
        gap, saddle = self._gap(points, legs, images)
        moving, identity = self._moving(legs.setting), np.eye(n)[:, :, None]
        by_leg = self._by_node(np.where(moving[:, None] & moving, by_leg, 0.0))
        slopes, (sides, aside) = np.zeros((len(gap), *points.u.shape)), to_either_side(points)
        slopes[:, -points.freedom :] = slopes_along_axes(gap, self.gap(sides), aside)
        slopes[: size - n, :size] = self._onward[:-n]
        for k, own in enumerate(by_leg[:-1]):
            slopes[k * n : k * n + n, k * n : k * n + n] += own
        ends, of_saddle = slice(size - n, size), slice(size, size + n)
        slopes[ends, :n] = identity - saddle.unstable
        slopes[ends, ends] = np.einsum("ijp,jkp->ikp", saddle.unstable, by_leg[-1])
        slopes[ends, of_saddle] = -identity * self._moving(points.setting)
        slopes[of_saddle, of_saddle] = saddle.matrix * self.duration(legs) / self.nodes
        heading = self._by_node(self._heading(legs, legs.start)).reshape(size, -1)
        slopes[-1, :size] = heading / length(heading)
        return Linear(gap, slopes, saddle.matrix, np.zeros(points.size))

    def rounding(self, points: Points, chosen: Mask, values: Spectra, wanted: Spectra) -> Floats:
        """The saddle's own bifurcations are on other curves."""
        return np.full(values.shape[1], np.inf)

    def look(self, points: Points) -> Look:
        """Its `room` runs out where the saddle meets a node."""
        legs, setting, never = self.legs(points), points.setting, np.full(points.size, np.inf)
        (low, high), saddle = self._range(legs), self._saddle_of(points, legs)
        moving = self._moving(setting)
        width = length(np.where(moving, self._unknowns(setting, high) - self._unknowns(setting, low), 0.0))
        marks = np.vstack([points.place, WEIGHT * self._sizes_compared(setting, low, high)])
        return Look(
            marks=np.where(self.strays(points) < 1, marks, np.nan)[None],
            room=np.minimum(saddle.leaves, saddle.arrives) / (saddle.leaves + saddle.arrives),
            spread=width * (WEIGHT / self._weight),
            pace=never,
            from_rest=never,
            duration=never,
            reach=np.log((np.maximum(-low, high) / self.sizes * moving).max(axis=0)),
            low=low,
            high=high,
        )

    def strays(self, points: Points) -> Floats:
        """How far its ends are from the saddle, where 1 is too far for the eigenspaces to stand for it.

        An orbit that lingers by another saddle uses up the time that was meant for its tails.
        """
        legs = self.legs(points)
        first, saddle = part(legs, slice(points.size)), self._saddle_of(points, legs)
        end = self._by_node(evolve(self.problem, legs.frame, legs.start, legs.span, TIGHT_RTOL).state)[-1]
        apart = np.array(
            [length(self._offset(first, own, saddle.state)) for own in (*self._by_node(legs.start), end)]
        )
        shrunk = np.exp(1 - 0.5 * np.abs([saddle.leaves, saddle.arrives]) * saddle.tails)
        return np.asarray(
            (apart[[0, -1]] / (_AWAY * apart.max(axis=0) * np.minimum(shrunk, _SLACK))).max(axis=0)
        )

    def saddles(self, points: Points) -> tuple[Floats, Mask]:
        """Their states, and whether the cycle that is born is stable, by Shilnikov's saddle quantity.

        A stable mode counts only if the orbit arrives along it, and it bears on the next arrival.
        """
        legs = self.legs(points)
        saddle, first = self._saddle_of(points, legs), part(legs, slice(points.size))
        (images, by_leg), (values, vectors, inverse) = self._flown(legs), _modes(saddle.matrix)
        adjoint, moving = inverse[:, 0].real, self._moving(legs.setting)
        for own in self._by_node(np.where(moving[:, None] & moving, by_leg, 0.0))[::-1]:
            adjoint = np.einsum("pi,ijp->pj", adjoint, own)
            adjoint /= np.abs(adjoint).max(axis=1, keepdims=True)
        arrival = self._offset(first, self._by_node(images)[-1], saddle.state)
        counts = values.real[:, 1:] > -saddle.leaves[:, None]
        for shares in (np.einsum("pi,pij->pj", adjoint, vectors), np.einsum("pij,jp->pi", inverse, arrival)):
            counts &= ~(np.abs(shares[:, 1:]) < _NO_PART * np.abs(shares[:, 1:]).max(axis=1, keepdims=True))
        rates = np.diagonal(
            local(self.problem.system, saddle.state, first.frame.parameters, first.frame.time).jacobian
        )
        is_invaded = (points.setting.held & (rates.T > 0)).any(axis=0)
        return saddle.state, (points.setting.mesh[self.nodes] == 1) & ~counts.any(axis=1) & ~is_invaded

    def _tails(self, points: Points) -> Floats:
        """The logarithms of their due durations, and of the first and last nodes' distances."""
        legs = self.legs(points)
        first, saddle = part(legs, slice(points.size)), self._saddle_of(points, legs)
        distances = [
            length(self._offset(first, own, saddle.state)) for own in self._by_node(legs.start)[[0, -1]]
        ]
        return np.asarray(np.log(np.vstack([saddle.tails, distances])))

    def recharted(self, points: Points) -> tuple[Mask, Points]:
        if not points.size:
            return np.zeros(0, bool), points
        drift = np.abs(self._tails(points) - points.setting.mesh[self.nodes + 1 :])
        unsuited = np.asarray((drift > np.repeat(_DRIFT, 2)[:, None]).any(axis=0))
        unsuited |= self.strays(points) > _STRAYING
        if not (old := part(points, unsuited)).size:
            return unsuited, old
        legs = self.legs(old)
        guess = self._along(old, legs, self._saddle_of(old, legs), old.setting.mesh[self.nodes], None)
        sound, new = corrected(self, guess)
        alike = (_gist(new, self.problem.size) * _gist(old, self.problem.size)).sum(axis=0)
        sound &= new.are_inside & (np.abs(alike) > 0.7) & (self.strays(new) < 1)
        return spread(unsuited, sound), part(new._replace(tangent=new.tangent * np.sign(alike)), sound)

    def from_cycles(self, cycles: Cycles, points: Points) -> tuple[Mask, Points]:
        """Which of those pass a saddle, and guesses at its homoclinic orbit."""
        legs = cycles.legs(points)
        first, period, count = part(legs, slice(points.size)), cycles.duration(legs), _SAMPLES * self.nodes
        states = self.states_at(legs, np.arange(count)[:, None] / count * period)
        speeds = np.nan_to_num([length(self._heading(first, own)) for own in states], nan=np.inf)
        slowest = speeds.argmin(axis=0)
        state = self._equilibrium_near(first, np.take_along_axis(states, slowest[None, None], 0)[0])
        matrix = self._saddle(first, state, np.ones(points.size)).matrix
        unstable = (_modes(matrix)[0].real > 0).sum(axis=1).astype(float)
        saddle = self._saddle(first, state, unstable)
        found = np.asarray((saddle.leaves > 0) & (length(saddle.rates) < _AT_REST * saddle.arrives))
        if not found.any():
            return found, part(points, found)
        legs, begins = cycles.legs(points := part(points, found)), (slowest / count * period)[found]
        return found, self._along(points, legs, part(saddle, found), unstable[found], begins)

    def _equilibrium_near(self, first: Legs, state: Floats) -> Floats:
        frame: Frame = first.frame
        moving = self._moving(first.setting)
        for _ in range(_NEWTON_STEPS):
            there = local(self.problem.system, state, frame.parameters, frame.time)
            matrix = np.where(moving[:, None] & moving, there.jacobian, np.eye(len(state))[:, :, None])
            state = state - solutions(matrix.transpose(2, 0, 1), (there.values * moving).T).T
        return state

    def _along(
        self, old: Points, legs: Legs, saddle: _Saddle, unstable: Floats, begins: Floats | None
    ) -> Points:
        """Guesses along the orbits of `legs`, with their due tails. A cycle `begins` at the saddle."""
        first, count = part(legs, slice(old.size)), _SAMPLES * self.nodes
        whole, even = legs.span.reshape(-1, old.size).sum(axis=0), (np.arange(count)[:, None] + 0.5) / count

        def known(times: Floats) -> Floats:
            return self.states_at(legs, times if begins is None else (times + begins) % whole)

        states = known(even * whole)
        distances = np.array([length(self._offset(first, own, saddle.state)) for own in states])
        away = distances > _AWAY * distances.max(axis=0)
        leaving, back = away.argmax(axis=0), count - 1 - away[::-1].argmax(axis=0)
        start, end = (
            even[k, 0] * whole + sign * tail
            for k, sign, tail in zip((leaving, back), (-1, 1), saddle.tails, strict=True)
        )
        # A cycle's tails are true only until they near the saddle as closely as each other's manifold.
        ends = (
            [np.zeros(old.size), whole]
            if begins is None
            else _trusted(distances, leaving, back) / count * whole
        )

        def extended(times: Floats) -> Floats:
            states = known(inside := np.clip(times, *ends))
            return np.array(
                [self._on_a_tail(first, saddle, *pair) for pair in zip(states, times - inside, strict=True)]
            )

        shares = self.shares_for(first, extended(start + even * (end - start)), end - start)
        states = extended(start + (np.cumsum(shares, axis=0) - shares) * (end - start))
        mesh = np.vstack([shares * (end - start), unstable, np.zeros((4, old.size))])
        setting = old.setting._replace(
            origin=old.position,
            scale=self.scale_for(old.setting, np.abs(states).max(axis=0)),
            kind=named(old.size, HOMOCLINIC),
            test=np.full(old.size, Test.NONE),
            mesh=mesh,
        )
        found = Points.guessed(
            np.vstack(list(self._unknowns(setting, np.array([*states, saddle.state])))), setting
        )
        mesh[self.nodes + 1 :] = self._tails(found)
        return found

    def _on_a_tail(self, first: Legs, saddle: _Saddle, state: Floats, time: Floats) -> Floats:
        """Where the linearised flow has it so much later, or earlier, on its way to the saddle."""
        if not time.any():
            return state
        offset, (values, vectors, inverse) = self._offset(first, state, saddle.state), _modes(saddle.matrix)
        leaving = np.einsum("ijp,jp->ip", saddle.unstable, offset)
        parts = np.einsum("pij,jp->pi", inverse, np.where(time < 0, leaving, offset - leaving))
        growth = values * time[:, None]
        moved = np.einsum("pij,pj->ip", vectors, np.where(growth.real < 0, parts * np.exp(growth), 0.0)).real
        near = self._states(first.setting, self._unknowns(first.setting, saddle.state) + moved)
        return np.where(time != 0, state + wrapped(self.problem, first.frame, near - state), state)


def _trusted(distances: Floats, leaving: Floats, back: Floats) -> Floats:
    """The first and last samples that are ten times as far from the saddle as the nearest is."""
    is_far = distances > 10 * distances.min(axis=0)
    first, last = is_far.argmax(axis=0), len(is_far) - 1 - is_far[::-1].argmax(axis=0)
    return np.array([np.minimum(first, leaving) + 0.5, np.maximum(last, back) + 0.5])


def _modes(matrix: Floats) -> tuple[Spectra, Spectra, Spectra]:
    """By point: the eigenvalues, most unstable first, their vectors as columns, and the inverse of those."""
    values, vectors = np.linalg.eig(np.nan_to_num(matrix, posinf=0.0, neginf=0.0).transpose(2, 0, 1))
    order = np.argsort(-values.real, axis=1, kind="stable")
    vectors = np.take_along_axis(vectors, order[:, None], 2)
    return np.take_along_axis(values, order, 1) + 0j, vectors, np.linalg.pinv(vectors)


def _gist(points: Points, states: int) -> Floats:
    """The part of the tangent that means the same wherever the nodes are: the saddle's and the place's."""
    gist = points.tangent[-states - points.freedom :]
    return np.asarray(gist / length(gist))
