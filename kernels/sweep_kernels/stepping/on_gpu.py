"""A GPU's scheduler: each thread has a lane, and a warp takes the steps that most of its lanes wait for."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, run
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.device import WARP, Gpu, count_steps
from sweep_kernels.gpu.kernels import Kernel, fill, filled_like, relaying
from sweep_kernels.gpu.warps import counted, summed_over_warp
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import (
    BURST,
    LOADED,
    TAKEN,
    WANTED,
    Lanes,
    begin,
    finish_loading,
    has_stopped,
    resumed,
    settle,
)
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.tasks import SIDE_PROGRAMS, compile_task, followed, side_programs
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.trees import arrays_in, mapped

_Job = TypeVar("_Job")

# Steps between two looks at a lane, each of which moves its rows out of the registers and back.
_FIXED_BURST, _CONTROLLED_BURST, _LEAPS_A_BURST = 64, 16, 8
# A warp's votes for each task that takes steps are so many bits of one number.
_VOTE_BITS = 6
_VOTES = 2**_VOTE_BITS - 1
# And the next bit counts the lanes that only wait for other tasks.
_OTHERS = at.JUMP * (at.EXACT + 1)


class Following(NamedTuple):
    """What a GPU's driver is given. The `job` has its `lanes`, and its results in `found`."""

    job: Any
    inputs: Floats
    cancel: Bytes


class Drivers(NamedTuple):
    """A kernel that calls `schedule`, and a helper that calls `schedule_warp` with the same functions."""

    on_cpu: Callable[[Any, Floats, Bytes], None]
    on_gpu: Callable[[Following, int, int], None]


