"""The loops around a program: `void name(double *block, int64 lanes, int64 steps)`.

Time is the outer loop and lanes the inner one, so that the processor overlaps independent sets. The
vectors are explicit: nothing in a model can make the loop fall back to scalars, and every lane gets
the same instructions, and so the same bits, wherever it sits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir

from sweep_kernels.compiler.instructions import DOUBLE, INT, VectorBuilder
from sweep_kernels.compiler.program import LANES, STRIDE, Program, Tape, record

_POINTER = DOUBLE.as_pointer()
_FLAG = ir.IntType(1)
# The lanes that take their steps together are as many as keep their rows in the first-level cache.
_CACHED_BYTES = 24 * 1024
# (most operations, parallelism below which two vectors are interleaved). The processor overlaps short
# steps by itself, and long ones interleaved outgrow its cache of decoded instructions.
_INTERLEAVING = ((8, 0.0), (100, 3.3), (1000, 6.0))


class Routine(NamedTuple):
    """A program, recorded. Its `repr` holds everything that the machine code depends on."""

    body: Tape
    targets: tuple[int, ...]
    guard: Tape | None
    contract: bool
    scalar: bool

    @classmethod
    def of(cls, program: Program) -> "Routine":
        guard = None if program.active is None else record([program.active])
        changes = {k: new for k, new in program.updates.items() if (new.op, new.data) != ("row", k)}
        body = record(list(changes.values()))
        return cls(body, tuple(changes), guard, program.contract, program.scalar)


def emit(routine: Routine, name: str, width: int) -> Any:
    """An LLVM module that defines the routine, for vectors of `width` doubles."""
    return _Emitter(routine, 1 if routine.scalar else width).define(name)


def _rows_read(tape: Tape) -> set[Any]:
    found = {step.data for step in tape.instructions if step.op == "row"}
    called = {step.data for step in tape.instructions if isinstance(step.data, Tape)}
    return found.union(*map(_rows_read, called))


def _copies(tape: Tape) -> int:
    depths: list[int] = []
    for step in tape.instructions:
        depths.append(max((depths[arg] + 1 for arg in step.args), default=0))
    operations = sum(depth > 0 for depth in depths)
    calls = any(step.op == "call" for step in tape.instructions)
    enough = next((parallelism for most, parallelism in _INTERLEAVING if operations <= most), 0.0)
    return 2 if not calls and operations < enough * max(depths, default=0) else 1


@contextmanager
def _loop(builder: Any, start: Any, stop: Any, stride: int) -> Iterator[tuple[Any, Any]]:
    """Yields the counter, and the block that follows the loop."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    counter = builder.phi(INT)
    counter.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", counter, stop), body, after)
    builder.position_at_end(body)
    yield counter, after
    counter.add_incoming(builder.add(counter, INT(stride)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


class _VolatileLoad(ir.LoadInstr):  # type: ignore[misc]
    """A load that LLVM leaves as it is. It would fuse a plain one with a select and a store into a masked
    store, which AMD's cores crawl at."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("load", "load volatile", 1)

    @classmethod
    def emit(cls, builder: Any, cell: Any) -> Any:
        load = cls(builder.block, cell)
        load.align = 8
        builder._insert(load)
        return load


class _Emitter:
    def __init__(self, routine: Routine, width: int) -> None:
        self._routine, self._width = routine, width
        self._module = ir.Module()
        self._subroutines: dict[Tape, Any] = {}
        self._copies = 1 if routine.scalar else _copies(routine.body)
        # Parameters that do not fit in registers are read again at each use, not copied to the stack.
        fixed = _rows_read(routine.body) - set(routine.targets)
        self._reloaded = fixed if len(fixed) > (16 if width == 8 else 6) else set()

    def define(self, name: str) -> Any:
        vectors = self._function(name, [_POINTER, INT, INT])
        builder, pack = vectors.builder, self._width * self._copies
        block, lanes, steps = builder.function.args
        group, busy = self._group_size(pack), builder.alloca(_FLAG)
        with _loop(builder, INT(0), lanes, group) as (first, _):
            end = builder.add(first, INT(group))
            end = builder.select(builder.icmp_signed("<", end, lanes), end, lanes)
            with _loop(builder, INT(0), steps, 1) as (_, finished):
                builder.store(_FLAG(self._routine.guard is None), busy)
                with _loop(builder, first, end, pack) as (lane, _):
                    self._step(vectors, builder.gep(block, [lane]), busy)
                with builder.if_then(builder.not_(builder.load(busy))):
                    builder.branch(finished)
        builder.ret_void()
        return self._module

    def _group_size(self, pack: int) -> int:
        touched = len(_rows_read(self._routine.body) | set(self._routine.targets))
        group = LANES
        while group > pack and group * touched * 8 > _CACHED_BYTES:
            group //= 2
        return group

    def _function(self, name: str, arguments: list[Any]) -> VectorBuilder:
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), arguments), name)
        function.attributes.add("nounwind")
        return VectorBuilder(ir.IRBuilder(function.append_basic_block()), self._width, self._routine.contract)

    def _step(self, vectors: VectorBuilder, first_lane: Any, busy: Any) -> None:
        builder = vectors.builder
        bases = [builder.gep(first_lane, [INT(i * self._width)]) for i in range(self._copies)]
        if self._routine.guard is None:
            self._update(vectors, bases, [None] * len(bases))
            return
        masks = [outputs[0] for outputs in self._play(vectors, self._routine.guard, bases)]
        either = masks[0]
        for mask in masks[1:]:
            either = builder.or_(either, mask)
        with builder.if_then(vectors.any_lane(either)):
            builder.store(_FLAG(1), busy)
            self._update(vectors, bases, masks)

    def _update(self, vectors: VectorBuilder, bases: list[Any], masks: list[Any]) -> None:
        results = self._play(vectors, self._routine.body, bases)
        for base, mask, values in zip(bases, masks, results, strict=True):
            for target, value in zip(self._routine.targets, values, strict=True):
                cell = self._cell(vectors, base, target)
                if mask is not None:
                    value = vectors.choose(mask, value, _VolatileLoad.emit(vectors.builder, cell))
                vectors.builder.store(value, cell, align=8)

    def _cell(self, vectors: VectorBuilder, base: Any, index: Any) -> Any:
        offset = INT(index * (1 if self._routine.scalar else STRIDE))
        return vectors.builder.bitcast(vectors.builder.gep(base, [offset]), vectors.floats.as_pointer())

    def _play(self, vectors: VectorBuilder, tape: Tape, bases: list[Any]) -> list[list[Any]]:
        """Emit the tape once for each base, interleaved, and return each copy's outputs."""
        builder = vectors.builder
        copies: list[list[Any]] = [[] for _ in bases]
        for step in tape.instructions:
            for base, values in zip(bases, copies, strict=True):
                args = [self._operand(vectors, tape, i, base, values) for i in step.args]
                if step.op == "row" and step.data in self._routine.targets:
                    values.append(_VolatileLoad.emit(builder, self._cell(vectors, base, step.data)))
                elif step.op == "row":
                    values.append(builder.load(self._cell(vectors, base, step.data), align=8))
                elif step.op == "argument":
                    values.append(builder.load(builder.gep(builder.function.args[1], [INT(step.data)])))
                elif isinstance(step.data, Tape):
                    values.append(self._call(vectors, step.data, base, args))
                elif step.op == "result":
                    values.append(builder.load(builder.gep(args[0], [INT(step.data)])))
                else:
                    values.append(vectors.compute(step, args))
        return [[values[i] for i in tape.outputs] for values in copies]

    def _operand(self, vectors: VectorBuilder, tape: Tape, index: int, base: Any, values: list[Any]) -> Any:
        source = tape.instructions[index]
        if source.op == "row" and source.data in self._reloaded:
            return _VolatileLoad.emit(vectors.builder, self._cell(vectors, base, source.data))
        return values[index]

    def _call(self, vectors: VectorBuilder, tape: Tape, base: Any, args: list[Any]) -> Any:
        builder = vectors.builder
        with builder.goto_block(builder.function.entry_basic_block):
            builder.position_at_start(builder.block)
            given, results = (builder.alloca(vectors.floats, INT(len(x))) for x in (args, tape.outputs))
        for i, arg in enumerate(args):
            builder.store(arg, builder.gep(given, [INT(i)]))
        builder.call(self._subroutine(tape, given.type), [base, given, results])
        return results

    def _subroutine(self, tape: Tape, array: Any) -> Any:
        if tape not in self._subroutines:
            vectors = self._function(f"subroutine{len(self._subroutines)}", [_POINTER, array, array])
            builder = vectors.builder
            builder.function.linkage = "internal"
            self._subroutines[tape] = builder.function
            base, _, results = builder.function.args
            for i, value in enumerate(self._play(vectors, tape, [base])[0]):
                builder.store(value, builder.gep(results, [INT(i)]))
            builder.ret_void()
        return self._subroutines[tape]
