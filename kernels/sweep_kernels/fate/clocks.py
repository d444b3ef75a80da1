"""What time means for each set: when its stimulus is over, and the period of the forcing that is left."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import by_pattern, in_slices
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.hidden_pulses import end_of_hidden_pulses
from sweep_kernels.stepping.starting import STEPS_A_PERIOD
from sweep_kernels.symbolic.angles import SAME_PERIOD
from sweep_kernels.symbolic.drives import drives_of, rhythms_of
from sweep_kernels.symbolic.graph import Vector
from sweep_kernels.symbolic.system import System, per_system

# Trends are looked at so long after the last landmark, in units of that or else of 1.
_DELAYS = 2.0 ** np.arange(-40, 101)
_LOOKS_AT_ONCE = 2**16
# Of its longest wave, in an angle's period.
_MOST_WAVES = 64


class Clocks(NamedTuple):
    """A bundle. From the time `calm`, which may be infinite, the trends are at their `limits`.

    Cycles then last a multiple of `forcing_period`. It is 0 if they need not, and infinite if the drives have
    no common period. A step may last `longest`, or before the calm `longest_early`.
    """

    calm: Floats
    landmarks: Floats
    limits: Floats
    forcing_period: Floats
    longest: Floats
    longest_early: Floats


def values_of(system: System, outputs: Vector, parameters: Floats, time: Floats | float = 0.0) -> Floats:
    """Of expressions in the parameters and the time, by (output, set)."""
    sets, numbers = parameters.shape[1], [output.value for output in outputs]
    if None not in numbers:
        return np.repeat(np.array(numbers, np.float64)[:, None], sets, axis=1)
    return _formulas(system, outputs)(np.vstack([parameters, np.broadcast_to(time, sets)]))


@per_system
def _formulas(system: System, outputs: Vector) -> Formulas:
    return Formulas(outputs, [*system.parameters, system.time])


def common_period(periods: Floats, most: int, tolerance: float = limits.WHOLE_RATIO) -> Floats:
    """Of those by (period, set) that are finite, within `most` times the longest, or else infinity."""
    real = (periods > 0) & (periods < np.inf)
    longest = np.where(real, periods, 0.0).max(axis=0, initial=0.0)
    found, open_ = np.full(len(longest), np.inf), np.flatnonzero(longest > 0)
    for multiple in range(1, most + 1):
        ratios = np.where(real[:, open_], multiple * longest[open_] / periods[:, open_], 1.0)
        whole = (np.abs(ratios - np.rint(ratios)) <= np.minimum(tolerance * ratios, limits.WHOLE_TURNS)).all(
            axis=0
        )
        found[open_[whole]] = multiple * longest[open_[whole]]
        if not len(open_ := open_[~whole]):
            break
    return found


def turns_of(system: System, parameters: Floats, most: int = _MOST_WAVES) -> Floats:
    """The period of each angle, by (angle, set), or infinity."""
    turns = [common_period(values_of(system, periods, parameters), most) for _, periods in system.angles]
    return np.reshape(turns, (len(turns), parameters.shape[1]))


def read_clocks(system: System, parameters: Floats, max_period: int) -> Clocks:
    drives, sets = drives_of(system), parameters.shape[1]
    landmarks = values_of(system, drives.landmarks, parameters)
    landmarks = np.where((landmarks > 0) & (landmarks < np.inf), landmarks, 0.0)
    calm, ends = landmarks.max(axis=0, initial=0.0), np.empty((len(drives.trends), sets))
    for subset in in_slices(sets if drives.trends else 0, _LOOKS_AT_ONCE // len(_DELAYS)):
        calm[subset], ends[:, subset] = _end_of_trends(system, parameters[:, subset], landmarks[:, subset])
    if system.is_map:
        calm, landmarks = np.ceil(calm), landmarks[:0]
    # An event at time zero must have fired too.
    elif len(drives.settled.events) < len(system.events):
        calm = np.maximum(calm, np.finfo(float).tiny ** 0.5)
    calm = np.maximum(calm, system.is_map * (len(drives.settled.events) < len(system.events)))
    late = np.vstack([parameters, ends])
    forcing_period, shortest = _forcing(system, late, max_period)
    waves = values_of(drives.settled, rhythms_of(drives.settled, ()).waves, late)
    early = np.where(waves > 0, waves, np.inf).min(axis=0, initial=np.inf)
    return Clocks(calm, landmarks, ends, forcing_period, shortest / STEPS_A_PERIOD, early / STEPS_A_PERIOD)


def _end_of_trends(system: System, parameters: Floats, landmarks: Floats) -> tuple[Floats, Floats]:
    """When every trend has reached its limit, and those limits."""
    drives, last = drives_of(system), landmarks.max(axis=0, initial=0.0)
    later = last + _DELAYS[:, None] * np.where(last > 0, last, 1.0)
    times = np.vstack([np.zeros_like(last), landmarks, later])
    found = values_of(
        system, (*drives.trends, *drives.switches), np.tile(parameters, len(times)), times.ravel()
    )
    found = found.reshape(-1, *times.shape)
    size = np.where(np.abs(found) < np.inf, np.abs(found), 0.0).max(axis=1, keepdims=True)
    found = found[:, -len(later) :]
    limit = np.where(np.abs(found[:, -1:]) <= limits.CALM * size, 0.0, found[:, -1:])
    # A tail like 1 / t adds up to anything, however small it gets.
    tail = np.where(limit == 0, np.abs(found) * later, 0.0)

    def calm_within(share: float) -> Floats:
        settled = np.abs(found - limit) <= share * size
        settled &= tail <= share * np.maximum(tail.max(axis=1, keepdims=True), size * last)
        looks = np.logical_and.accumulate(settled.all(axis=0)[::-1]).sum(axis=0)
        calm = np.take_along_axis(later, np.minimum(len(later) - looks, len(later) - 1)[None], 0)[0]
        calm = np.where((looks == len(later)) & (last == 0) & (not system.is_map), 0.0, calm)
        return np.where(looks >= limits.SETTLED_LOOKS, calm, np.inf)

    calm, nearly = calm_within(limits.CALM), calm_within(limits.NEARLY_CALM)
    is_slow = (calm < np.inf) & (calm > limits.LONGEST_WAIT * nearly) & (nearly > 0)
    calm = np.maximum(np.where(is_slow, nearly, calm), end_of_hidden_pulses(system, parameters, later))
    return calm, limit[: len(drives.trends), 0]


def _forcing(system: System, late: Floats, max_period: int) -> tuple[Floats, Floats]:
    """The forcing period, and the shortest of any wave. `late` are the settled system's parameters."""
    settled, count = drives_of(system).settled, len(late)
    forcing_period, shortest = np.full(late.shape[1], float(system.is_map)), np.full(late.shape[1], np.inf)
    if not any(rhythms_of(settled, ())):
        return forcing_period, shortest
    is_limit = (np.arange(count) >= len(system.parameters))[:, None]
    for flags, chosen in by_pattern(np.vstack([late == 0, is_limit & (late == 1)])):
        zeros, ones = tuple(k for k in flags if k < count), tuple(k - count for k in flags if k >= count)
        rhythms = rhythms_of(settled, zeros, ones)
        periods = values_of(settled, (*rhythms.waves, *rhythms.events), late[:, chosen])
        periods = np.where(periods > 0, periods, np.inf)
        found = common_period(np.vstack([periods, forcing_period[chosen]]), max_period)
        found = _as_declared(found, declared_period(system, late[: len(system.parameters), chosen]))
        forcing_period[chosen] = np.where((periods < np.inf).any(axis=0), found, forcing_period[chosen])
        shortest[chosen] = periods[: len(rhythms.waves)].min(axis=0, initial=np.inf)
    return np.rint(forcing_period) if system.is_map else forcing_period, shortest


def declared_period(system: System, parameters: Floats) -> Floats:
    """NaN where there is none that could be one."""
    if system.forcing_period is None:
        return np.full(parameters.shape[1], np.nan)
    [period] = values_of(system, (system.forcing_period,), parameters)
    return np.where((period > 0) & (period < np.inf) & ~(system.is_map & (period % 1 != 0)), period, np.nan)


def _as_declared(found: Floats, declared: Floats) -> Floats:
    """The user counts in that period, which may be several of ours or half of one, and may be rounded."""
    ratio = np.where(declared < 0.75 * found, 0.5, np.rint(declared / found))
    return np.where(np.abs(ratio * found - declared) <= SAME_PERIOD * declared, ratio * found, found)
