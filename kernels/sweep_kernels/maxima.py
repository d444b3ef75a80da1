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
from sweep_kernels.stepping.lanes import Lanes, Solver, field, new_lanes, schedule
from sweep_kernels.stepping.probe import Probe, adopt, locate, new_probe, recall_step, watch_state
from sweep_kernels.stepping.programs import Watch
from sweep_kernels.stepping.recheck import rechecked
from sweep_kernels.stepping.underflow import true_value
from sweep_kernels.symbolic.graph import any_of, where
from sweep_kernels.symbolic.system import System

_STEADY = 1e-6


class _Job(NamedTuple):
    lanes: Lanes
    probe: Probe
    watching: int  # a row that is 1 in the second half. One row follows for each state: it has just peaked
    t_max: float
    max_steps: float
    counts: Ints
    maxima: Floats


def find_maxima(system: System, solver: Solver, points: int, inputs: Floats, cancel: Bytes) -> Floats:
    """(set, point, state), oldest first and then NaN. A state that has settled gives its value throughout."""
    find = partial(_find, system, points, cancel)
    return rechecked(find, system, solver, inputs, lambda found: np.isnan(found).all(axis=(1, 2)))


def _find(system: System, points: int, cancel: Bytes, solver: Solver, inputs: Floats) -> Floats:
    sets, n = inputs.shape[1], len(system.states)
    maxima, counts = np.full((sets, points, n), np.nan), np.zeros((sets, n), np.int64)
    lanes = new_lanes(system, solver, ranges=True, watcher=_watch, extra_rows=1 + n)
    probe = new_probe(system, solver)
    limit = solver.step_limit(system)
    _follow(_Job(lanes, probe, first_free_row(system), solver.t_max, limit, counts, maxima), inputs, cancel)
    oldest = np.where(counts > points, counts, 0)[:, None, :]
    return np.take_along_axis(maxima, (oldest + np.arange(points)[:, None]) % points, axis=1)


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
    block[at.LIMIT, lane] = job.max_steps * (0.5 if job.t_max == math.inf else 1.0)


@helper
def _begin_watching(job: _Job, lane: int) -> None:
    lanes, block = job.lanes, job.lanes.block
    block[job.watching, lane], block[at.ROUGH, lane] = 1.0, 0.0
    block[at.UNTIL, lane], block[at.LIMIT, lane] = job.t_max, job.max_steps
    for i in range(lanes.size):
        x = block[field(lanes, at.STATE) + i, lane]
        block[field(lanes, at.LOW) + i, lane] = block[field(lanes, at.HIGH) + i, lane] = x


@helper
def _record(job: _Job, lane: int, column: int, i: int) -> None:
    adopt(job.probe, job.lanes, lane, 2)
    recall_step(job.probe, job.lanes, lane)
    watch_state(job.probe, i)
    # The error in a maximum is the square of the error in its time.
    locate(job.probe, True, 1e-4)
    depth = job.lanes.block[field(job.lanes, at.DEPTH) + i, lane]
    job.maxima[column, job.counts[column, i] % job.maxima.shape[1], i] = true_value(
        job.probe.trip.x[i], depth
    )
    job.counts[column, i] += 1


@helper
def _finish(job: _Job, lane: int, column: int, sound: bool) -> None:
    lanes, block = job.lanes, job.lanes.block
    for i in range(lanes.size):
        low, high = block[field(lanes, at.LOW) + i, lane], block[field(lanes, at.HIGH) + i, lane]
        # One that is still falling, with no maxima, has settled once it is negligible beside its past.
        size = max(-low, high) if job.counts[column, i] else block[field(lanes, at.PEAK) + i, lane]
        if not sound or high - low <= _STEADY * size:
            value = true_value(
                block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.DEPTH) + i, lane]
            )
            for point in range(job.maxima.shape[1]):
                job.maxima[column, point, i] = value if sound else math.nan


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    block = job.lanes.block
    if block[at.STATUS, lane] >= at.DIVERGED:
        _finish(job, lane, column, False)
        return False
    for i in range(job.lanes.size):
        if block[job.watching + 1 + i, lane]:
            _record(job, lane, column, i)
    arrived = block[at.TIME, lane] >= job.t_max
    if arrived or block[at.STEPS, lane] >= job.max_steps:
        _finish(job, lane, column, (arrived or job.t_max == math.inf) and not block[at.ROUGH, lane])
        return False
    if not block[job.watching, lane]:
        _begin_watching(job, lane)
    return True


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
