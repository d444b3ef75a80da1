"""Keeping a block's lanes full, so that one slow set never holds up the others."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sweep_kernels.compiler.gathering import rows_used, run_gathered
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Watcher
from sweep_kernels.stepping.bound import first_free_row, steady_program
from sweep_kernels.stepping.growth import growth_program
from sweep_kernels.stepping.leaps import leap_program
from sweep_kernels.stepping.programs import step_program
from sweep_kernels.stepping.recipe import Method, Recipe, can_be_stiff, must_land, taylor_order
from sweep_kernels.stepping.review import REVIEW_UNIT, review_program
from sweep_kernels.stepping.starting import fewest_steps, settle_program, signs_program
from sweep_kernels.stepping.underflow import deepness_program, has_shallow_steps, range_value, true_value
from sweep_kernels.symbolic.system import System, per_system

_Job = TypeVar("_Job")

# Steps between two looks at the lanes. Lanes with tasks begin with these, and then adjust them.
_FIXED_BURST, _CONTROLLED_BURST, _LONGEST_BURST = 32, 4, 32
# A look costs about this much of a step, times two since a lane that stops loses half a burst.
_WASTE_A_BURST = 0.8
_CHANCES_A_TALLY = 16 * LANES
_LEAPS_A_BURST = 2
# From here on, the programs that take no steps would take seconds to compile well.
_MANY_STATES = 16
# Places in `progress`.
LOADED, BURSTS, WANTED, _BURST, _STOPS, _CHANCES, _PLACES = range(7)


class Solver(NamedTuple):
    """`t_max` is infinite where only a number of steps limits the run.

    An orbit that `fate` is unsure of after `max_steps` may take `patience` times as many.
    """

    t_max: float
    dt: float | None
    rtol: float
    max_steps: int
    longest: float = 1e200
    patience: float = 1.0
    method: str = "auto"

    def controlled(self, system: System) -> "Solver":
        """With step control. Where there may be pulses, its steps stay as short as the user's."""
        if self.dt is None or not system.pulsed:
            return self._replace(dt=None)
        forced_steps = int(self.t_max / self.dt) if self.t_max < math.inf else 0
        return self._replace(dt=None, longest=self.dt, max_steps=self.max_steps + forced_steps)

    def basic(self, system: System) -> Recipe:
        """One method throughout, which does not land on switches."""
        return Recipe(Method.MAP if system.is_map else Method.DOP853 if self.dt is None else Method.RK4)

    def recipe(self, system: System, tangent: bool = False, watcher: Watcher | None = None) -> Recipe:
        recipe = self.basic(system)._replace(tangent=tangent, watcher=watcher)
        if recipe.plain is not Method.DOP853:
            return recipe._replace(lands=must_land(system, fixed=True))
        order = 0 if self.method == "stiff" else taylor_order(system, self.rtol, tangent)
        choice = self.method if can_be_stiff(system) else "explicit"
        return recipe._replace(choice=choice, order=order, lands=must_land(system, fixed=False))

    def step_limit(self, system: System) -> float:
        """Fixed steps to a known end need no limit."""
        fixed = system.is_map or self.dt is not None
        return math.inf if fixed and self.t_max < math.inf else float(self.max_steps)


class Lanes(NamedTuple):
    """A block and the addresses of the programs that move it. One for each thread.

    An analysis keeps what it knows of a lane's set in that lane's row of `notes`, which moves with the set.
    `tasks` has the address of each task's program, or 0 until a lane has wanted it; see `followed`.
    """

    block: Floats
    notes: Floats
    size: int
    tasks: Ints
    # For the tasks that few lanes want at a time; see `gathering`.
    rows_used: Ints
    spare: Floats
    chosen: Ints
    has_tasks: bool
    first_task: int
    settle: int
    steady: int  # these four are 0 if there is none
    deepness: int
    signs: int
    leap: int
    longest: float
    progress: Ints


