"""Lane programs for one thread, which keeps its lane's rows in registers from step to step."""

from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from sweep_kernels.compiler.fusing import contracted
from sweep_kernels.compiler.instructions import DOUBLE, INT
from sweep_kernels.compiler.jit import RUN, RUN_KIND
from sweep_kernels.compiler.passes import in_one_pass
from sweep_kernels.compiler.playback import Player
from sweep_kernels.compiler.program import Routine, Tape, huge_angle_tape, rows_read, uniform_rows_read

# LLVM's number for a GPU's main memory.
GLOBAL = 1


def module_of(routines: Sequence[Routine | None]) -> Any:
    """It defines what `jit.run` calls. A routine's address is its place, counted from 1."""
    module, names = ir.Module(), dict[Routine, str]()
    run = ir.Function(module, RUN_KIND, RUN)
    run.attributes.add("noinline")
    address, block, stride, lanes, steps = run.args
    builder = ir.IRBuilder(run.append_basic_block())
    cell, done = builder.gep(block, [builder.sub(lanes, INT(1))]), run.append_basic_block()
    choice = builder.switch(address, done)
    for place, routine in enumerate(routines, 1):
        if routine is not None:
            choice.add_case(INT(place), case := run.append_basic_block())
            builder.position_at_end(case)
            name = _defined(module, routine._replace(scalar=True), names)
            builder.call(module.globals[name], [cell, stride, steps])
            builder.ret_void()
    builder.position_at_end(done)
    builder.ret_void()
    return module


def _defined(module: Any, routine: Routine, names: dict[Routine, str]) -> str:
    if routine not in names:
        parts = {part.body: _defined(module, part, names) for part in routine.parts}
        name = names[routine] = f"program{len(names)}"
        player = Player(module, contracted(routine)._replace(guard=None), 1, name, parts)
        if routine.is_a_part:
            player.define_part(player.routine.body)
        else:
            _define_steps(player, routine.guard)
        # One long function would take far longer to assemble.
        if routine.body is huge_angle_tape() or not routine.is_a_part:
            player.builder.function.attributes.add("noinline")
    return names[routine]


def _define_steps(player: Player, guard: Tape | None) -> None:
    """`void name(double *cell, int64 stride, int64 steps)`, where `cell` is the lane's in row 0."""
    builder, body, targets = player.builder, player.routine.body, player.routine.targets
    cell, stride, steps = builder.function.args
    cell = builder.addrspacecast(cell, ir.PointerType(DOUBLE, GLOBAL))
    guarding = _rows_of(guard) if guard else set()
    used = _rows_of(body) | guarding
    held = player.uniforms = builder.alloca(DOUBLE, INT(max((*used, *targets), default=0) + 1))

    def home(row: int) -> Any:
        return builder.gep(cell, [builder.mul(stride, INT(row))])

    def take(rows: Iterable[int]) -> None:
        for row in sorted(rows):
            builder.store(ir.IRBuilder.load(builder, home(row)), builder.element(held, row))

    def is_active() -> Any:
        return player.vectors.any_lane(player.evaluate(guard, held)[0]) if guard else ir.IntType(1)(1)

    take(guarding)
    with builder.if_then(builder.and_(is_active(), builder.icmp_signed(">", steps, INT(0)))):
        take(used - guarding)
        with builder.counting(INT(0), steps, 1) as (_, finished):
            player.play(in_one_pass(body), 0, [held], None)
            builder.cbranch(is_active(), following := builder.append_basic_block(), finished)
            builder.position_at_end(following)
        for row in targets:
            ir.IRBuilder.store(builder, builder.load(builder.element(held, row)), home(row))
    builder.ret_void()


def _rows_of(tape: Tape) -> set[int]:
    return rows_read(tape) | uniform_rows_read(tape)
