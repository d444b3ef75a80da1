"""A large elimination as a loop over a table. Written out, it would take minutes to compile."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from sweep_kernels.compiler.instructions import INDEX, INT, VectorBuilder
from sweep_kernels.symbolic.elimination import INVERT, SCALE, Operation
from sweep_kernels.symbolic.graph import Node, Vector

_FIELDS = len(Operation._fields)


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
    """`void name(cells, factors)`, which carries the table out."""
    content = ir.Constant(ir.ArrayType(ir.IntType(8), len(table.packed)), bytearray(table.packed))
    stored = ir.GlobalVariable(module, content.type, f"{name}_table")
    stored.initializer, stored.global_constant, stored.linkage, stored.align = content, True, "internal", 4
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vectors.floats.as_pointer()] * 2), name)
    function.linkage = "internal"
    entry, top, invert, scale, subtract, bottom, done = (function.append_basic_block() for _ in range(7))
    builder, (cells, factors) = ir.IRBuilder(entry), function.args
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
    taken = builder.fmul(
        factor, builder.load(builder.gep(cells, [builder.add(source, j)])), flags=("contract",)
    )
    cell = builder.gep(cell, [j])
    builder.store(builder.fsub(builder.load(cell), taken, flags=("contract",)), cell)
    j.add_incoming(INT(0), top)
    j.add_incoming(following := builder.add(j, INT(1)), subtract)
    builder.cbranch(builder.icmp_signed("<", following, length), subtract, bottom)

    builder.position_at_end(bottom)
    place.add_incoming(INT(0), entry)
    place.add_incoming(following := builder.add(place, INT(_FIELDS)), bottom)
    builder.cbranch(builder.icmp_signed("<", following, INT(len(table.packed) // 4)), top, done)
    builder.position_at_end(done)
    builder.ret_void()
    return function
