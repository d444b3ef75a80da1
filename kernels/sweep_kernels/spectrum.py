"""Every Lyapunov exponent, by repeated orthonormalisation (Benettin, Galgani, Giorgilli and Strelcyn).

A set takes one lane for each state. The lanes share its orbit, and each carries one tangent vector.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.program import LANES
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import discrete_rows
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, within_effort
from sweep_kernels.stepping.lanes import LOADED, Lanes, field, finish_loading, load, settle, termination
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.parting import unless_parted
from sweep_kernels.stepping.recheck import finer, rechecked, take_truth
from sweep_kernels.stepping.scheduling import advance
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import followed, new_lanes
from sweep_kernels.stepping.underflow import true_value
from sweep_kernels.symbolic.structure import poles_in
from sweep_kernels.symbolic.system import System

_TRANSIENT = 0.25
# The e-folds by which the tangents may part between orthonormalisations, and leave the weakest accurate.
_SPREAD = 5.0
_STEPS_A_ROUND = 16
# Columns of a set's notes. SCALE is the first of one for each state.
_INTERVAL, _STEPS, _MEASURED_FROM, _GATHERING, _SCALE = range(EFFORT_NOTES, EFFORT_NOTES + 5)
# Where a slow phase gives way to a fast one, a round is cut short, or its tangents would all fall into line.
_MOST_STEPS_A_ROUND = 3 * _STEPS_A_ROUND
# A lane that cannot catch up with its set's others in these is stuck.
_MOST_STEPS_TO_GATHER = 1_000_000
# Regular orbits part in proportion to the time, so by fewer e-folds than this.
_SHEAR = 20.0
# Of the largest exponent. With no friction they add up to nothing, in any coordinates. Errors only add.
_UNBALANCED = 0.5


class Spectra(NamedTuple):
    """`exponents` is (set, exponent), largest first. NaN for an orbit that has an ending.

    They are averages over the time `span`.
    """

    exponents: Floats
    endings: Bytes
    limits: Bytes
    span: Floats


class _Job(NamedTuple):
    lanes: Lanes
    quantum: float  # the fixed step, or 0
    t_max: float
    max_steps: float
    discrete: tuple[int, int]  # where the rows of switches and events begin and end
    surface: int  # the row of `Sliding.index`, or 0 if there is none
    sums: Floats
    spans: Floats
    endings: Bytes
    limits: Bytes


def find_spectra(system: System, solver: Solver, inputs: Floats, cancel: Bytes) -> Spectra:
    def find(variant: System, solver: Solver, inputs: Floats) -> Spectra:
        found = rechecked(
            partial(_verified, variant, cancel), variant, solver, inputs, lambda found: found.endings
        )
        # A hidden state adds an exponent. It is 0 in a flow, and minus infinity in a map, which resets it.
        rank = np.argsort(
            found.exponents if system.is_map else np.abs(found.exponents), axis=1, kind="stable"
        )
        kept = np.sort(rank[:, len(variant.states) - len(system.states) :], axis=1)
        return found._replace(exponents=np.take_along_axis(found.exponents, kept, 1))

    return near_hyperplanes(unless_parted(find, solver, cancel), system, inputs, span=solver.t_max)


def _verified(system: System, cancel: Bytes, solver: Solver, inputs: Floats) -> Spectra:
    """Near a collision, the steps' errors can make a regular orbit look chaotic. Finer steps tell."""
    found = _find(system, cancel, solver, inputs)
    if system.is_map or solver.dt is not None or not poles_in(system.written, system.states):
        return found
    leading = found.exponents[:, 0]
    keeps_volumes = found.exponents.sum(axis=1) > -_UNBALANCED * leading
    if len(columns := np.flatnonzero(keeps_volumes & (leading * found.span > _SHEAR))):
        truth = _find(system, cancel, finer(solver), inputs.take(columns, axis=1))
        fell = (truth.exponents[:, 0] < 0.5 * leading[columns]) & (
            truth.exponents[:, 0] * truth.span > _SHEAR
        )
        truth.exponents[fell], truth.endings[fell] = np.nan, at.FAILED
        take_truth(found, columns, truth)
    return found


