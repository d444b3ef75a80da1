"""A routine's tapes played into an LLVM function: its loads, operations, calls and stores."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

from llvmlite import ir

from sweep_kernels.compiler.builder import Builder
from sweep_kernels.compiler.eliminations import Table, define_reader
from sweep_kernels.compiler.instructions import DOUBLE, INT, VectorBuilder
from sweep_kernels.compiler.matrices import Products
from sweep_kernels.compiler.overlap import overlapped
from sweep_kernels.compiler.passes import WITH_ROOMS, Passes, operations_of, room_of
from sweep_kernels.compiler.program import STRIDE, Each, Routine, Tape, huge_angle_tape, rows_read
from sweep_kernels.compiler.rooms import STORES_A_BLOCK, Sources

POINTER = DOUBLE.as_pointer()
_OPERATIONS_A_BLOCK = 600


class Player:
    """Defines the function `name`. A `base` is the address of a vector's first lane in row 0."""

    def __init__(
        self, module: Any, routine: Routine, width: int, name: str, parts: Mapping[Tape, str]
    ) -> None:
        self.routine, self._width, self._stride = routine, width, 1 if routine.scalar else STRIDE
        self._begin(module, name, routine.is_a_part)
        self._subroutines: dict[Tape | Table, Any] = {
            tape: module.globals.get(name) or _function(module, name, self.vectors.floats)
            for tape, name in parts.items()
        }
        # Parameters that do not fit in registers are read again at each use, not copied to the stack.
        fixed = rows_read(routine.body) - set(routine.targets)
        self._reloaded = fixed if len(fixed) > (16 if width == 8 else 6) else set()

    def _begin(self, module: Any, name: str, is_a_part: bool) -> None:
        function = _function(module, name, ir.VectorType(DOUBLE, self._width) if is_a_part else None)
        self.builder = Builder(function.append_basic_block())
        self.vectors = VectorBuilder(self.builder, self._width, self.routine.contract)
        self._rooms: dict[int, Any] = {}
        self._cell_kind = self.vectors.floats.as_pointer()
        self._kinds: dict[int, Any] = {}
        # Where the first lane of each uniform row has been gathered, by the row's number.
        self.uniforms: Any = None

    def define_part(self, tape: Tape) -> None:
        builder = self.builder
        base, _, results, self.uniforms = builder.function.args
        for i, value in builder.in_blocks(enumerate(self.evaluate(tape, base)), STORES_A_BLOCK):
            builder.store(value, builder.element(results, i))
        builder.ret_void()

    def any_active(self, bases: list[Any]) -> Any:
        if self.routine.guard is None:
            return ir.IntType(1)(1)
        masks = [self.evaluate(self.routine.guard, base)[0] for base in bases]
        return self.vectors.any_lane(reduce(self.builder.or_, masks))

    def play(self, passes: Passes, number: int, bases: list[Any], slots: Any) -> None:
        """One pass of the body, interleaved for each base. The last pass stores the results."""
        tape, builder, kept = self.routine.body, self.builder, passes.slots
        copies: list[dict[int, Any]] = [{} for _ in bases]

        def operand(index: int, base: Any, values: dict[int, Any]) -> Any:
            if index in kept and index not in values:
                stored = builder.load(builder.element(slots, kept[index]))
                values[index] = builder.bitcast(stored, self._kinds[index])
            return self._operand(tape, index, base, values)

        for index in passes.operations[number]:
            for base, values in zip(bases, copies, strict=True):
                self._carry_out(tape, index, base, values, partial(operand, base=base))
                if index in kept:
                    self._kinds[index] = values[index].type
                    stored = builder.bitcast(values[index], self.vectors.floats)
                    builder.store(stored, builder.element(slots, kept[index]))
            for room in passes.last_reads.get(index, ()):
                builder.vacate(self._rooms[room])
        if number == len(passes.operations) - 1:
            for base, values in zip(bases, copies, strict=True):
                self._store(tape, base, partial(operand, base=base, values=values))

    def _store(self, tape: Tape, base: Any, operand: Callable[[int], Any]) -> None:
        guard, steps = self.routine.guard, tape.instructions
        # A row may be about to change. The rest of a long list is fetched as it is stored.
        is_long = len(tape.outputs) > 2 * STORES_A_BLOCK
        early = {i: operand(i) for i in tape.outputs if not is_long or steps[i].op == "row"}
        mask = None if guard is None else self.evaluate(guard, base)[0]
        pairs = zip(self.routine.targets, tape.outputs, strict=True)
        for target, index in self.builder.in_blocks(pairs, STORES_A_BLOCK) if is_long else pairs:
            value = early[index] if index in early else operand(index)
            cell = self._cell(base, target)
            if mask is not None:
                value = self.vectors.choose(mask, value, self._read_afresh(cell))
            self.builder.store(value, cell, align=8)

    def evaluate(self, tape: Tape, base: Any, arguments: Sequence[Any] = ()) -> list[Any]:
        """Without `arguments`, they are read from the function's own."""
        return self._worked_out(tape, base, arguments).values(tape.outputs)

    def _worked_out(self, tape: Tape, base: Any, arguments: Sequence[Any] = ()) -> Sources:
        steps = enumerate(tape.instructions if arguments else ())
        values = {index: arguments[step.data] for index, step in steps if step.op == "argument"}  # type: ignore[call-overload]
        operand = partial(self._operand, tape, base=base)
        order = operations_of(tape) if self.routine.hasty else overlapped(tape)
        for index in self.builder.in_blocks(order, _OPERATIONS_A_BLOCK):
            self._carry_out(tape, index, base, values, operand)
        return Sources(self.vectors, tape, base, self._stride, self._rooms, values, operand, [])

    def _carry_out(
        self, tape: Tape, index: int, base: Any, values: dict[int, Any], operand: Callable[..., Any]
    ) -> None:
        step = tape.instructions[index]
        if step.op not in (*WITH_ROOMS, "loop"):
            values[index] = self._compute(
                tape, index, base, [operand(arg, values=values) for arg in step.args]
            )
            return
        sources = Sources(self.vectors, tape, base, self._stride, self._rooms, values, operand, [])
        if isinstance(step.data, Each):
            self._rooms[index] = self._for_each(step.data, step.args, base, sources)
        elif isinstance(step.data, Table):
            self._rooms[index] = self._read_table(step.data, step.args, sources)
        elif isinstance(step.data, Tape) and step.op == "loop":
            values[index] = self._loop(step.data, step.args, base, sources)
        elif isinstance(step.data, Tape):
            self._rooms[index] = self._call(step.data, base, sources.side_by_side(step.args))
        for room in sources.copies:
            self.builder.vacate(room)

    def _operand(self, tape: Tape, index: int, base: Any, values: dict[int, Any]) -> Any:
        step = tape.instructions[index]
        if step.op == "row" and step.data in self._reloaded:
            return self._read_afresh(self._cell(base, step.data))
        if step.op == "uniform":
            cell = self.builder.element(self.uniforms, step.data)
            return self.vectors.spread(self.builder.load(cell))
        if (room := room_of(tape, index)) is not None:
            return self.builder.load(self.builder.element(self._rooms[room], step.data))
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
        if step.op == "unless_huge":
            return self._unless_huge(step.data, *args)
        return self.vectors.compute(step, args)

    def _unless_huge(self, which: Any, is_huge: Any, angle: Any, ordinary: Any) -> Any:
        builder, tape, usual = self.builder, huge_angle_tape(), self.builder.block
        with builder.if_then(self.vectors.any_lane(is_huge), likely=False):
            room = self._room(len(tape.outputs), [angle])
            # It reads no rows. If it had their address, a GPU could not keep them in registers.
            unused = builder.bitcast(room, POINTER)
            builder.call(self._subroutine(tape), [unused, room, room, unused])
            mended = self.vectors.choose(is_huge, builder.load(builder.element(room, which)), ordinary)
            builder.vacate(room)
            rare = builder.block
        result = builder.phi(self.vectors.floats)
        result.add_incoming(ordinary, usual)
        result.add_incoming(mended, rare)
        return result

    def _cell(self, base: Any, index: Any) -> Any:
        return self.builder.element(base, index * self._stride, self._cell_kind)

    def _read_afresh(self, cell: Any) -> Any:
        """LLVM would fuse a plain load, a select and a store into a masked store, which is slow on AMD."""
        return self.builder.load(cell, align=8, volatile=not self.routine.scalar)

    def _room(self, count: int, values: Sequence[Any] = ()) -> Any:
        """For `count` vectors on the stack, starting with `values`."""
        room = self.builder.room(self.vectors.floats, count)
        for i, value in enumerate(values):
            self.builder.store(value, self.builder.element(room, i))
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

    def _call(self, tape: Tape, base: Any, given: Any) -> Any:
        results = self._room(len(tape.outputs))
        self.builder.call(self._subroutine(tape), [base, given, results, self.uniforms])
        return results

    def _loop(self, tape: Tape, args: Sequence[int], base: Any, sources: Sources) -> Any:
        """The body's results overwrite its first arguments, of which the very first says who goes on."""
        builder, carried = self.builder, len(tape.outputs)
        room = sources.gathered(args[:carried], self._room(len(args)))
        entry, body, after = (builder.append_basic_block() for _ in range(3))
        builder.cbranch(self.vectors.any_positive(sources.values(args[:1])[0]), entry, after)
        builder.position_at_end(entry)
        # What is loaded on this branch is not known after it.
        sources._replace(known=dict(sources.known)).gathered(args[carried:], builder.element(room, carried))
        builder.branch(body)
        builder.position_at_end(body)
        builder.call(self._subroutine(tape), [base, room, room, self.uniforms])
        builder.cbranch(self.vectors.any_positive(builder.load(room)), body, after)
        builder.position_at_end(after)
        return room

    def _for_each(self, each: Each, args: Sequence[int], base: Any, sources: Sources) -> Any:
        builder, length = self.builder, each.length
        runs = [sources.run(args[k * length : (k + 1) * length]) for k in range(each.vectors)]
        singles = sources.values(args[each.vectors * length :])
        room = self._room(length * len(each.body.outputs))
        with builder.counting(INT(0), INT(length), 1) as (place, _):
            given = [sources.read(run, place) for run in runs]
            results, first = self.evaluate(each.body, base, [*given, *singles]), builder.gep(room, [place])
            for k, value in enumerate(results):
                builder.store(value, builder.element(first, k * length))
        return room

    def _read_table(self, table: Table, args: Sequence[int], sources: Sources) -> Any:
        if table not in self._subroutines:
            name = self.builder.module.get_unique_name("table")
            self._subroutines[table] = define_reader(self.builder.module, self.vectors, table, name)
        if table.borrows:
            room, given = self._room(len(args) - 1), sources.side_by_side(args[1:])
            self.builder.call(self._subroutines[table], [room, self._rooms[args[0]], given])
        else:
            self.builder.call(self._subroutines[table], [room := sources.gathered(args)] * 3)
        return room

    def _subroutine(self, tape: Tape) -> Any:
        if (found := self._subroutines.get(tape)) is None:
            player, module = copy.copy(self), self.builder.module
            player._begin(module, module.get_unique_name("part"), True)
            player.define_part(tape)
            found = self._subroutines[tape] = player.builder.function
            found.linkage = "internal"
        return found


def _function(module: Any, name: str, vector: Any) -> Any:
    """A part takes a base, its arguments and its results as arrays of that `vector`, and the uniforms."""
    arguments = [POINTER, *[vector.as_pointer()] * 2, POINTER] if vector is not None else [POINTER, INT, INT]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), arguments), name)
    function.attributes.add("nounwind")
    return function
