"""Cutting a long step into passes, each of which runs across several vectors before the next begins.

Each stage of a Runge-Kutta step waits for the last, and the whole step is too long for the processor to
see past it to the next vector. Short loops let it overlap them, and keep their constants in registers.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sweep_kernels.compiler.program import Tape

# These leave their results in a room on the stack, from which each is read where it is needed.
WITH_ROOMS = ("call", "each", "table")


class Passes(NamedTuple):
    """Each pass lists its operations. One whose result outlives its pass has a slot to keep it in.

    The vectors share the rooms, so if there are any, each must go through all the passes `alone`.
    """

    operations: list[list[int]]
    slots: dict[int, int]
    last_reads: dict[int, list[int]]
    alone: bool = False


def room_of(tape: Tape, index: int) -> int | None:
    """The instruction in whose room this result lies, if it is one of those."""
    step = tape.instructions[index]
    return step.args[0] if step.op == "result" and tape.instructions[step.args[0]].op in WITH_ROOMS else None


def operations_of(tape: Tape) -> list[int]:
    """The other instructions read a row, a room or a constant, and are repeated wherever they are needed."""
    return [i for i, step in enumerate(tape.instructions) if step.args and room_of(tape, i) is None]


def _last_reads(tape: Tape, order: Sequence[int]) -> dict[int, list[int]]:
    """For each operation, the rooms that nothing reads after it."""
    steps = tape.instructions
    last = {
        arg if steps[arg].op in WITH_ROOMS else room_of(tape, arg): i for i in order for arg in steps[i].args
    }
    kept, found = {room_of(tape, i) for i in tape.outputs}, defaultdict(list)
    for room, i in last.items():
        if room is not None and room not in kept:
            found[i].append(room)
    return found


def in_one_pass(tape: Tape) -> Passes:
    return Passes([order := operations_of(tape)], {}, _last_reads(tape, order))


def _just_in_time(tape: Tape, order: list[int]) -> list[int]:
    """A result that is used once is worked out just before that, and so need not wait in memory."""
    steps = tape.instructions
    users: dict[int, set[int]] = {i: set() for i in order}
    for i in order:
        for arg in steps[i].args:
            users.get(arg, set()).add(i)
    outputs, barriers = set(tape.outputs), (*WITH_ROOMS, "loop", "result", "products")
    late = {
        i
        for i, readers in users.items()
        if len(readers) == 1 and i not in outputs and all(steps[k].op not in barriers for k in (i, *readers))
    }
    found, placed = [], set[int]()
    for root in (i for i in order if i not in late):
        stack = [root]
        while stack:
            waiting = [arg for arg in steps[stack[-1]].args if arg in late and arg not in placed]
            if waiting:
                stack.append(min(waiting))
            else:
                placed.add(stack[-1])
                found.append(stack.pop())
    return found


def in_short_passes(tape: Tape, shortest: int, is_wide: bool) -> Passes:
    """Each ends, soon after `shortest` operations, where it leaves the fewest results for later ones.

    A tape that `is_wide` has more to do side by side than the registers can hold.
    """
    steps, longest = tape.instructions, 5 * shortest // 3
    rest = sorted(operations_of(tape), key=lambda i: steps[i].args[0] if steps[i].op == "result" else i)
    rest = _just_in_time(tape, rest) if is_wide else rest
    place = {i: k for k, i in enumerate(rest)}
    last_use = place | {arg: place[i] for i in rest for arg in steps[i].args}
    last_use |= dict.fromkeys(tape.outputs, len(rest))

    def kept(part: list[int]) -> list[int]:
        return [i for i in part if last_use[i] > place[part[-1]]]

    passes, slots, held = [], dict[int, int](), dict[int, int]()
    while len(rest) > longest:
        # How many results are still waiting, after each of the next operations.
        start = place[rest[0]]
        spent = Counter(last_use[i] - start for i in rest[:longest])
        waiting = list(itertools.accumulate(1 - spent[n] for n in range(longest)))
        ends = [n for n in range(shortest, longest) if steps[rest[n]].op != "result"]
        if not (ends := ends or [n for n in range(longest, len(rest)) if steps[rest[n]].op != "result"][:1]):
            break
        part = rest[: min(ends, key=lambda n: waiting[min(n, longest) - 1])]
        values = [i for i in kept(part) if steps[i].op not in WITH_ROOMS]
        held = {i: slot for i, slot in held.items() if last_use[i] >= place[part[0]]}
        taken = set(held.values())
        held |= zip(values, (slot for slot in itertools.count() if slot not in taken), strict=False)
        slots |= held
        passes.append(part)
        rest = rest[len(part) :]
    return Passes(
        [*passes, rest], slots, _last_reads(tape, list(place)), any(step.op in WITH_ROOMS for step in steps)
    )
