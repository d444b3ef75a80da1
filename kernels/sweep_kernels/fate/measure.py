"""The range, mean and period of a confirmed attractor."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate.work import TIGHT_RTOL, Case, Work
from sweep_kernels.pointwise import linearise
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field, true_state
from sweep_kernels.stepping.probe import fly, launch, locate, read, set_pace, start_walk, stride, watch_state
from sweep_kernels.stepping.underflow import TOO_SMALL

# A state that varies less than this over a cycle is steady, and its maxima are noise.
_STEADY = 1e-8
_FEWEST_STEPS = 64
# A true cycle closes a million times better than this.
_CLOSED = 1e-4
# Of each state's range. A doubled cycle that can be confirmed at all has laps much further apart than this.
_SAME_LAP = 1e-5


@helper
def measure_point(work: Work) -> None:
    work.period = 1
    for i in range(work.size):
        work.low[i] = work.high[i] = work.mean[i] = work.x[i]


@helper
def measure_cycle(case: Case) -> bool:
    """A flow's cycle that is found to be several laps of a shorter one is cut to one."""
    work = case.work
    while _measure_lap(case):
        laps = 1 if work.tick else _equal_laps(case)
        if laps == 1:
            return True
        work.span /= laps
    return False


@helper
def _equal_laps(case: Case) -> int:
    """Timing a return needs no section, which fails where the orbit all but stands still."""
    work = case.work
    for laps in range(2, work.period + 1):
        if work.period % laps == 0:
            launch(case.probe, 0, work.time, work.x, work.time + work.span / laps)
            if fly(case.probe, 1) and _has_lapped(case):
                return laps
    return 1


@helper
def _has_lapped(case: Case) -> bool:
    work, close = case.work, True
    for i in range(work.size):
        x, low, high = true_state(case.probe.lanes, 0, i), work.low[i], work.high[i]
        if work.population[i] and low > 0:
            close &= abs(math.log(x / work.x[i])) <= _SAME_LAP * (math.log(high) - math.log(low)) + _STEADY
        else:
            close &= abs(x - work.x[i]) <= _SAME_LAP * (high - low) + _STEADY * work.scale[i]
    return close


@helper
def _measure_lap(case: Case) -> bool:
    work, probe = case.work, case.probe
    set_pace(probe, TIGHT_RTOL, work.is_map)
    if work.is_map:
        launch(probe, 0, work.time, work.x, work.time + work.span)
        fly(probe, 1)
        read(probe.lanes, at.LOW, 0, work.low)
        read(probe.lanes, at.HIGH, 0, work.high)
    else:
        _walk_round(case)
    read(probe.lanes, at.SUM, 0, work.mean)
    for i in range(work.size):
        if work.low[i] == 0 and probe.lanes.block[field(probe.lanes, at.LOW) + i, 0] > 0:
            work.low[i] = TOO_SMALL
        work.mean[i] /= work.span
    work.period = int(work.span / work.tick + 0.5) if work.tick else _loops(work)
    return bool(
        probe.lanes.block[at.TIME, 0] == work.time + work.span and work.period > 0 and _came_back(case)
    )


@helper
def _came_back(case: Case) -> bool:
    """Newton's steps are also short where the slope is enormous, as from one deep trough to the next."""
    work, close = case.work, True
    for i in range(work.size):
        size = abs(work.x[i]) if work.population[i] and work.x[i] else work.scale[i]
        close &= abs(true_state(case.probe.lanes, 0, i) - work.x[i]) <= _CLOSED * size
    return close


@helper
def _walk_round(case: Case) -> None:
    """Locate every extreme, and count each state's maxima in `c`."""
    work, probe, trip = case.work, case.probe, case.probe.trip
    at_start, before, after = work.gap, work.a, work.b
    linearise(probe.point, work.time, work.x, at_start, work.first)
    for i in range(work.size):
        work.low[i] = work.high[i] = work.x[i]
        before[i], work.c[i] = at_start[i], 0.0
    longest = probe.lanes.block[at.LONGEST, 0]
    probe.lanes.block[at.LONGEST, 0] = min(longest, work.span / _FEWEST_STEPS)
    start_walk(probe, work.time, work.x, work.time + work.span)
    while stride(probe):
        linearise(probe.point, trip.t1, trip.x1, after, work.first)
        for i in range(work.size):
            work.low[i], work.high[i] = min(work.low[i], trip.x1[i]), max(work.high[i], trip.x1[i])
            if (before[i] > 0) != (after[i] > 0):
                work.c[i] += before[i] > 0
                watch_state(probe, i)
                locate(probe, True, 1e-5)
                work.low[i], work.high[i] = min(work.low[i], trip.x[i]), max(work.high[i], trip.x[i])
            before[i] = after[i]
    for i in range(work.size):
        work.c[i] += before[i] > 0 and not at_start[i] > 0
    probe.lanes.block[at.LONGEST, 0] = longest


@helper
def _loops(work: Work) -> int:
    """The fewest maxima that any varying state has. A fast one may ripple many times in one loop."""
    loops = 0
    for i in range(work.size):
        if work.high[i] - work.low[i] > _STEADY * work.scale[i] and work.c[i] > 0:
            loops = int(work.c[i]) if loops == 0 else min(loops, int(work.c[i]))
    return loops
