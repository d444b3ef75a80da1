"""An order for the operations of a large model, whose long sums would otherwise each wait on themselves."""

import graphlib
from collections import Counter

from sweep_kernels.compiler.matrices import SIDE_BY_SIDE
from sweep_kernels.compiler.passes import operations_of, room_of
from sweep_kernels.compiler.program import Tape


def overlapped(tape: Tape) -> list[int]:
    steps = tape.instructions
    uses = Counter([*tape.outputs, *(arg for step in steps for arg in step.args)])
    # A product goes with the sum that it will be fused into.
    turns: dict[int, list[int]] = {}
    for i in operations_of(tape):
        products = [arg for arg in steps[i].args if steps[arg].op == "mul" and uses[arg] == 1]
        fused = products if steps[i].op in ("add", "sub") else []
        turns[i] = [*(member for product in fused for member in turns.pop(product)), i]
    needs = {
        i: [room_of(tape, arg) or arg for member in turn for arg in steps[member].args]
        for i, turn in turns.items()
    }
    sorter = graphlib.TopologicalSorter({i: [arg for arg in own if arg in turns] for i, own in needs.items()})
    sorter.prepare()
    order, ready = [], list[int]()
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        together, ready = ready[:SIDE_BY_SIDE], ready[SIDE_BY_SIDE:]
        order += [member for i in together for member in turns[i]]
        sorter.done(*together)
    return order
