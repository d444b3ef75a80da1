"""Sampling at full speed, for maps and RK4: all lanes take the same steps, and only the end is checked."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block, row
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

# The doubt about a set that these steps could not follow at all; see `underflow`.
TOO_RARE = 2


class _Programs(NamedTuple):
    steady: int
    step: int
    renormalise: int
    doubt: int


def sample_lockstep(
    system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes
) -> tuple[Floats, Bytes, Bytes]:
    """The states, as (set, time, state), which sets end in a way that needs a closer look, and the limits."""
    states = np.empty((inputs.shape[1], len(times), len(system.states)))
    doubtful, limits = np.zeros((2, inputs.shape[1]), np.uint8)
    # So few steps between renormalisations that only a violent map crosses the margins of `underflow`.
    burst = 16 if system.is_map else 128
    programs = _compile(system, solver.gaps)
    block = new_block(first_free_row(system))
    block[at.UNTIL], block[at.RTOL] = math.inf, solver.rtol
    _sample(programs, block, solver.dt or 1.0, burst, inputs, times, cancel, states, doubtful, limits)
    return states, doubtful, limits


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
def _compile(system: System, gaps: tuple[Gap, ...]) -> _Programs:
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
    return _Programs(
        compile_program(steady_program(system)),
        compile_program(step_program(system, gaps)),
        compile_program(Program(updates)),
        compile_program(Program({at.ROUGH: where(any_of(faults), 1.0, row(at.ROUGH))})),
    )


@helper
def _set_clock(block: Floats, time: float, step: float) -> None:
    for lane in range(LANES):
        block[at.TIME, lane], block[at.STEP, lane], block[at.STEPS, lane] = time, step, 0.0


@helper
def _advance(
    programs: _Programs,
    block: Floats,
    lanes: int,
    span: tuple[float, float],
    dt: float,
    burst: int,
    cancel: Bytes,
) -> None:
    """Whole steps, and a shorter one if they stop short of the span's end."""
    start, end = span
    steps = int((end - start) / dt + 1e-6)
    _set_clock(block, start, dt)
    for done in range(0, steps, burst):
        if cancel[0]:
            return
        run(programs.step, block, lanes, min(burst, steps - done))
        run(programs.renormalise, block, lanes, 1)
    reached = start + steps * dt
    if end - reached > 1e-6 * dt or (steps == 0 and end > start):
        _set_clock(block, reached, end - reached)
        run(programs.step, block, lanes, 1)


@kernel
def _sample(
    programs: _Programs,
    block: Floats,
    dt: float,
    burst: int,
    inputs: Floats,
    times: Floats,
    cancel: Bytes,
    states: Floats,
    doubtful: Bytes,
    limits: Bytes,
) -> None:
    n = states.shape[2]
    state, peak = at.FIRST_FIELD + at.STATE * n, at.FIRST_FIELD + at.PEAK * n
    exponent, parameters = at.FIRST_FIELD + at.SCALE_EXPONENT * n, at.FIRST_FIELD + at.PARAMETERS * n
    for first in range(0, len(states), LANES):
        lanes = min(LANES, len(states) - first)
        for i in range(len(inputs)):
            for lane in range(lanes):
                block[state + i if i < n else parameters + i - n, lane] = inputs[i, first + lane]
        for i in range(n):
            for lane in range(lanes):
                block[peak + i, lane], block[exponent + i, lane] = abs(block[state + i, lane]), 0.0
        run(programs.steady, block, LANES, 1)
        time = 0.0
        for sample in range(len(times)):
            _advance(programs, block, lanes, (time, times[sample]), dt, burst, cancel)
            time = times[sample]
            for lane in range(lanes):
                for i in range(n):
                    states[first + lane, sample, i] = true_value(
                        block[state + i, lane], block[exponent + i, lane]
                    )
        _set_clock(block, time, min(dt, time))
        run(programs.doubt, block, lanes, 1)
        for lane in range(lanes):
            doubtful[first + lane] = TOO_RARE if block[at.ARITHMETIC, lane] else block[at.ROUGH, lane]
            limits[first + lane] = at.ROUNDING_LIMIT * block[at.CLOSED, lane]
        for lane in range(LANES):
            block[at.ROUGH, lane] = block[at.LOWEST, lane] = block[at.ARITHMETIC, lane] = 0.0
            block[at.CLOSED, lane] = 0.0
