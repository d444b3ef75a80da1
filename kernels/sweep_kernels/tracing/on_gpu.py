"""A compiled procedure on a GPU. Its table stays there, with a column and a thread for each set."""

import threading
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run
from sweep_kernels.compiler.program import Program, Routine
from sweep_kernels.garbage import keeping_garbage
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.device import Gpu, gpu_for
from sweep_kernels.gpu.kernels import Kernel, fill
from sweep_kernels.gpu.warps import counted, least_in_warp
from sweep_kernels.tracing.linking import NEXT_TASK, SERVICE, Plan
from sweep_kernels.tracing.trace import MOST_STATES, Task
from sweep_kernels.trees import mapped

# Of each lane's room, for a service that it does by itself: the largest matrix, and two vectors.
_ROOM = (MOST_STATES + 2, MOST_STATES)


class Work(NamedTuple):
    """`waiting` has a flag for each task, and then how many sets have been chosen. They are at `places`."""

    table: Floats
    places: Ints
    waiting: Ints
    plan: Plan


class Stretch(NamedTuple):
    """The tasks from `first` to `end`, none of which needs Python."""

    work: Work
    first: int
    end: int
    rooms: Floats


class _Exchange(NamedTuple):
    work: Work
    numbers: Floats
    task: int


@helper
def input_of(work: Work, task: int, lane: int, i: int) -> float:
    place = work.plan.starts[2 * task] + i
    row = work.plan.rows[place]
    return float(work.table[row, lane] if row else work.plan.constants[place])


@helper
def set_output(work: Work, task: int, lane: int, i: int, number: float) -> None:
    row = work.plan.rows[work.plan.starts[2 * task + 1] + i]
    if row:
        work.table[row, lane] = number


@helper
def advance_warp(job: Stretch, first: int, end: int, serve: Callable[[Stretch, int, int], None]) -> None:
    """The warp's lowest task goes first. `serve(job, task, lane)` stands for a service."""
    table, plan, end = job.work.table, job.work.plan, min(end, job.work.table.shape[1])
    while True:
        task = job.end
        for lane in range(first, end):
            if job.first <= table[NEXT_TASK, lane] < task:
                task = int(table[NEXT_TASK, lane])
        task = least_in_warp(task)
        if task == job.end:
            return
        for lane in range(first, end):
            if table[NEXT_TASK, lane] == task and plan.addresses[task] == SERVICE:
                serve(job, task, lane)
                table[NEXT_TASK, lane] = plan.following[task]
            elif table[NEXT_TASK, lane] == task:
                run(1 + task - job.first, table, lane + 1, 1)


@helper
def _serve_nothing(job: Stretch, task: int, lane: int) -> None:
    pass


@helper
def _advance(job: Stretch, first: int, end: int) -> None:
    advance_warp(by_reference(job), first, end, _serve_nothing)


@helper
def _flag_waiting(work: Work, first: int, end: int) -> None:
    for lane in range(first, min(end, work.table.shape[1])):
        work.waiting[int(work.table[NEXT_TASK, lane])] = 1


@helper
def _choose(job: tuple[Work, int], first: int, end: int) -> None:
    work, task = job[0], job[1]
    for lane in range(first, min(end, work.table.shape[1])):
        if work.table[NEXT_TASK, lane] == task:
            work.places[counted(work.waiting, len(work.waiting) - 1, 1)] = lane


@helper
def _take(job: _Exchange, first: int, end: int) -> None:
    for k in range(first, min(end, job.numbers.shape[1])):
        for i in range(len(job.numbers)):
            job.numbers[i, k] = input_of(job.work, job.task, job.work.places[k], i)


@helper
def _give(job: _Exchange, first: int, end: int) -> None:
    work = job.work
    for k in range(first, min(end, job.numbers.shape[1])):
        for i in range(len(job.numbers)):
            set_output(work, job.task, work.places[k], i, job.numbers[i, k])
        work.table[NEXT_TASK, work.places[k]] = work.plan.following[job.task]


@helper
def _choose_all(work: Work, first: int, end: int) -> None:
    for lane in range(first, min(end, work.table.shape[1])):
        work.places[lane] = lane