def _find(system: System, cancel: Bytes, solver: Solver, inputs: Floats) -> Spectra:
    n, sets = len(system.states), inputs.shape[1]
    sums, quantum = np.zeros((sets, n)), 1.0 if system.is_map else solver.dt or 0.0
    recipe, discrete = solver.recipe(system, tangent=True), discrete_rows(system)
    lanes = new_lanes(system, solver, recipe, notes=_SCALE + n)
    endings, limits = np.zeros((2, sets), np.uint8)
    limit = solver.step_limit(system)
    rows = (discrete.start, discrete.stop), discrete[-1] if system.sliding else 0
    job = _Job(lanes, quantum, solver.t_max, limit, *rows, sums, spans := np.zeros(sets), endings, limits)
    followed(system, recipe, lanes, sets, lambda: _follow(job, inputs, cancel))
    # The orbit itself may be sound, where the equations have no derivative.
    endings[(endings == 0) & np.isnan(sums).any(axis=1)] = at.FAILED
    sums[endings == at.FAILED] = np.nan
    return Spectra(-np.sort(-sums, axis=1), endings, limits, spans)


@helper
def _start(job: _Job, first: int, inputs: Floats, column: int) -> None:
    lanes, notes = job.lanes, job.lanes.notes[first]
    for j in range(lanes.size):
        load(lanes, first + j, inputs, column)
        notes[_SCALE + j] = abs(inputs[j, column]) if inputs[j, column] else 1.0
        for i in range(lanes.size):
            lanes.block[field(lanes, at.TANGENT) + i, first + j] = notes[_SCALE + j] if i == j else 0.0
        lanes.block[at.GROWTH, first + j] = 0.0
    finish_loading(lanes, first + lanes.size)
    settle(lanes, first + lanes.size)
    begin_effort(lanes, first)
    notes[_INTERVAL], notes[_STEPS], notes[_MEASURED_FROM] = lanes.block[at.STEP, first], 0.0, -1.0
    _set_off(job, first)


@helper
def _set_off(job: _Job, first: int) -> None:
    """Put the set's lanes on its first lane's orbit, bound for the same time."""
    lanes, block, interval = job.lanes, job.lanes.block, job.lanes.notes[first, _INTERVAL]
    if job.quantum:
        interval = job.quantum * max(1, int(interval / job.quantum))
    until = min(block[at.TIME, first] + interval, job.t_max)
    if job.surface:
        block[job.surface, first] = max(block[job.surface, first], 0.0)
    for lane in range(first, first + lanes.size):
        for i in range(lanes.size):
            # Each keeps its own scale exponent, which its tangent's goes with.
            state, exponent = field(lanes, at.STATE) + i, field(lanes, at.SCALE_EXPONENT) + i
            block[state, lane] = true_value(
                block[state, first], block[exponent, first] - block[exponent, lane]
            )
        for line in range(job.discrete[0], job.discrete[1]):
            block[line, lane] = block[line, first]
        block[at.DUE, lane] = block[at.DUE, first]
        block[at.UNTIL, lane], block[at.STATUS, lane] = until, at.RUNNING
        block[at.LIMIT, lane] = block[at.STEPS, lane] + _MOST_STEPS_A_ROUND
    lanes.notes[first, _GATHERING] = 0.0


@helper
def _gather(job: _Job, first: int, latest: float) -> None:
    """Send the lanes of a round that was cut short after the one that got furthest."""
    block = job.lanes.block
    for lane in range(first, first + job.lanes.size):
        if block[at.TIME, lane] < latest:
            block[at.UNTIL, lane], block[at.STATUS, lane] = latest, at.RUNNING
            block[at.LIMIT, lane] = block[at.STEPS, lane] + _MOST_STEPS_TO_GATHER
    job.lanes.notes[first, _GATHERING] = 1.0


@helper
def _orthogonal_part(job: _Job, first: int, j: int) -> float:
    """Remove from tangent j its parts along those before it, and return the length that is left."""
    block, tangent, n = job.lanes.block, field(job.lanes, at.TANGENT), job.lanes.size
    for earlier in range(first, first + j):
        along = 0.0
        for i in range(n):
            along += block[tangent + i, earlier] * block[tangent + i, first + j]
        for i in range(n):
            block[tangent + i, first + j] -= along * block[tangent + i, earlier]
    square = 0.0
    for i in range(n):
        square += block[tangent + i, first + j] ** 2
    return math.sqrt(square)


@helper
def _flattened(job: _Job, first: int) -> int:
    """How many directions this round is known to have lost, as by sliding, or as a state ran out."""
    block, tangent, n, count = job.lanes.block, field(job.lanes, at.TANGENT), job.lanes.size, 0
    for i in range(n):
        is_gone = True
        for lane in range(first, first + n):
            is_gone &= block[tangent + i, lane] == 0.0
        count += is_gone
    return max(count, int(job.surface > 0 and block[job.surface, first] != 0.0))


