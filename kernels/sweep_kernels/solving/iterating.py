"""Short orbits of a small map, as one loop in a formula. Filling a lane would cost more than they do.

Nothing is checked on the way, and a state that underflows is zero.
"""

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.solving.frame import Frame
from sweep_kernels.symbolic.graph import Node, Vector, larger, node, smaller, substitute, symbol, total, where
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.trace import MOST_STATES

# Subnormal numbers are slow.
_SMALLEST = 1e-300


def is_small_map(system: System) -> bool:
    return system.is_map and not system.events and len(system.states) <= MOST_STATES


def iterated(system: System, frame: Frame, point: Floats, span: Floats, slopes: bool) -> Floats:
    """By (part, state, set): the end, the low, the high and the sum, and then any rows of the Jacobian."""
    found = _evolving(system, slopes)(np.vstack([point, frame.parameters, frame.time, span]))
    return found.reshape(len(found) // len(point), *point.shape)


def advanced(system: System, state: Vector, time: Node) -> Vector:
    return tuple(where(abs(x) < _SMALLEST, 0.0, x) for x in _at(system, system.equations, state, time))


def _at(system: System, outputs: Vector, state: Vector, time: Node) -> Vector:
    return substitute(outputs, dict(zip((*system.states, system.time), (*state, time), strict=True)))


@per_system
def _evolving(system: System, slopes: bool) -> Formulas:
    n, start, span = len(system.states), system.states, symbol("span")
    rows = range(n if slopes else 0)

    def once(carried: Vector) -> tuple[Node, Vector]:
        before, low, high, area = (carried[k * n : k * n + n] for k in range(4))
        matrix, time, count = carried[4 * n : -1], system.time + carried[-1], carried[-1] + 1.0
        state, lines = (
            advanced(system, before, time),
            [_at(system, system.jacobian[i], before, time) for i in rows],
        )
        product = (
            total(a * b for a, b in zip(line, matrix[j::n], strict=True) if a.value != 0)
            for line in lines
            for j in range(n)
        )
        ranges = (*map(smaller, low, state), *map(larger, high, state), *map(Node.__add__, area, state))
        return count < span, (*state, *ranges, *product, count)

    identity = [node(i == j) for i in rows for j in range(n)]
    found = while_any(span > 0.0, (*start, *start, *start, *[0.0] * n, *identity, 0.0), once)[:-1]
    return Formulas(found, [*start, *system.parameters, system.time, span])
