"""The verdict on orbits that have run their length without settling on an equilibrium or a cycle."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, largest, part, spread
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.cycles import Recurrence
from sweep_kernels.fate.history import History, Summary, is_significant, summarise, total
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, QUASIPERIODIC, UNDECIDED, Verdicts
from sweep_kernels.fate.sinks import may_fall_into_a_sink, surrounds_calm
from sweep_kernels.fate.survival import is_established
from sweep_kernels.fate.torus import find_tori
from sweep_kernels.solving.equations import allowed_imbalance, local
from sweep_kernels.solving.frame import Rig, scaled
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.underflow import SURFACE

# Shares of the window at which a point must balance, under drives that never repeat.
_MOMENTS = (0.0, 0.137, 0.382, 0.618, 0.905)


class Evidence(NamedTuple):
    """A bundle of masks.

    An orbit is `steady` if every state keeps its range or is dying out, and it is not known to close. It is
    `sensitive` if its tangent grew significantly and grows still, with room for chaos.
    """

    steady: Mask
    moving: Mask
    sensitive: Mask
    beside_a_sink: Mask
    on_a_torus: Mask
    balanced: Mask


def regime_from(evidence: Evidence) -> Ints:
    wanders = evidence.steady & evidence.moving
    return np.select(
        [
            wanders & evidence.sensitive & ~evidence.beside_a_sink,
            wanders & evidence.on_a_torus,
            evidence.steady & evidence.balanced,
        ],
        [CHAOTIC, QUASIPERIODIC, FIXED_POINT],
        UNDECIDED,
    )


def judge(rig: Rig, look: Outlook, history: History, recurrence: Recurrence, is_final: Mask) -> Verdicts:
    """Verdicts on those at their final look, and on the others that a longer run would not change."""
    measured, dying = summarise(rig, look.frame, history), _is_dying(look, history)
    summary = measured._replace(
        **{k: np.where(dying, 0.0, getattr(measured, k)) for k in ("low", "high", "mean")}
    )
    steady = (
        (history.judged >= limits.FEWEST_LEGS) & ~(recurrence.closest <= limits.CLOSES) & ~np.isnan(look.tick)
    )
    steady &= (dying | _is_stationary(rig, look, history, measured) | ~rig.acting).all(axis=0)
    steady &= ~(rig.system.nonnegative & (summary.drift < 0).any(axis=0))
    moving = largest(scaled(look.frame, summary.high - summary.low)) > limits.STEADY
    room = (look.frame.free & ~dying).sum(axis=0) - _totals_in_force(look, dying)
    grows, contracts = is_significant(history, history.growth), summary.growth < -limits.E_FOLDS
    # A flow in a plane has no room for chaos, unless events fold it.
    sensitive = (
        grows & _still_stretching(history, summary) & (rig.clocked | (room >= 3 - bool(rig.system.events)))
    )
    lasting = steady & moving & sensitive & ~is_final & (summary.growth > limits.LASTING_CHAOS)
    lasting &= ~spread(lasting, surrounds_calm(rig, part(look, lasting), part(summary, lasting)))
    asked = lasting | (steady & moving & sensitive & is_final)
    beside_a_sink = spread(
        asked, may_fall_into_a_sink(rig, part(look, asked), part(history, asked), part(summary, asked))
    )
    several_drives = look.tick == np.inf
    recurs = (recurrence.closest < np.inf) & ~recurrence.doubling & ~contracts
    neutral = steady & moving & ~grows & (summary.growth < limits.E_FOLDS) & (recurs | several_drives)
    neutral &= rig.clocked | (room >= 3 - bool(rig.angles or rig.system.events))
    on_a_torus, summary = find_tori(rig, look, summary, neutral, is_final)
    resting = steady & ~moving & several_drives & contracts
    final = np.where(resting & dying, 0.0, look.start)
    balanced = spread(
        resting, _stays_balanced(rig, part(look, resting), part(final, resting), summary.duration[resting])
    )
    regime = regime_from(Evidence(steady, moving, sensitive, beside_a_sink, on_a_torus, balanced))
    long_cycle = steady & moving & contracts & rig.clocked & ~several_drives & (recurrence.closest < np.inf)
    limit = np.select(
        [regime != UNDECIDED, np.isnan(look.tick), beside_a_sink, long_cycle],
        [at.NO_LIMIT, at.TIME_LIMIT, at.SINK_LIMIT, at.PERIOD_LIMIT],
        at.MAX_STEPS_LIMIT if rig.solver.t_max == np.inf else at.T_MAX_LIMIT,
    )
    done = is_final | np.where(regime == CHAOTIC, asked, regime != UNDECIDED)
    done |= (long_cycle & (summary.growth < -limits.LONG_SETTLED)) | np.isnan(look.tick)
    shown = Summary(
        *(np.where(regime == UNDECIDED, raw, own) for raw, own in zip(measured, summary, strict=True))
    )
    look, history, shown, regime = part(look, done), part(history, done), part(shown, done), regime[done]
    drifts = np.where(shown.drift == 0, 0.0, np.nan)
    return Verdicts(
        sets=look.sets,
        regime=regime,
        final=part(final, done) + look.origin,
        minimum=shown.low + drifts,
        maximum=shown.high + drifts,
        mean=shown.mean + drifts,
        drift=shown.drift,
        lyapunov=shown.growth / shown.duration,
        period=(regime == FIXED_POINT).astype(np.int64),
        limit=limit[done],
        established=is_established(rig, look, history, shown) | (regime == FIXED_POINT),
    )


def _totals_in_force(look: Outlook, dying: Mask) -> Ints:
    return np.asarray(((look.frame.totals != 0) & look.frame.free & ~dying).any(axis=1).sum(axis=0))


def _still_stretching(history: History, summary: Summary) -> Mask:
    lately, latest = history.legs(0, 3), history.legs(0, 2)
    rate = total(history.growth, lately) / total(history.duration, lately)
    kept = rate > limits.STILL_STRETCHING * summary.growth / summary.duration
    return np.asarray(kept & (total(history.growth, latest) > 0))


def _is_dying(look: Outlook, history: History) -> Mask:
    frame = look.frame
    dwindled = (history.size(0) <= limits.DWINDLED * frame.peak) & ~(look.origin != 0)
    if not dwindled.any() or len(history.end) < 2:
        return np.asarray(dwindled & (frame.peak == 0))
    low, high = history.range(history.legs(0, np.maximum(history.judged // 2, 1)))
    gone = (np.maximum(-low, high) <= limits.STEADY * frame.scale) & ~(look.inexact & (history.end[0] == 0))
    sizes = np.log(np.abs(history.end)) - history.depth * np.log(2)
    declines = is_significant(history, sizes[1:] - sizes[:-1])
    return np.asarray(dwindled & np.where(frame.population & (history.end[0] != 0), declines, gone))


def _is_stationary(rig: Rig, look: Outlook, history: History, summary: Summary) -> Mask:
    """Whether each state covers much the same range in the two halves of the window, or goes right round."""
    frame, middle = look.frame, 5 * history.judged // 12
    ranges = np.array(
        [history.range(history.legs(*ages)) for ages in ((0, middle), (middle, history.judged))]
    )
    # Logarithms show a rare invader, and the lengthening dives of a heteroclinic cycle.
    by_logs = frame.population & (summary.low > 0)
    ranges = np.where(by_logs, np.log(ranges), ranges)
    width, moved = ranges.max(axis=(0, 1)) - ranges.min(axis=(0, 1)), np.abs(ranges[0] - ranges[1])
    share = np.where(by_logs & (width >= limits.WIDE), limits.SAME_WIDE_RANGE, limits.SAME_RANGE)
    too_deep = by_logs & (summary.low < SURFACE) & (frame.free.sum(axis=0) > 1)
    still = width <= limits.STEADY * np.where(by_logs, 1.0, frame.scale)
    return np.asarray(still | ((moved[0] + moved[1] <= share * width) & ~too_deep) | (summary.drift != 0))


def _stays_balanced(rig: Rig, look: Outlook, point: Floats, duration: Floats) -> Mask:
    frame, balanced = look.frame, np.ones(len(duration), bool)
    for share in _MOMENTS if len(duration) else ():
        there = local(rig.system, point, frame.parameters, frame.time + np.rint(share * duration))
        allowed = allowed_imbalance(rig.system, point, there, limits.STEADY * np.abs(point))
        balanced &= (~rig.acting | (np.abs(there.values - rig.system.is_map * point) <= allowed)).all(axis=0)
    return balanced