def new_lanes(
    system: System,
    solver: Solver,
    recipe: Recipe,
    *,
    extra_rows: int = 0,
    notes: int = 0,
    leaps: bool = False,
) -> Lanes:
    block = new_block(first_free_row(system) + extra_rows)
    block[at.STATUS], block[at.STEP], block[at.RTOL] = at.IDLE, solver.dt or 1.0, solver.rtol
    block[at.HORIZON] = solver.t_max
    steps = fewest_steps(system, recipe.lands) if system.forcing_period is None else 0
    block[at.LONGEST] = longest = min(solver.longest, solver.t_max / (8 * steps) if steps else math.inf)
    tasks = np.zeros(at.TASKS + at.JUMP, np.int64)
    tasks[recipe.first_method] = compile_task(system, recipe, recipe.first_method).address
    progress = np.zeros(_PLACES, np.int64)
    progress[_BURST] = _CONTROLLED_BURST if recipe.plain is Method.DOP853 else _FIXED_BURST
    return Lanes(
        block,
        np.zeros((LANES, notes)),
        len(system.states),
        tasks,
        np.empty((len(tasks), 2 + 2 * len(block)), np.int64),
        new_block(len(block) * recipe.has_tasks),
        np.empty(LANES, np.int64),
        recipe.has_tasks,
        # Something may be due at time zero.
        at.JUMP if recipe.lands else recipe.first_method,
        _compile_settle(system, recipe._replace(tangent=False, ranges=False, watcher=None, is_sampled=False)),
        _compile_steady(system),
        _compile_deepness(system) if recipe.has_tasks else 0,
        _compile_signs(system),
        _compile_leap(system, recipe.tangent) if leaps and system.is_map else 0,
        longest,
        progress,
    )


def followed(system: System, recipe: Recipe, lanes: Lanes, kernel: Callable[[], object]) -> None:
    """Call `kernel`, which returns early whenever a lane wants a program that is not there yet.

    So a sweep with no stiff set never compiles the stiff method.
    """
    while True:
        lanes.progress[WANTED] = -1
        kernel()
        if (task := int(lanes.progress[WANTED])) < 0:
            return
        lanes.tasks[task], used = compile_task(system, recipe, task)
        lanes.rows_used[task, : len(used)] = used


class Task(NamedTuple):
    address: int
    rows_used: Ints


@per_system
def compile_task(system: System, recipe: Recipe, task: int) -> Task:
    if task in (at.REVIEW, at.GROWTH_CHECK):
        program = (review_program if task == at.REVIEW else growth_program)(system, recipe)
    else:
        program = step_program(system, recipe, task)
    if at.JUMP <= task < at.TASKS:
        return Task(_compile_rare(system, program), rows_used(program))
    return Task(compile_program(program), np.zeros(0, np.int64))


def _compile_rare(system: System, program: Program) -> int:
    return compile_program(replace(program, hasty=len(system.states) >= _MANY_STATES))


@per_system
def _compile_settle(system: System, recipe: Recipe) -> int:
    return _compile_rare(system, settle_program(system, recipe))


@per_system
def _compile_steady(system: System) -> int:
    return _compile_rare(system, program) if (program := steady_program(system)).updates else 0


@per_system
def _compile_deepness(system: System) -> int:
    return compile_program(deepness_program(system)) if has_shallow_steps(system) else 0


@per_system
def _compile_signs(system: System) -> int:
    """A multiple of a state keeps the floor that it starts with. A map uses floors only for its groups."""
    used = zip(system.multiplicative, system.grouped, strict=True)
    needed = any(not multiple and (grouped or not system.is_map) for multiple, grouped in used)
    return _compile_rare(system, signs_program(system)) if needed or system.events else 0


