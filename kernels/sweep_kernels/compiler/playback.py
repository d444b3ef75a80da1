"""A routine's tapes played into an LLVM function: its loads, operations, calls and stores."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

from llvmlite import ir

from sweep_kernels.compiler.builder import Builder
from sweep_kernels.compiler.instructions import DOUBLE, INT, VectorBuilder
from sweep_kernels.compiler.matrices import Products
from sweep_kernels.compiler.overlap import overlapped
from sweep_kernels.compiler.program import STRIDE, Instruction, Routine, Tape, rows_read
from sweep_kernels.compiler.tables import Table, define_reader

POINTER = DOUBLE.as_pointer()
# The time to schedule one block's stores grows as the square of their number.
_STORES_A_BLOCK = 32


class Player:
    """Defines the function `name`. A `base` is the address of a vector's first lane in row 0."""

    def __init__(self, module: Any, routine: Routine, width: int, name: str, arguments: list[Any]) -> None:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), arguments), name)
        function.attributes.add("nounwind")
        self.routine, self.builder = routine, Builder(function.append_basic_block())
        self.vectors = VectorBuilder(self.builder, width, routine.contract)
        self._subroutines: dict[Tape | Table, Any] = {}
        self._tables: dict[int, Any] = {}
        self._cell_kind = self.vectors.floats.as_pointer()
        self._kinds: dict[int, Any] = {}
        # Where the first lane of each uniform row has been gathered, by the row's number.
        self.uniforms: Any = None
        # Parameters that do not fit in registers are read again at each use, not copied to the stack.
        fixed = rows_read(routine.body) - set(routine.targets)
        self._reloaded = fixed if len(fixed) > (16 if width == 8 else 6) else set()

    def any_active(self, bases: list[Any]) -> Any:
        if self.routine.guard is None:
            return ir.IntType(1)(1)
        masks = [self._evaluate(self.routine.guard, base)[0] for base in bases]
        return self.vectors.any_lane(reduce(self.builder.or_, masks))

    def play(
        self, operations: Sequence[int], bases: list[Any], kept: Mapping[int, int], slots: Any, is_last: bool
    ) -> None:
        """One pass of the body, interleaved for each base. The last pass stores the results."""
        tape, builder = self.routine.body, self.builder
        copies: list[dict[int, Any]] = [{} for _ in bases]

        def operand(index: int, base: Any, values: dict[int, Any]) -> Any:
            if index in self._tables:
                return self._tables[index]
            if index in kept and index not in values:
                stored = builder.load(builder.element(slots, kept[index]))
                values[index] = builder.bitcast(stored, self._kinds[index])
            return self._operand(tape, index, base, values)

        for index in operations:
            for base, values in zip(bases, copies, strict=True):
                step = tape.instructions[index]
                if isinstance(step.data, Table):
                    self._tables[index] = self._read_table(step, partial(operand, base=base), values, base)
                    continue
                values[index] = self._compute(
                    tape, index, base, [operand(arg, base, values) for arg in step.args]
                )
                if index in kept:
                    self._kinds[index] = values[index].type
                    stored = builder.bitcast(values[index], self.vectors.floats)
                    builder.store(stored, builder.element(slots, kept[index]))
        if is_last:
            for base, values in zip(bases, copies, strict=True):
                self._store([operand(index, base, values) for index in tape.outputs], base)

    def _store(self, results: list[Any], base: Any) -> None:
        guard = self.routine.guard
        mask = None if guard is None else self._evaluate(guard, base)[0]
        for target, value in zip(self.routine.targets, results, strict=True):
            cell = self._cell(base, target)
            if mask is not None:
                value = self.vectors.choose(mask, value, self._read_afresh(cell))
            self.builder.store(value, cell, align=8)

    def _evaluate(self, tape: Tape, base: Any) -> list[Any]:
        values: dict[int, Any] = {}
        for index in overlapped(tape):
            args = [self._operand(tape, arg, base, values) for arg in tape.instructions[index].args]
            values[index] = self._compute(tape, index, base, args)
        return [self._operand(tape, index, base, values) for index in tape.outputs]

    def _operand(self, tape: Tape, index: int, base: Any, values: dict[int, Any]) -> Any:
        step = tape.instructions[index]
        if step.op == "row" and step.data in self._reloaded:
            return self._read_afresh(self._cell(base, step.data))
        if step.op == "uniform":
            cell = self.builder.element(self.uniforms, step.data)
            return self.vectors.spread(self.builder.load(cell))
        if index not in values:
            values[index] = self._compute(tape, index, base, [])
        return values[index]

    def _compute(self, tape: Tape, index: int, base: Any, args: list[Any]) -> Any:
        step, builder = tape.instructions[index], self.builder
        if step.op == "row" and step.data in self.routine.targets:
            return self._read_afresh(self._cell(base, step.data))
        if step.op == "row":
            return builder.load(self._cell(base, step.data), align=8)
        if step.op == "argument":
            return builder.load(builder.element(builder.function.args[1], step.data))
        if step.op == "result":
            return builder.load(builder.element(args[0], step.data))
        if isinstance(step.data, Products):
            return self._add_products(step.data, args)
        if isinstance(step.data, Tape):
            return (self._loop if step.op == "loop" else self._call)(step.data, base, args)
        return self.vectors.compute(step, args)

    def _cell(self, base: Any, index: Any) -> Any:
        return self.builder.element(base, index * (1 if self.routine.scalar else STRIDE), self._cell_kind)

    def _read_afresh(self, cell: Any) -> Any:
        """LLVM would fuse a plain load, a select and a store into a masked store, which is slow on AMD."""
        return self.builder.load(cell, align=8, volatile=True)

    def _room(self, count: int, values: Sequence[Any] = ()) -> Any:
        """For `count` vectors on the stack, starting with `values`."""
        builder, current = self.builder, self.builder.block
        builder.position_at_start(builder.function.entry_basic_block)
        room = builder.alloca(self.vectors.floats, INT(count))
        builder.position_at_end(current)
        for i, value in enumerate(values):
            builder.store(value, builder.element(room, i))
        return room

    def _add_products(self, products: Products, starts: list[Any]) -> Any:
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        j, *sums = carried = [builder.phi(value.type) for value in (INT(0), *starts)]
        argument = builder.load(
            builder.gep(builder.function.args[1], [builder.add(j, INT(products.argument))])
        )
        following = [builder.add(j, INT(1))]
        for so_far, row in zip(sums, products.rows, strict=True):
            entry = self.vectors.spread(builder.load(builder.gep(self.uniforms, [builder.add(j, INT(row))])))
            following.append(self.vectors.add_product(so_far, entry, argument))
        for value, first, later in zip(carried, (INT(0), *starts), following, strict=True):
            value.add_incoming(first, before)
            value.add_incoming(later, body)
        builder.cbranch(builder.icmp_signed("<", following[0], INT(products.length)), body, after)
        builder.position_at_end(after)
        return self._room(len(sums), following[1:])

    def _call(self, tape: Tape, base: Any, args: list[Any]) -> Any:
        given, results = self._room(len(args), args), self._room(len(tape.outputs))
        self.builder.call(self._subroutine(tape, given.type), [base, given, results, self.uniforms])
        return results

    def _loop(self, tape: Tape, base: Any, args: list[Any]) -> Any:
        """The body's results overwrite its first arguments, of which the very first says who goes on."""
        builder, carried = self.builder, len(tape.outputs)
        room = self._room(len(args), args[:carried])
        entry, body, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(self.vectors.any_positive(args[0]), entry, after)
        builder.position_at_end(entry)
        for i, value in enumerate(args[carried:], carried):
            builder.store(value, builder.element(room, i))
        builder.branch(body)
        builder.position_at_end(body)
        builder.call(self._subroutine(tape, room.type), [base, room, room, self.uniforms])
        builder.cbranch(self.vectors.any_positive(builder.load(room)), body, after)
        builder.position_at_end(after)
        return room

    def _read_table(
        self, step: Instruction, operand: Callable[..., Any], values: dict[int, Any], base: Any
    ) -> Any:
        builder, table = self.builder, step.data
        assert isinstance(table, Table)
        if table not in self._subroutines:
            name = builder.module.get_unique_name("table")
            self._subroutines[table] = define_reader(builder.module, self.vectors, table, name)
        cells = list(enumerate(step.args[table.borrows :]))
        room = self._room(len(cells))
        for first in range(0, len(cells), _STORES_A_BLOCK):
            # Always true, but LLVM cannot know it, and so keeps the blocks apart.
            with builder.if_then(builder.icmp_unsigned("!=", base, base.type(None))):
                known = dict(values)
                for place, cell in cells[first : first + _STORES_A_BLOCK]:
                    builder.store(operand(cell, values=known), builder.element(room, place))
        builder.call(self._subroutines[table], [room, self._tables[step.args[0]] if table.borrows else room])
        return room

    def _subroutine(self, tape: Tape, array: Any) -> Any:
        if tape not in self._subroutines:
            name, arguments = self.builder.module.get_unique_name("part"), [POINTER, array, array, POINTER]
            player = Player(self.builder.module, self.routine, self.vectors.width, name, arguments)
            builder = player.builder
            builder.function.linkage, player._subroutines = "internal", self._subroutines
            base, _, results, player.uniforms = builder.function.args
            for i, value in enumerate(player._evaluate(tape, base)):
                builder.store(value, builder.element(results, i))
            builder.ret_void()
            self._subroutines[tape] = builder.function
        return self._subroutines[tape]