_FLAG_WAITING, _CHOOSE, _CHOOSE_ALL = Kernel(_flag_waiting), Kernel(_choose), Kernel(_choose_all)
_TAKE, _GIVE = Kernel(_take), Kernel(_give)


class OnGpu:
    """The tasks between two that need Python are one kernel, compiled when a set first comes to them."""

    def __init__(
        self, tasks: Sequence[Task], plan: Plan, height: int, program: Callable[[int], Program]
    ) -> None:
        self._tasks, self._plan, self._height, self._program = tasks, plan, height, program
        self._kernels, self._compiling = dict[int, Kernel](), threading.Lock()
        self._stops = [
            -1,
            *(k for k, task in enumerate(tasks) if task.service and not task.in_lane),
            len(tasks) - 1,
        ]

    def followed(
        self, gpu: Gpu, given: list[Any], sets: int, exits: Sequence[int], cancel: Bytes
    ) -> Iterator[tuple[int, DeviceArray]]:
        """Each exit that some sets come to, with their results, in no order of the sets."""
        plan, last = self._plan, len(self._tasks) - 1
        work: Any = Work._make(
            [
                DeviceArray.empty(gpu, (self._height, sets)),
                DeviceArray.empty(gpu, (sets,), np.int64),
                DeviceArray.empty(gpu, (last + 2,), np.int64),
                mapped(partial(DeviceArray.of, gpu), plan),
            ]
        )
        _CHOOSE_ALL.launch(gpu, sets, work)
        _hand_over(work, last, _stacked(gpu, given, sets))
        while (index := self._advanced(work)) != last:
            task, inputs = self._tasks[index], self._taken(work, index)
            count, results = inputs.shape[1], np.empty(0)
            if index in exits:
                yield index, inputs
            elif task.service:
                table: Any = inputs.reshape(len(inputs) // task.copies, task.copies * count)
                stays = task.is_on_gpu and gpu_for(table.shape[1])
                results = task.service(table if stays else table.fetch(), cancel)
            _hand_over(work, index, DeviceArray.of(gpu, results).reshape(len(task.outputs), count))

    def _advanced(self, work: Any) -> int:
        """Until the lowest task that a set waits for needs Python. Gives that."""
        gpu, sets = work.table.gpu, work.table.shape[1]
        while True:
            work.waiting.assign(np.zeros(len(work.waiting), np.int64))
            _FLAG_WAITING.launch(gpu, sets, work)
            if (index := int(work.waiting.fetch().argmax())) in self._stops:
                return index
            place = bisect(self._stops, index)
            first, end = self._stops[place - 1] + 1, self._stops[place]
            drivers = [task.in_lane for task in self._tasks[first:end] if task.in_lane]
            with self._compiling:
                if first not in self._kernels:
                    self._kernels[first] = Kernel(
                        drivers[0] if drivers else _advance, self._routines(first, end)
                    )
            rooms: Any = DeviceArray.empty(gpu, (sets * bool(drivers), *_ROOM))
            self._kernels[first].launch(gpu, sets, Stretch(work, first, end, rooms))

    def _routines(self, first: int, end: int) -> list[Routine | None]:
        with keeping_garbage():
            return [
                None if self._tasks[k].service else Routine.of(self._program(k)) for k in range(first, end)
            ]

    def _taken(self, work: Any, index: int) -> DeviceArray:
        """The inputs of the sets that wait for that service."""
        gpu = work.table.gpu
        _CHOOSE.launch(gpu, work.table.shape[1], (work, index))
        count = int(work.waiting[-1:].fetch()[0])
        inputs: Any = DeviceArray.empty(gpu, (len(self._tasks[index].inputs), count))
        _TAKE.launch(gpu, count, _Exchange(work, inputs, index))
        return inputs  # type: ignore[no-any-return]


def _hand_over(work: Work, task: int, results: Any) -> None:
    _GIVE.launch(results.gpu, results.shape[1], _Exchange(work, results, task))


def _stacked(gpu: Gpu, tables: list[Any], sets: int) -> DeviceArray:
    found, end = DeviceArray.empty(gpu, (sum(map(len, tables)), sets)), 0
    for table in tables:
        rows = found[end : (end := end + len(table))]
        if isinstance(table, np.ndarray) and table.strides[1] == 0:
            fill(rows, table[:, 0])
        else:
            rows.assign(table)
    return found
