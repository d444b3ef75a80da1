"""Sampling at full speed, for maps and RK4: all lanes take the same steps, and only the end is checked."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel, run
from sweep_kernels.compiler.native import compile_routine
from sweep_kernels.compiler.program import LANES, Program, Routine, new_block, row
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.device import Gpu, count_steps, gpu_for
from sweep_kernels.gpu.kernels import Kernel, fill, relaying
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.arithmetic import needed_arithmetic, out_of_range
from sweep_kernels.stepping.bound import Bound, first_free_row, steady_program
from sweep_kernels.stepping.closing import marked_if_closed
from sweep_kernels.stepping.control import fixed_step
from sweep_kernels.stepping.fading import fading_siphons, is_below_the_floats
from sweep_kernels.stepping.methods import rk4_step
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.underflow import renormalised, true_value
from sweep_kernels.symbolic.gaps import Gap
from sweep_kernels.symbolic.graph import Node, any_of, larger, smaller, where
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.trees import mapped

# The doubt about a set that these steps could not follow at all; see `underflow`.
TOO_RARE = 2
# Times as many threads as a GPU needs. Several short waves of them end more evenly than one long one.
_WAVES = 4


class _Programs(NamedTuple):
    steady: int
    step: int
    renormalise: int
    doubt: int


class _Found(NamedTuple):
    states: Floats
    doubtful: Bytes
    limits: Bytes


class _Job(NamedTuple):
    programs: _Programs
    block: Floats
    dt: float
    burst: int
    inputs: Floats
    times: Floats
    cancel: Bytes
    found: _Found


def sample_lockstep(
    system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes
) -> tuple[Floats, Bytes, Bytes]:
    """The states, as (set, time, state), which sets end in a way that needs a closer look, and the limits."""
    sets, dt, block = inputs.shape[1], solver.dt or 1.0, new_block(first_free_row(system))
    found = _Found(np.empty((sets, len(times), len(system.states))), *np.zeros((2, sets), np.uint8))
    block[at.UNTIL], block[at.RTOL] = math.inf, solver.rtol
    # So few steps between renormalisations that only a violent map crosses the margins of `underflow`.
    job = _Job(_Programs(1, 2, 3, 4), block, dt, 16 if system.is_map else 128, inputs, times, cancel, found)
    if gpu := gpu_for(sets):
        _sample_on(gpu, _kernel(system, solver.gaps), job)
    else:
        _sample(job._replace(programs=_compiled(system, solver.gaps)))
    count_steps(sets * math.ceil(times[-1] / dt), on_gpu=gpu is not None)
    return found


def _sample_on(gpu: Gpu, kernel: Kernel, job: _Job) -> None:
    lanes, (flag, relay) = min(job.inputs.shape[1], _WAVES * gpu.lanes), relaying(gpu, job.cancel)
    fill(block := DeviceArray.empty(gpu, (len(job.block), lanes)), job.block[:, 0])
    inputs, times = (DeviceArray.of(gpu, array) for array in (job.inputs, job.times))
    found = _Found._make(DeviceArray.empty(gpu, array.shape, array.dtype) for array in job.found)
    theirs = _Job._make([job.programs, block, job.dt, job.burst, inputs, times, flag, found])
    kernel.launch(gpu, lanes, theirs, relay)
    mapped(DeviceArray.fetch, found, job.found)


def _now(bound: Bound) -> Node:
    """Counting steps, not adding them up, keeps the time exact over millions of them."""
    return bound.time + row(at.STEPS) * row(at.STEP)


def step_program(system: System, gaps: tuple[Gap, ...] = ()) -> Program:
    bound = Bound(system, arithmetic=at.FED)
    f, x, h = bound.rate(), bound.state, row(at.STEP)
    time = _now(bound)
    end = f(time, x) if system.is_map else rk4_step(f, time, x, h).end
    updates = bound.assign(at.STATE, end) | marked_if_closed(bound, gaps, time, end)
    # A flow's population cannot change sign, but anything else may dip below zero and recover.
    dipping = [x_i for x_i, safe in zip(end, system.multiplicative, strict=True) if system.is_map or not safe]
    if system.nonnegative and dipping:
        updates[at.LOWEST] = smaller(*dipping, row(at.LOWEST))
    if not system.autonomous:
        updates[at.STEPS] = row(at.STEPS) + 1.0
    return Program(updates, contract=not system.is_map)


@per_system
def _routines(system: System, gaps: tuple[Gap, ...]) -> list[Routine]:
    """Those of `_Programs`."""
    bound = Bound(system, arithmetic=at.FED)
    f, x = bound.rate(), bound.state
    faults = [~(abs(x_i) < math.inf) for x_i in x] + [x_i < 0.0 for x_i in x if system.nonnegative]
    faults.append(row(at.LOWEST) < 0.0)
    updates, too_rare = (
        renormalised(bound, x),
        needed_arithmetic(bound, _now(bound), x, [bound.field(at.SCALE_EXPONENT)]) > at.FED,
    )
    if system.is_map:
        # PEAK is where the burst began.
        updates |= bound.assign(at.PEAK, bound.updated(at.STATE, updates) if system.siphons else ())
        too_rare |= out_of_range(bound, x, bound.field(at.PEAK))
    else:
        faults.append(fixed_step(bound, x).updates[at.ROUGH] > 0.0)
        faults.append(~(larger(*map(abs, f(bound.time, x))) < math.inf))
    too_rare |= any_of(is_below_the_floats(x, members) for members in fading_siphons(system))
    updates[at.ARITHMETIC] = where(too_rare, 1.0, row(at.ARITHMETIC))
    doubt = Program({at.ROUGH: where(any_of(faults), 1.0, row(at.ROUGH))})
    return list(
        map(Routine.of, (steady_program(system), step_program(system, gaps), Program(updates), doubt))
    )


@per_system
def _compiled(system: System, gaps: tuple[Gap, ...]) -> _Programs:
    return _Programs._make(map(compile_routine, _routines(system, gaps)))


@per_system
def _kernel(system: System, gaps: tuple[Gap, ...]) -> Kernel:
    return Kernel(_sample_warp, _routines(system, gaps))


@helper
def _set_clock(block: Floats, first: int, end: int, time: float, step: float) -> None:
    for lane in range(first, end):
        block[at.TIME, lane], block[at.STEP, lane], block[at.STEPS, lane] = time, step, 0.0


@helper
def _advance(job: _Job, first: int, end: int, start: float, stop: float) -> None:
    """Whole steps, and a shorter one if they fall short."""
    programs, block, dt = job.programs, job.block, job.dt
    steps = int((stop - start) / dt + 1e-6)
    _set_clock(block, first, end, start, dt)
    for done in range(0, steps, job.burst):
        if job.cancel[0]:
            return
        run(programs.step, block, end, min(job.burst, steps - done))
        run(programs.renormalise, block, end, 1)
    reached = start + steps * dt
    if stop - reached > 1e-6 * dt or (steps == 0 and stop > start):
        _set_clock(block, first, end, reached, stop - reached)
        run(programs.step, block, end, 1)


@helper
def _sample_some(job: _Job, first: int, end: int, shift: int) -> None:
    """In the lanes from `first` to `end`, whose sets come so many places later."""
    block, inputs, found, n = job.block, job.inputs, job.found, job.found.states.shape[2]
    state, peak = at.FIRST_FIELD + at.STATE * n, at.FIRST_FIELD + at.PEAK * n
    exponent, parameters = at.FIRST_FIELD + at.SCALE_EXPONENT * n, at.FIRST_FIELD + at.PARAMETERS * n
    for i in range(len(inputs)):
        for lane in range(first, end):
            block[state + i if i < n else parameters + i - n, lane] = inputs[i, shift + lane]
    for i in range(n):
        for lane in range(first, end):
            block[peak + i, lane], block[exponent + i, lane] = abs(block[state + i, lane]), 0.0
    run(job.programs.steady, block, end, 1)
    time = 0.0
    for sample in range(len(job.times)):
        _advance(job, first, end, time, job.times[sample])
        time = job.times[sample]
        for lane in range(first, end):
            for i in range(n):
                x = true_value(block[state + i, lane], block[exponent + i, lane])
                found.states[shift + lane, sample, i] = x
    _set_clock(block, first, end, time, min(job.dt, time))
    run(job.programs.doubt, block, end, 1)
    for lane in range(first, end):
        found.doubtful[shift + lane] = TOO_RARE if block[at.ARITHMETIC, lane] else block[at.ROUGH, lane]
        found.limits[shift + lane] = at.ROUNDING_LIMIT * block[at.CLOSED, lane]
        block[at.ROUGH, lane] = block[at.LOWEST, lane] = block[at.ARITHMETIC, lane] = 0.0
        block[at.CLOSED, lane] = 0.0


@kernel
def _sample(job: _Job) -> None:
    shared, sets = by_reference(job), job.inputs.shape[1]
    for shift in range(0, sets, LANES):
        _sample_some(shared, 0, min(LANES, sets - shift), shift)


@helper
def _sample_warp(job: _Job, first: int, end: int) -> None:
    shared, lanes = by_reference(job), job.block.shape[1]
    for lane in range(first, min(end, lanes)):
        for shift in range(0, job.inputs.shape[1] - lane, lanes):
            _sample_some(shared, lane, lane + 1, shift)
