"""Taking out of a step whatever is the same at every step, such as exp(-E / T)."""

from typing import NamedTuple

from sweep_kernels.compiler.program import Program, record, row, uniform_row
from sweep_kernels.symbolic.graph import MASKS, Node, substitute, walk
from sweep_kernels.symbolic.structure import dependents

_CHEAP = {"add", "sub", "mul", "neg"}


class Hoisted(NamedTuple):
    """`prepare` must run before `step`, and again after any change to a row that the step only reads."""

    prepare: Program
    step: Program


def _costs(part: Node) -> bool:
    """More than reading it from a row would."""
    return any(arg.args for arg in part.args) or (bool(part.args) and part.op not in _CHEAP)


def hoisted(program: Program, first_free_row: int) -> Hoisted:
    outputs = list(program.updates.values())
    parts = list(walk(outputs))
    # A row cannot hold a mask.
    moving = [p for p in parts if p.op in MASKS or (p.op == "row" and p.data in program.updates)]
    changing, own = dependents(outputs, moving), dependents(outputs, [p for p in parts if p.op == "row"])
    steady = [arg for p in parts if p in changing for arg in p.args if arg not in changing and _costs(arg)]
    # Equal expressions are recorded as one, and so share a row.
    recorded = record(steady).outputs
    rows = {key: index for index, key in enumerate(dict.fromkeys(recorded), first_free_row)}
    homes = {part: rows[key] for part, key in zip(steady, recorded, strict=True)}
    stand_ins = {part: (row if part in own else uniform_row)(index) for part, index in homes.items()}
    updates = dict(zip(program.updates, substitute(outputs, stand_ins), strict=True))
    return Hoisted(
        Program({index: part for part, index in homes.items()}, contract=program.contract),
        Program(updates, program.active, program.contract),
    )
