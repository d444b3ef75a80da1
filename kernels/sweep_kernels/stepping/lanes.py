"""Keeping a block's lanes full, so that one slow set never holds up the others."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, new_block
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import first_free_row
from sweep_kernels.stepping.leaps import leap_program
from sweep_kernels.stepping.programs import Method, Watcher, fewest_steps, step_program
from sweep_kernels.stepping.starting import settle_program, signs_program
from sweep_kernels.stepping.underflow import range_value, true_value
from sweep_kernels.symbolic.system import System, per_system

_Job = TypeVar("_Job")

_BURSTS = {Method.MAP: 32, Method.RK4: 32, Method.DOP853: 4}
_LEAPS_A_BURST = 2


class Solver(NamedTuple):
    """`t_max` is infinite where only a number of steps limits the run.

    An orbit whose populations are still recovering from deep troughs may take `patience` times `max_steps`.
    """

    t_max: float
    dt: float | None
    rtol: float
    max_steps: int
    longest: float = 1e200
    patience: float = 1.0

    def controlled(self, system: System) -> "Solver":
        """With step control. Where there may be pulses, its steps stay as short as the user's."""
        if self.dt is None or not system.pulsed:
            return self._replace(dt=None)
        forced_steps = int(self.t_max / self.dt) if self.t_max < math.inf else 0
        return self._replace(dt=None, longest=self.dt, max_steps=self.max_steps + forced_steps)

    def step_limit(self, system: System) -> float:
        """Fixed steps to a known end need no limit."""
        fixed = system.is_map or self.dt is not None
        return math.inf if fixed and self.t_max < math.inf else float(self.max_steps)


class Lanes(NamedTuple):
    """A block and the addresses of the programs that move it. One for each thread.

    An analysis keeps what it knows of a lane's set in that lane's row of `notes`, which moves with the set.
    """

    block: Floats
    notes: Floats
    size: int
    step: int
    settle: int
    signs: int  # these two are 0 if there is none
    leap: int
    burst: int


def new_lanes(
    system: System,
    solver: Solver,
    *,
    tangent: bool = False,
    ranges: bool = False,
    watcher: Watcher | None = None,
    extra_rows: int = 0,
    notes: int = 0,
    leaps: bool = False,
) -> Lanes:
    method = Method.of(system, solver.dt)
    block = new_block(first_free_row(system) + extra_rows)
    block[at.STATUS], block[at.STEP], block[at.RTOL] = at.IDLE, solver.dt or 1.0, solver.rtol
    unscheduled = not system.autonomous and system.forcing_period is None
    block[at.LONGEST] = min(
        solver.longest, solver.t_max / (8 * fewest_steps(system)) if unscheduled else math.inf
    )
    step, start = _compile(system, method, tangent, ranges, watcher)
    leap = _compile_leap(system) if leaps and system.is_map else 0
    size, signs = len(system.states), _compile_signs(system)
    return Lanes(block, np.zeros((LANES, notes)), size, step, start, signs, leap, _BURSTS[method])


@per_system
def _compile_signs(system: System) -> int:
    """A multiple of a state keeps the floor that it starts with. A map uses floors only for its groups."""
    used = zip(system.multiplicative, system.grouped, strict=True)
    needed = any(not multiple and (grouped or not system.is_map) for multiple, grouped in used)
    return compile_program(signs_program(system)) if needed else 0


@per_system
def _compile_leap(system: System) -> int:
    return compile_program(leap_program(system))


@per_system
def _compile(
    system: System, method: Method, tangent: bool, ranges: bool, watcher: Watcher | None
) -> list[int]:
    programs = step_program(system, method, tangent, ranges, watcher), settle_program(system, method)
    return list(map(compile_program, programs))


@helper
def field(lanes: Lanes, which: int) -> int:
    """The first row of a field."""
    return at.FIRST_FIELD + which * lanes.size


