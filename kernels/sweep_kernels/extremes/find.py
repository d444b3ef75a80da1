"""Extremes and integrals over a stretch of each orbit, with no trajectory kept."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import part, put
from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.extremes.watching import AREA, PEAK, PEAK_TIME, ROWS, TROUGH, TROUGH_TIME, Records
from sweep_kernels.gpu.device import gpu_for
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import first_free_row
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, goes_on_or_fails, next_check
from sweep_kernels.stepping.lanes import Lanes, has_reached, termination, true_state
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.on_gpu import Drivers, Following, followed_on, schedule_warp
from sweep_kernels.stepping.parting import unless_parted
from sweep_kernels.stepping.recheck import rechecked
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.starting import fewest_steps
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.symbolic.distances import in_distances, offsets_in
from sweep_kernels.symbolic.extension import with_integrals
from sweep_kernels.symbolic.graph import Vector
from sweep_kernels.symbolic.system import System, observing


class Stretch(NamedTuple):
    """A bundle: from the states in `inputs` at the time `start`, to the time `end`."""

    inputs: Floats
    start: Floats
    end: Floats


class Extremes(NamedTuple):
    """A bundle. `records` is by (formula, row, set), with the rows of `watching`. `state` is the last."""

    records: Floats
    state: Floats
    endings: Bytes
    limits: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    first_record: int
    max_steps: float
    fewest_steps: float
    start: Floats
    end: Floats
    found: Extremes


def extremes_of_states(system: System, solver: Solver, stretch: Stretch, cancel: Bytes) -> Extremes:
    """From time 0 to `t_max`."""

    def find(variant: System, solver: Solver, rows: Floats) -> Extremes:
        return _turned(_find(variant, Records(system.states), solver, _stretch(rows), cancel), -1, 0)

    return _with_distances(unless_parted(find, solver, cancel), system, stretch)


def extremes_of_outputs(
    system: System, outputs: Vector, solver: Solver, stretch: Stretch, cancel: Bytes
) -> Extremes:
    def find(variant: System, rows: Floats) -> Extremes:
        return _turned(
            _of_outputs(variant, in_distances(variant, outputs), solver, _stretch(rows), cancel), -1, 0
        )

    return _with_distances(
        find, observing(system, outputs) if offsets_in(system, outputs) else system, stretch
    )


def _stretch(rows: Floats) -> Stretch:
    return Stretch(rows[:-2], *rows[-2:])


def _with_distances(find: Callable[[System, Floats], Extremes], system: System, stretch: Stretch) -> Extremes:
    """`find` takes a stretch as rows, and has the sets first."""
    span = 0.0 if stretch.start.any() else float(stretch.end.max(initial=0.0))
    return _turned(near_hyperplanes(find, system, np.vstack(stretch), ["state"], span), 0, -1)


def _turned(found: Extremes, source: int, destination: int) -> Extremes:
    return Extremes._make(np.moveaxis(field, source, destination) for field in found)


def _of_outputs(system: System, outputs: Vector, solver: Solver, stretch: Stretch, cancel: Bytes) -> Extremes:
    """In a flow each output's integral is a further state, so that the steps follow its turns and jumps.

    One that is somewhere undefined or infinite has no integral, and does not spoil the others.
    """
    if system.is_map:
        return _find(system, Records(outputs), solver, stretch, cancel)
    n, extended = len(system.states), with_integrals(system, outputs)
    rates = (extended.stepped if solver.recipe(extended).lands else extended.equations)[n:]
    inputs = np.insert(stretch.inputs, [n] * len(outputs), 0.0, axis=0)
    found = _find(extended, Records(rates), solver, stretch._replace(inputs=inputs), cancel)
    found.records[:, AREA], found = found.state[n:], found._replace(state=found.state[:n])
    if (lost := found.endings != 0).any() and not cancel[0]:
        subset = part(stretch, lost)
        again = _find(system, Records(outputs), solver, subset, cancel)
        again.records[:, AREA] = np.nan
        for k in range(len(outputs) if len(outputs) > 1 else 0):
            again.records[k] = _of_outputs(system, outputs[k : k + 1], solver, subset, cancel).records[0]
        put(found, lost, again)
    return found


def _find(system: System, watcher: Records, solver: Solver, stretch: Stretch, cancel: Bytes) -> Extremes:
    follow = partial(_followed, system, watcher, cancel)
    turned = rechecked(follow, system, solver, np.vstack(stretch), lambda found: found.endings)
    found = _turned(turned, 0, -1)
    found.records[:, TROUGH] = 0.0 - found.records[:, TROUGH]
    times = found.records[:, [PEAK_TIME, TROUGH_TIME]]
    found.records[:, [PEAK, TROUGH]] += np.where(np.isnan(times), np.nan, 0.0)
    found.records[:, [PEAK_TIME, TROUGH_TIME]] = np.where(np.isinf(times), np.nan, times)
    return found


def _followed(system: System, watcher: Records, cancel: Bytes, solver: Solver, stretch: Floats) -> Extremes:
    """With the sets first, as a second run needs them. The last two rows of `stretch` are its times."""
    sets, formulas, recipe = stretch.shape[1], watcher.formulas, solver.recipe(system, watcher=watcher)
    records, state = np.full((sets, len(formulas), ROWS), np.nan), np.full((sets, len(system.states)), np.nan)
    found = Extremes(records, state, *np.zeros((2, sets), np.uint8))
    lanes = new_lanes(system, solver, recipe, extra_rows=ROWS * len(formulas), notes=EFFORT_NOTES)
    start, end = stretch[-2:]
    steps = 8.0 * fewest_steps(system, recipe.lands)
    job = _Job(lanes, first_free_row(system), solver.step_limit(system), steps, start, end, found)
    followed_on(gpu_for(sets), system, recipe, _DRIVERS, job, stretch[:-2], cancel)
    return found


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    block, start, end = job.lanes.block, job.start[column], job.end[column]
    block[at.TIME, lane], block[at.UNTIL, lane], block[at.HORIZON, lane] = start, end, end
    if job.fewest_steps:
        block[at.LONGEST, lane] = min(block[at.LONGEST, lane], (end - start) / job.fewest_steps)
    for k in range(job.found.records.shape[1]):
        first = job.first_record + k * ROWS
        block[first + PEAK, lane] = block[first + TROUGH, lane] = -math.inf
        block[first + PEAK_TIME, lane] = block[first + TROUGH_TIME, lane] = math.nan
        block[first + AREA, lane] = 0.0
    begin_effort(job.lanes, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, job.max_steps)


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    lanes, block, found = job.lanes, job.lanes.block, job.found
    ending, limit = termination(lanes, lane)
    if ending or not found.endings[column]:
        found.endings[column], found.limits[column] = ending, limit
    if ending == at.NEGATIVE:
        block[at.LOWEST, lane] = -math.inf
    elif ending:
        return False
    if has_reached(lanes, lane, job.end[column]):
        for k in range(found.records.shape[1]):
            for i in range(ROWS):
                found.records[column, k, i] = block[job.first_record + k * ROWS + i, lane]
        for i in range(lanes.size):
            found.state[column, i] = true_state(lanes, lane, i)
        if block[at.ROUGH, lane]:
            found.endings[column] = at.FAILED
        return False
    end = job.end[column]
    return goes_on_or_fails(lanes, lane, end, job.max_steps, found.endings, found.limits, column)


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)


@helper
def _follow_warp(work: Following, first: int, end: int) -> None:
    schedule_warp(by_reference(work), first, end, _start, _resume)


_DRIVERS = Drivers(_follow, _follow_warp)
