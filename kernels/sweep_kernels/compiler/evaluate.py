"""Evaluate expressions for many sets, on vectors."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from sweep_kernels.compiler.jit import Floats, kernel, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block, rows
from sweep_kernels.garbage import keeping_garbage
from sweep_kernels.symbolic.arrays import Traced, substituted
from sweep_kernels.symbolic.graph import Node, apply, substitute, symbol

# Copying so many in and out takes longer than working them out, however that is compiled.
_MANY_OUTPUTS = 100


class Formulas:
    """`outputs` compiled as functions of the symbols `inputs`. Keep it, to save recording them again."""

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node], once: bool = False) -> None:
        self._outputs, self._inputs, self._once = outputs, inputs, once

    @cached_property
    def _address(self) -> int:
        count, hasty = len(self._inputs), self._once or len(self._outputs) > _MANY_OUTPUTS
        with keeping_garbage():
            bound = substitute(self._outputs, dict(zip(self._inputs, rows(0, count), strict=True)))
            return compile_program(Program(dict(enumerate(bound, count)), hasty=hasty))

    def __call__(self, inputs: Floats) -> Floats:
        """From shape (inputs, sets) to shape (outputs, sets). In a trace they become part of the task."""
        if isinstance(inputs, Traced):
            return substituted(self._outputs, self._inputs, inputs)
        results = np.empty((len(self._outputs), inputs.shape[1]))
        block = new_block(len(inputs) + len(results))
        _evaluate(self._address, np.ascontiguousarray(inputs, np.float64), block, results)
        return results

    def scanned(self, first: Floats, fixed: Floats, items: Floats) -> Floats:
        """The inputs are the last outputs, or the `first`, then the `fixed`, and then each item in turn."""
        results, block = np.empty_like(first, order="C"), new_block(len(self._inputs) + len(first))
        _scan(self._address, np.vstack([first, fixed]), np.ascontiguousarray(items), block, results)
        return results


def _elementwise(op: str, arity: int = 1) -> Callable[..., Floats]:
    """NumPy's own would differ from a trace's in the last bit."""
    symbols = [symbol(None) for _ in range(arity)]
    formulas = Formulas([apply(op, *symbols)], symbols)

    def function(*arrays: Floats) -> Floats:
        given = np.stack(arrays)
        return formulas(given.reshape(arity, -1)).reshape(given.shape[1:])

    return function


log, exp, ldexp = _elementwise("log"), _elementwise("exp"), _elementwise("scale", 2)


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


@kernel
def _scan(address: int, inputs: Floats, items: Floats, block: Floats, results: Floats) -> None:
    outputs = len(inputs) + items.shape[1]
    for first in range(0, results.shape[1], LANES):
        lanes = min(LANES, results.shape[1] - first)
        for i in range(len(inputs)):
            for lane in range(lanes):
                block[i, lane] = inputs[i, first + lane]
        for k in range(len(items)):
            for i in range(items.shape[1]):
                for lane in range(lanes):
                    block[len(inputs) + i, lane] = items[k, i, first + lane]
            run(address, block, lanes, 1)
            for i in range(len(results)):
                for lane in range(lanes):
                    block[i, lane] = block[outputs + i, lane]
        for i in range(len(results)):
            for lane in range(lanes):
                results[i, first + lane] = block[i, lane]
