"""Lane programs: one step of work, written for one set and run across a block of them.

A block is an array of shape (rows, STRIDE). Each of its first LANES columns, a lane, holds one set.
A program says what some rows become, in terms of what the rows are.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.matrices import Products, with_matrix_products
from sweep_kernels.symbolic.elementary import EXPANSIONS
from sweep_kernels.symbolic.graph import Node, Vector, walk
from sweep_kernels.symbolic.remainders import as_compiled

LANES = 64
# One cache line more than the lanes, so that the rows do not all compete for the same cache sets.
STRIDE = LANES + 8
_ALIGNMENT = 64


def row(index: int) -> Node:
    return Node("row", data=index)


def uniform_row(index: int) -> Node:
    """A row that the program leaves alone, and whose lanes all equal the first. It takes far less cache."""
    return Node("uniform", data=index)


def rows(first: int, count: int) -> Vector:
    return tuple(row(first + i) for i in range(count))


def new_block(height: int) -> NDArray[np.float64]:
    """Zeros, aligned so that no vector straddles a cache line."""
    spare = np.zeros(height * STRIDE + _ALIGNMENT // 8)
    first = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[first : first + height * STRIDE].reshape(height, STRIDE)


@dataclass(frozen=True)
class Program:
    """`updates` maps a row's number to its next value. All read the rows as they were before the step.

    With `active`, a mask, other lanes are left as they are, and the program returns once none is active.
    `contract` lets a * b + c round once, which is faster and differs in the last bit from plain Python.
    A `scalar` program works on one set in a 1-D array instead of a block. A `hasty` one compiles twice as
    fast, and runs about half as fast, to the same bits.
    """

    updates: Mapping[int, Node]
    active: Node | None = None
    contract: bool = False
    scalar: bool = False
    hasty: bool = False


class Instruction(NamedTuple):
    op: str
    args: tuple[int, ...]
    data: Hashable
    exact: bool


class Tape(NamedTuple):
    """A graph as straight-line code, with equal sub-expressions merged. Comparable and hashable."""

    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]


class Each(NamedTuple):
    """A loop over `length` places. Its operands are so many `vectors`, and then single numbers."""

    body: Tape
    vectors: int
    length: int


def record(outputs: Sequence[Node]) -> Tape:
    """In the order in which the operations were written, which keeps few results waiting in registers."""
    numbers: dict[Instruction, int] = {}
    expanded: dict[Instruction, int] = {}

    def place(roots: Sequence[Node], known: dict[Node, int], exact: bool) -> list[int]:
        for current in sorted(walk(roots), key=lambda part: part.serial):
            if current in known:
                continue
            data = current.data if current.value is None else current.value.hex()
            op, args = as_compiled(current)
            step = Instruction(op, tuple(known[arg] for arg in args), data, exact)
            if step.op in ("add", "mul") and (swapped := step._replace(args=step.args[::-1])) in numbers:
                step = swapped
            if step.op not in EXPANSIONS:
                known[current] = numbers.setdefault(step, len(numbers))
                continue
            if step not in expanded:
                stand_ins = [Node("symbol") for _ in step.args]
                given = dict(zip(stand_ins, step.args, strict=True))
                expanded[step] = place([EXPANSIONS[step.op](*stand_ins)], given, True)[0]
            known[current] = expanded[step]
        return [known[root] for root in roots]

    placed = place(outputs, {}, False)
    return Tape(tuple(numbers), tuple(placed))


def _with_calls(tape: Tape) -> Iterator[Instruction]:
    yield from tape.instructions
    bodies = (step.data.body if isinstance(step.data, Each) else step.data for step in tape.instructions)
    for called in {own for own in bodies if isinstance(own, Tape)}:
        yield from _with_calls(called)


def rows_read(tape: Tape) -> set[Any]:
    return {step.data for step in _with_calls(tape) if step.op == "row"}


def uniform_rows_read(tape: Tape) -> set[Any]:
    found = {step.data for step in _with_calls(tape) if step.op == "uniform"}
    loops = [step.data for step in _with_calls(tape) if isinstance(step.data, Products)]
    return found | {first + j for loop in loops for first in loop.rows for j in range(loop.length)}


class Routine(NamedTuple):
    """A program, recorded. Its `repr` holds everything that the machine code depends on."""

    body: Tape
    targets: tuple[int, ...]
    guard: Tape | None
    contract: bool
    scalar: bool
    hasty: bool

    @classmethod
    def of(cls, program: Program) -> "Routine":
        guard = None if program.active is None else record([program.active])
        changes = {k: new for k, new in program.updates.items() if (new.op, new.data) != ("row", k)}
        body = record(list(changes.values()))
        return cls(body, tuple(changes), guard, program.contract, program.scalar, program.hasty)


def subroutine(function: Callable[[Vector], Vector], arity: int) -> Callable[[Vector], Vector]:
    """`function`, compiled once and called, where copying it into every caller would take long to compile."""
    tape = record(with_matrix_products(function(tuple(Node("argument", data=i) for i in range(arity)))))

    def call(args: Vector) -> Vector:
        called = Node("call", args, tape)
        return tuple(Node("result", (called,), i) for i in range(len(tape.outputs)))

    return call
