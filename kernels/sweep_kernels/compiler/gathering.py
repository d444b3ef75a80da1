"""Running a program for a few scattered lanes, which are copied side by side so that they share vectors."""

import numpy as np

from sweep_kernels.compiler.jit import Floats, Ints, helper, run
from sweep_kernels.compiler.program import Program, record, rows_read, uniform_rows_read

# Doubles in a vector, at most.
_WIDEST = 8


def rows_used(program: Program) -> Ints:
    """How many rows the program reads and how many it changes, and then those rows."""
    changed = [k for k, new in program.updates.items() if (new.op, new.data) != ("row", k)]
    guard = [] if program.active is None else [program.active]
    tape = record([*(program.updates[k] for k in changed), *guard])
    read = sorted(rows_read(tape) | uniform_rows_read(tape))
    return np.array([len(read), len(changed), *read, *changed])


@helper
def run_gathered(address: int, used: Ints, block: Floats, spare: Floats, chosen: Ints, count: int) -> None:
    """One step for the first `count` of the `chosen` lanes, which rise and are all the active ones."""
    read, changed, padded = used[0], used[1], (count + _WIDEST - 1) // _WIDEST * _WIDEST
    if padded > chosen[count - 1] - chosen[0] // _WIDEST * _WIDEST:
        # They are as close as they can be.
        run(address, block, chosen[count - 1] + 1, 1)
        return
    for place in range(count, padded):
        chosen[place] = chosen[0]
    for k in range(2, 2 + read):
        for place in range(padded):
            spare[used[k], place] = block[used[k], chosen[place]]
    run(address, spare, count, 1)
    for k in range(2 + read, 2 + read + changed):
        for place in range(count):
            block[used[k], chosen[place]] = spare[used[k], place]
