"""Newton's method, for a batch of guesses at equilibria or at cycles."""

import itertools
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, joined, largest, part, put
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.equations import on_same_surface
from sweep_kernels.solving.frame import EPSILON, Frame, Rig, distance, noise
from sweep_kernels.solving.linearising import Linear, growth_of, linearised
from sweep_kernels.solving.stacks import solutions

_ITERATIONS, _PATIENT_ITERATIONS = 8, 30
# A step this small has converged, if it is a tenth of the one before. Steps that only halve are closing on
# a double root, or on the ghost of one.
_CONVERGED, _QUADRATIC = 1e-8, 0.1
# And a step this small has in any case.
_NOTHING_LEFT = 1e-13
# After this step, a flow's cycle with no multiplier near 1 is as exact as shooting can make it.
_SQUARE_IS_NOISE = 2e-7
# A population that a step shrinks by this factor is converging on zero, and is put there.
_COLLAPSE = 1e-6
# A cycle that is all but found, and whose neighbours part by this much in a lap, is not worth finishing.
_ALL_BUT_FOUND, _PLAINLY_UNSTABLE = 0.02, 0.2


class Step(NamedTuple):
    """A bundle: the next guess, and the step's size beside the scales and each population, or NaN."""

    point: Floats
    span: Floats
    size: Floats


class _Search(NamedTuple):
    sets: Ints
    frame: Frame
    anchor: Floats
    reach: Floats
    first_span: Floats
    most_iterations: Ints
    previous: Floats


def newton_step(rig: Rig, frame: Frame, linear: Linear, shift: Floats | float, collapse: float) -> Step:
    """Solve (shift - matrix) step = gap. The shift is 1 for a cycle, and 0 for an equilibrium."""
    matrix = np.eye(rig.size)[:, :, None] * shift - linear.matrix
    step = np.array(solutions(matrix.transpose(2, 0, 1), linear.gap.T).T, order="C")
    old, change = linear.point, np.where(frame.free, step * frame.scale, 0.0)
    new, multiplicative = old + change, np.array(rig.system.multiplicative)[:, None]
    # A rare population is judged by its own size: it may settle far below where it began.
    own = frame.population & ((old != 0) | multiplicative)
    gone = np.where(own, (np.abs(new) <= collapse * np.abs(old)) | (old == 0), np.abs(new) <= frame.dust)
    size = largest(np.where(own, np.where(old == 0, 0.0 * step, change / old), step))
    span = linear.span + dot(linear.delay, step) if len(linear.delay) else linear.span
    new = on_same_surface(
        rig.system, old, np.where(gone & frame.free, 0.0, new), frame.parameters, frame.time
    )
    return Step(new, span, size)


def refined(
    rig: Rig, frame: Frame, guess: Linear, anchor: Floats, reach: Floats, patient: Mask | bool = False
) -> tuple[Ints, Linear]:
    """The places of the guesses that converge, never further than `reach` from `anchor`, and their solutions.

    A cycle is given up as soon as it is seen to repel. Near a bifurcation, only the `patient` ones get there.
    """
    count, is_cycle = len(reach), bool(guess.span.any())
    most = np.where(np.broadcast_to(patient, count), _PATIENT_ITERATIONS, _ITERATIONS)
    search = _Search(np.arange(count), frame, anchor, reach, guess.span, most, np.zeros(count))
    places, found = [search.sets[:0]], [part(guess, search.sets[:0])]
    for iteration in itertools.count(1):
        step = newton_step(rig, search.frame, guess, float(is_cycle), _COLLAPSE)
        sound, converged, exact = _progress(rig, search, guess, step)
        if (done := sound & converged & exact).any():
            places.append(search.sets[done])
            found.append(part(guess._replace(point=step.point, span=step.span), done))
        if not (going := sound & ~done & (converged | (iteration < search.most_iterations))).any():
            break
        search, step = part(search._replace(previous=step.size), going), part(step, going)
        guess, converged = linearised(rig, search.frame, step.point, step.span), converged[going]
        if converged.any():
            done = converged & (largest(guess.gap) < np.inf)
            places.append(search.sets[done])
            found.append(part(guess, done))
            if converged.all():
                break
            search, guess = part(search, ~converged), part(guess, ~converged)
    return joined(places[1:] or places), joined(found[1:] or found)


def _progress(rig: Rig, search: _Search, guess: Linear, step: Step) -> tuple[Mask, Mask, Mask]:
    """Whether each step is sound, whether it has converged, and whether its matrix will still do."""
    size, previous = step.size, search.previous
    sound = (distance(rig, search.frame, step.point, search.anchor) <= search.reach) & (size < np.inf)
    converged = size <= np.clip(_QUADRATIC * previous, _NOTHING_LEFT, _CONVERGED)
    if not guess.span.any():
        return sound, converged, size <= 16 * EPSILON
    blur, gap = 10 * noise(rig, search.frame, guess.span), largest(guess.gap)
    converged |= (size <= _CONVERGED) & (gap <= blur)
    exact = size <= blur
    if not rig.clocked:
        # Its exponent is 0, so its multipliers need only be right beside their distance from 1.
        enough = (size <= _SQUARE_IS_NOISE) & (size <= 10 * gap)
        converged, exact = converged | enough, exact | enough
    sound &= (0.5 * search.first_span <= step.span) & (step.span <= 2 * search.first_span)
    sound &= converged | (previous == 0) | (size <= 1.5 * previous)
    return (
        sound & ~_repels(guess, sound & (previous > _CONVERGED) & (previous < _ALL_BUT_FOUND)),
        converged,
        exact,
    )


def _repels(guess: Linear, asked: Mask) -> Mask:
    found = np.zeros_like(asked)
    if asked.any():
        put(found, asked, growth_of(part(guess, asked)) > _PLAINLY_UNSTABLE)
    return found
