"""Keeping a block's lanes full, so that one slow set never holds up the others."""

from collections.abc import Callable
from typing import TypeVar

from sweep_kernels.compiler.gathering import run_gathered
from sweep_kernels.compiler.jit import Bytes, Floats, helper, run
from sweep_kernels.compiler.program import LANES
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import (
    BURST,
    BURSTS,
    CHANCES,
    LOADED,
    STOPS,
    TAKEN,
    WANTED,
    Lanes,
    begin,
    finish_loading,
    has_stopped,
    resumed,
    settle,
)
from sweep_kernels.stepping.review import REVIEW_UNIT

_Job = TypeVar("_Job")

# The most steps between two looks at the lanes.
_LONGEST_BURST = 32
# A look costs about this much of a step, times two since a lane that stops loses half a burst.
_WASTE_A_BURST = 0.8
_CHANCES_A_TALLY = 16 * LANES
_LEAPS_A_BURST = 2
_FEWEST_COUNTED = 8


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
        run(lanes.tasks[at.PLAIN], block, in_use, progress[BURST])
        return _is_allowed(lanes, at.PLAIN, in_use * progress[BURST]) and (
            lanes.choose_arithmetic == 0 or _advance_extended(lanes, in_use)
        )
    for task in range(len(lanes.tasks)):
        if lanes.tasks[task] and task % at.TASKS < at.JUMP:
            run(lanes.tasks[task], block, in_use, progress[BURST])
    # A review is due when a short burst ends, so a lane loses nothing by waiting for it.
    waiting, stopped, last_loss = 0, 0, at.REVIEW if progress[BURST] > REVIEW_UNIT else at.JUMP
    for lane in range(in_use):
        task, running = int(block[at.TASK, lane]), block[at.STATUS, lane] == at.RUNNING
        waiting |= int(running) << task + at.TASKS * int(block[at.ARITHMETIC, lane]) * int(task < at.JUMP)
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
        if waiting >> task & 1 and not _is_allowed(
            lanes, task, in_use * (1 if at.JUMP <= task < at.TASKS else progress[BURST])
        ):
            return False
    return True


@helper
def _is_allowed(lanes: Lanes, task: int, steps: int) -> bool:
    """False once its hasty code has used up its allowance. A few lanes take as long as a vector of them."""
    if lanes.allowances[task] > 0:
        lanes.allowances[task] -= max(steps, _FEWEST_COUNTED * lanes.progress[BURST])
        if lanes.allowances[task] <= 0:
            lanes.progress[WANTED] = task
            return False
    return True


@helper
def _advance_extended(lanes: Lanes, in_use: int) -> bool:
    """For a run with one method and no jumps."""
    block, waiting = lanes.block, 0
    for lane in range(in_use):
        waiting |= int(block[at.STATUS, lane] == at.RUNNING) << int(block[at.ARITHMETIC, lane])
    for arithmetic in (at.FED, at.EXACT):
        if waiting >> arithmetic & 1 and lanes.tasks[at.TASKS * arithmetic] == 0:
            lanes.progress[WANTED] = at.TASKS * arithmetic
            return False
        if waiting >> arithmetic & 1:
            run(lanes.tasks[at.TASKS * arithmetic], block, in_use, lanes.progress[BURST])
            if not _is_allowed(lanes, at.TASKS * arithmetic, in_use * lanes.progress[BURST]):
                return False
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
    progress[STOPS] += stopped
    progress[CHANCES] += in_use
    if progress[CHANCES] >= _CHANCES_A_TALLY:
        waste = progress[STOPS] * progress[BURST] / progress[CHANCES]
        if waste > 2 * _WASTE_A_BURST:
            progress[BURST] = max(progress[BURST] // 2, 1)
        elif waste < 0.5 * _WASTE_A_BURST:
            progress[BURST] = min(2 * progress[BURST], _LONGEST_BURST)
        progress[STOPS] = progress[CHANCES] = 0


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
    block, loaded, steps = lanes.block, lanes.progress[LOADED], 0.0
    while cancel[0] == 0:
        in_use, unsettled = 0, False
        for lane in range(LANES):
            if has_stopped(lanes, lane) and not resumed(lanes, lane, job, resume):
                steps += block[at.STEPS, lane]
            if block[at.STATUS, lane] == at.IDLE and loaded < inputs.shape[1]:
                begin(lanes, lane, inputs, loaded, job, start)
                steps, loaded = steps - block[at.STEPS, lane], loaded + 1
            status = block[at.STATUS, lane]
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
        if (
            lanes.tasks[at.STIFF]
            or lanes.tasks[at.STIFF + at.TASKS * at.FED]
            or lanes.tasks[at.STIFF + at.TASKS * at.EXACT]
        ):
            _part_methods(lanes, in_use)
        if lanes.leap:
            run(lanes.leap, block, in_use, _LEAPS_A_BURST)
        lanes.progress[LOADED], lanes.progress[BURSTS] = loaded, lanes.progress[BURSTS] + 1
        if not advance(lanes, in_use):
            break
    lanes.progress[TAKEN] += int(steps)