@per_system
def _compile_leap(system: System, tangent: bool) -> int:
    return compile_program(leap_program(system, tangent))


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
        block[field(lanes, at.DEPTH) + i, lane] = block[field(lanes, at.TANGENT_DEPTH) + i, lane] = 0.0
        block[field(lanes, at.FLOOR) + i, lane] = 0.0 if inputs[i, column] >= 0 else -math.inf
    for i in range(n, len(inputs)):
        block[field(lanes, at.PARAMETERS) + i - n, lane] = inputs[i, column]
    block[at.TIME, lane] = block[at.STEPS, lane] = block[at.ROUGH, lane] = block[at.LOWEST, lane] = 0.0
    block[at.UNTIL, lane] = block[at.LIMIT, lane] = math.inf
    block[at.CEILING, lane] = 1e250
    block[at.LONGEST, lane] = lanes.longest
    block[at.STATUS, lane], block[at.UNPROVEN, lane] = at.FRESH, 1.0
    block[at.SET, lane], block[at.TASK, lane] = column, lanes.first_task


@helper
def finish_loading(lanes: Lanes, in_use: int) -> None:
    if lanes.steady:
        run(lanes.steady, lanes.block, in_use, 1)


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
def has_reached(lanes: Lanes, lane: int, time: float) -> bool:
    """With whatever happens at that time behind it."""
    block = lanes.block
    return bool(block[at.TIME, lane] >= time and block[at.TASK, lane] != at.JUMP)


@helper
def mishap(lanes: Lanes, lane: int) -> tuple[int, int]:
    """The ending that the lane has come to, or 0, and the limit to blame."""
    status = int(lanes.block[at.STATUS, lane])
    if status == at.PILED:
        return at.FAILED, at.EVENTS_LIMIT
    return (status if status >= at.DIVERGED else 0), at.NO_LIMIT


@helper
def _exchange(lanes: Lanes, a: int, b: int) -> None:
    block, notes = lanes.block, lanes.notes
    for i in range(len(block)):
        block[i, a], block[i, b] = block[i, b], block[i, a]
    for i in range(notes.shape[1]):
        notes[a, i], notes[b, i] = notes[b, i], notes[a, i]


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
            _exchange(lanes, lane, in_use)
    return in_use


@helper
def _part_methods(lanes: Lanes, in_use: int) -> None:
    """Put the stiff lanes first, so that a vector's lanes want the same program."""
    block, low, high = lanes.block, 0, in_use - 1
    while low < high:
        if block[at.METHOD, low] == at.STIFF:
            low += 1
        elif block[at.METHOD, high] != at.STIFF:
            high -= 1
        else:
            _exchange(lanes, low, high)


@helper
def advance(lanes: Lanes, in_use: int) -> bool:
    """Give each lane a burst of steps. False if one wants a program that has yet to be compiled."""
    block, progress = lanes.block, lanes.progress
    if not lanes.has_tasks:
        run(lanes.tasks[at.PLAIN], block, in_use, progress[_BURST])
        return True
    if lanes.deepness:
        run(lanes.deepness, block, in_use, 1)
    for task in range(len(lanes.tasks)):
        if lanes.tasks[task] and task % at.TASKS < at.JUMP:
            run(lanes.tasks[task], block, in_use, progress[_BURST])
    # A review is due when a short burst ends, so a lane loses nothing by waiting for it.
    waiting, stopped, last_loss = 0, 0, at.REVIEW if progress[_BURST] > REVIEW_UNIT else at.JUMP
    for lane in range(in_use):
        task, running = int(block[at.TASK, lane]), block[at.STATUS, lane] == at.RUNNING
        is_deep = task < at.JUMP and lanes.deepness != 0 and block[at.DEEP, lane] > 0
        waiting |= int(running) << task + at.TASKS * int(is_deep)
        stopped += int(not running) | int(at.JUMP <= task <= last_loss)
    _adjust_burst(lanes, in_use, stopped)
    # A review may ask for a check.
    waiting |= (waiting >> at.REVIEW & 1) * int(lanes.tasks[at.GROWTH_CHECK] != 0) << at.GROWTH_CHECK
    for task in range(len(lanes.tasks)):
        if waiting >> task & 1 and lanes.tasks[task] == 0:
            progress[WANTED] = task
            return False
        if waiting >> task & 1 and at.JUMP <= task < at.TASKS:
            _do_rare_task(lanes, in_use, task)
    return True