@helper
def load(lanes: Lanes, lane: int, inputs: Floats, column: int, longest: float) -> None:
    block, n = lanes.block, lanes.size
    for i in range(n):
        block[field(lanes, at.STATE) + i, lane] = inputs[i, column]
        block[field(lanes, at.PEAK) + i, lane] = abs(inputs[i, column])
        block[field(lanes, at.DEPTH) + i, lane] = block[field(lanes, at.TANGENT_DEPTH) + i, lane] = 0.0
        block[field(lanes, at.FLOOR) + i, lane] = 0.0 if inputs[i, column] >= 0 else -math.inf
    for i in range(n, len(inputs)):
        block[field(lanes, at.PARAMETERS) + i - n, lane] = inputs[i, column]
    block[at.TIME, lane] = block[at.STEPS, lane] = block[at.ROUGH, lane] = block[at.LOWEST, lane] = 0.0
    block[at.UNTIL, lane] = block[at.LIMIT, lane] = math.inf
    block[at.CEILING, lane] = 1e250
    block[at.LONGEST, lane] = longest
    block[at.SET, lane], block[at.LEAPING, lane] = column, lanes.leap != 0
    block[at.STATUS, lane], block[at.UNPROVEN, lane] = at.FRESH, 1.0


@helper
def settle(lanes: Lanes, in_use: int) -> None:
    """Start the lanes that have been loaded, and end those that have stalled."""
    if lanes.signs:
        run(lanes.signs, lanes.block, in_use, lanes.size)
    run(lanes.settle, lanes.block, in_use, 1)


@helper
def true_state(lanes: Lanes, lane: int, i: int) -> float:
    block = lanes.block
    return true_value(block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.DEPTH) + i, lane])


@helper
def restart_ranges(lanes: Lanes, lane: int, i: int) -> None:
    block = lanes.block
    x = range_value(block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.DEPTH) + i, lane])
    block[field(lanes, at.LOW) + i, lane] = block[field(lanes, at.HIGH) + i, lane] = x
    block[field(lanes, at.SUM) + i, lane] = 0.0


@helper
def _close_ranks(lanes: Lanes, in_use: int) -> int:
    """Move the last sets into idle lanes, so that stragglers share vectors. Returns the lanes in use."""
    block, lane = lanes.block, 0
    while lane < in_use:
        if block[at.STATUS, lane] != at.IDLE:
            lane += 1
            continue
        in_use -= 1
        if block[at.STATUS, in_use] != at.IDLE:
            for i in range(len(block)):
                block[i, lane] = block[i, in_use]
            for i in range(lanes.notes.shape[1]):
                lanes.notes[lane, i] = lanes.notes[in_use, i]
            block[at.STATUS, in_use] = at.IDLE
    return in_use


@helper
def schedule(
    lanes: Lanes,
    inputs: Floats,
    cancel: Bytes,
    job: _Job,
    start: Callable[[_Job, int, int], None],
    resume: Callable[[_Job, int, int], bool],
) -> int:
    """Follow every column of `inputs`, and return how many bursts that took.

    `start(job, lane, column)` says when a newly loaded lane is to pause. Whenever it stops,
    `resume(job, lane, column)` either sets it going again, by returning True, or finishes the set.
    A lane stops at times of its own choosing, so its neighbours and the bursts never change its result.
    """
    block, longest = lanes.block, lanes.block[at.LONGEST, 0]
    loaded, bursts = 0, 0
    while cancel[0] == 0:
        in_use, unsettled = 0, False
        for lane in range(LANES):
            status = block[at.STATUS, lane]
            if status != at.RUNNING and status != at.IDLE and status != at.STALLED:
                goes_on = resume(job, lane, int(block[at.SET, lane]))
                status = block[at.STATUS, lane] = at.RUNNING if goes_on else at.IDLE
                block[at.LEAPING, lane] = lanes.leap != 0
            if status == at.IDLE and loaded < inputs.shape[1]:
                load(lanes, lane, inputs, loaded, longest)
                start(job, lane, loaded)
                status, loaded = at.FRESH, loaded + 1
            unsettled |= status == at.FRESH or status == at.STALLED
            if status != at.IDLE:
                in_use = lane + 1
        if in_use == 0:
            break
        if loaded == inputs.shape[1]:
            in_use = _close_ranks(lanes, in_use)
        if unsettled:
            settle(lanes, in_use)
        if lanes.leap:
            run(lanes.leap, block, in_use, _LEAPS_A_BURST)
        run(lanes.step, block, in_use, lanes.burst)
        bursts += 1
    return bursts
