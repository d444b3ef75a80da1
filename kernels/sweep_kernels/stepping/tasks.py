"""Making a block of lanes, and compiling each of its programs when a lane first wants it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.gathering import rows_used
from sweep_kernels.compiler.jit import Ints
from sweep_kernels.compiler.native import Tiered, compile_routine
from sweep_kernels.compiler.program import LANES, Program, Routine, new_block
from sweep_kernels.gpu.device import count_steps
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.arithmetic import arithmetic_program, may_need_extended_range
from sweep_kernels.stepping.bound import first_free_row, steady_program
from sweep_kernels.stepping.growth import growth_program
from sweep_kernels.stepping.lanes import BURST, PLACES, TAKEN, WANTED, Lanes
from sweep_kernels.stepping.leaps import leap_program
from sweep_kernels.stepping.programs import step_program
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.review import review_program
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.starting import fewest_steps, settle_program, signs_program
from sweep_kernels.symbolic.system import System, per_system

# Their fields in `Lanes`.
SIDE_PROGRAMS = ("settle", "steady", "choose_arithmetic", "signs", "leap")
# Steps between two looks at the lanes. Lanes with tasks begin with these, and then adjust them.
_FIXED_BURST, _CONTROLLED_BURST = 32, 4
# From here on, the programs that take no steps would take seconds to compile well.
_MANY_STATES = 16
# A check for growth costs as much as several steps, so it is worth a second more.
_MANY_TO_CHECK = 100
# Compiling a step well takes about as long as that then saves on so many. So many sets at once are taken to
# be part of a sweep that will go so far.
_STEPS_FOR_CARE, _SETS_FOR_CARE = 1_000_000, 48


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
    block[at.LONGEST] = longest = min(at.LONGEST_STEP, solver.t_max / (8 * steps) if steps else math.inf)
    tasks = np.zeros(at.TASKS * at.EXACT + at.JUMP, np.int64)
    progress = np.zeros(PLACES, np.int64)
    progress[BURST] = _CONTROLLED_BURST if recipe.plain is Method.DOP853 else _FIXED_BURST
    settle, steady, arithmetic, signs, leap = (own.address for own in side_programs(system, recipe, leaps))
    return Lanes(
        block,
        np.zeros((LANES, notes)),
        len(system.states),
        tasks,
        np.zeros_like(tasks),
        np.empty((len(tasks), 2 + 2 * len(block)), np.int64),
        new_block(len(block) * recipe.has_tasks),
        np.empty(LANES, np.int64),
        recipe.has_tasks,
        # Something may be due at time zero.
        at.JUMP if recipe.lands else recipe.first_method,
        settle,
        steady,
        arithmetic,
        signs,
        leap,
        longest,
        progress,
    )


def followed(system: System, recipe: Recipe, lanes: Lanes, sets: int, kernel: Callable[[], object]) -> None:
    """Call `kernel`, which returns early whenever a lane wants a program that is not there yet.

    So a sweep with no stiff set never compiles the stiff method. It also returns once hasty code has taken
    enough steps to be worth compiling well.
    """

    def supply(index: int, steps: int) -> None:
        code, used = compile_task(system, recipe, index)
        code.spend(_STEPS_FOR_CARE if sets >= _SETS_FOR_CARE else steps)
        lanes.tasks[index], lanes.allowances[index] = code.address, code.allowance
        lanes.rows_used[index, : len(used)] = used

    wanted = -1 if lanes.tasks[recipe.first_method] else recipe.first_method
    while True:
        if wanted >= 0:
            supply(wanted, 0)
        lanes.progress[WANTED], before = -1, lanes.allowances.tolist()
        kernel()
        for index, old in enumerate(before) if any(before) else ():
            if steps := old - int(lanes.allowances[index]):
                supply(index, steps)
        if (wanted := int(lanes.progress[WANTED])) < 0:
            break
    count_steps(int(lanes.progress[TAKEN]), on_gpu=False)
    lanes.progress[TAKEN] = 0


class Task(NamedTuple):
    code: Tiered
    rows_used: Ints


@per_system
def compile_task(system: System, recipe: Recipe, task: int) -> Task:
    if task in (at.REVIEW, at.GROWTH_CHECK):
        program = (review_program if task == at.REVIEW else growth_program)(system, recipe)
    else:
        program = step_program(system, recipe, task)
    if not at.JUMP <= task < at.TASKS:
        return Task(Tiered(program, _STEPS_FOR_CARE), np.zeros(0, np.int64))
    is_large = len(system.states) >= (_MANY_TO_CHECK if task == at.GROWTH_CHECK else _MANY_STATES)
    return Task(Tiered(replace(program, hasty=is_large), _STEPS_FOR_CARE), rows_used(program))


class SideProgram(NamedTuple):
    routine: Routine | None = None
    address: int = 0


def side_programs(system: System, recipe: Recipe, leaps: bool) -> tuple[SideProgram, ...]:
    """Those that are no tasks, in the order of `SIDE_PROGRAMS`."""
    return (
        _settle(system, Recipe(recipe.plain, recipe.choice, recipe.order, recipe.lands)),
        *_for_loading(system),
        _leap(system, recipe.tangent) if leaps and system.is_map else SideProgram(),
    )


def _compiled(program: Program, hasty: bool = False) -> SideProgram:
    return SideProgram(routine := Routine.of(replace(program, hasty=hasty)), compile_routine(routine))


@per_system
def _settle(system: System, recipe: Recipe) -> SideProgram:
    return _compiled(settle_program(system, recipe), len(system.states) >= _MANY_STATES)


@per_system
def _for_loading(system: System) -> tuple[SideProgram, ...]:
    steady, is_large, none = steady_program(system), len(system.states) >= _MANY_STATES, SideProgram()
    # A multiple of a state keeps the floor that it starts with. A map uses floors only for its siphons.
    used = zip(system.multiplicative, system.in_siphon, strict=True)
    has_floors = any(not multiple and (in_siphon or not system.is_map) for multiple, in_siphon in used)
    return (
        _compiled(steady, is_large) if steady.updates else none,
        _compiled(arithmetic_program(system)) if may_need_extended_range(system) else none,
        _compiled(signs_program(system), is_large) if has_floors or system.events else none,
    )


@per_system
def _leap(system: System, tangent: bool) -> SideProgram:
    return _compiled(leap_program(system, tangent))
