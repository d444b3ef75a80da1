"""A compiled procedure. Each set goes from task to task by itself, in a table of blocks.

The lowest task that any set waits for runs first, so sets that parted at a branch meet again after it.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.bundles import in_slices
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel, run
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

    Its inputs are put in `taken`, and the procedure's results in `found`.
    """

    table: Floats
    cells: Floats
    places: Ints
    taken: Floats
    found: Floats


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
        inputs, last = np.concatenate([np.empty((0, sets)), *given]), len(self._tasks) - 1
        room, height = min(sets, _MOST_SETS), self._linked.height
        table = new_block(-(-room // LANES) * height).reshape(-1, height, STRIDE)
        found, taken = np.empty((len(self._tasks[-1].inputs), sets)), np.empty(self._most_taken * room)
        work = _Work(table, table.reshape(-1), np.empty(room + 1, np.int64), taken, found)
        for own in in_slices(sets, room):
            task, results = last, inputs
            while (task := _resume(self._plan, work, own.start, own.stop - own.start, task, results)) != last:
                results = self._carried_out(task, taken, int(work.places[-1]), cancel)
        return with_arrays(self._result, arrays_from(found, self._forms))

    def _carried_out(self, index: int, taken: Floats, count: int, cancel: Bytes) -> Floats:
        """What a service gives. Any other task has come here to be compiled."""
        task = self._tasks[index]
        if task.service:
            inputs = taken[: len(task.inputs) * count].reshape(-1, task.copies * count)
            return task.service(inputs, cancel).reshape(-1, count)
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
    """List the sets that wait for the task, or with -1 them all. Their number goes last."""
    count, places = 0, work.places
    for j in range(sets):
        places[count] = j // LANES * work.table.shape[1] * STRIDE + j % LANES
        count += int(work.cells[places[count] + NEXT_TASK * STRIDE] == task) | int(task < 0)
    places[len(places) - 1] = count
    return count


@kernel
def _resume(plan: _Plan, work: _Work, first: int, sets: int, task: int, results: Floats) -> int:
    """Hand the `task`'s results to its sets, advance, and gather the inputs of the task that it returns."""
    cells, places, last = work.cells, work.places, len(plan.addresses) - 1
    count, start = (_choose(work, sets, -1), first) if task == last else (places[len(places) - 1], 0)
    for lane in range((sets - 1) % LANES + 1, LANES):
        work.table[(sets - 1) // LANES, NEXT_TASK, lane] = last
    for j in range(count if plan.addresses[task] == _SERVICE else 0):
        cells[places[j] + NEXT_TASK * STRIDE] = plan.following[task]
    for i in range(len(results)):
        offset = plan.rows[plan.starts[2 * task + 1] + i] * STRIDE
        for j in range(count if offset else 0):
            cells[places[j] + offset] = results[i, start + j]
    task = _advance(plan, work.table, sets)
    count = _choose(work, sets, task)
    for i in range(plan.starts[2 * task + 1] - plan.starts[2 * task]):
        k = plan.starts[2 * task] + i
        offset, constant = plan.rows[k] * STRIDE, plan.constants[k]
        out = work.found[i, first:] if task == last else work.taken[i * count :]
        for j in range(count):
            out[j] = cells[places[j] + offset] if offset else constant
    return task
