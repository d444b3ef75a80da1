"""The range, mean and period of a cycle, and whether it is several laps of a shorter one."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, whole_turns, wrapped
from sweep_kernels.solving.linearising import Linear
from sweep_kernels.solving.trips import measured_trip, trip


class Lap(NamedTuple):
    """A bundle. `period` is 0 if the lap did not close. `pace` is each state's mean rate of advance."""

    low: Floats
    high: Floats
    mean: Floats
    pace: Floats
    period: Ints


def point_as_lap(rest: Linear) -> Lap:
    return Lap(rest.point, rest.point, rest.point, rest.pace, np.ones(len(rest.span), np.int64))


def measure_lap(rig: Rig, look: Outlook, cycle: Linear) -> Lap:
    frame, point, span = look.frame, cycle.point, cycle.span
    found, maxima = measured_trip(rig, frame, point, span)
    advance = found.state - point
    # Newton's steps are also short where the slope is enormous, as from one deep trough to the next.
    size = np.where(frame.population & (point != 0), np.abs(point), frame.scale)
    closed = (~rig.acting | (np.abs(wrapped(rig, frame, advance)) <= limits.CAME_BACK * size)).all(axis=0)
    period = (
        np.rint(span / look.tick)
        if rig.clocked
        else loops(rig, frame, found.high - found.low, maxima, advance)
    )
    return Lap(
        found.low, found.high, found.area / span, advance / span, np.where(closed, period, 0).astype(np.int64)
    )


def loops(rig: Rig, frame: Frame, width: Floats, maxima: Ints, advance: Floats) -> Floats:
    """The fewest maxima that any varying state has, or turns that any angle makes."""
    counts = np.where(width > limits.STEADY_ON_A_CYCLE * frame.scale, maxima, 0.0)
    turned = whole_turns(rig, frame.turns, advance)
    for i, turn in zip(rig.angles, frame.turns, strict=True):
        counts[i] = np.where(turned[i] != 0, np.rint(np.abs(turned[i]) / turn), counts[i])
    fewest = np.where(frame.free & (counts > 0), counts, np.inf).min(axis=0)
    return np.where(fewest < np.inf, fewest, 0.0)


def repeats_within(rig: Rig, look: Outlook, cycle: Linear, lap: Lap, blur: Floats) -> Ints:
    """Some number of equal laps that the cycle has: 1 if it is minimal, and 0 if it is no cycle.

    Timing a return needs no section, which fails where the orbit all but stands still.
    """
    repeats, left = np.minimum(lap.period, 1), np.maximum(lap.period, 1)
    while (asked := (left > 1) & (repeats == 1)).any():
        factors = _least_factors(left[asked])
        lapped = _has_lapped(
            rig, part(look, asked), part(cycle, asked), part(lap, asked), factors, blur[asked]
        )
        repeats[asked], rest = np.where(lapped, factors, 1), left[asked]
        while (divisible := rest % factors == 0).any():
            rest = np.where(divisible, rest // factors, rest)
        left[asked] = rest
    return repeats


def _least_factors(numbers: Ints) -> Ints:
    found = numbers.copy()
    for factor in range(int(np.sqrt(numbers.max())), 1, -1):
        found[numbers % factor == 0] = factor
    return found


def _has_lapped(rig: Rig, look: Outlook, cycle: Linear, lap: Lap, laps: Ints, blur: Floats) -> Mask:
    frame, point, same = look.frame, cycle.point, np.maximum(blur, limits.SAME_POINT)
    state = trip(rig, frame, point, cycle.span / laps, TIGHT_RTOL).state
    apart, width, size = np.abs(wrapped(rig, frame, state - point)), lap.high - lap.low, frame.scale
    if (own := frame.population & (lap.low > 0)).any():
        apart, size = np.where(own, np.abs(np.log(state / point)), apart), np.where(own, 1.0, size)
        width = np.where(own, np.log(lap.high) - np.log(lap.low), width)
    tolerance = (
        same * size
        if rig.clocked
        else np.maximum(same, limits.SAME_LAP) * width + limits.STEADY_ON_A_CYCLE * size
    )
    return np.asarray((~frame.free | (apart <= tolerance)).all(axis=0))
