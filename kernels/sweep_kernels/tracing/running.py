"""A compiled procedure. Each set goes from task to task by itself, in a table of blocks.

The lowest task that any set waits for runs first, so sets that parted at a branch meet again after it.
"""

import threading
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.bundles import in_slices
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run, vector_kernel
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, STRIDE, new_block
from sweep_kernels.garbage import keeping_garbage
from sweep_kernels.tracing.linking import NEXT_TASK, Linked
from sweep_kernels.tracing.tables import arrays_from, as_rows, forms_of, in_new_cells, items_in
from sweep_kernels.tracing.trace import Trace, current
from sweep_kernels.tracing.trees import arrays_in, mapped, with_arrays

# At once: enough to fill the services' vectors, and few enough for the processor's caches.
_MOST_SETS = 4096
# In place of a program's address.
_UNCOMPILED, _SERVICE = 0, -1
# Each thread keeps its table's memory, since fresh pages cost more than the work.
_spare = threading.local()


class _Plan(NamedTuple):
    """The rows of task k's inputs are `rows[starts[2 k] : starts[2 k + 1]]`, and those of its outputs follow.

    A row of 0 is none: an input is then the number at that place of `constants`, and an output is unused.
    The last task's inputs are the procedure's results, and its outputs are the arguments.
    """

    addresses: Ints
    following: Ints
    starts: Ints
    rows: Ints
    constants: Floats


class _Work(NamedTuple):
    """`cells` is the `table`, flat. The sets that wait for a service are at `places` in it.

    Its inputs are put in `taken`, and the procedure's results in `found`, which is flat, with rows of `width`.
    """

    table: Floats
    cells: Floats
    places: Ints
    taken: Floats
    found: Floats
    width: int


