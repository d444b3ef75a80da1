"""The verdict on orbits that have run their length without settling on an equilibrium or a cycle."""

import math
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every, largest, some
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.collapse import collapses
from sweep_kernels.fate.cycles import Recurrence
from sweep_kernels.fate.history import History, Summary, is_significant, summarise, total
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, QUASIPERIODIC, UNDECIDED, Attractor, Verdict
from sweep_kernels.fate.sinks import may_fall_into_a_sink
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.fate.survival import is_established
from sweep_kernels.fate.torus import find_tori
from sweep_kernels.solving.equations import allowed_imbalance, local
from sweep_kernels.solving.frame import Frame, Problem, scaled
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.underflow import LARGEST_SCALED
from sweep_kernels.tracing.control import holds, only, untraced


class Evidence(NamedTuple):
    """A bundle of masks.

    An orbit is `steady` if every state keeps its range or is dying out, and it is not known to close. It is
    `sensitive` if its tangent grew significantly and grows still, with room for chaos. Such chaos is
    `lasting` if it gets no further look.
    """

    steady: Mask
    moving: Mask
    sensitive: Mask
    lasting: Mask
    beside_a_sink: Mask
    on_a_torus: Mask
    balanced: Mask


def regime_from(evidence: Evidence) -> Floats:
    wanders = evidence.steady & evidence.moving
    return np.select(
        [
            wanders & evidence.sensitive & ~evidence.beside_a_sink,
            wanders & evidence.on_a_torus,
            evidence.steady & evidence.balanced,
        ],
        [CHAOTIC, QUASIPERIODIC, FIXED_POINT],
        float(UNDECIDED),
    )


def judge(
    problem: Problem, snapshot: Snapshot, history: History, recurrence: Recurrence, is_final: Mask
) -> Verdict:
    """An orbit is done at its final look, or if a longer run would change nothing."""
    measured, dying = summarise(problem, snapshot.frame, history), _is_dying(snapshot, history)
    evidence, summary, final = _evidence(problem, snapshot, history, measured, dying, recurrence, is_final)
    regime, zeros = regime_from(evidence), np.zeros_like(snapshot.age)
    long_cycle = evidence.steady & evidence.moving & (measured.growth < -limits.E_FOLDS)
    long_cycle &= problem.clocked & (snapshot.forcing_period != np.inf) & (recurrence.closest < np.inf)
    limit = np.select(
        [regime != UNDECIDED, np.isnan(snapshot.forcing_period), evidence.beside_a_sink, long_cycle],
        [at.NO_LIMIT, at.TIME_LIMIT, at.SINK_LIMIT, at.PERIOD_LIMIT],
        zeros + (at.MAX_STEPS_LIMIT if problem.solver.t_max == np.inf else at.T_MAX_LIMIT),
    )
    done = is_final | np.where(regime == CHAOTIC, evidence.lasting, regime != UNDECIDED)
    done |= (long_cycle & (summary.growth < -limits.LONG_SETTLED)) | np.isnan(snapshot.forcing_period)
    shown = Summary(*(np.where(regime == UNDECIDED, *pair) for pair in zip(measured, summary, strict=True)))
    ranges = (np.where(shown.drift == 0, x, np.nan) for x in (shown.low, shown.high, shown.mean))
    is_point = regime == FIXED_POINT
    found = Attractor._make(
        [regime, final, *ranges, shown.drift, shown.growth / shown.duration, 1.0 * is_point, zeros + np.nan]
    )
    return Verdict(
        done, found, limit, is_established(problem, snapshot, history, shown) | is_point, snapshot.frame.time
    )


def _evidence(
    problem: Problem,
    snapshot: Snapshot,
    history: History,
    measured: Summary,
    dying: Mask,
    recurrence: Recurrence,
    is_final: Mask,
) -> tuple[Evidence, Summary, Floats]:
    """Also the summary and the last state as they are on the attractor, if there is one."""
    low, high, mean = (np.where(dying, 0.0, x) for x in (measured.low, measured.high, measured.mean))
    summary, several_drives = (
        measured._replace(low=low, high=high, mean=mean),
        snapshot.forcing_period == np.inf,
    )
    steady = _is_steady(problem, snapshot, history, measured, dying) & ~(recurrence.closest <= limits.CLOSES)
    moving = largest(scaled(snapshot.frame, high - low)) > limits.STEADY
    grows, contracts = is_significant(history, history.growth), summary.growth < -limits.E_FOLDS
    # A flow in a plane has no room for chaos unless events fold it, nor for a torus unless it is on one.
    room = (snapshot.frame.free & ~dying).sum(axis=0) - _laws_in_force(snapshot, dying)
    sensitive = grows & _still_stretching(history, summary)
    sensitive &= problem.clocked | (room >= 3 - bool(problem.system.events))
    lasting = steady & moving & sensitive & (is_final | (summary.growth > limits.LASTING_CHAOS))
    falls = holds(lasting, may_fall_into_a_sink, problem, snapshot, history.end, summary)
    recurs = (recurrence.closest < np.inf) & ~recurrence.doubling & ~contracts
    neutral = steady & moving & ~grows & (summary.growth < limits.E_FOLDS) & (recurs | several_drives)
    neutral &= problem.clocked | (room >= 3 - bool(problem.angles or problem.system.events))
    # Seen once a period, a forced flow on a line only ever moves one way.
    neutral &= (
        (room >= 2) | several_drives | bool(problem.system.is_map or problem.angles or problem.system.events)
    )
    none = np.zeros_like(neutral, bool), summary
    on_a_torus, summary = only(
        neutral, untraced(find_tori, none), problem, snapshot, summary, is_final, otherwise=none
    )
    at_equilibrium = steady & ~moving & contracts
    final = np.where(at_equilibrium & dying, 0.0, snapshot.start)
    driven, collapsing = (
        at_equilibrium & several_drives,
        at_equilibrium & some(dying) & (snapshot.forcing_period == problem.system.is_map),
    )
    balanced = holds(
        driven, untraced(_stays_balanced, driven), problem, snapshot.frame, final, summary.duration
    )
    given, none = (problem, snapshot.frame, history, summary, dying, final), (balanced, summary)
    balanced, summary = only(collapsing, untraced(collapses, none), *given, otherwise=none)
    evidence = Evidence(steady, moving, sensitive, lasting, falls, on_a_torus, balanced)
    return evidence, summary, np.where(balanced, final, snapshot.start) + snapshot.origin