def followed_on(
    gpu: Gpu | None, system: System, recipe: Recipe, drivers: Drivers, job: Any, inputs: Floats, cancel: Bytes
) -> None:
    """As `followed`, on the CPU if there is no `gpu`."""
    if gpu is None:
        followed(system, recipe, job.lanes, inputs.shape[1], lambda: drivers.on_cpu(job, inputs, cancel))
        return
    leaps, progress, tasks = bool(job.lanes.leap), np.zeros_like(job.lanes.progress), _wanted(system, recipe)
    progress[BURST] = _CONTROLLED_BURST if recipe.plain is Method.DOP853 else _FIXED_BURST
    lanes = _lanes_like(gpu, job.lanes, min(gpu.lanes, -(-inputs.shape[1] // WARP) * WARP))
    theirs = mapped(lambda array: DeviceArray.of(gpu, array), job._replace(lanes=None, found=None))
    found, (flag, relay) = mapped(lambda array: filled_like(gpu, array), job.found), relaying(gpu, cancel)
    inputs = mapped(lambda array: DeviceArray.of(gpu, array), inputs)
    while progress[WANTED] >= 0 and not cancel[0]:
        there, progress[WANTED] = frozenset(tasks), -1
        addresses = [(1 + len(SIDE_PROGRAMS) + k) * (k in there) for k in range(len(job.lanes.tasks))]
        lanes.tasks.assign(np.array(addresses))
        lanes.progress.assign(progress)
        work = Following(theirs._replace(lanes=lanes, found=found), inputs, flag)
        _kernel(system, recipe, leaps, drivers.on_gpu, there).launch(gpu, len(lanes.notes), work, relay)
        if lanes.progress.fetch(progress)[WANTED] >= 0:
            tasks |= _with_their_sequels(recipe, int(progress[WANTED]))
    count_steps(int(progress[TAKEN]), on_gpu=True)
    for ours, results in zip(arrays_in(job.found), arrays_in(found), strict=True):
        if ours is not results:
            results.fetch(ours)


@per_system
def _wanted(_: System, recipe: Recipe) -> set[int]:
    """The tasks that lanes have wanted so far. Each new one means a new kernel, so it has the likely ones."""
    return _with_their_sequels(recipe, recipe.first_method) | ({at.JUMP} if recipe.lands else set())


def _with_their_sequels(recipe: Recipe, task: int) -> set[int]:
    checks = {at.GROWTH_CHECK} if task % at.TASKS == at.STIFF else set()
    return {task} | ({at.REVIEW} if recipe.reviews else set()) | checks


@per_system
def _kernel(
    system: System, recipe: Recipe, leaps: bool, driver: Callable[..., None], tasks: frozenset[int]
) -> Kernel:
    steps = (
        compile_task(system, recipe, k).code.routine if k in tasks else None for k in range(max(tasks) + 1)
    )
    return Kernel(driver, [*(own.routine for own in side_programs(system, recipe, leaps)), *steps])


def _lanes_like(gpu: Gpu, lanes: Lanes, count: int) -> Any:
    """`lanes` are idle."""
    fill(block := DeviceArray.empty(gpu, (len(lanes.block), count)), lanes.block[:, 0])
    arrays = {
        "block": block,
        "notes": DeviceArray.empty(gpu, (count, lanes.notes.shape[1])),
        "tasks": DeviceArray.empty(gpu, lanes.tasks.shape, np.int64),
        "progress": DeviceArray.empty(gpu, lanes.progress.shape, np.int64),
    }
    sides = {name: place * bool(getattr(lanes, name)) for place, name in enumerate(SIDE_PROGRAMS, 1)}
    return mapped(lambda _: 0, lanes)._replace(**arrays, **sides)


@helper
def _task_of(lanes: Lanes, lane: int) -> int:
    """Its place among the `tasks`."""
    task = int(lanes.block[at.TASK, lane]) if lanes.has_tasks else at.PLAIN
    return task + at.TASKS * int(lanes.block[at.ARITHMETIC, lane]) * int(task < at.JUMP)


@helper
def _vote(lanes: Lanes, lane: int) -> int:
    """After any task that takes no steps, which costs little and would seldom win."""
    block = lanes.block
    for task in range(at.JUMP, at.TASKS):
        if lanes.tasks[task] and block[at.STATUS, lane] == at.RUNNING and _task_of(lanes, lane) == task:
            run(lanes.tasks[task], block, lane + 1, 1)
    if block[at.STATUS, lane] != at.RUNNING:
        return int(block[at.STATUS, lane] != at.IDLE) << _VOTE_BITS * _OTHERS
    arithmetic, task = divmod(_task_of(lanes, lane), at.TASKS)
    if lanes.tasks[task + at.TASKS * arithmetic] == 0:
        lanes.progress[WANTED] = task + at.TASKS * arithmetic
        return 0
    return 1 << _VOTE_BITS * (task + at.JUMP * arithmetic if task < at.JUMP else _OTHERS)


@helper
def _winner(votes: int) -> int:
    """A task, or -1."""
    most, found = 0, -1
    for choice in range(_OTHERS):
        if votes >> _VOTE_BITS * choice & _VOTES > most:
            most, found = (
                votes >> _VOTE_BITS * choice & _VOTES,
                choice % at.JUMP + at.TASKS * (choice // at.JUMP),
            )
    return found


@helper
def schedule_warp(
    work: Following,
    first: int,
    end: int,
    start: Callable[[_Job, int, int], None],
    resume: Callable[[_Job, int, int], bool],
) -> None:
    """As `schedule`. A lane that wants a program which is not there waits for the next launch."""
    job, lanes, steps = work.job, work.job.lanes, 0.0
    block, sets = lanes.block, work.inputs.shape[1]
    while first < len(lanes.notes):
        votes = 0
        for lane in range(first, end if work.cancel[0] == 0 else first):
            if has_stopped(lanes, lane) and not resumed(lanes, lane, job, resume):
                steps += block[at.STEPS, lane]
            if block[at.STATUS, lane] == at.IDLE and lanes.progress[LOADED] < sets:
                column = counted(lanes.progress, LOADED, 1)
                if column < sets:
                    begin(lanes, lane, work.inputs, column, job, start)
                    steps -= block[at.STEPS, lane]
                    finish_loading(lanes, lane + 1)
            if block[at.STATUS, lane] == at.FRESH or block[at.STATUS, lane] == at.STALLED:
                settle(lanes, lane + 1)
            if lanes.leap:
                run(lanes.leap, block, lane + 1, _LEAPS_A_BURST)
            votes += _vote(lanes, lane)
        votes = summed_over_warp(votes)
        if votes == 0:
            break
        task = _winner(votes)
        for lane in range(first, end if task >= 0 else first):
            run(lanes.tasks[task], block, lane + 1, lanes.progress[BURST])
    counted(lanes.progress, TAKEN, int(steps))
