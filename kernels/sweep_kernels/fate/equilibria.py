"""Equilibria of a flow with no forcing: sinks, and points on a line of equilibria."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every, largest, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.gates import Candidates, arrival_distance, passed
from sweep_kernels.fate.measure import measures_of_point
from sweep_kernels.fate.results import Attractor, no_attractor
from sweep_kernels.fate.snapshots import Snapshot, terms_a_step
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import EPSILON, Frame, Problem, distance, scaled
from sweep_kernels.solving.linearising import Linear
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.newton import newton_step, refined
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.solving.slow_modes import real_part_errors, refined_spectra
from sweep_kernels.tracing.control import holds, looped, only, untraced

# The most implicit Euler steps that are taken towards a line of equilibria.
_EULER_STEPS = 6


class _Equilibrium(NamedTuple):
    """A bundle. The orbit `arrives` at it. `growth` is the largest real part of its eigenvalues."""

    arrives: Mask
    linear: Linear
    growth: Floats


def find_equilibrium(
    problem: Problem, snapshot: Snapshot, swing: Floats, is_first: Mask
) -> tuple[Attractor, Mask]:
    """And whether the orbit is near a sink. `swing` is the width of the latest window."""
    guess, swing = linearised(problem, snapshot.frame, snapshot.start), scaled(snapshot.frame, swing)
    converged, root = refined(problem, snapshot.frame, guess, snapshot.start, limits.NEAR, snapshot.is_last)
    never, zeros = np.zeros_like(converged, bool), np.zeros_like(snapshot.age)
    is_sink, drawn, growth = only(
        converged, _as_a_sink, problem, snapshot, root, otherwise=(never, never, zeros)
    )
    is_still = is_first & ~snapshot.inexact & every((swing == 0) & (guess.residual == 0))
    equilibrium = only(
        ~is_sink,
        _as_no_sink,
        problem,
        snapshot,
        guess,
        swing,
        is_still,
        otherwise=_Equilibrium(drawn, root, growth),
    )
    found = Candidates(
        equilibrium.linear.point,
        zeros,
        equilibrium.growth,
        measures_of_point(equilibrium.linear),
        guess.pace,
        False,
    )
    return only(
        equilibrium.arrives, passed, problem, snapshot, found, otherwise=no_attractor(snapshot.start)
    ), is_sink


def _as_a_sink(problem: Problem, snapshot: Snapshot, root: Linear) -> tuple[Mask, Mask, Floats]:
    """Whether it is one, whether it draws the orbit in, and its growth."""
    modes = modes_of(root.matrix)
    is_sink = modes.leading < -limits.ZERO_RATE * modes.fastest
    drawn = holds(is_sink, draws_in, problem, snapshot, root, modes)
    return is_sink, drawn | holds(is_sink & ~drawn, _is_there, problem, snapshot, root.point), modes.leading


def _as_no_sink(
    problem: Problem, snapshot: Snapshot, guess: Linear, swing: Floats, is_still: Mask
) -> _Equilibrium:
    """The orbit may have started on an equilibrium of any kind, or have come to a line of them."""
    is_there, linear = only(~is_still, _on_continuum, problem, snapshot, guess, otherwise=(is_still, guess))
    none = np.zeros_like(is_still, bool), np.zeros_like(snapshot.age)
    arrives, growth = only(is_there, _stays, problem, snapshot, linear, swing, is_still, otherwise=none)
    return _Equilibrium(arrives, linear, growth)


def _stays(
    problem: Problem, snapshot: Snapshot, root: Linear, swing: Floats, is_still: Mask
) -> tuple[Mask, Floats]:
    """And the growth there."""
    modes = modes_of(root.matrix)
    neutral = (
        ~is_still & (modes.leading <= limits.ZERO_RATE * modes.fastest) & (largest(root.residual) < np.inf)
    )
    neutral &= ~holds(
        neutral & (modes.leading > 0), untraced(_surely_grows, neutral), problem, snapshot.frame, root.point
    )
    stopped = every((swing <= limits.STOPPED) | (root.point == 0))
    stopped |= holds(neutral & ~stopped & snapshot.is_last, _stands_still, problem, snapshot)
    return is_still | (neutral & stopped), modes.leading


def _stands_still(problem: Problem, snapshot: Snapshot) -> Mask:
    """A short run's latest window may be most of it. So at the last look it goes as far again."""
    later = evolve(problem, snapshot.frame, snapshot.start, snapshot.age, problem.solver.rtol)
    return every(scaled(snapshot.frame, later.high - later.low) <= limits.STOPPED)


