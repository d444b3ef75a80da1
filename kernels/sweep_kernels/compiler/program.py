"""Lane programs: one step of work, written for one set and run across a block of them.

A block is an array of shape (rows, STRIDE). Each of its first LANES columns, a lane, holds one set.
A program says what some rows become, in terms of what the rows are.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.matrices import Products, with_matrix_products
from sweep_kernels.symbolic.elementary import EXPANSIONS, waves_of_huge
from sweep_kernels.symbolic.graph import Node, Vector, walk
from sweep_kernels.symbolic.remainders import as_compiled

LANES = 64
# One cache line more than the lanes, so that the rows do not all compete for the same cache sets.
STRIDE = LANES + 8
_ALIGNMENT = 64
# Of the body of a loop or a branch. A shorter one compiles in about the time that it would take to load.
_LONGEST_COPIED = 1000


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

    def __repr__(self) -> str:
        """Tapes are hashed by this, and a named tuple's own takes several times as long."""
        return tuple.__repr__(self)


class Tape(NamedTuple):
    """A graph as straight-line code, with equal sub-expressions merged. Comparable and hashable."""

    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]


class Each(NamedTuple):
    """A loop over `length` places. Its operands are so many `vectors`, and then single numbers."""

    body: Tape
    vectors: int
    length: int


def record(outputs: Sequence[Node], exact: bool = False) -> Tape:
    """In the order in which the operations were written, which keeps few results waiting in registers."""
    numbers: dict[Instruction, int] = {}
    expanded: dict[Instruction, int] = {}

    def place(roots: Sequence[Node], known: dict[Node, int], exact: bool) -> list[int]:
        for current in sorted(walk(roots), key=attrgetter("serial")):
            if current in known:
                continue
            op, args = as_compiled(current)
            data = current.data.hex() if op == "constant" else current.data  # type: ignore[attr-defined]
            places = tuple(map(known.__getitem__, args))
            is_swapped = op in ("add", "mul") and Instruction(op, places[::-1], data, exact) in numbers
            step = Instruction(op, places[::-1] if is_swapped else places, data, exact)
            if op not in EXPANSIONS:
                known[current] = numbers.setdefault(step, len(numbers))
                continue
            if step not in expanded:
                stand_ins = [Node("symbol") for _ in step.args]
                given = dict(zip(stand_ins, step.args, strict=True))
                expanded[step] = place([EXPANSIONS[step.op](*stand_ins)], given, True)[0]
            known[current] = expanded[step]
        return [known[root] for root in roots]

    placed = place(outputs, {}, exact)
    return Tape(tuple(numbers), tuple(placed))


@cache
def huge_angle_tape() -> Tape:
    return record(waves_of_huge(Node("argument", data=0)), exact=True)


def _bodies(tape: Tape) -> list[Tape]:
    found = (step.data for step in tape.instructions if step.op in ("call", "loop", "each"))
    return list(
        {id(data): data.body if isinstance(data, Each) else cast(Tape, data) for data in found}.values()
    )


def _with_calls(tape: Tape) -> Iterator[Instruction]:
    return chain(tape.instructions, *map(_with_calls, _bodies(tape)))


def rows_read(tape: Tape) -> set[Any]:
    return {step.data for step in _with_calls(tape) if step.op == "row"}


def uniform_rows_read(tape: Tape) -> set[Any]:
    found = {step.data for step in _with_calls(tape) if step.op == "uniform"}
    loops = [step.data for step in _with_calls(tape) if isinstance(step.data, Products)]
    return found | {first + j for loop in loops for first in loop.rows for j in range(loop.length)}


class Routine(NamedTuple):
    """A program, recorded. Its `repr` holds everything that the machine code depends on.

    One that `is_a_part` is the body of a call or a loop in others.
    """

    body: Tape
    targets: tuple[int, ...]
    guard: Tape | None
    contract: bool
    scalar: bool
    hasty: bool
    is_a_part: bool = False

    @classmethod
    def of(cls, program: Program) -> "Routine":
        guard = None if program.active is None else record([program.active])
        changes = {k: new for k, new in program.updates.items() if (new.op, new.data) != ("row", k)}
        body = record(list(changes.values()))
        return cls(body, tuple(changes), guard, program.contract, program.scalar, program.hasty)

    @property
    def parts(self) -> list["Routine"]:
        """Those that are compiled apart, so that the several programs of a model share them."""
        return [
            self._replace(body=body, targets=(), guard=None, is_a_part=True)
            for body in _apart(self.body, self.guard)
        ]


def _apart(*tapes: Tape | None) -> Iterator[Tape]:
    for tape in filter(None, tapes):
        if any(step.op == "unless_huge" for step in tape.instructions):
            yield huge_angle_tape()
        loops = {id(step.data) for step in tape.instructions if step.op == "loop"}
        for body in _bodies(tape):
            yield from [body] if id(body) in loops and is_long(body) else _apart(body)


def is_long(body: Tape) -> bool:
    return len(body.instructions) > _LONGEST_COPIED


def subroutine(function: Callable[[Vector], Vector], arity: int) -> Callable[[Vector], Vector]:
    """`function`, compiled once and called, where copying it into every caller would take long to compile."""
    tape = record(with_matrix_products(function(tuple(Node("argument", data=i) for i in range(arity)))))

    def call(args: Vector) -> Vector:
        called = Node("call", args, tape)
        return tuple(Node("result", (called,), i) for i in range(len(tape.outputs)))

    return call
