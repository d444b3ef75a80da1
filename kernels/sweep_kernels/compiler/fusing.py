"""Fusing products into the sums that they go to. Decided here, and not in LLVM, no compiler changes a bit."""

from collections import Counter

from sweep_kernels.compiler.program import Each, Instruction, Routine, Tape, is_long

# For each operation, and the place of the product in it: a b + c, a b - c or c - a b.
_FUSED = {("add", 0): "fma", ("add", 1): "fma", ("sub", 0): "fms", ("sub", 1): "fnma"}
FUSED = frozenset(_FUSED.values())


def contracted(routine: Routine) -> Routine:
    return routine._replace(body=_fused(routine.body, {})) if routine.contract else routine


def _fused(tape: Tape, known: dict[int, Tape]) -> Tape:
    """A product that is needed elsewhere too is left, as is anything `exact`. `known` has the tapes done.

    A part that is compiled apart is fused then.
    """
    if id(tape) in known:
        return known[id(tape)]
    steps = list(tape.instructions)
    uses, gone = Counter([*tape.outputs, *(arg for step in steps for arg in step.args)]), set[int]()
    for i, step in enumerate(steps):
        if isinstance(step.data, Tape) and not (step.op == "loop" and is_long(step.data)):
            steps[i] = step._replace(data=_fused(step.data, known))
        elif isinstance(step.data, Each):
            steps[i] = step._replace(data=step.data._replace(body=_fused(step.data.body, known)))
        for place in (0, 1) if step.op in ("add", "sub") and not step.exact else ():
            if (product := steps[k := step.args[place]]).op == "mul" and uses[k] == 1 and not product.exact:
                steps[i] = Instruction(
                    _FUSED[step.op, place], (*product.args, step.args[1 - place]), None, True
                )
                gone.add(k)
                break
    kept = {old: new for new, old in enumerate(i for i in range(len(steps)) if i not in gone)}
    renumbered = (steps[i]._replace(args=tuple(map(kept.__getitem__, steps[i].args))) for i in kept)
    return known.setdefault(id(tape), Tape(tuple(renumbered), tuple(map(kept.__getitem__, tape.outputs))))
