"""Cutting a long step into passes, each of which runs across several vectors before the next begins.

Each stage of a Runge-Kutta step waits for the last, and the whole step is too long for the processor to
see past it to the next vector. Short loops let it overlap them, and keep their constants in registers.
"""

import itertools
from typing import NamedTuple

from sweep_kernels.compiler.program import Tape


class Passes(NamedTuple):
    """Each pass lists its operations. One whose result outlives its pass has a slot to keep it in."""

    operations: list[list[int]]
    slots: dict[int, int]


def operations_of(tape: Tape) -> list[int]:
    """The other instructions read a row or name a constant, and are repeated wherever they are needed."""
    return [i for i, step in enumerate(tape.instructions) if step.args]


def in_one_pass(tape: Tape) -> Passes:
    return Passes([operations_of(tape)], {})


def in_short_passes(tape: Tape, shortest: int) -> Passes:
    """Each ends, soon after `shortest` operations, where it leaves the fewest results for later ones."""
    longest = 5 * shortest // 3
    last_use = {arg: i for i, step in enumerate(tape.instructions) for arg in step.args}
    last_use |= dict.fromkeys(tape.outputs, len(tape.instructions))

    def kept(part: list[int]) -> list[int]:
        return [i for i in part if last_use[i] > part[-1]]

    passes, slots, rest = [], dict[int, int](), operations_of(tape)
    while len(rest) > longest:
        part = min((rest[:n] for n in range(shortest, longest)), key=lambda part: len(kept(part)))
        taken = {slot for i, slot in slots.items() if last_use[i] >= part[0]}
        slots |= zip(kept(part), (slot for slot in itertools.count() if slot not in taken), strict=False)
        passes.append(part)
        rest = rest[len(part) :]
    return Passes([*passes, rest], slots)