def _is_steady(problem: Problem, snapshot: Snapshot, history: History, summary: Summary, dying: Mask) -> Mask:
    keeps_range = every(dying | _is_stationary(problem, snapshot, history, summary) | ~problem.acting)
    goes_negative = problem.system.nonnegative & some(summary.drift < 0)
    return (
        (history.judged >= limits.FEWEST_WINDOWS)
        & ~np.isnan(snapshot.forcing_period)
        & keeps_range
        & ~goes_negative
    )


def _laws_in_force(snapshot: Snapshot, dying: Mask) -> Floats:
    in_force = (
        some((weights != 0) & snapshot.frame.free & ~dying) for weights in snapshot.frame.conservation_laws
    )
    return sum((np.where(mask, 1.0, 0.0) for mask in in_force), np.zeros_like(snapshot.age))


def _still_stretching(history: History, summary: Summary) -> Mask:
    lately, latest = history.windows(0, 3), history.windows(0, 2)
    rate = total(history.growth, lately) / total(history.duration, lately)
    kept = rate > limits.STILL_STRETCHING * summary.growth / summary.duration
    return kept & (total(history.growth, latest) > 0)


def _is_dying(snapshot: Snapshot, history: History) -> Mask:
    frame = snapshot.frame
    dwindled = (history.size(0) <= limits.DWINDLED * frame.peak) & ~(snapshot.origin != 0)
    if len(history.end) < 2:
        return cast(Mask, dwindled & (frame.peak == 0))
    return only(some(dwindled), _declines, snapshot, history, dwindled, otherwise=dwindled)


def _declines(snapshot: Snapshot, history: History, dwindled: Mask) -> Mask:
    frame, (low, high) = (
        snapshot.frame,
        history.range(history.windows(0, np.maximum(np.floor(history.judged / 2), 1))),
    )
    gone = (np.maximum(-low, high) <= limits.STEADY * frame.scale) & ~(
        snapshot.inexact & (history.end[0] == 0)
    )
    sizes = log(np.abs(history.end)) - history.scale_exponent * math.log(2)
    declines = is_significant(history, sizes[1:] - sizes[:-1])
    return dwindled & np.where(frame.population & (history.end[0] != 0), declines, gone)


def _is_stationary(problem: Problem, snapshot: Snapshot, history: History, summary: Summary) -> Mask:
    """Whether each state has much the same range in both halves of the judged stretch, or goes round."""
    frame, middle = snapshot.frame, np.floor(5 * history.judged / 12)
    ranges = np.stack(
        [np.stack(history.range(history.windows(*ages))) for ages in ((0, middle), (middle, history.judged))]
    )
    # Logarithms show a rare invader, and the lengthening dives of a heteroclinic cycle.
    by_logs = frame.population & (summary.low > 0)
    ranges = np.where(by_logs, log(ranges), ranges)
    width, moved = ranges.max(axis=(0, 1)) - ranges.min(axis=(0, 1)), np.abs(ranges[0] - ranges[1])
    share = np.where(by_logs & (width >= limits.WIDE), limits.SAME_WIDE_RANGE, limits.SAME_RANGE)
    too_rare = by_logs & (summary.low < LARGEST_SCALED) & (frame.free.sum(axis=0) > 1)
    still = width <= limits.STEADY * np.where(by_logs, 1.0, frame.scale)
    return cast(Mask, still | ((moved[0] + moved[1] <= share * width) & ~too_rare) | (summary.drift != 0))


def _stays_balanced(problem: Problem, frame: Frame, point: Floats, duration: Floats) -> Mask:
    balanced = np.ones(len(duration), bool)
    for share in limits.BALANCE_MOMENTS:
        there = local(problem.system, point, frame.parameters, frame.time + np.rint(share * duration))
        allowed = allowed_imbalance(problem.system, point, there, limits.STEADY * np.abs(point))
        balanced &= (~problem.acting | (np.abs(there.values - problem.system.is_map * point) <= allowed)).all(
            axis=0
        )
    return balanced