class Procedure:
    def __init__(self, function: Callable[..., Any], problem: Any, arguments: Any) -> None:
        token = current.set(trace := Trace())
        try:
            with keeping_garbage():
                cells, given = in_new_cells(trace, arguments)
                found = function(problem, *given)
                trace.begin(inputs=list(map(trace.stored, items_in(found))))
                self._tasks, self._linked = trace.tasks, Linked(trace)
        finally:
            current.reset(token)
        self._result, self._forms = mapped(lambda _: np.empty(0), found), forms_of(found)
        # Only the arrays that it reads are handed to it.
        self._needed, left = list[bool](), iter(cells)
        for array in arrays_in(given):
            own = [next(left) for _ in array.items.flat]
            self._needed.append(any(cell in self._linked.rows for cell in own))
            self._tasks[-1].outputs += own * self._needed[-1]
        self._plan = self._planned()
        self._most_taken = max(len(task.inputs) for task in self._tasks[:-1])

    def _planned(self) -> _Plan:
        tasks, linked = self._tasks, self._linked
        lists = [own for task in tasks for own in (task.inputs, task.outputs)]
        values = [value for own in lists for value in own]
        return _Plan(
            np.array([_SERVICE if task.service else _UNCOMPILED for task in tasks[:-1]] + [_SERVICE]),
            np.array([linked.after(task.following) for task in tasks[:-1]] + [linked.after(0)]),
            np.cumsum([0, *map(len, lists)]),
            np.array([linked.rows.get(value, 0) for value in values]),
            np.array([0.0 if value.value is None else value.value for value in values]),
        )

    def __call__(self, arguments: Any, sets: int, cancel: Bytes) -> Any:
        given = [as_rows(own, sets) for own in compress(arrays_in(arguments), self._needed)]
        last, cells = len(self._tasks) - 1, len(self._tasks[-1].outputs)
        room, height = min(sets, _MOST_SETS), self._linked.height
        rows, spare = -(-room // LANES) * height, vars(_spare).pop("block", None)
        block = new_block(rows) if spare is None or len(spare) < rows else spare
        table = block[:rows].reshape(-1, height, STRIDE)
        found, taken = (
            np.empty((len(self._tasks[-1].inputs), sets)),
            np.empty(max(self._most_taken, cells) * room),
        )
        work = _Work(table, table.reshape(-1), np.empty(room + 1, np.int64), taken, found.reshape(-1), sets)
        for own in in_slices(sets, room):
            task, count = last, own.stop - own.start
            results = taken[: cells * count].reshape(cells, count)
            np.concatenate([results[:0], *(array[:, own] for array in given)], out=results)
            while (task := _resume(self._plan, work, own.start, count, task, results.reshape(-1))) != last:
                results = self._carried_out(task, taken, int(work.places[-1]), cancel)
        _spare.block = block
        return with_arrays(self._result, arrays_from(found, self._forms))

    def _carried_out(self, index: int, taken: Floats, count: int, cancel: Bytes) -> Floats:
        """What a service gives. Any other task has come here to be compiled."""
        task = self._tasks[index]
        if task.service:
            inputs = taken[: len(task.inputs) * count].reshape(-1, task.copies * count)
            return task.service(inputs, cancel)
        with keeping_garbage():
            self._plan.addresses[index] = compile_program(self._linked.program(index))
        return np.empty((0, 0))


@helper
def _advance(plan: _Plan, table: Floats, sets: int) -> int:
    """Run each block's programs until it waits for a service. Gives the lowest task that one waits for."""
    lowest = len(plan.addresses) - 1
    for k in range((sets + LANES - 1) // LANES):
        block, lanes = table[k], min(LANES, sets - k * LANES)
        while True:
            least = block[NEXT_TASK, 0]
            for lane in range(1, lanes):
                if block[NEXT_TASK, lane] < least:
                    least = block[NEXT_TASK, lane]
            if plan.addresses[int(least)] <= 0:
                break
            run(plan.addresses[int(least)], block, lanes, 1)
        lowest = min(lowest, int(least))
    return lowest


@helper
def _choose(work: _Work, sets: int, task: int) -> int:
    """List the sets that wait for the task. Their number goes last."""
    count, places = 0, work.places
    for k in range((sets + LANES - 1) // LANES):
        for lane in range(min(LANES, sets - k * LANES)):
            places[count] = k * work.table.shape[1] * STRIDE + lane
            count += int(work.table[k, NEXT_TASK, lane] == task)
    places[len(places) - 1] = count
    return count


@helper
def _exchange(
    work: _Work, rows: Ints, count: int, is_all: bool, numbers: Floats, first: int, stride: int, takes: bool
) -> None:
    """Between those rows of the chosen sets, and the rows of `numbers` from the place `first` on."""
    cells, places = work.cells, work.places
    for i in range(len(rows)):
        offset, start = rows[i] * STRIDE, first + i * stride
        if offset and is_all:
            for k in range(0, count, LANES):
                ours, theirs = cells[places[k] + offset :], numbers[start + k :]
                target, source = (theirs, ours) if takes else (ours, theirs)
                for j in range(min(LANES, count - k)):
                    target[j] = source[j]
        elif offset and takes:
            for j in range(count):
                numbers[start + j] = cells[places[j] + offset]
        elif offset:
            for j in range(count):
                cells[places[j] + offset] = numbers[start + j]


@vector_kernel
def _resume(plan: _Plan, work: _Work, first: int, sets: int, task: int, results: Floats) -> int:
    """Hand the `task`'s results to its sets, advance, and gather the inputs of the task that it returns."""
    starts, places, last = plan.starts, work.places, len(plan.addresses) - 1
    if task == last:
        for k in range((sets + LANES - 1) // LANES):
            for lane in range(LANES):
                work.table[k, NEXT_TASK, lane] = last
        _choose(work, sets, last)
    count = places[len(places) - 1]
    for j in range(count if plan.addresses[task] == _SERVICE else 0):
        work.cells[places[j] + NEXT_TASK * STRIDE] = plan.following[task]
    _exchange(
        work,
        plan.rows[starts[2 * task + 1] : starts[2 * task + 2]],
        count,
        count == sets,
        results,
        0,
        count,
        False,
    )
    task = _advance(plan, work.table, sets)
    count, begin, end = _choose(work, sets, task), starts[2 * task], starts[2 * task + 1]
    numbers, first, stride = (work.found, first, work.width) if task == last else (work.taken, 0, count)
    _exchange(work, plan.rows[begin:end], count, count == sets, numbers, first, stride, True)
    for i in range(end - begin):
        for j in range(0 if plan.rows[begin + i] else count):
            numbers[first + i * stride + j] = plan.constants[begin + i]
    return task