@helper
def _do_rare_task(lanes: Lanes, in_use: int, task: int) -> None:
    block, count = lanes.block, 0
    for lane in range(in_use):
        lanes.chosen[count] = lane
        count += int(block[at.TASK, lane] == task) & int(block[at.STATUS, lane] == at.RUNNING)
    if count:
        run_gathered(lanes.tasks[task], lanes.rows_used[task], block, lanes.spare, lanes.chosen, count)


@helper
def _adjust_burst(lanes: Lanes, in_use: int, stopped: int) -> None:
    """A lane that stops waits for the rest of the burst, and each burst costs a look at every lane."""
    progress = lanes.progress
    progress[_STOPS] += stopped
    progress[_CHANCES] += in_use
    if progress[_CHANCES] >= _CHANCES_A_TALLY:
        waste = progress[_STOPS] * progress[_BURST] / progress[_CHANCES]
        if waste > 2 * _WASTE_A_BURST:
            progress[_BURST] = max(progress[_BURST] // 2, 1)
        elif waste < 0.5 * _WASTE_A_BURST:
            progress[_BURST] = min(2 * progress[_BURST], _LONGEST_BURST)
        progress[_STOPS] = progress[_CHANCES] = 0


@helper
def schedule(
    lanes: Lanes,
    inputs: Floats,
    cancel: Bytes,
    job: _Job,
    start: Callable[[_Job, int, int], None],
    resume: Callable[[_Job, int, int], bool],
) -> None:
    """Follow every column of `inputs`, or go on doing so.

    `start(job, lane, column)` says when a newly loaded lane is to pause. Whenever it stops,
    `resume(job, lane, column)` either sets it going again, by returning True, or finishes the set.
    A lane stops at times of its own choosing, so its neighbours and the bursts never change its result.
    """
    block, loaded = lanes.block, lanes.progress[LOADED]
    while cancel[0] == 0:
        in_use, unsettled = 0, False
        for lane in range(LANES):
            status = block[at.STATUS, lane]
            if status != at.RUNNING and status != at.IDLE and status != at.STALLED:
                goes_on = resume(job, lane, int(block[at.SET, lane]))
                status = block[at.STATUS, lane] = at.RUNNING if goes_on else at.IDLE
                block[at.LEAPING, lane] = lanes.leap != 0
            if status == at.IDLE and loaded < inputs.shape[1]:
                load(lanes, lane, inputs, loaded)
                start(job, lane, loaded)
                # `start` may have put back the rows of a lane from another run.
                block[at.SET, lane], block[at.LEAPING, lane] = loaded, lanes.leap != 0
                status, loaded = block[at.STATUS, lane], loaded + 1
            unsettled |= status == at.FRESH or status == at.STALLED
            if status != at.IDLE:
                in_use = lane + 1
        if in_use == 0:
            break
        if loaded > lanes.progress[LOADED]:
            finish_loading(lanes, in_use)
        if loaded == inputs.shape[1]:
            in_use = _close_ranks(lanes, in_use)
        if unsettled:
            settle(lanes, in_use)
        if lanes.tasks[at.STIFF] or lanes.tasks[at.STIFF + at.TASKS]:
            _part_methods(lanes, in_use)
        if lanes.leap:
            run(lanes.leap, block, in_use, _LEAPS_A_BURST)
        lanes.progress[LOADED], lanes.progress[BURSTS] = loaded, lanes.progress[BURSTS] + 1
        if not advance(lanes, in_use):
            break
