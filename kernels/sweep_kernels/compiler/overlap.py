"""An order for the operations of a large model, whose long sums would otherwise each wait on themselves."""

import graphlib

from sweep_kernels.compiler.matrices import SIDE_BY_SIDE
from sweep_kernels.compiler.passes import operations_of, room_of
from sweep_kernels.compiler.program import Tape


def overlapped(tape: Tape) -> list[int]:
    steps = tape.instructions
    needs = {i: [room_of(tape, arg) or arg for arg in steps[i].args] for i in operations_of(tape)}
    sorter = graphlib.TopologicalSorter(
        {i: [arg for arg in args if arg in needs] for i, args in needs.items()}
    )
    sorter.prepare()
    order, ready = [], list[int]()
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        together, ready = ready[:SIDE_BY_SIDE], ready[SIDE_BY_SIDE:]
        order += together
        sorter.done(*together)
    return order
