"""A system's symbols bound to the rows of a block."""

from collections.abc import Iterable

from sweep_kernels.compiler.program import record, row, rows, subroutine, uniform_row
from sweep_kernels.stepping.layout import FIRST_FIELD, PARAMETERS, STATE, TIME
from sweep_kernels.stepping.methods import Rate
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, substitute, symbol
from sweep_kernels.symbolic.structure import term_sizes
from sweep_kernels.symbolic.system import System

Updates = dict[int, Node]

# Past this many instructions, compiling a copy for each stage takes longer than it is likely to save.
_LARGEST_INLINED = 250


def first_free_row(system: System) -> int:
    return FIRST_FIELD + PARAMETERS * len(system.states) + len(system.parameters)


class Bound:
    def __init__(self, system: System) -> None:
        self.system, self.size = system, len(system.states)
        self.time, self.state = row(TIME), self.field(STATE)
        self.parameters = {
            parameter: (uniform_row if i in system.shared else row)(self._first(PARAMETERS) + i)
            for i, parameter in enumerate(system.parameters)
        }

    def field(self, field: int) -> Vector:
        return rows(self._first(field), self.size)

    def assign(self, field: int, values: Iterable[Node]) -> Updates:
        return dict(enumerate(values, self._first(field)))

    def rate(self, tangent: bool = False) -> Rate:
        """The equations. With `tangent`, they take and give the state followed by a tangent vector."""
        system = self.system
        inputs, outputs = system.states, system.equations
        if tangent:
            direction = tuple(symbol(("tangent", i)) for i in range(self.size))
            outputs += directional(outputs, dict(zip(inputs, direction, strict=True)))
            inputs += direction

        def inlined(args: Vector) -> Vector:
            given = dict(zip((system.time, *inputs), args, strict=True))
            return substitute(outputs, self.parameters | given)

        small = system.is_map or len(record(outputs).instructions) <= _LARGEST_INLINED
        function = inlined if small else subroutine(inlined, 1 + len(inputs))
        return lambda t, x: function((t, *x))

    def term_sizes(self) -> Vector:
        given = dict(zip((self.system.time, *self.system.states), (self.time, *self.state), strict=True))
        return substitute(term_sizes(self.system.equations), self.parameters | given)

    def _first(self, field: int) -> int:
        return FIRST_FIELD + field * self.size
