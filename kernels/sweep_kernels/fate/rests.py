"""Equilibria of a flow with no forcing: sinks, and points on a line of equilibria."""

import numpy as np

from sweep_kernels.bundles import Mask, joined, largest, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.gates import Candidates, arrival_distance, passed
from sweep_kernels.fate.measure import point_as_lap
from sweep_kernels.fate.outlook import Outlook, terms_a_step
from sweep_kernels.fate.results import Verdicts
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.frame import EPSILON, Frame, Rig, distance, scaled
from sweep_kernels.solving.linearising import Linear, linearised, modes_of
from sweep_kernels.solving.newton import newton_step, refined
from sweep_kernels.solving.slow_modes import real_part_errors, refined_spectra
from sweep_kernels.solving.trips import trip

# Implicit Euler steps last a million of the fastest time scales. One that shrinks a population a hundredfold
# ends it.
_EULER_SHIFT, _EULER_COLLAPSE, _EULER_STEPS = 1e-6, 1e-2, 6


def find_rests(rig: Rig, look: Outlook, swing: Floats, is_first: bool) -> tuple[Verdicts, Ints]:
    """The verdicts, and all the orbits that are near a sink. `swing` is the width of the latest leg."""
    swing = scaled(look.frame, swing)
    guess = linearised(rig, look.frame, look.start, np.zeros_like(look.age))
    places, roots = refined(
        rig, look.frame, guess, look.start, np.full_like(look.age, limits.NEAR), look.is_last
    )
    modes = modes_of(roots.matrix)
    stable = modes.leading < -limits.ZERO_RATE * modes.fastest
    places, roots, modes = places[stable], part(roots, stable), part(modes, stable)
    drawn = draws_in(rig, part(look, places), roots, modes)
    if not drawn.all():
        drawn[~drawn] = _is_there(rig, part(look, places[~drawn]), part(roots.point, ~drawn))
    others = np.setdiff1d(np.arange(len(look.sets)), places, assume_unique=True)
    is_still = is_first & ((swing == 0) & (guess.gap == 0)).all(axis=0)[others]
    still, others = others[is_still], others[~is_still]
    neutral, points = _on_continuum(rig, part(look, others), part(guess, others))
    stopped = _has_stopped(rig, part(look, others[neutral]), swing[:, others[neutral]], points.point)
    neutral, points = neutral[stopped], part(points, stopped)
    found = joined([part(roots, drawn), part(guess, still), points])
    growth = joined([modes.leading[drawn], modes_of(found.matrix[..., drawn.sum() :]).leading])
    chosen = joined([places[drawn], still, others[neutral]])
    candidates = Candidates(found.point, found.span, growth, point_as_lap(found), guess.pace[:, chosen])
    return passed(rig, part(look, chosen), candidates), look.sets[places]


def _has_stopped(rig: Rig, look: Outlook, swing: Floats, point: Floats) -> Mask:
    """A short run's latest leg may be most of it. So at the last look, a trip as long again has a say."""
    stopped = np.asarray(((swing <= limits.STOPPED) | (point == 0)).all(axis=0))
    if (asked := ~stopped & look.is_last).any():
        own = part(look, asked)
        later = trip(rig, own.frame, own.start, own.age, rig.solver.rtol)
        stopped[asked] = (scaled(own.frame, later.high - later.low) <= limits.STOPPED).all(axis=0)
    return stopped


def _is_there(rig: Rig, look: Outlook, root: Floats) -> Mask:
    """To within the rounding that each state carries, which may be too coarse to show it closing in."""
    there = local(rig.system, root, look.frame.parameters, look.frame.time)
    rounding = (
        limits.ROUNDINGS_OFF * EPSILON * (np.abs(root) + terms_a_step(rig, look.frame, there, look.step))
    )
    return np.asarray((~look.frame.free | (np.abs(look.start - root) <= rounding)).all(axis=0))


def _on_continuum(rig: Rig, look: Outlook, guess: Linear) -> tuple[Ints, Linear]:
    """Newton's method has no grip on a line of equilibria, nor where an orbit decays as a power of time.

    Very long implicit Euler steps keep what is conserved, and stand still only at an equilibrium.
    """
    frame, places = look.frame, np.arange(len(look.sets))
    faded = (
        frame.population & (np.abs(look.start) <= limits.FADED * frame.peak) & (look.start * guess.pace <= 0)
    )
    anchor = np.where(faded, 0.0, look.start)
    guess = linearised(rig, frame, anchor, guess.span) if faded.any() else guess
    found_places, found = [places[:0]], [part(guess, places[:0])]
    for _ in range(_EULER_STEPS):
        step = newton_step(rig, frame, guess, _EULER_SHIFT * _fastest_exchange(guess.matrix), _EULER_COLLAPSE)
        balanced = largest(guess.gap) == 0
        point, size = np.where(balanced, guess.point, step.point), np.where(balanced, 0.0, step.size)
        if not (near := distance(rig, frame, point, anchor) <= arrival_distance(rig)).any():
            break
        frame, anchor, places, done = (
            part(frame, near),
            anchor[:, near],
            places[near],
            size[near] <= limits.NEGLIGIBLE,
        )
        guess = linearised(rig, frame, part(point, near), np.zeros(len(places)))
        modes = modes_of(guess.matrix)
        stable = done & (modes.leading <= limits.ZERO_RATE * modes.fastest) & (largest(guess.gap) < np.inf)
        if (asked := stable & (modes.leading > 0)).any():
            stable[asked] = ~_surely_grows(rig, part(frame, asked), part(guess.point, asked))
        found_places.append(places[stable])
        found.append(part(guess, stable))
        frame, guess, anchor, places = part(frame, ~done), part(guess, ~done), anchor[:, ~done], places[~done]
    return joined(found_places), joined(found)


def _surely_grows(rig: Rig, frame: Frame, point: Floats) -> Mask:
    """An eigenvalue that is nothing beside the fastest may still be positive by more than its own error."""
    there = local(rig.system, point, frame.parameters, frame.time)
    jacobians = np.where(frame.free[:, None] & frame.free, there.jacobian, 0.0)
    errors = np.where(jacobians != 0, np.abs(jacobians) + there.terms[:, None] / frame.scale, 0.0)
    jacobians, errors = jacobians.transpose(2, 0, 1), limits.ZERO_RATE * errors.transpose(2, 0, 1)
    values = refined_spectra(jacobians)
    values = np.where(values.real > 0, values, np.nan)
    return np.asarray((values.real > real_part_errors(jacobians, errors, values)).any(axis=1))


def _fastest_exchange(matrix: Floats) -> Floats:
    roots = np.sqrt(np.abs(matrix))
    return np.asarray((roots * roots.swapaxes(0, 1)).max(axis=(0, 1)))
