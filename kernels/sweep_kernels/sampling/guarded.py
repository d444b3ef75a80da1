"""Sampling that checks every step. With step control this is the only kind."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.references import by_reference
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, next_check, within_effort
from sweep_kernels.stepping.lanes import Lanes, Solver, new_lanes, schedule, true_state
from sweep_kernels.stepping.recheck import confirmed
from sweep_kernels.symbolic.system import System

_NEXT_SAMPLE = EFFORT_NOTES


class Samples(NamedTuple):
    """`states` is (set, time, state), NaN once a solution has ended. `endings` has the first mishap, or 0."""

    states: Floats
    endings: Bytes
    limits: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    times: Floats
    max_steps: float
    samples: Samples


def sample_guarded(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    def follow(solver: Solver, inputs: Floats) -> Samples:
        sets = inputs.shape[1]
        states = np.full((sets, len(times), len(system.states)), np.nan)
        samples = Samples(states, np.zeros(sets, np.uint8), np.zeros(sets, np.uint8))
        # Each sample ends a step, and those steps are the user's own wish.
        max_steps = math.inf if system.is_map else float(solver.max_steps + len(times))
        lanes = new_lanes(system, solver, notes=_NEXT_SAMPLE + 1)
        _sample(_Job(lanes, times, max_steps, samples), inputs, cancel)
        return samples

    return confirmed(follow, system, solver.controlled(system), inputs)


@helper
def _record(job: _Job, lane: int, column: int) -> bool:
    """Take the sample that is due, if any, and aim for the next. False when none is left."""
    lanes, block, due = job.lanes, job.lanes.block, int(job.lanes.notes[lane, _NEXT_SAMPLE])
    if block[at.TIME, lane] >= job.times[due]:
        for i in range(lanes.size):
            job.samples.states[column, due, i] = true_state(lanes, lane, i)
        due += 1
        lanes.notes[lane, _NEXT_SAMPLE] = due
    if due == len(job.times):
        return False
    block[at.UNTIL, lane] = job.times[due]
    return True


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    job.lanes.notes[lane, _NEXT_SAMPLE] = 0
    begin_effort(job.lanes, lane)
    job.lanes.block[at.LIMIT, lane] = next_check(job.lanes, lane, job.max_steps)
    _record(job, lane, column)


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    status, endings = int(job.lanes.block[at.STATUS, lane]), job.samples.endings
    if status != at.PAUSED and endings[column] == 0:
        endings[column] = status
    if status == at.NEGATIVE:
        job.lanes.block[at.LOWEST, lane] = -math.inf
    elif status != at.PAUSED:
        return False
    if not _record(job, lane, column):
        return False
    if within_effort(job.lanes, lane, job.times[len(job.times) - 1], job.max_steps):
        job.lanes.block[at.LIMIT, lane] = next_check(job.lanes, lane, job.max_steps)
        return True
    endings[column], job.samples.limits[column] = at.FAILED, at.MAX_STEPS_LIMIT
    return False


@kernel
def _sample(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
