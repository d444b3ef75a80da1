"""The range, mean and period of a cycle, and whether it is several laps of a shorter one."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, every
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, whole_turns, wrapped
from sweep_kernels.solving.linearising import Linear
from sweep_kernels.solving.trips import measured_trip, trip
from sweep_kernels.tracing.control import holds, looped


class Lap(NamedTuple):
    """A bundle. `period` is 0 if the lap did not close. `pace` is each state's mean rate of advance."""

    low: Floats
    high: Floats
    mean: Floats
    pace: Floats
    period: Floats


def point_as_lap(rest: Linear) -> Lap:
    return Lap(rest.point, rest.point, rest.point, rest.pace, np.ones_like(rest.span))


def measure_lap(rig: Rig, look: Outlook, cycle: Linear) -> Lap:
    frame, point, span = look.frame, cycle.point, cycle.span
    found, maxima = measured_trip(rig, frame, point, span)
    advance = found.state - point
    # Newton's steps are also short where the slope is enormous, as from one deep trough to the next.
    size = np.where(frame.population & (point != 0), np.abs(point), frame.scale)
    closed = every(~rig.acting | (np.abs(wrapped(rig, frame, advance)) <= limits.CAME_BACK * size))
    period = (
        np.rint(span / look.tick)
        if rig.clocked
        else loops(rig, frame, found.high - found.low, maxima, advance)
    )
    return Lap(found.low, found.high, found.area / span, advance / span, np.where(closed, period, 0.0))


def loops(rig: Rig, frame: Frame, width: Floats, maxima: Floats, advance: Floats) -> Floats:
    """The fewest maxima that any varying state has, or turns that any angle makes."""
    counts = np.where(width > limits.STEADY_ON_A_CYCLE * frame.scale, maxima, 0.0)
    turned = whole_turns(rig, frame.turns, advance)
    for i, turn in zip(rig.angles, frame.turns, strict=True):
        counts[i] = np.where(turned[i] != 0, np.rint(np.abs(turned[i]) / turn), counts[i])
    fewest = np.where(frame.free & (counts > 0), counts, np.inf).min(axis=0)
    return np.where(fewest < np.inf, fewest, 0.0)


class _Factoring(NamedTuple):
    """What is `left` of the period has no factor below `factor`. None up to the one `tried` is a repeat."""

    repeats: Floats
    left: Floats
    factor: Floats
    tried: Floats


def repeats_within(rig: Rig, look: Outlook, cycle: Linear, lap: Lap, blur: Floats) -> Floats:
    """Some number of equal laps that the cycle has: 1 if it is minimal, and 0 if it is no cycle.

    Timing a return needs no section, which fails where the orbit all but stands still.
    """
    ones = np.ones_like(lap.period)
    first = _Factoring(np.minimum(lap.period, 1.0), lap.period, 2 * ones, ones)
    return looped(lap.period > 1, _next_factor, first, rig, look, cycle, lap, blur).repeats


def _next_factor(
    old: _Factoring, rig: Rig, look: Outlook, cycle: Linear, lap: Lap, blur: Floats
) -> tuple[Mask, _Factoring]:
    factor = np.where(old.factor * old.factor > old.left, old.left, old.factor)
    divides = np.floor(old.left / factor) * factor == old.left
    lapped = holds(divides & (factor > old.tried), _has_lapped, rig, look, cycle, lap, factor, blur)
    left, following = np.where(divides, old.left / factor, old.left), np.where(divides, factor, factor + 1)
    return ~lapped & (left > 1), _Factoring(np.where(lapped, factor, 1.0), left, following, factor)


def _has_lapped(rig: Rig, look: Outlook, cycle: Linear, lap: Lap, laps: Floats, blur: Floats) -> Mask:
    frame, point, same = look.frame, cycle.point, np.maximum(blur, limits.SAME_POINT)
    state = trip(rig, frame, point, cycle.span / laps, TIGHT_RTOL).state
    apart, width, size = np.abs(wrapped(rig, frame, state - point)), lap.high - lap.low, frame.scale
    if any(rig.system.multiplicative) or any(rig.system.grouped):
        own = frame.population & (lap.low > 0)
        apart, size = np.where(own, np.abs(log(state / point)), apart), np.where(own, 1.0, size)
        width = width if rig.clocked else np.where(own, log(lap.high) - log(lap.low), width)
    tolerance = (
        same * size
        if rig.clocked
        else np.maximum(same, limits.SAME_LAP) * width + limits.STEADY_ON_A_CYCLE * size
    )
    return every(~frame.free | (apart <= tolerance))
