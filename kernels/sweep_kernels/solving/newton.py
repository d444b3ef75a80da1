"""Newton's method, for a batch of guesses at equilibria or at cycles."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, largest
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import on_same_surface
from sweep_kernels.solving.frame import EPSILON, Frame, Problem, distance, noise
from sweep_kernels.solving.linearising import Linear, growth_of
from sweep_kernels.solving.matrices import solution
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.tracing.control import holds, looped, only

_ITERATIONS, _PATIENT_ITERATIONS = 8, 30


class Step(NamedTuple):
    """A bundle: the next guess, and the step's size beside the scales and each population, or NaN."""

    point: Floats
    span: Floats
    size: Floats


class _Bounds(NamedTuple):
    anchor: Floats
    reach: Floats
    first_span: Floats
    most_iterations: Floats


class _Search(NamedTuple):
    """`previous` is the size of the last step."""

    has_converged: Mask
    guess: Linear
    previous: Floats
    iterations: Floats


def newton_step(
    problem: Problem, frame: Frame, linear: Linear, shift: Floats | float, collapse: float
) -> Step:
    """Solve (shift - matrix) step = gap. The shift is 1 for a cycle, and 0 for an equilibrium."""
    matrix, diagonal = -linear.matrix, np.diag_indices(problem.size)
    matrix[diagonal] += shift
    step = solution(matrix, linear.residual)
    old, change = linear.point, np.where(frame.free, step * frame.scale, 0.0)
    new, multiplicative = old + change, np.array(problem.system.multiplicative)[:, None]
    # A rare population is judged by its own size: it may settle far below where it began.
    is_relative = frame.population & ((old != 0) | multiplicative)
    gone = np.where(
        is_relative, (np.abs(new) <= collapse * np.abs(old)) | (old == 0), np.abs(new) <= frame.dust
    )
    size = largest(np.where(is_relative, np.where(old == 0, 0.0 * step, change / old), step))
    span = linear.span + dot(linear.time_gradient, step) if len(linear.time_gradient) else linear.span
    new = on_same_surface(
        problem.system, old, np.where(gone & frame.free, 0.0, new), frame.parameters, frame.time
    )
    return Step(new, span, size)


def refined(
    problem: Problem,
    frame: Frame,
    guess: Linear,
    anchor: Floats,
    reach: Floats | float,
    patient: Mask | bool = False,
) -> tuple[Mask, Linear]:
    """Which guesses converge, never further than `reach` from `anchor`, and their solutions.

    A cycle is given up as soon as it is seen to repel. Near a bifurcation, only the `patient` ones get there.
    """
    zeros, going = np.zeros_like(guess.span), np.ones_like(guess.span, bool)
    bounds = _Bounds(
        anchor, zeros + reach, guess.span, zeros + np.where(patient, _PATIENT_ITERATIONS, _ITERATIONS)
    )
    return looped(going, _iterated, _Search(~going, guess, zeros, zeros), problem, frame, bounds)[:2]


def equilibrium_near(
    problem: Problem, frame: Frame, point: Floats, reach: float, patient: bool = False
) -> tuple[Mask, Linear]:
    return refined(problem, frame, linearised(problem, frame, point), point, reach, patient)


def _iterated(search: _Search, problem: Problem, frame: Frame, bounds: _Bounds) -> tuple[Mask, _Search]:
    guess, iterations = search.guess, search.iterations + 1
    step = newton_step(problem, frame, guess, float(guess.is_cycle), limits.NEWTON_COLLAPSE)
    sound, converged, exact = _progress(problem, frame, bounds, search, step)
    moves = sound & np.where(converged, ~exact, iterations < bounds.most_iterations)
    span, moved = step.span if guess.is_cycle else None, guess._replace(point=step.point, span=step.span)
    guess = only(moves, linearised, problem, frame, step.point, span, otherwise=moved)
    found = sound & converged & (exact | (largest(guess.residual) < np.inf))
    return moves & ~converged, _Search(found, guess, step.size, iterations)


def _progress(
    problem: Problem, frame: Frame, bounds: _Bounds, search: _Search, step: Step
) -> tuple[Mask, Mask, Mask]:
    """Whether each step is sound, whether it has converged, and whether its matrix will still do."""
    size, guess, previous = step.size, search.guess, search.previous
    sound = (distance(problem, frame, step.point, bounds.anchor) <= bounds.reach) & (size < np.inf)
    converged = size <= np.clip(
        limits.QUADRATIC_SHRINKING * previous, limits.NEGLIGIBLE_STEP, limits.CONVERGED_STEP
    )
    if not guess.is_cycle:
        return sound, converged, size <= 16 * EPSILON
    blur, residual = 10 * noise(problem, frame, guess.span), largest(guess.residual)
    converged |= (size <= limits.CONVERGED_STEP) & (residual <= blur)
    exact = size <= blur
    if not problem.clocked:
        # Its exponent is 0, so its multipliers need only be right beside their distance from 1.
        enough = (size <= limits.LAST_SHOOTING_STEP) & (size <= 10 * residual)
        converged, exact = converged | enough, exact | enough
    sound &= (0.5 * bounds.first_span <= step.span) & (step.span <= 2 * bounds.first_span)
    sound &= converged | (previous == 0) | (size <= 1.5 * previous)
    is_near = sound & (previous > limits.CONVERGED_STEP) & (previous < limits.ALL_BUT_FOUND)
    return sound & ~holds(is_near, _repels, guess), converged, exact


def _repels(cycle: Linear) -> Mask:
    return growth_of(cycle) > limits.PLAINLY_UNSTABLE
