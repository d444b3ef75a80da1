"""A block of lanes, and how a driver loads and reads one."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from sweep_kernels.compiler.jit import Floats, Ints, helper, run
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.underflow import range_value, true_value

_Job = TypeVar("_Job")

# Places in `progress`. TAKEN counts the steps of all the sets.
LOADED, BURSTS, WANTED, BURST, STOPS, CHANCES, TAKEN, PLACES = range(8)


class Lanes(NamedTuple):
    """A block and the addresses of the programs that move it. One for each thread.

    An analysis keeps what it knows of a lane's set in that lane's row of `notes`, which moves with the set.
    `tasks` has the address of each task's program, or 0 until a lane has wanted it; see `followed`.
    While that is hasty code, `allowances` has the steps of single lanes that it may yet take.
    """

    block: Floats
    notes: Floats
    size: int
    tasks: Ints
    allowances: Ints
    # For the tasks that few lanes want at a time; see `gathering`.
    rows_used: Ints
    spare: Floats
    chosen: Ints
    has_tasks: bool
    first_task: int
    settle: int
    steady: int  # these four are 0 if there is none
    choose_arithmetic: int
    signs: int
    leap: int
    longest: float
    progress: Ints


@helper
def field(lanes: Lanes, which: int) -> int:
    """The first row of a field."""
    return at.FIRST_FIELD + which * lanes.size


@helper
def load(lanes: Lanes, lane: int, inputs: Floats, column: int) -> None:
    block, n = lanes.block, lanes.size
    for i in range(n):
        block[field(lanes, at.STATE) + i, lane] = inputs[i, column]
        block[field(lanes, at.PEAK) + i, lane] = abs(inputs[i, column])
        block[field(lanes, at.SCALE_EXPONENT) + i, lane] = block[
            field(lanes, at.TANGENT_EXPONENT) + i, lane
        ] = 0.0
        block[field(lanes, at.FLOOR) + i, lane] = 0.0 if inputs[i, column] >= 0 else -math.inf
    for i in range(n, len(inputs)):
        block[field(lanes, at.PARAMETERS) + i - n, lane] = inputs[i, column]
    block[at.TIME, lane] = block[at.STEPS, lane] = block[at.ROUGH, lane] = block[at.LOWEST, lane] = 0.0
    block[at.CLOSED, lane] = 0.0
    block[at.ARITHMETIC, lane] = -1.0 if lanes.choose_arithmetic else 0.0
    block[at.UNTIL, lane] = block[at.LIMIT, lane] = math.inf
    block[at.CEILING, lane] = 1e250
    block[at.LONGEST, lane] = lanes.longest
    block[at.STATUS, lane], block[at.UNPROVEN, lane] = at.FRESH, 1.0
    block[at.SET, lane], block[at.TASK, lane] = column, lanes.first_task


@helper
def begin(
    lanes: Lanes, lane: int, inputs: Floats, column: int, job: _Job, start: Callable[[_Job, int, int], None]
) -> None:
    load(lanes, lane, inputs, column)
    start(job, lane, column)
    # `start` may have put back the rows of a lane from another run.
    lanes.block[at.SET, lane], lanes.block[at.LEAPING, lane] = column, lanes.leap != 0


@helper
def has_stopped(lanes: Lanes, lane: int) -> bool:
    """And waits for its analysis."""
    status = lanes.block[at.STATUS, lane]
    return bool(status != at.RUNNING and status != at.IDLE and status != at.STALLED)


@helper
def resumed(lanes: Lanes, lane: int, job: _Job, resume: Callable[[_Job, int, int], bool]) -> bool:
    block = lanes.block
    goes_on = resume(job, lane, int(block[at.SET, lane]))
    block[at.STATUS, lane], block[at.LEAPING, lane] = at.RUNNING if goes_on else at.IDLE, lanes.leap != 0
    return goes_on


@helper
def finish_loading(lanes: Lanes, in_use: int) -> None:
    if lanes.steady:
        run(lanes.steady, lanes.block, in_use, 1)
    if lanes.choose_arithmetic:
        run(lanes.choose_arithmetic, lanes.block, in_use, 1)


@helper
def settle(lanes: Lanes, in_use: int) -> None:
    """Start the lanes that have been loaded, and end those that have stalled."""
    if lanes.signs:
        run(lanes.signs, lanes.block, in_use, lanes.size)
    run(lanes.settle, lanes.block, in_use, 1)


@helper
def true_state(lanes: Lanes, lane: int, i: int) -> float:
    block = lanes.block
    return true_value(
        block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.SCALE_EXPONENT) + i, lane]
    )


@helper
def restart_ranges(lanes: Lanes, lane: int, i: int) -> None:
    block = lanes.block
    x = range_value(block[field(lanes, at.STATE) + i, lane], block[field(lanes, at.SCALE_EXPONENT) + i, lane])
    block[field(lanes, at.LOW) + i, lane] = block[field(lanes, at.HIGH) + i, lane] = x
    block[field(lanes, at.SUM) + i, lane] = 0.0


@helper
def has_reached(lanes: Lanes, lane: int, time: float) -> bool:
    """With whatever happens at that time behind it."""
    block = lanes.block
    return bool(block[at.TIME, lane] >= time and block[at.TASK, lane] != at.JUMP)


@helper
def termination(lanes: Lanes, lane: int) -> tuple[int, int]:
    """The ending that the lane has come to, or 0, and the limit to blame or, for `parting`, to suspect."""
    status = int(lanes.block[at.STATUS, lane])
    if status == at.PILED or status == at.UNDERFLOWED:
        return at.FAILED, at.EVENTS_LIMIT if status == at.PILED else at.UNDERFLOW_LIMIT
    suspected = at.ROUNDING_LIMIT if lanes.block[at.CLOSED, lane] else at.NO_LIMIT
    return (status if status >= at.DIVERGED else 0), suspected
