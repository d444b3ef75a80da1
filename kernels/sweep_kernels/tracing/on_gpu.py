"""A compiled procedure on a GPU. Its table stays there, with a column and a thread for each set."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run
from sweep_kernels.compiler.program import Program, Routine
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.device import Gpu, gpu_for
from sweep_kernels.gpu.kernels import Kernel, fill
from sweep_kernels.gpu.warps import counted
from sweep_kernels.tracing.linking import NEXT_TASK, Plan
from sweep_kernels.tracing.trace import Task


class _Work(NamedTuple):
    """`waiting` has a flag for each task, and then how many sets have been chosen. They are at `places`."""

    table: Floats
    places: Ints
    waiting: Ints
    rows: Ints
    constants: Floats


class _Exchange(NamedTuple):
    """Of the `numbers` and the plan's rows from `first` on. Sets that get them go on to `following`."""

    work: _Work
    numbers: Floats
    first: int
    following: int


@helper
def _run_program(table: Floats, first: int, end: int) -> None:
    for lane in range(first, min(end, table.shape[1])):
        run(1, table, lane + 1, 1)


@helper
def _flag_waiting(work: _Work, first: int, end: int) -> None:
    for lane in range(first, min(end, work.table.shape[1])):
        work.waiting[int(work.table[NEXT_TASK, lane])] = 1


@helper
def _choose(job: tuple[_Work, int], first: int, end: int) -> None:
    work, task = job[0], job[1]
    for lane in range(first, min(end, work.table.shape[1])):
        if work.table[NEXT_TASK, lane] == task:
            work.places[counted(work.waiting, len(work.waiting) - 1, 1)] = lane


@helper
def _take(job: _Exchange, first: int, end: int) -> None:
    work, numbers = job.work, job.numbers
    for k in range(first, min(end, numbers.shape[1])):
        for i in range(len(numbers)):
            row = work.rows[job.first + i]
            numbers[i, k] = work.table[row, work.places[k]] if row else work.constants[job.first + i]


@helper
def _give(job: _Exchange, first: int, end: int) -> None:
    work, numbers = job.work, job.numbers
    for k in range(first, min(end, numbers.shape[1])):
        for i in range(len(numbers)):
            if work.rows[job.first + i]:
                work.table[work.rows[job.first + i], work.places[k]] = numbers[i, k]
        work.table[NEXT_TASK, work.places[k]] = job.following


@helper
def _choose_all(work: _Work, first: int, end: int) -> None:
    for lane in range(first, min(end, work.table.shape[1])):
        work.places[lane] = lane


_FLAG_WAITING, _CHOOSE, _CHOOSE_ALL = Kernel(_flag_waiting), Kernel(_choose), Kernel(_choose_all)
_TAKE, _GIVE = Kernel(_take), Kernel(_give)


class OnGpu:
    """Each program is a kernel, compiled when a set first comes to it."""

    def __init__(
        self, tasks: Sequence[Task], plan: Plan, height: int, program: Callable[[int], Program]
    ) -> None:
        self._tasks, self._plan, self._height, self._program = tasks, plan, height, program
        self._kernels: dict[int, Kernel] = {}

    def followed(
        self, gpu: Gpu, given: list[Any], sets: int, exits: Sequence[int], cancel: Bytes
    ) -> Iterator[tuple[int, DeviceArray]]:
        """Each exit that some sets come to, with their results, in no order of the sets."""
        plan, last = self._plan, len(self._tasks) - 1
        work: Any = _Work._make(
            [
                DeviceArray.empty(gpu, (self._height, sets)),
                DeviceArray.empty(gpu, (sets,), np.int64),
                DeviceArray.empty(gpu, (last + 2,), np.int64),
                *(DeviceArray.of(gpu, array) for array in (plan.rows, plan.constants)),
            ]
        )
        _CHOOSE_ALL.launch(gpu, sets, work)
        self._hand_over(work, last, _stacked(gpu, given, sets))
        while (index := self._advanced(work)) != last:
            task, inputs = self._tasks[index], self._taken(work, index)
            count, results = inputs.shape[1], np.empty(0)
            if index in exits:
                yield index, inputs
            elif task.service:
                table: Any = inputs.reshape(len(inputs) // task.copies, task.copies * count)
                stays = task.is_on_gpu and gpu_for(table.shape[1])
                results = task.service(table if stays else table.fetch(), cancel)
            self._hand_over(work, index, DeviceArray.of(gpu, results).reshape(len(task.outputs), count))

    def _advanced(self, work: Any) -> int:
        """Run programs until the lowest task that a set waits for is a service, and give that."""
        gpu, sets, last = work.table.gpu, work.table.shape[1], len(self._tasks) - 1
        while True:
            work.waiting.assign(np.zeros(last + 2, np.int64))
            _FLAG_WAITING.launch(gpu, sets, work)
            if (index := int(work.waiting.fetch().argmax())) == last or self._tasks[index].service:
                return index
            if index not in self._kernels:
                self._kernels[index] = Kernel(_run_program, [Routine.of(self._program(index))])
            # Looking costs more than launching a program that no set waits for.
            while index < last and not self._tasks[index].service:
                if index in self._kernels:
                    self._kernels[index].launch(gpu, sets, work.table)
                index += 1

    def _taken(self, work: Any, index: int) -> DeviceArray:
        """The inputs of the sets that wait for that service."""
        gpu = work.table.gpu
        _CHOOSE.launch(gpu, work.table.shape[1], (work, index))
        count = int(work.waiting[-1:].fetch()[0])
        inputs: Any = DeviceArray.empty(gpu, (len(self._tasks[index].inputs), count))
        _TAKE.launch(gpu, count, _Exchange(work, inputs, int(self._plan.starts[2 * index]), 0))
        return inputs  # type: ignore[no-any-return]

    def _hand_over(self, work: Any, index: int, results: Any) -> None:
        first, following = int(self._plan.starts[2 * index + 1]), int(self._plan.following[index])
        _GIVE.launch(results.gpu, results.shape[1], _Exchange(work, results, first, following))


def _stacked(gpu: Gpu, tables: list[Any], sets: int) -> DeviceArray:
    found, end = DeviceArray.empty(gpu, (sum(map(len, tables)), sets)), 0
    for table in tables:
        rows = found[end : (end := end + len(table))]
        if isinstance(table, np.ndarray) and table.strides[1] == 0:
            fill(rows, table[:, 0])
        else:
            rows.assign(table)
    return found
