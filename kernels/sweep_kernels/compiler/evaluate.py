"""Evaluate expressions for many sets, on vectors."""

from collections.abc import Mapping, Sequence

import numpy as np

from sweep_kernels.compiler.jit import Floats, kernel, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block, rows
from sweep_kernels.symbolic.graph import Node, substitute

# Copying so many in and out takes longer than working them out, however that is compiled.
_MANY_OUTPUTS = 100


class Formulas:
    """`outputs` compiled as functions of the symbols `inputs`. Keep it, to save recording them again."""

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node], once: bool = False) -> None:
        bound = substitute(outputs, dict(zip(inputs, rows(0, len(inputs)), strict=True)))
        hasty = once or len(outputs) > _MANY_OUTPUTS
        self._address = compile_program(Program(dict(enumerate(bound, len(inputs))), hasty=hasty))
        self._count = len(outputs)

    def __call__(self, inputs: Floats) -> Floats:
        """From shape (inputs, sets) to shape (outputs, sets)."""
        results = np.empty((self._count, inputs.shape[1]))
        block = new_block(len(inputs) + self._count)
        _evaluate(self._address, np.ascontiguousarray(inputs, np.float64), block, results)
        return results


def evaluate(outputs: Sequence[Node], columns: Mapping[Node, Floats | float], size: int) -> Floats:
    """Shape (outputs, size). Each symbol in `outputs` has a number or a column of that size."""
    inputs = np.empty((len(columns), size))
    for index, column in enumerate(columns.values()):
        inputs[index] = column
    return Formulas(outputs, list(columns), once=size == 1)(inputs)


@kernel
def _evaluate(address: int, inputs: Floats, block: Floats, results: Floats) -> None:
    for first in range(0, results.shape[1], LANES):
        lanes = min(LANES, results.shape[1] - first)
        for i in range(len(inputs)):
            for lane in range(lanes):
                block[i, lane] = inputs[i, first + lane]
        run(address, block, lanes, 1)
        for i in range(len(results)):
            for lane in range(lanes):
                results[i, first + lane] = block[len(inputs) + i, lane]
