"""The loops around a program: `void name(double *block, int64 lanes, int64 steps)`.

Time is the outer loop and lanes the inner one, so that the processor overlaps independent sets. The
vectors are explicit: nothing in a model can make the loop fall back to scalars, and every lane gets
the same instructions, and so the same bits, wherever it sits.
"""

from collections.abc import Mapping
from typing import Any

from llvmlite import ir

from sweep_kernels.compiler.fusing import FUSED, contracted
from sweep_kernels.compiler.instructions import DOUBLE, INT
from sweep_kernels.compiler.passes import (
    WITH_ROOMS,
    Passes,
    in_one_pass,
    in_short_passes,
    operations_of,
)
from sweep_kernels.compiler.playback import POINTER, Player
from sweep_kernels.compiler.program import LANES, STRIDE, Routine, Tape, rows_read, uniform_rows_read

# The lanes that take their steps together are as many as keep their rows in the first-level cache.
_CACHED_BYTES = 40 * 1024
# But with fewer than these, fetching a long step's instructions costs more than that saves.
_FEWEST_TOGETHER = 16
# (most operations, parallelism below which two vectors are interleaved). The processor overlaps the
# shortest steps by itself.
_INTERLEAVING = ((8, 0.0), (100, 3.3), (150, 6.0))
# A longer step outgrows the processor's cache of decoded instructions, however wide it is.
_DECODED_OPERATIONS, _AMPLE_PARALLELISM = 1000, 9.0
# Beyond this, the order as written has results wait in memory. Below it, that order hides their latency.
_WIDE = 11.0
# The time to compile one pass grows as the square of its length.
_LONGEST_BLOCK = 3000


def emit(routine: Routine, name: str, width: int, parts: Mapping[Tape, str]) -> Any:
    """An LLVM module that defines the routine, for vectors of `width` doubles. It calls the named `parts`."""
    module, width = ir.Module(), 1 if routine.scalar else width
    player = Player(module, contracted(routine), width, name, parts)
    if routine.is_a_part:
        player.define_part(player.routine.body)
    else:
        _Loops(player).define()
    return module


def _arrangement(routine: Routine) -> tuple[Passes, int]:
    """The passes, and how many vectors are interleaved in each."""
    tape = routine.body
    operations, parallelism = _work_of(tape), _parallelism(tape)
    calls = any(step.op in WITH_ROOMS for step in tape.instructions)
    if routine.scalar or (calls and operations < _LONGEST_BLOCK):
        return in_one_pass(tape), 1
    for most, enough in _INTERLEAVING:
        if operations <= most:
            return in_one_pass(tape), 2 if parallelism < enough else 1
    if operations < _DECODED_OPERATIONS and parallelism > _AMPLE_PARALLELISM:
        return in_one_pass(tape), 1
    # The less there is to do side by side, the sooner the next vector must come into view.
    shortest = min(max(16 * parallelism, 45), 140) * len(operations_of(tape)) / operations
    return in_short_passes(tape, int(shortest), parallelism > _WIDE), 1


def _work_of(tape: Tape) -> int:
    """A fused operation counts as two."""
    return sum(1 + (tape.instructions[i].op in FUSED) for i in operations_of(tape))


def _parallelism(tape: Tape) -> float:
    depths: list[int] = []
    for step in tape.instructions:
        delays = (1 + (step.op in FUSED and k < 2) for k in range(len(step.args)))
        depths.append(
            max((depths[arg] + delay for arg, delay in zip(step.args, delays, strict=True)), default=0)
        )
    return _work_of(tape) / max([1, *depths])


class _Loops:
    def __init__(self, player: Player) -> None:
        self._player, self._routine, self._builder = player, player.routine, player.builder
        self._passes, self._copies = _arrangement(self._routine)
        self._width = player.vectors.width
        self._pack = self._width * self._copies
        self._slot_count = max(self._passes.slots.values(), default=-1) + 1
        touched = len(rows_read(self._routine.body) | set(self._routine.targets)) + self._slot_count
        self._group = self._pack if self._passes.alone else LANES
        while self._group > max(self._pack, _FEWEST_TOGETHER) and self._group * touched * 8 > _CACHED_BYTES:
            self._group //= 2

    def define(self) -> None:
        builder, packs = self._builder, self._group // self._pack
        block, lanes, steps = builder.function.args
        self._active = builder.alloca(POINTER, INT(packs))
        self._slots = builder.alloca(self._player.vectors.floats, INT(self._slot_count * packs))
        self._gather_uniforms(block)
        with builder.counting(INT(0), lanes, self._group) as (first, _):
            end = builder.add(first, INT(self._group))
            end = builder.select(builder.icmp_signed("<", end, lanes), end, lanes)
            with builder.counting(INT(0), steps, 1) as (_, finished):
                if self._routine.guard is None and not self._passes.slots:
                    with builder.counting(first, end, self._pack) as (lane, _):
                        self._player.play(self._passes, 0, self._bases(builder.gep(block, [lane])), None)
                else:
                    self._step_where_active(block, first, end, finished)
        builder.ret_void()

    def _gather_uniforms(self, block: Any) -> None:
        builder, rows = self._builder, uniform_rows_read(self._routine.body)
        first, end = INT(min(rows, default=0)), INT(max(rows, default=-1) + 1)
        uniforms = self._player.uniforms = builder.alloca(DOUBLE, end)
        with builder.counting(first, end, 1) as (index, _):
            number = builder.load(builder.gep(block, [builder.mul(index, INT(STRIDE))]))
            builder.store(number, builder.gep(uniforms, [index]))

    def _step_where_active(self, block: Any, first: Any, end: Any, finished: Any) -> None:
        builder = self._builder
        count = self._list_active(block, first, end)
        with builder.if_then(builder.icmp_signed("==", count, INT(0))):
            builder.branch(finished)
        for number in range(len(self._passes.operations)):
            with builder.counting(INT(0), count, 1) as (place, _):
                slots = builder.gep(self._slots, [builder.mul(place, INT(self._slot_count))])
                start = builder.load(builder.gep(self._active, [place]))
                self._player.play(self._passes, number, self._bases(start), slots)

    def _list_active(self, block: Any, first: Any, end: Any) -> Any:
        """Note where each pack with an active lane starts, and return their number."""
        builder, before = self._builder, self._builder.block
        with builder.counting(first, end, self._pack) as (lane, _):
            count, start = builder.phi(INT), builder.gep(block, [lane])
            builder.store(start, builder.gep(self._active, [count]))
            more = builder.add(count, builder.zext(self._player.any_active(self._bases(start)), INT))
            count.add_incoming(INT(0), before)
            count.add_incoming(more, last := builder.block)
        total = builder.phi(INT)
        total.add_incoming(INT(0), before)
        total.add_incoming(more, last)
        return total

    def _bases(self, start: Any) -> list[Any]:
        return [self._builder.gep(start, [INT(i * self._width)]) for i in range(self._copies)]
