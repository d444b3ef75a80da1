"""Cutting a long step into passes, each of which runs across several vectors before the next begins.

Each stage of a Runge-Kutta step waits for the last, and the whole step is too long for the processor to
see past it to the next vector. Short loops let it overlap them, and keep their constants in registers.
"""

import itertools
from typing import NamedTuple

from sweep_kernels.compiler.program import Tape

# These leave their results in a room on the stack, which all the vectors use in turn.
WITH_ROOMS = ("call", "loop", "table")


class Passes(NamedTuple):
    """Each pass lists its operations. One whose result outlives its pass has a slot to keep it in.

    If a room outlives its pass, each vector must go through them all `alone`.
    """

    operations: list[list[int]]
    slots: dict[int, int]
    alone: bool = False


def operations_of(tape: Tape) -> list[int]:
    """The other instructions read a row or name a constant, and are repeated wherever they are needed."""
    return [i for i, step in enumerate(tape.instructions) if step.args]


def in_one_pass(tape: Tape) -> Passes:
    return Passes([operations_of(tape)], {})


def in_short_passes(tape: Tape, shortest: int) -> Passes:
    """Each ends, soon after `shortest` operations, where it leaves the fewest results for later ones."""
    steps, longest = tape.instructions, 5 * shortest // 3
    rest = sorted(operations_of(tape), key=lambda i: steps[i].args[0] if steps[i].op == "result" else i)
    place = {i: k for k, i in enumerate(rest)}
    last_use = {arg: place[i] for i in rest for arg in steps[i].args}
    last_use |= dict.fromkeys(tape.outputs, len(rest))

    def kept(part: list[int]) -> list[int]:
        return [i for i in part if last_use[i] > place[part[-1]]]

    passes, slots, held, alone = [], dict[int, int](), dict[int, int](), False
    while len(rest) > longest:
        ends = (n for n in range(shortest, len(rest)) if steps[rest[n]].op != "result")
        parts = [rest[:n] for n in itertools.islice(ends, longest - shortest)]
        if not parts:
            break
        part = min(parts, key=lambda part: len(kept(part)))
        values = [i for i in kept(part) if steps[i].op not in WITH_ROOMS]
        held = {i: slot for i, slot in held.items() if last_use[i] >= place[part[0]]}
        taken = set(held.values())
        held |= zip(values, (slot for slot in itertools.count() if slot not in taken), strict=False)
        slots |= held
        alone |= len(values) < len(kept(part))
        passes.append(part)
        rest = rest[len(part) :]
    return Passes([*passes, rest], slots, alone)
