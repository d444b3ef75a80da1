"""Preparing paused orbits for examination: their scales, and which states are held at zero."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, joined, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.history import History, stretching
from sweep_kernels.fate.orbits import Orbits, plain_frame
from sweep_kernels.fate.results import Verdicts
from sweep_kernels.fate.zeros import true_zeros
from sweep_kernels.solving.equations import Local, local
from sweep_kernels.solving.frame import Frame, Rig, whole_turns
from sweep_kernels.solving.levelling import change_of_totals
from sweep_kernels.solving.trips import trip
from sweep_kernels.stepping.recipe import must_land

# Noise is followed through this many equations.
_HANDED_ON = 4


class Outlook(NamedTuple):
    """A bundle. The orbit at the place `sets` is at `origin` + `start`, so that `start` has made no turns.

    It has run for the time `age`, its next `step` is due, and its tangent has lately been `stretching` by so
    many e-folds. `present` are the states of the face that it started on, and those `fading` have lately done
    little but shrink. It is `inexact` if a state is zero only for want of a smaller float.
    """

    sets: Ints
    frame: Frame
    start: Floats
    origin: Floats
    tick: Floats
    age: Floats
    steps: Floats
    step: Floats
    stretching: Floats
    present: Mask
    fading: Mask
    inexact: Mask
    is_last: Mask


def outlook(rig: Rig, orbits: Orbits, legs: int, is_last: Mask) -> Outlook:
    """`legs` is how many the latest round had."""
    frame, history, state = plain_frame(rig, orbits), orbits.history, orbits.state
    sunk = orbits.lane.depth > 0
    if not rig.system.is_map:
        # What was let go may have stuck where its rate underflows.
        sunk |= (state != 0) & (np.abs(state) < limits.SHARE_OF_PEAK * frame.peak)
    sunk &= np.abs(state) < limits.OUT_OF_REACH
    origin = np.where(rig.acting, whole_turns(rig, frame.turns, state), state)
    start, recent, peak = np.where(sunk, 0.0, state - origin), history.size(0), frame.peak
    if len(frame.totals):
        start = _with_totals_restored(frame, orbits.initial, start)
    terms, present = np.zeros_like(start), peak > 0
    if not (frame.population.all() and present.all()):
        there = local(rig.system, start, frame.parameters, frame.time)
        terms = np.minimum(terms_a_step(rig, frame, there, orbits.lane.step), peak)
        present = _nudged_into_being(present, there.jacobian)
    # A state that stands still has found its level, however far below its peak.
    falls = ~(history.high[0] - history.low[0] < limits.STEADY * recent)
    least = limits.SHARE_OF_TERMS * terms + limits.SHARE_OF_PEAK * peak * falls
    least = np.where(frame.population, 0.0, least)
    scale = np.minimum(peak, np.maximum(limits.RECENT_SIZES * recent, least))
    scale = np.where(recent > limits.OUT_OF_REACH, scale, frame.scale)
    scale[rig.angles] = frame.scale[rig.angles]
    held, lost = true_zeros(rig, orbits)
    frame = frame._replace(
        scale=scale,
        free=present & ~held & rig.acting,
        dust=np.maximum(limits.DUST_OF_SCALE * scale, limits.DUST_OF_TERMS * rig.system.nonnegative * terms),
    )
    look = Outlook(
        sets=np.arange(len(is_last)),
        frame=frame,
        start=start,
        origin=origin,
        tick=orbits.tick,
        age=orbits.time - orbits.began,
        steps=orbits.lane.steps,
        step=orbits.lane.step,
        stretching=stretching(history, legs),
        present=present & rig.acting,
        fading=(recent < peak / limits.RECENT_SIZES) | _only_shrank(history),
        inexact=lost | sunk.any(axis=0),
        is_last=is_last,
    )
    return _off_switches(rig, look) if must_land(rig.system, fixed=False) and not rig.system.is_map else look


def _with_totals_restored(frame: Frame, initial: Floats, state: Floats) -> Floats:
    """Rounding makes them drift in the vast steps of a stiff orbit at rest. Each state gives by its size."""
    lost = np.array([dot(weights, initial - state) for weights in frame.totals])
    sizes = np.array([dot(np.abs(weights), frame.peak) for weights in frame.totals])
    if not (drifted := (np.abs(lost) > limits.NEGLIGIBLE * sizes).any(axis=0)).any():
        return state
    change = change_of_totals(frame.totals, lost, np.abs(state))
    return np.where(drifted & (np.abs(change) <= np.abs(state)).all(axis=0), state + change, state)


def terms_a_step(rig: Rig, frame: Frame, there: Local, step: Floats) -> Floats:
    """The size of the terms whose rounding a state carries: its own, and those of the states that feed it."""
    slopes, strides = np.where(np.abs(there.jacobian) < np.inf, np.abs(there.jacobian), 0.0), np.ones(1)
    if not rig.system.is_map:
        fastest = np.sqrt((slopes * slopes.swapaxes(0, 1)).max(axis=1))
        strides = np.minimum(step, limits.LONGEST_STRIDE / fastest)
    terms = np.where(frame.population, 0.0, np.nan_to_num(strides * there.terms))
    slopes *= ~np.eye(rig.size, dtype=bool)[:, :, None]
    for _ in range(min(rig.size - 1, _HANDED_ON)):
        fed = strides * (slopes * np.minimum(terms, frame.peak)).max(axis=1)
        terms = np.where(frame.population, 0.0, np.fmax(terms, fed))
    return terms


def _nudged_into_being(present: Mask, jacobian: Floats) -> Mask:
    """A state that has always been zero is absent, unless a nudge to the others would move it."""
    while (moved := ((np.abs(jacobian) > 0) & present).any(axis=1) & ~present).any():
        present = present | moved
    return present


def _only_shrank(history: History) -> Mask | bool:
    """Whether the latest leg began near its largest, and ended near its smallest."""
    if len(history.end) < 2:
        return False
    began, ended = history.end[1], history.end[0]
    return np.asarray((history.high[0] <= 2 * began) & (ended <= 2 * history.low[0]) & (ended < 0.1 * began))


def _off_switches(rig: Rig, look: Outlook) -> Outlook:
    """Steps end on switches and events, where a cycle's image would jump with the slightest change."""
    span = limits.ODD_SHARE * look.age / look.steps
    moved = trip(rig, look.frame, look.start, span, rig.solver.rtol).state
    arrived = ~np.isnan(moved[0])
    time = np.where(arrived & rig.clocked, look.frame.time + span, look.frame.time)
    return look._replace(start=np.where(arrived, moved, look.start), frame=look.frame._replace(time=time))


def without(look: Outlook, verdicts: list[Verdicts], wanted: Mask | bool = True) -> Outlook:
    """Those that are `wanted`, and have none of these verdicts."""
    labelled = joined([look.sets[:0], *(own.sets for own in verdicts)])
    return part(look, wanted & np.isin(look.sets, labelled, invert=True, kind="table"))
