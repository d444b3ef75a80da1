"""An elimination as a function of its own, which the stages share. The largest are loops over a table."""

from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from sweep_kernels.compiler.builder import Builder
from sweep_kernels.compiler.instructions import INDEX, INT, VectorBuilder
from sweep_kernels.symbolic.elimination import INVERT, SCALE, Operation
from sweep_kernels.symbolic.graph import Node, Vector

_FIELDS = len(Operation._fields)
# Written out it is five times as fast, and this many operations take about a second to compile.
_LARGEST_WRITTEN_OUT = 8000
# The time to compile one block grows as the square of its length.
_OPERATIONS_A_BLOCK = 100


class Table(NamedTuple):
    """The operations, packed. With `borrows`, the first operand is another table, which holds the factors."""

    packed: bytes
    borrows: bool


def tabulated(operations: Sequence[Operation], cells: Sequence[Node], factors: Vector = ()) -> Vector:
    """As `elimination.carried_out`. The `factors` are what an earlier call gave."""
    table = Table(np.array(operations, np.int32).tobytes(), bool(factors))
    room = Node("table", (*(factors[0].args if factors else ()), *cells), table)
    return tuple(Node("result", (room,), i) for i in range(len(cells)))


def define_reader(module: Any, vectors: VectorBuilder, table: Table, name: str) -> Any:
    """`void name(cells, factors, given)`, which carries the table out on a copy of what is `given`."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vectors.floats.as_pointer()] * 3), name)
    function.linkage = "internal"
    operations = np.frombuffer(table.packed, np.int32).reshape(-1, _FIELDS)
    if np.maximum(operations[:, -1], 1).sum() <= _LARGEST_WRITTEN_OUT:
        _write_out(function, vectors, list(starmap(Operation, operations.tolist())), table.borrows)
    else:
        _loop_over(function, vectors, table, int(operations[:, 0].max() + 1) * table.borrows)
    return function


def _write_out(function: Any, vectors: VectorBuilder, operations: list[Operation], borrows: bool) -> None:
    builder, (cells, factors, given) = Builder(function.append_basic_block()), function.args
    one, steps = vectors.floats([1.0] * vectors.width), list(_singly(operations))
    parts = (
        steps[first : first + _OPERATIONS_A_BLOCK] for first in range(0, len(steps), _OPERATIONS_A_BLOCK)
    )
    fusing = VectorBuilder(builder, vectors.width, True)
    known, stored = dict[int, Any](), set[int]()

    def read(place: int) -> Any:
        home = cells if place in stored else given
        return known[place] if place in known else builder.load(builder.element(home, place))

    for part in builder.in_blocks(parts, 1):
        known.clear()
        last = {step.target: k for k, step in enumerate(part)}
        for k, (target, factor, source, length) in enumerate(part):
            if length == INVERT:
                known[target] = builder.fdiv(one, read(target))
            else:
                by = builder.load(builder.element(factors, factor)) if borrows else read(factor)
                known[target] = (
                    builder.fmul(by, read(target))
                    if length == SCALE
                    else fusing.multiply_add(builder.fneg(by), read(source), read(target))
                )
            if last[target] == k:
                builder.store(known[target], builder.element(cells, target))
                stored.add(target)
    builder.ret_void()


def _singly(operations: list[Operation]) -> Iterator[Operation]:
    for operation in operations:
        yield from (
            Operation(operation.target + j, operation.factor, operation.source + j, 1)
            for j in range(operation.length)
        )
        yield from [operation] * (operation.length in (INVERT, SCALE))


def _loop_over(function: Any, vectors: VectorBuilder, table: Table, copied: int) -> None:
    content = ir.Constant(ir.ArrayType(ir.IntType(8), len(table.packed)), bytearray(table.packed))
    stored = ir.GlobalVariable(function.module, content.type, f"{function.name}_table")
    stored.initializer, stored.global_constant, stored.linkage, stored.align = content, True, "internal", 4
    entry, top, invert, scale, subtract, bottom, done = (function.append_basic_block() for _ in range(7))
    builder, (cells, factors, given) = Builder(entry), function.args
    with builder.counting(INT(0), INT(copied), 1) as (place, _):
        builder.store(builder.load(builder.gep(given, [place])), builder.gep(cells, [place]))
    entry = builder.block
    numbers = builder.bitcast(stored, INDEX.as_pointer())
    builder.branch(top)

    builder.position_at_end(top)
    place = builder.phi(INT)
    target, factor, source, length = (
        builder.sext(builder.load(builder.gep(numbers, [builder.add(place, INT(k))])), INT)
        for k in range(_FIELDS)
    )
    cell, factor = builder.gep(cells, [target]), builder.load(builder.gep(factors, [factor]))
    choice = builder.switch(length, subtract)
    for kind, block in ((INVERT, invert), (SCALE, scale)):
        choice.add_case(INT(kind), block)
        builder.position_at_end(block)
        old, one = builder.load(cell), vectors.floats([1.0] * vectors.width)
        builder.store(builder.fdiv(one, old) if kind == INVERT else builder.fmul(old, factor), cell)
        builder.branch(bottom)

    builder.position_at_end(subtract)
    j = builder.phi(INT)
    other, cell = builder.load(builder.gep(cells, [builder.add(source, j)])), builder.gep(cell, [j])
    fusing = VectorBuilder(builder, vectors.width, True)
    builder.store(fusing.multiply_add(builder.fneg(factor), other, builder.load(cell)), cell)
    j.add_incoming(INT(0), top)
    j.add_incoming(following := builder.add(j, INT(1)), subtract)
    builder.cbranch(builder.icmp_signed("<", following, length), subtract, bottom)

    builder.position_at_end(bottom)
    place.add_incoming(INT(0), entry)
    place.add_incoming(following := builder.add(place, INT(_FIELDS)), bottom)
    builder.cbranch(builder.icmp_signed("<", following, INT(len(table.packed) // 4)), top, done)
    builder.position_at_end(done)
    builder.ret_void()
