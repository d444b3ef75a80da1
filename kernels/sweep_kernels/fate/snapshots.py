"""Preparing paused orbits for examination: their scales, and which states are held at zero."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, every, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.history import History
from sweep_kernels.fate.orbits import Orbits, plain_frame
from sweep_kernels.fate.zeros import true_zeros
from sweep_kernels.solving.equations import Local, local
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import Frame, Problem, whole_turns
from sweep_kernels.solving.levelling import change_of_conserved
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.tracing.control import looped, only

# Noise is followed through this many equations.
_HANDED_ON = 4


class Snapshot(NamedTuple):
    """A bundle. The orbit is at `origin` + `start`, so that `start` has made no turns.

    It has run from `initial` for the time `age`, its next `step` is due, and its tangent has lately been
    `stretching` by so many e-folds. `present` are the states of the face that it started on, and those
    `fading` have lately done little but shrink.
    It is `inexact` if a state is zero only for want of a smaller float.
    """

    frame: Frame
    initial: Floats
    start: Floats
    origin: Floats
    age: Floats
    steps: Floats
    step: Floats
    stretching: Floats
    present: Mask
    fading: Mask
    inexact: Mask
    is_last: Mask

    @property
    def forcing_period(self) -> Floats:
        return self.frame.forcing_period


def snapshot_of(problem: Problem, orbits: Orbits, stretching: Floats, is_last: Mask) -> Snapshot:
    frame, history, state = plain_frame(problem, orbits), orbits.history, orbits.state
    too_rare = orbits.lane.scale_exponent > 0
    if not problem.system.is_map:
        # What was let go may have stuck where its rate underflows.
        too_rare |= (state != 0) & (np.abs(state) < limits.SHARE_OF_PEAK * frame.peak)
    too_rare &= np.abs(state) < limits.OUT_OF_REACH
    origin = np.where(problem.acting, whole_turns(problem, frame.turns, state), state)
    start, recent, peak = np.where(too_rare, 0.0, state - origin), history.size(0), frame.peak
    if len(frame.conservation_laws):
        start = _with_conserved_restored(frame, orbits.initial, start)
    terms, present = np.zeros_like(start), peak > 0
    given = frame, start, present, orbits.lane.step
    terms, present = only(
        ~every(frame.population & present), _terms_and_face, problem, *given, otherwise=(terms, present)
    )
    # A state that stands still has found its level, however far below its peak.
    falls = ~(history.high[0] - history.low[0] < limits.STEADY * recent)
    least = limits.SHARE_OF_TERMS * terms + limits.SHARE_OF_PEAK * peak * falls
    least = np.where(frame.population, 0.0, least)
    scale = np.minimum(peak, np.maximum(limits.RECENT_SIZES * recent, least))
    scale = np.where(recent > limits.OUT_OF_REACH, scale, frame.scale)
    scale[problem.angles] = frame.scale[problem.angles]
    held, lost = true_zeros(problem, orbits)
    frame = frame._replace(
        scale=scale,
        free=present & ~held & problem.acting,
        dust=np.maximum(
            limits.DUST_OF_SCALE * scale, limits.DUST_OF_TERMS * problem.system.nonnegative * terms
        ),
    )
    snapshot = Snapshot(
        frame=frame,
        initial=orbits.initial,
        start=start,
        origin=origin,
        age=orbits.time - orbits.began,
        steps=orbits.lane.steps,
        step=orbits.lane.step,
        stretching=stretching,
        present=present & problem.acting,
        fading=(recent < peak / limits.RECENT_SIZES) | _only_shrank(history),
        inexact=lost | some(too_rare),
        is_last=is_last,
    )
    return (
        _off_switches(problem, snapshot)
        if must_land(problem.system, fixed=False) and not problem.system.is_map
        else snapshot
    )


def _with_conserved_restored(frame: Frame, initial: Floats, state: Floats) -> Floats:
    """Rounding makes them drift in the vast steps of a stiff orbit at rest. Each state gives by its size."""
    lost = np.stack([dot(weights, initial - state) for weights in frame.conservation_laws])
    sizes = np.stack([dot(np.abs(weights), frame.peak) for weights in frame.conservation_laws])
    drifted, zeros = some(np.abs(lost) > limits.NEGLIGIBLE * sizes), np.zeros_like(state)
    change = only(drifted, change_of_conserved, frame.conservation_laws, lost, np.abs(state), otherwise=zeros)
    return np.where(every(np.abs(change) <= np.abs(state)), state + change, state)


def _terms_and_face(
    problem: Problem, frame: Frame, start: Floats, present: Mask, step: Floats
) -> tuple[Floats, Mask]:
    """A state that has always been zero is absent, unless a nudge to the others would move it."""
    there = local(problem.system, start, frame.parameters, frame.time)
    present = looped(~every(present), _with_those_moved, present, np.abs(there.jacobian) > 0)
    return np.minimum(terms_a_step(problem, frame, there, step), frame.peak), present


def _with_those_moved(present: Mask, acts: Mask) -> tuple[Mask, Mask]:
    moved = some((acts & present).swapaxes(0, 1)) & ~present
    return some(moved), present | moved


def terms_a_step(problem: Problem, frame: Frame, there: Local, step: Floats) -> Floats:
    """The size of the terms whose rounding a state carries: its own, and those of the states that feed it."""
    slopes, strides = np.where(np.abs(there.jacobian) < np.inf, np.abs(there.jacobian), 0.0), np.ones(1)
    if not problem.system.is_map:
        fastest = np.sqrt((slopes * slopes.swapaxes(0, 1)).max(axis=1))
        strides = np.minimum(step, limits.LONGEST_STRIDE / fastest)
    terms = np.where(frame.population, 0.0, np.fmax(strides * there.terms, 0.0))
    slopes[np.diag_indices(problem.size)] = 0.0
    for _ in range(min(problem.size - 1, _HANDED_ON)):
        fed = strides * (slopes * np.minimum(terms, frame.peak)).max(axis=1)
        terms = np.where(frame.population, 0.0, np.fmax(terms, fed))
    return terms


def _only_shrank(history: History) -> Mask:
    """Whether the latest window began near its largest, and ended near its smallest."""
    began, ended = history.end[min(1, len(history.end) - 1)], history.end[0]
    return cast(Mask, (history.high[0] <= 2 * began) & (ended <= 2 * history.low[0]) & (ended < 0.1 * began))


def _off_switches(problem: Problem, snapshot: Snapshot) -> Snapshot:
    """Steps end on switches and events, where a cycle's image would jump with the slightest change."""
    span = limits.ODD_SHARE * snapshot.age / snapshot.steps
    moved = evolve(problem, snapshot.frame, snapshot.start, span, problem.solver.rtol).state
    arrived = ~np.isnan(moved[0])
    time = np.where(arrived & problem.clocked, snapshot.frame.time + span, snapshot.frame.time)
    return snapshot._replace(
        start=np.where(arrived, moved, snapshot.start), frame=snapshot.frame._replace(time=time)
    )
