"""Telling quasiperiodic motion from slow spirals, weak chaos and long cycles.

Averages taken with a smooth bump as their weight converge faster than any power of the time on a torus,
and on nothing else that fails to close (Das, Saiki, Sander and Yorke, *Quantitative Quasiperiodicity*).
"""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate.newton import scaled_rate
from sweep_kernels.fate.recurrence import find_returns
from sweep_kernels.fate.work import TIGHT_RTOL, Case, Work
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import extend, fly, read, set_pace, start_walk
from sweep_kernels.stepping.underflow import SURFACE

_FEWEST_SAMPLES, _MOST_SAMPLES = 1024, 65536
_LONG = 16
_SAME, _CLOSED, _PROMISING = 1e-6, 1e-4, 1e-2


@helper
def is_on_torus(case: Case) -> bool:
    """Sets `lyapunov` if it is."""
    work = case.work
    if work.doubling or work.closest == math.inf or (not work.tick and work.rank < 3):
        return False
    samples = int(min(max(work.steps / 8, _FEWEST_SAMPLES), _MOST_SAMPLES))
    interval = work.tick if work.is_map else work.time * max(0.25 / samples, 1 / work.steps)
    change = _disagreement(case, samples, interval)
    # Near a resonance the averages converge later. On a spiral, longer stretches only disagree more.
    for _ in range(2 if work.is_map else 1):
        if _SAME < change < _PROMISING:
            samples *= 4
            change = _disagreement(case, samples, interval)
    return change <= _SAME and work.closest > 1e-10 and not (work.doubling or _has_closed(case))


@helper
def _has_closed(case: Case) -> bool:
    """Whether a flow's trip ended on a cycle. A conserved quantity keeps the tangent neutral there too."""
    work, time = case.work, case.work.time
    if work.is_map:
        return False
    read(case.probe.lanes, at.STATE, 0, work.x)
    work.time = case.probe.lanes.block[at.TIME, 0]
    set_pace(case.probe, TIGHT_RTOL, False)
    find_returns(case, work.x, work.max_period, math.inf, _CLOSED)
    work.time = time
    return work.closest <= _CLOSED


@helper
def _disagreement(case: Case, samples: int, interval: float) -> float:
    """Between averages over two further stretches of the orbit. Infinite unless the tangent is neutral."""
    work, probe = case.work, case.probe
    set_pace(probe, TIGHT_RTOL, True)
    probe.trip.most_steps = 64.0 * samples + work.steps
    start_walk(probe, work.time, work.start, work.time)
    work.closest, work.return_count = math.inf, 0
    for k in range(work.rank):
        i, block = work.free[k], probe.lanes.block
        # A population that has all but died would stick among the subnormal numbers, which are slow.
        if work.high[i] == 0 and abs(work.start[i]) < SURFACE and work.population[i]:
            block[field(probe.lanes, at.STATE) + i, 0] = 0.0
        else:
            block[field(probe.lanes, at.TANGENT) + i, 0] = work.scale[i] / (k + 1.618)
    first, second = _average(case, 0, samples, interval), _average(case, 1, samples, interval)
    change = 0.0
    for i in range(work.size):
        for moment in range(2):
            change = max(change, abs(work.second[moment, i] - work.second[2 + moment, i]))
    # Shear stretches a tangent in proportion to the time, which is still no exponent.
    work.lyapunov = second / (samples * interval)
    return change if -0.02 < second < 1.5 and not math.isnan(first) else math.inf


@helper
def _average(case: Case, half: int, samples: int, interval: float) -> float:
    """Two averages for each state, into two rows of `second`. Returns the tangent's weighted e-folds."""
    work, probe = case.work, case.probe
    even, odd = work.second[2 * half], work.second[2 * half + 1]
    for i in range(work.size):
        even[i] = odd[i] = 0.0
    weights, growth = 0.0, 0.0
    for sample in range(samples):
        extend(probe, 0, interval)
        if not fly(probe, 1):
            return math.nan
        read(probe.lanes, at.STATE, 0, work.b)
        phase = (sample + 0.5) / samples
        weight = math.exp(-1 / (phase * (1 - phase)))
        weights, growth = weights + weight, growth + weight * _renormalise(case)
        _note_return(work, half * samples + sample + 1)
        for i in range(work.size):
            if work.high[i] - work.low[i] > _SAME * work.scale[i]:
                # Flat at both ends of the range, so that an angle taken modulo 1 looks smooth.
                place = (work.b[i] - work.low[i]) / (work.high[i] - work.low[i])
                bump = (4 * place * (1 - place)) ** 2
                even[i] += weight * bump
                odd[i] += weight * bump * (2 * place - 1)
    for i in range(work.size):
        even[i], odd[i] = even[i] / weights, odd[i] / weights
    return growth / weights * samples


@helper
def _note_return(work: Work, sample: int) -> None:
    """A rotation's record returns come at times with no common factor. A long cycle's come at multiples."""
    apart = 0.0
    for i in range(work.size):
        # A dying state, whose range is zero, never returns.
        if work.high[i] > work.low[i]:
            apart = max(apart, abs(work.b[i] - work.start[i]) / work.scale[i])
    if apart < 0.7 * work.closest:
        work.closest, count = apart, min(work.return_count, len(work.returns) - 1)
        work.returns[count], work.return_count = sample, count + 1
        if work.is_map and count >= 2 and work.returns[count - 1] >= _LONG:
            work.doubling |= sample % work.returns[count - 1] == 0


@helper
def _renormalise(case: Case) -> float:
    """The tangent's e-folds since the last call. Motion along a flow, which is always neutral, is removed."""
    work, block = case.work, case.probe.lanes.block
    tangent, along, square = field(case.probe.lanes, at.TANGENT), 0.0, 0.0
    speed = 1.0 if work.tick else scaled_rate(case, work.b, work.c)
    for k in range(work.rank):
        work.a[k] = block[tangent + work.free[k], 0] / work.scale[work.free[k]]
        work.c[k] = 0.0 if work.tick else work.c[k] / speed
        along += work.a[k] * work.c[k]
    for k in range(work.rank):
        work.a[k] -= along * work.c[k]
        square += work.a[k] ** 2
    length = math.sqrt(square)
    for k in range(work.rank):
        block[tangent + work.free[k], 0] = work.a[k] / length * work.scale[work.free[k]]
    doublings, block[at.GROWTH, 0] = float(block[at.GROWTH, 0]), 0.0
    return doublings * math.log(2) + math.log(length)
