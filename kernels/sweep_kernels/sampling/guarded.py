"""Sampling that checks every step. With step control, or with events, this is the only kind."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.program import row
from sweep_kernels.gpu.device import gpu_for
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, first_free_row
from sweep_kernels.stepping.dense import dense_rows, handed_over, state_at
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, goes_on_or_fails, next_check
from sweep_kernels.stepping.lanes import Lanes, field, has_reached, termination, true_state
from sweep_kernels.stepping.on_gpu import Drivers, Following, followed_on, schedule_warp
from sweep_kernels.stepping.recheck import confirmed
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.symbolic.system import System

_NEXT_SAMPLE = EFFORT_NOTES


class Samples(NamedTuple):
    """`states` is (set, time, state), NaN once a solution has ended. `endings` has the first cause, or 0.

    `rough` is the time of the last fixed step that was too large to trust, or 0.
    """

    states: Floats
    endings: Bytes
    limits: Bytes
    rough: Floats

    @classmethod
    def of(cls, states: Floats) -> "Samples":
        sets = len(states)
        return cls(states, np.zeros(sets, np.uint8), np.zeros(sets, np.uint8), np.zeros(sets))


class _Job(NamedTuple):
    lanes: Lanes
    times: Floats
    max_steps: float
    # The row with the next sample's time, which the step's polynomials follow. 0 if steps end on the samples.
    aim: int
    found: Samples


def sample_guarded(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    def follow(solver: Solver, inputs: Floats) -> Samples:
        n, controlled = len(system.states), not system.is_map and solver.dt is None
        samples = Samples.of(np.full((inputs.shape[1], len(times), n), np.nan))
        dense = controlled and len(times) > 1
        recipe = solver.recipe(system, watcher=_watch if dense else None)._replace(is_sampled=dense)
        extra_rows = 1 + dense_rows(recipe, n) if dense else 0
        lanes = new_lanes(system, solver, recipe, extra_rows=extra_rows, notes=_NEXT_SAMPLE + 1)
        job = _Job(lanes, times, solver.step_limit(system), first_free_row(system) if dense else 0, samples)
        followed_on(gpu_for(inputs.shape[1]), system, recipe, _DRIVERS, job, inputs, cancel)
        return samples

    return confirmed(follow, system, solver, inputs)


def _watch(bound: Bound, attempt: Attempt) -> Watch:
    aim = first_free_row(bound.system)
    rows = handed_over(bound, aim + 1, attempt.size, attempt.path.polynomials())
    return Watch(attempt.time * (1 + at.SAME_TIME) >= row(aim), lambda _: rows)


@helper
def _record(job: _Job, lane: int, column: int, sound: bool) -> bool:
    """Take the samples that are due, and aim for the next. False when none is left.

    One at the time of a jump waits for the jump. Unless the orbit is `sound`, it has no value at its end.
    """
    lanes, block, due = job.lanes, job.lanes.block, int(job.lanes.notes[lane, _NEXT_SAMPLE])
    states, floor, last = job.found.states, field(lanes, at.FLOOR), len(job.times) - 1
    while job.aim and due < last and job.times[due] * (1 + 2 * at.SAME_TIME) < block[at.TIME, lane]:
        for i in range(lanes.size):
            x = state_at(lanes, lane, job.aim + 1, i, job.times[due])
            states[column, due, i] = max(x, block[floor + i, lane])
        due += 1
    while (
        sound and due <= last and has_reached(lanes, lane, job.times[due] * (1 - at.SAME_TIME * (due < last)))
    ):
        for i in range(lanes.size):
            states[column, due, i] = true_state(lanes, lane, i)
        due += 1
    lanes.notes[lane, _NEXT_SAMPLE] = due
    if due <= last:
        block[job.aim if job.aim else at.UNTIL, lane] = job.times[due]
    return due <= last


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    lanes, block = job.lanes, job.lanes.block
    lanes.notes[lane, _NEXT_SAMPLE], block[at.UNTIL, lane] = 0, job.times[len(job.times) - 1]
    begin_effort(lanes, lane)
    block[at.LIMIT, lane] = next_check(lanes, lane, job.max_steps)
    _record(job, lane, column, True)


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    lanes, block, found = job.lanes, job.lanes.block, job.found
    ending, limit = termination(lanes, lane)
    found.rough[column] = block[at.ROUGH, lane]
    if found.endings[column] == 0:
        found.endings[column], found.limits[column] = ending, limit
    if ending == at.NEGATIVE:
        block[at.LOWEST, lane] = -math.inf
    sound = ending == 0 or ending == at.NEGATIVE
    if not (_record(job, lane, column, sound) and sound):
        return False
    end = job.times[len(job.times) - 1]
    return goes_on_or_fails(lanes, lane, end, job.max_steps, found.endings, found.limits, column)


@kernel
def _sample(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)


@helper
def _sample_warp(work: Following, first: int, end: int) -> None:
    schedule_warp(by_reference(work), first, end, _start, _resume)


_DRIVERS = Drivers(_sample, _sample_warp)
