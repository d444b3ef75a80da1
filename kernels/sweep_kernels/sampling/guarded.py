"""Sampling that checks every step. With step control this is the only kind."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.references import by_reference
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import EFFORT_NOTES, allow_first_steps, within_effort
from sweep_kernels.stepping.lanes import Lanes, Solver, field, new_lanes, schedule
from sweep_kernels.stepping.underflow import true_value
from sweep_kernels.symbolic.system import System

_NEXT_SAMPLE = EFFORT_NOTES


class Samples(NamedTuple):
    """`states` is (set, time, state), NaN once a solution has ended. `endings` has the first mishap, or 0."""

    states: Floats
    endings: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    times: Floats
    max_steps: float
    samples: Samples


def sample_guarded(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    sets = inputs.shape[1]
    samples = Samples(np.full((sets, len(times), len(system.states)), np.nan), np.zeros(sets, np.uint8))
    solver = solver.controlled(system)
    # Each sample ends a step, and those steps are the user's own wish.
    max_steps = math.inf if system.is_map else float(solver.max_steps + len(times))
    lanes = new_lanes(system, solver, notes=_NEXT_SAMPLE + 1)
    _sample(_Job(lanes, times, max_steps, samples), inputs, cancel)
    return samples


@helper
def _record(job: _Job, lane: int, column: int) -> bool:
    """Take the sample that is due, if any, and aim for the next. False when none is left."""
    lanes, block, due = job.lanes, job.lanes.block, int(job.lanes.notes[lane, _NEXT_SAMPLE])
    if block[at.TIME, lane] >= job.times[due]:
        for i in range(lanes.size):
            stored, depth = block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.DEPTH) + i, lane]
            job.samples.states[column, due, i] = true_value(stored, depth)
        due += 1
        lanes.notes[lane, _NEXT_SAMPLE] = due
    if due == len(job.times):
        return False
    block[at.UNTIL, lane] = job.times[due]
    return True


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    job.lanes.notes[lane, _NEXT_SAMPLE] = 0
    allow_first_steps(job.lanes, lane, job.max_steps)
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
        return True
    endings[column] = at.FAILED
    return False


@kernel
def _sample(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
