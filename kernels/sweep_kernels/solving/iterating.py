"""Short trips of a small map, as one loop in a formula. Filling a lane for each would cost more than the trip.

Nothing is checked on the way, and a state that underflows is zero.
"""

from collections.abc import Callable

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.solving.frame import Frame
from sweep_kernels.symbolic.graph import Node, Vector, larger, node, smaller, substitute, symbol, total, where
from sweep_kernels.symbolic.system import System, per_system

# The code grows as the cube of the number of states.
_MOST_STATES = 6
# Subnormal numbers are slow.
_SMALLEST = 1e-300
_VISITS_AT_ONCE = 4


def is_small_map(system: System) -> bool:
    return system.is_map and not system.events and len(system.states) <= _MOST_STATES


def iterated(system: System, frame: Frame, point: Floats, span: Floats, slopes: bool) -> Floats:
    """By (part, state, set): the end, the low, the high and the sum, and then the rows of the Jacobian, if asked."""
    found = _lap(system, slopes)(np.vstack([point, frame.parameters, frame.time, span]))
    return found.reshape(len(found) // len(point), *point.shape)


def visits(system: System, frame: Frame, point: Floats, interval: Floats, most: int) -> Floats:
    """The states (visit, state, set) after each of `most` intervals."""
    n, inputs, found = len(point), np.vstack([point, frame.parameters, frame.time, interval]), []
    for _ in range(0, most, _VISITS_AT_ONCE):
        found.append(_visits(system)(inputs).reshape(_VISITS_AT_ONCE, *point.shape))
        inputs[:n], inputs[-2] = found[-1][-1], inputs[-2] + _VISITS_AT_ONCE * interval
    return (found[0] if len(found) == 1 else np.concatenate(found))[:most]


_SPAN = symbol("span")


def _repeated(
    system: System, time: Node, carried: Vector, more: Callable[[Vector, Vector, dict[Node, Node]], Vector]
) -> Vector:
    """`carried` begins with the state, and `more(the next state, the rest, the symbols' values)` gives the rest."""
    n = len(system.states)

    def once(own: Vector) -> tuple[Node, Vector]:
        given = dict(zip((*system.states, system.time), (*own[:n], time + own[-1]), strict=True))
        state = tuple(where(abs(x) < _SMALLEST, 0.0, x) for x in substitute(system.equations, given))
        return own[-1] + 1.0 < _SPAN, (*state, *more(state, own[n:-1], given), own[-1] + 1.0)

    return while_any(_SPAN > 0.0, (*carried, 0.0), once)[:-1]


@per_system
def _lap(system: System, slopes: bool) -> Formulas:
    n, x = len(system.states), system.states

    def tallied(state: Vector, rest: Vector, given: dict[Node, Node]) -> Vector:
        low, high, area, matrix = rest[:n], rest[n : 2 * n], rest[2 * n : 3 * n], rest[3 * n :]
        flat = substitute([entry for line in system.jacobian for entry in line], given) if slopes else ()
        product = (
            total(a * b for a, b in zip(flat[i * n : i * n + n], matrix[j::n], strict=True) if a.value != 0)
            for i in range(n * slopes)
            for j in range(n)
        )
        return (
            *map(smaller, low, state),
            *map(larger, high, state),
            *map(Node.__add__, area, state),
            *product,
        )

    identity = [node(i == j) for i in range(n * slopes) for j in range(n)]
    outputs = _repeated(system, system.time, (*x, *x, *x, *[node(0.0)] * n, *identity), tallied)
    return Formulas(outputs, [*x, *system.parameters, system.time, _SPAN])


@per_system
def _visits(system: System) -> Formulas:
    states = [system.states]
    for k in range(_VISITS_AT_ONCE):
        states.append(_repeated(system, system.time + float(k) * _SPAN, states[-1], lambda *_: ()))
    return Formulas(sum(states[1:], ()), [*system.states, *system.parameters, system.time, _SPAN])
