"""From a trace to lane programs: what no result needs is dropped, and each value that is left gets a row."""

import heapq
from bisect import bisect_right
from collections import defaultdict
from typing import NamedTuple

from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.compiler.program import Program, row
from sweep_kernels.symbolic.arrays import number, rebuilt
from sweep_kernels.symbolic.graph import MASKS, Node, equal, node, where
from sweep_kernels.tracing.trace import Trace

# The row with the task that a lane waits for.
NEXT_TASK = 0
# In place of a program's address.
UNCOMPILED, SERVICE = 0, -1


class Plan(NamedTuple):
    """The rows of task k's inputs are `rows[starts[2 k] : starts[2 k + 1]]`, and those of its outputs follow.

    A row of 0 is none: an input is then the number at that place of `constants`, and an output is unused.
    The last task is the end, and its outputs are the procedure's arguments. A program is compiled anew
    once it has had its allowance of sets.
    """

    addresses: Ints
    allowances: Ints
    following: Ints
    starts: Ints
    rows: Ints
    constants: Floats


class Linked:
    """The trace's last task takes its results. Cells that have no source are given at the start."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._firsts = trace, [task.first for task in trace.tasks]
        # What each task stores, by the value's node, and the tasks that write or read each value.
        self._stores = [dict[Node, Node]() for _ in trace.tasks]
        self._lives = defaultdict[Node, list[int]](list)
        self._mark()
        self.rows = self._allocated()
        self.height = max(self.rows.values(), default=0) + 1

    def _mark(self) -> None:
        trace, seen = self._trace, set[Node]()
        pending = [(x, k) for k, task in enumerate(trace.tasks) for x in (task.condition, *task.inputs)]
        while pending:
            value, user = pending.pop()
            if value is None or value.op == "constant":
                continue
            value = trace.flags.get(value, value)
            home = bisect_right(self._firsts, value.serial) - 1
            if value.op == "cell":
                self._lives[value].append(user)
            elif home != user:
                self._lives[value] += [home, user]
                self._stores[home][value] = value
            if value in seen:
                continue
            seen.add(value)
            pending += [(arg, home) for arg in value.args]
            for source, task in (trace.sources[value] or [(None, -1)]) if value.op == "cell" else ():
                self._lives[value].append(task)
                pending.append((source, task))
                if source is not None:
                    self._stores[task][value] = source

    def _allocated(self) -> dict[Node, int]:
        """By a linear scan. Few rows keep the table in the processor's caches."""
        spans = []
        for value, tasks in self._lives.items():
            first, last = min(tasks), max(tasks)
            for start, end in self._trace.loops:
                last = end if first < start <= last <= end else last
            spans.append((first, last, value.serial, value))
        rows, free, busy = dict[Node, int](), list[int](), list[tuple[int, int]]()
        for first, last, _, value in sorted(spans):
            while busy and busy[0][0] < first:
                heapq.heappush(free, heapq.heappop(busy)[1])
            rows[value] = heapq.heappop(free) if free else NEXT_TASK + 1 + len(busy)
            heapq.heappush(busy, (last, rows[value]))
        return rows

    def after(self, index: int) -> int:
        """The first task from this one on that does anything."""
        while index < self._trace.now and not self._stores[index]:
            task = self._trace.tasks[index]
            if task.service or task.condition is not None:
                break
            index = task.following
        return index

    def program(self, index: int) -> Program:
        task, stores, flags = self._trace.tasks[index], self._stores[index], self._trace.flags
        active, following = equal(row(NEXT_TASK), index), node(self.after(task.following))

        def on_rows(old: Node, new: Node) -> Node:
            if old in flags or old.op == "cell" or (old.serial < task.first and old.args):
                return row(self.rows[flags.get(old, old)]) > 0.0 if old.op in MASKS else row(self.rows[old])
            if old.op == "loop":
                # The other lanes of a vector hold anything, and might never get through.
                return Node("loop", (where(active, new.args[0], 0.0), *new.args[1:]), new.data)
            return new

        if task.condition is not None:
            [condition, *values] = rebuilt([task.condition, *stores.values()], on_rows, task.first)
            following = where(condition, self.after(task.taken), following)
        else:
            values = rebuilt(list(stores.values()), on_rows, task.first)
        updates = {self.rows[cell]: node(number(x)) for cell, x in zip(stores, values, strict=True)}
        return Program(updates | {NEXT_TASK: following}, active)