def _is_there(problem: Problem, snapshot: Snapshot, root: Floats) -> Mask:
    """To within the rounding that each state carries, which may be too coarse to show it closing in."""
    there = local(problem.system, root, snapshot.frame.parameters, snapshot.frame.time)
    rounding = (
        limits.ROUNDINGS_OFF
        * EPSILON
        * (np.abs(root) + terms_a_step(problem, snapshot.frame, there, snapshot.step))
    )
    return every(~snapshot.frame.free | (np.abs(snapshot.start - root) <= rounding))


def _on_continuum(problem: Problem, snapshot: Snapshot, guess: Linear) -> tuple[Mask, Linear]:
    """Newton's method has no grip on a line of equilibria, nor where an orbit decays as a power of time.

    Very long implicit Euler steps keep what is conserved, and stand still only at an equilibrium.
    """
    frame, going = snapshot.frame, np.ones_like(snapshot.age, bool)
    faded = (
        frame.population
        & (np.abs(snapshot.start) <= limits.FADED * frame.peak)
        & (np.abs(guess.pace) * snapshot.age >= limits.STILL_FALLING * np.abs(snapshot.start))
        & (snapshot.start * guess.pace <= 0)
    )
    anchor = np.where(faded, 0.0, snapshot.start)
    guess = only(some(faded), linearised, problem, frame, anchor, otherwise=guess)
    return looped(going, _euler_step, (~going, guess, np.zeros_like(snapshot.age)), problem, frame, anchor)[
        :2
    ]


def _euler_step(
    carried: tuple[Mask, Linear, Floats], problem: Problem, frame: Frame, anchor: Floats
) -> tuple[Mask, tuple[Mask, Linear, Floats]]:
    guess, count = carried[1], carried[2] + 1
    step = newton_step(
        problem, frame, guess, limits.EULER_SHIFT * _fastest_exchange(guess.matrix), limits.EULER_COLLAPSE
    )
    balanced = largest(guess.residual) == 0
    point, done = np.where(balanced, guess.point, step.point), balanced | (step.size <= limits.NEGLIGIBLE)
    near = distance(problem, frame, point, anchor) <= arrival_distance(problem)
    guess = only(near, linearised, problem, frame, point, otherwise=guess)
    return near & ~done & (count < _EULER_STEPS), (near & done, guess, count)


def _surely_grows(problem: Problem, frame: Frame, point: Floats) -> Mask:
    """An eigenvalue that is nothing beside the fastest may still be positive by more than its own error."""
    there = local(problem.system, point, frame.parameters, frame.time)
    jacobians = np.where(frame.free[:, None] & frame.free, there.jacobian, 0.0)
    errors = np.where(jacobians != 0, np.abs(jacobians) + there.terms[:, None] / frame.scale, 0.0)
    jacobians, errors = jacobians.transpose(2, 0, 1), limits.ZERO_RATE * errors.transpose(2, 0, 1)
    values = refined_spectra(jacobians)
    values = np.where(values.real > 0, values, np.nan)
    return np.asarray((values.real > real_part_errors(jacobians, errors, values)).any(axis=1))


def _fastest_exchange(matrix: Floats) -> Floats:
    roots = np.sqrt(np.abs(matrix))
    return largest(largest(roots * roots.swapaxes(0, 1)))