@helper
def _orthonormalise(job: _Job, first: int, column: int) -> float:
    """Add each direction's growth to the sums, and return the spread. States count in their own scales."""
    block, tangent, n = job.lanes.block, field(job.lanes, at.TANGENT), job.lanes.size
    notes, most, least = job.lanes.notes[first], -math.inf, math.inf
    gone = _flattened(job, first)
    for j in range(n):
        for i in range(n):
            block[tangent + i, first + j] /= notes[_SCALE + i]
        # What would be left of those is only the steps' error.
        length = _orthogonal_part(job, first, j) if j < n - gone else 0.0
        growth = block[at.GROWTH, first + j] * math.log(2) + math.log(length)
        job.sums[column, j] += growth
        block[at.GROWTH, first + j] = 0.0
        if length == 0.0:
            gone -= 1
        else:
            most, least = max(most, growth), min(least, growth)
        # A singular step has flattened this direction, so any other that is left takes its place.
        for axis in range(0 if length > 0 else n):
            for i in range(n):
                block[tangent + i, first + j] = 1.0 if i == axis else 0.0
            length = _orthogonal_part(job, first, j)
            if length > 0.1:
                break
        for i in range(n):
            block[tangent + i, first + j] /= length
    for i in range(n):
        if notes[_MEASURED_FROM] < 0 and block[field(job.lanes, at.PEAK) + i, first] > 0:
            notes[_SCALE + i] = block[field(job.lanes, at.PEAK) + i, first]
        for lane in range(first, first + n):
            block[tangent + i, lane] *= notes[_SCALE + i]
    return max(most - least, 0.0)


@helper
def _resume(job: _Job, first: int) -> bool:
    """At the end of a round. False once the set is finished."""
    block, notes, n = job.lanes.block, job.lanes.notes[first], job.lanes.size
    column, time, steps = int(block[at.SET, first]), block[at.TIME, first], block[at.STEPS, first]
    ending, arrived, latest = 0, True, time
    for lane in range(first, first + n):
        if not ending:
            ending, job.limits[column] = termination(job.lanes, lane)
        block[at.ROUGH, first] = max(block[at.ROUGH, first], block[at.ROUGH, lane])
        block[at.ROUGH, lane] *= lane == first
        arrived, latest = arrived and block[at.TIME, lane] == time, max(latest, block[at.TIME, lane])
    if not (ending or arrived or notes[_GATHERING]):
        _gather(job, first, latest)
        return True
    spread = _orthonormalise(job, first, column)
    complete = arrived and (time >= job.t_max or (job.t_max == math.inf and steps >= job.max_steps))
    if not (ending or complete or (arrived and within_effort(job.lanes, first, job.t_max, job.max_steps))):
        ending, job.limits[column] = at.FAILED, at.MAX_STEPS_LIMIT
    if ending or complete:
        job.endings[column] = ending = ending if ending or not block[at.ROUGH, first] else at.FAILED
        job.spans[column] = math.nan if ending else time - max(notes[_MEASURED_FROM], 0.0)
        for j in range(n):
            job.sums[column, j] /= job.spans[column]
        return False
    progress = steps / job.max_steps if job.t_max == math.inf else time / job.t_max
    if notes[_MEASURED_FROM] < 0 and progress >= _TRANSIENT:
        notes[_MEASURED_FROM], block[at.ROUGH, first] = time, 0.0
        for j in range(n):
            job.sums[column, j] = 0.0
    factor = min(2.0, _STEPS_A_ROUND / (steps - notes[_STEPS]), _SPREAD / spread if spread < 1e3 else 0.0)
    notes[_INTERVAL], notes[_STEPS] = max(notes[_INTERVAL] * max(factor, 0.5), job.quantum), steps
    _set_off(job, first)
    return True


@helper
def _is_under_way(lanes: Lanes, first: int) -> bool:
    running = False
    for lane in range(first, first + lanes.size):
        running |= lanes.block[at.STATUS, lane] == at.RUNNING
    return running


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared, block, n, progress = by_reference(job), job.lanes.block, job.lanes.size, job.lanes.progress
    while cancel[0] == 0:
        in_use = 0
        for first in range(0, LANES - n + 1, n):
            busy = block[at.STATUS, first] != at.IDLE and (
                _is_under_way(shared.lanes, first) or _resume(shared, first)
            )
            if not busy and progress[LOADED] < inputs.shape[1]:
                _start(shared, first, inputs, progress[LOADED])
                busy, progress[LOADED] = True, progress[LOADED] + 1
            if busy:
                in_use = first + n
            else:
                for lane in range(first, first + n):
                    block[at.STATUS, lane] = at.IDLE
        supplied = advance(shared.lanes, in_use)
        settle(shared.lanes, in_use)
        if not (supplied and in_use):
            return
