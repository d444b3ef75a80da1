"""A compiled procedure. Each set goes from task to task by itself, in a table of blocks.

The lowest task that any set waits for runs first, so sets that parted at a branch meet again after it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.bundles import in_slices
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run, vector_kernel
from sweep_kernels.compiler.native import Tiered
from sweep_kernels.compiler.program import LANES, STRIDE, new_block
from sweep_kernels.garbage import keeping_garbage
from sweep_kernels.gpu.arrays import on_host
from sweep_kernels.gpu.device import Gpu
from sweep_kernels.symbolic.arrays import items_of
from sweep_kernels.symbolic.graph import walk
from sweep_kernels.tracing.linking import NEXT_TASK, SERVICE, UNCOMPILED, Linked, Plan
from sweep_kernels.tracing.on_gpu import OnGpu
from sweep_kernels.tracing.tables import arrays_from, as_rows, forms_of, in_new_cells, items_in
from sweep_kernels.tracing.trace import Trace, current
from sweep_kernels.trees import arrays_in, mapped, with_arrays

# At once: enough to fill the services' vectors, and few enough for the processor's caches.
_MOST_SETS = 2048
# Compiling a task well takes as long as it then saves on so many sets.
_SETS_FOR_CARE = 400_000
# Memory is kept from call to call, since fresh pages cost more than the work.
_spare = SimpleQueue[Floats]()


class _Work(NamedTuple):
    """`cells` is the `table`, flat. The sets that wait for a service are at `places` in it.

    Their inputs are put in `taken`.
    """

    table: Floats
    cells: Floats
    places: Ints
    taken: Floats


class Procedure:
    """The function gives a mask and two trees: one for the sets that it holds for, and one for the others."""

    def __init__(self, function: Callable[..., tuple[Any, Any, Any]], problem: Any, arguments: Any) -> None:
        token = current.set(trace := Trace())
        try:
            with keeping_garbage():
                cells, given = in_new_cells(trace, arguments)
                chosen, *results = function(problem, *given)
                # The tasks that take the results.
                self._exits = [_exit(trace, *pair) for pair in zip((chosen, ~chosen), results, strict=True)]
                trace.begin()
                self._tasks, self._linked = trace.tasks, Linked(trace)
        finally:
            current.reset(token)
        self._results = [(mapped(lambda _: np.empty(0), tree), forms_of(tree)) for tree in results]
        # Only the arrays that it reads are handed to it.
        self._needed, left = list[bool](), iter(cells)
        for array in arrays_in(given):
            array_cells = [next(left) for _ in array.items.flat]
            self._needed.append(any(cell in self._linked.rows for cell in array_cells))
            self._tasks[-1].outputs += array_cells * self._needed[-1]
        self._plan, self._programs = self._planned(), dict[int, Tiered]()
        self._on_gpu = OnGpu(self._tasks, self._plan, self._linked.height, self._linked.program)
        self._most_taken = max(len(self._tasks[-1].outputs), *(len(task.inputs) for task in self._tasks))

    def _planned(self) -> Plan:
        tasks, linked = self._tasks, self._linked
        lists = [cells for task in tasks for cells in (task.inputs, task.outputs)]
        values = [value for cells in lists for value in cells]
        return Plan(
            np.array([SERVICE if task.service else UNCOMPILED for task in tasks[:-1]] + [SERVICE]),
            np.zeros(len(tasks), np.int64),
            np.array([linked.after(task.following) for task in tasks[:-1]] + [linked.after(0)]),
            np.cumsum([0, *map(len, lists)]),
            np.array([linked.rows.get(value, 0) for value in values]),
            np.array([0.0 if value.value is None else value.value for value in values]),
        )

    def __call__(self, arguments: Any, sets: int, cancel: Bytes, gpu: Gpu | None) -> tuple[Any, ...]:
        """A `gpu` gives the sets in any order, and keeps the second tree."""
        given = [as_rows(array, sets) for array in compress(arrays_in(arguments), self._needed)]
        tables = self._from_gpu(gpu, given, sets, cancel) if gpu else self._from_cpu(given, sets, cancel)
        return tuple(
            with_arrays(tree, arrays_from(table, forms))
            for table, (tree, forms) in zip(tables, self._results, strict=True)
        )

    def _from_gpu(self, gpu: Gpu, given: list[Any], sets: int, cancel: Bytes) -> list[Any]:
        found = dict(self._on_gpu.followed(gpu, given, sets, self._exits, cancel))
        chosen, others = (found.get(k, np.empty((len(self._tasks[k].inputs), 0))) for k in self._exits)
        return [on_host(chosen), others]

    def _from_cpu(self, given: list[Floats], sets: int, cancel: Bytes) -> list[Floats]:
        found = {index: np.empty((len(self._tasks[index].inputs), sets)) for index in self._exits}
        counts, room = dict.fromkeys(self._exits, 0), min(sets, _MOST_SETS)
        with _borrowed(room, self._linked.height, self._most_taken) as work:
            for subset in in_slices(sets, room):
                for index, table in self._followed(work, [array[:, subset] for array in given], cancel):
                    found[index][:, counts[index] : (end := counts[index] + table.shape[1])] = table
                    counts[index] = end
        return [found[index][:, : counts[index]] for index in self._exits]

    def _followed(self, work: _Work, given: list[Floats], cancel: Bytes) -> Iterator[tuple[int, Floats]]:
        """Each exit that some sets come to, with their results."""
        index = last = len(self._tasks) - 1
        sets = given[0].shape[1]
        results = work.taken[: len(self._tasks[last].outputs) * sets]
        np.concatenate(given, out=results.reshape(-1, sets))
        while (index := _resume(self._plan, work, sets, index, results)) != last:
            task, count = self._tasks[index], int(work.places[-1])
            inputs = work.taken[: len(task.inputs) * count].reshape(-1, task.copies * count)
            if index in self._exits:
                yield index, inputs
            elif task.service:
                results = task.service(inputs, cancel).reshape(-1)
            else:
                self._compile(index)

    def _compile(self, index: int) -> None:
        """For the first time, or anew because it has had its allowance."""
        with keeping_garbage():
            if is_new := index not in self._programs:
                program = self._linked.program(index)
                has_loops = any(part.op == "loop" for part in walk(program.updates.values()))
                self._programs[index] = Tiered(program, 0 if has_loops else _SETS_FOR_CARE)
            (code := self._programs[index]).spend(0 if is_new else _SETS_FOR_CARE)
        self._plan.addresses[index] = code.address
        self._plan.allowances[index] = code.allowance or np.iinfo(np.int64).max


def _exit(trace: Trace, chosen: Any, results: Any) -> int:
    """A service with no outputs, for the chosen sets."""
    before, inputs = trace.now, list(map(trace.stored, items_in(results)))
    trace.tasks[before].condition = trace.stored(items_of(chosen).item()) > 0.0
    index = trace.tasks[before].taken = trace.begin(service=lambda inputs, _: inputs, inputs=inputs)
    trace.tasks[before].following = trace.begin()
    return index


@contextmanager
def _borrowed(sets: int, height: int, most_taken: int) -> Iterator[_Work]:
    rows, block = -(-sets // LANES) * height, np.empty((0, STRIDE))
    with suppress(Empty):
        block = _spare.get_nowait()
    if len(block) < (needed := rows + most_taken * sets // STRIDE + 1):
        block = new_block(needed)
    table, places = block[:rows], np.empty(sets + 1, np.int64)
    yield _Work(table.reshape(-1, height, STRIDE), table.reshape(-1), places, block[rows:].reshape(-1))
    _spare.put(block)


@helper
def _advance(plan: Plan, table: Floats, sets: int) -> int:
    """Run each block's programs until it waits for a service. Gives the lowest task that one waits for."""
    lowest = len(plan.addresses) - 1
    for k in range((sets + LANES - 1) // LANES):
        block, lanes = table[k], min(LANES, sets - k * LANES)
        while True:
            least = block[NEXT_TASK, 0]
            for lane in range(1, lanes):
                if block[NEXT_TASK, lane] < least:
                    least = block[NEXT_TASK, lane]
            if plan.allowances[int(least)] <= 0:
                break
            plan.allowances[int(least)] -= lanes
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
def _exchange(work: _Work, rows: Ints, sets: int, numbers: Floats, takes: bool) -> None:
    """Between those rows of the chosen sets, and the rows of `numbers`."""
    cells, places, count = work.cells, work.places, work.places[len(work.places) - 1]
    for i in range(len(rows)):
        offset, start = rows[i] * STRIDE, i * count
        if offset and count == sets:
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
def _resume(plan: Plan, work: _Work, sets: int, task: int, results: Floats) -> int:
    """Hand the `task`'s results to its sets, advance, and gather the inputs of the task that it returns."""
    starts, places, last = plan.starts, work.places, len(plan.addresses) - 1
    if task == last:
        for k in range((sets + LANES - 1) // LANES):
            for lane in range(LANES):
                work.table[k, NEXT_TASK, lane] = last
        _choose(work, sets, last)
    for j in range(places[len(places) - 1] if plan.addresses[task] == SERVICE else 0):
        work.cells[places[j] + NEXT_TASK * STRIDE] = plan.following[task]
    _exchange(work, plan.rows[starts[2 * task + 1] : starts[2 * task + 2]], sets, results, False)
    task = _advance(plan, work.table, sets)
    count, begin, end = _choose(work, sets, task), starts[2 * task], starts[2 * task + 1]
    _exchange(work, plan.rows[begin:end], sets, work.taken, True)
    for i in range(end - begin):
        for j in range(0 if plan.rows[begin + i] else count):
            work.taken[i * count + j] = plan.constants[begin + i]
    return task
