"""A system's symbols bound to the rows of a block."""

from collections.abc import Iterable, Sequence

from sweep_kernels.compiler.program import record, row, rows, subroutine, uniform_row
from sweep_kernels.stepping.layout import DEPTH, FIRST_FIELD, LIFT, PARAMETERS, STATE, TIME
from sweep_kernels.stepping.methods import Rate
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, substitute, symbol, where
from sweep_kernels.symbolic.radicals import extended_below_zero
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

    def at(self, outputs: Sequence[Node], time: Node, state: Vector) -> Vector:
        """Expressions in the system's symbols, on the lane's parameters."""
        given = dict(zip((self.system.time, *self.system.states), (time, *state), strict=True))
        return substitute(outputs, self.parameters | given)

    def rate(self, tangent: bool = False, extended: bool = False) -> Rate:
        """The equations. With `tangent`, they take and give the state followed by a tangent vector.

        With `extended`, the root of a negative number is 0.
        """
        system = self.system
        inputs, outputs = system.states, system.equations
        outputs = self._at_own_depths(extended_below_zero(outputs, inputs) if extended else outputs)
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

    def _at_own_depths(self, equations: Vector) -> Vector:
        """A group sees its feeders as they would be if they were lifted as far as it is."""
        found, states, depths = list(equations), self.system.states, self.field(DEPTH)
        leaders = {i: members[0] for members, _ in self.system.groups for i in members}
        for members, feeders in self.system.groups:
            gaps = {j: depths[leaders[j]] - depths[members[0]] for j in feeders}
            seen = {
                states[j]: states[j] * where(gap > LIFT, 0.0, where(gap > 0.0, 2.0**-LIFT, 1.0))
                for j, gap in gaps.items()
            }
            for i, equation in zip(members, substitute([found[i] for i in members], seen), strict=True):
                found[i] = equation
        return tuple(found)

    def _first(self, field: int) -> int:
        return FIRST_FIELD + field * self.size
