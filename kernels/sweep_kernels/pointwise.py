"""The equations and their Jacobian at one point, for rare and branchy work such as Newton's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Floats, helper, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import Program, rows
from sweep_kernels.symbolic.graph import Node, any_of, equal, substitute, walk, where
from sweep_kernels.symbolic.system import System, per_system

_SMALLEST_NORMAL = 2.0**-1022


class Point(NamedTuple):
    """`cells` holds the state, the parameters and the time, and then the results. One for each thread."""

    address: int
    size: int
    parameter_count: int
    cells: Floats


def new_point(system: System) -> Point:
    n, m = len(system.states), len(system.parameters)
    return Point(_compile(system), n, m, np.zeros(n + m + 1 + n + n * n + 1))


@per_system
def _compile(system: System) -> int:
    entries = [entry for line in system.jacobian for entry in line]
    outputs = [*system.equations, *entries, where(underflows(system), 1.0, 0.0)]
    return compile_at_point(system, outputs)


def compile_at_point(system: System, outputs: Sequence[Node]) -> int:
    """A program that fills a point's results with `outputs`."""
    inputs = (*system.states, *system.parameters, system.time)
    bound = substitute(outputs, dict(zip(inputs, rows(0, len(inputs)), strict=True)))
    return compile_program(Program(dict(enumerate(bound, len(inputs))), scalar=True))


def underflows(system: System) -> Node:
    return any_of(
        (abs(part) < _SMALLEST_NORMAL) & ~any_of(equal(arg, 0.0) for arg in part.args)
        for part in walk(system.equations)
        if part.op in ("mul", "div", "pow", "exp")
    )


@helper
def set_parameters(point: Point, inputs: Floats, column: int) -> None:
    """From one column of a batch's inputs, whose first rows are the initial state."""
    for i in range(point.size, point.size + point.parameter_count):
        point.cells[i] = inputs[i, column]


@helper
def linearise(point: Point, time: float, state: Floats, value: Floats, jacobian: Floats) -> bool:
    """Fill `value` and the top left of `jacobian`. Returns whether a term of the equations underflowed."""
    n, cells = point.size, point.cells
    for i in range(n):
        cells[i] = state[i]
    first = n + point.parameter_count + 1
    cells[first - 1] = time
    run(point.address, cells, 1, 1)
    for i in range(n):
        value[i] = cells[first + i]
        for j in range(n):
            jacobian[i, j] = cells[first + n + i * n + j]
    underflowed: bool = cells[len(cells) - 1] != 0
    return underflowed
