"""The last maxima of each state of a flow, from the second half of a run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.references import by_reference
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, first_free_row
from sweep_kernels.stepping.control import Attempt
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, next_check, within_effort
from sweep_kernels.stepping.lanes import Lanes, Solver, field, new_lanes, restart_ranges, schedule, true_state
from sweep_kernels.stepping.probe import Probe, adopt, locate, new_probe, recall_step, watch_state
from sweep_kernels.stepping.programs import Watch
from sweep_kernels.stepping.recheck import rechecked
from sweep_kernels.symbolic.graph import any_of, where
from sweep_kernels.symbolic.system import System

_STEADY = 1e-6


class Maxima(NamedTuple):
    """`values` is (set, point, state), oldest first and then NaN. A settled state fills them all."""

    values: Floats
    endings: Bytes
    limits: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    probe: Probe
    watching: int  # a row that is 1 in the second half. One row follows for each state: it has just peaked
    t_max: float
    max_steps: float
    counts: Ints
    found: Maxima


def find_maxima(system: System, solver: Solver, points: int, inputs: Floats, cancel: Bytes) -> Maxima:
    return rechecked(
        partial(_find, system, points, cancel), system, solver, inputs, lambda found: found.endings
    )


def _find(system: System, points: int, cancel: Bytes, solver: Solver, inputs: Floats) -> Maxima:
    sets, n = inputs.shape[1], len(system.states)
    found = Maxima(np.full((sets, points, n), np.nan), *np.zeros((2, sets), np.uint8))
    lanes = new_lanes(system, solver, ranges=True, watcher=_watch, extra_rows=1 + n, notes=EFFORT_NOTES)
    probe, counts = new_probe(system, solver), np.zeros((sets, n), np.int64)
    limit = solver.step_limit(system)
    _follow(_Job(lanes, probe, first_free_row(system), solver.t_max, limit, counts, found), inputs, cancel)
    oldest = np.where(counts > points, counts, 0)[:, None, :]
    return found._replace(
        values=np.take_along_axis(found.values, (oldest + np.arange(points)[:, None]) % points, 1)
    )


def _watch(bound: Bound, attempt: Attempt) -> Watch:
    watching = first_free_row(bound.system)
    rates = zip(bound.rate()(bound.time, bound.state), bound.rate()(attempt.time, attempt.state), strict=True)
    peaked = [(row(watching) > 0.0) & (before > 0.0) & (after <= 0.0) for before, after in rates]
    return Watch(
        any_of(peaked),
        lambda accepted: {watching + 1 + i: where(accepted & hit, 1.0, 0.0) for i, hit in enumerate(peaked)},
    )


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    block = job.lanes.block
    block[job.watching, lane] = 0.0
    block[at.UNTIL, lane] = 0.5 * job.t_max
    begin_effort(job.lanes, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, _last_step(job, lane))


@helper
def _last_step(job: _Job, lane: int) -> float:
    """Of this half of the run, which is measured in steps if there is no `t_max`."""
    return job.max_steps * (0.5 if job.t_max == math.inf and not job.lanes.block[job.watching, lane] else 1.0)


@helper
def _begin_watching(job: _Job, lane: int) -> None:
    block = job.lanes.block
    block[job.watching, lane], block[at.ROUGH, lane], block[at.UNTIL, lane] = 1.0, 0.0, job.t_max
    for i in range(job.lanes.size):
        restart_ranges(job.lanes, lane, i)


@helper
def _record(job: _Job, lane: int, column: int, i: int) -> None:
    adopt(job.probe, job.lanes, lane, 2)
    recall_step(job.probe, job.lanes, lane)
    watch_state(job.probe, i)
    # The error in a maximum is the square of the error in its time.
    locate(job.probe, True, 1e-4)
    job.found.values[column, job.counts[column, i] % job.found.values.shape[1], i] = job.probe.trip.x[i]
    job.counts[column, i] += 1


@helper
def _finish(job: _Job, lane: int, column: int, ending: int, limit: int) -> None:
    lanes, block, found = job.lanes, job.lanes.block, job.found
    found.endings[column], found.limits[column] = ending, limit
    for i in range(lanes.size):
        low, high = block[field(lanes, at.LOW) + i, lane], block[field(lanes, at.HIGH) + i, lane]
        # One that is still falling, with no maxima, has settled once it is negligible beside its past.
        size = max(-low, high) if job.counts[column, i] else block[field(lanes, at.PEAK) + i, lane]
        if ending or high - low <= _STEADY * size:
            for point in range(found.values.shape[1]):
                found.values[column, point, i] = math.nan if ending else true_state(lanes, lane, i)


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    block = job.lanes.block
    if block[at.STATUS, lane] >= at.DIVERGED:
        _finish(job, lane, column, int(block[at.STATUS, lane]), at.NO_LIMIT)
        return False
    for i in range(job.lanes.size):
        if block[job.watching + 1 + i, lane]:
            _record(job, lane, column, i)
    time, steps = block[at.TIME, lane], block[at.STEPS, lane]
    if time >= job.t_max or (job.t_max == math.inf and steps >= job.max_steps):
        _finish(job, lane, column, at.FAILED if block[at.ROUGH, lane] else 0, at.NO_LIMIT)
        return False
    if not within_effort(job.lanes, lane, job.t_max, job.max_steps):
        _finish(job, lane, column, at.FAILED, at.MAX_STEPS_LIMIT)
        return False
    if not block[job.watching, lane] and (time >= 0.5 * job.t_max or steps >= _last_step(job, lane)):
        _begin_watching(job, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, _last_step(job, lane))
    return True


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
