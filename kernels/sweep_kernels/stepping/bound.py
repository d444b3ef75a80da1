"""A system's symbols bound to the rows of a block."""

import copy
from collections.abc import Iterable, Sequence

from sweep_kernels.compiler.program import Program, record, row, rows, subroutine, uniform_row
from sweep_kernels.stepping.extended_range import NO_SCALING, ExtendedRange, scaled_down
from sweep_kernels.stepping.layout import (
    EXACT,
    FED,
    FIRST_FIELD,
    FLOOR,
    ORDINARY,
    PARAMETERS,
    RTOL,
    RUNNING,
    SCALE_EXPONENT,
    STATE,
    STATUS,
    TANGENT_EXPONENT,
    TASK,
    TIME,
)
from sweep_kernels.stepping.methods import Rate
from sweep_kernels.stepping.steady import steadied
from sweep_kernels.symbolic.angles import first_periods
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    equal,
    node,
    scale,
    smaller,
    substitute,
    symbol,
    symbols_in,
)
from sweep_kernels.symbolic.radicals import extended_below_zero
from sweep_kernels.symbolic.siphons import Siphon
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.switches import Switch
from sweep_kernels.symbolic.system import System
from sweep_kernels.symbolic.vanishing import sensitive_parts

Updates = dict[int, Node]

# What rounding in an equation's terms does to the error estimate, with a margin.
ROUNDING = 16 * 2.0**-52
# Past this many instructions, compiling a copy for each stage takes longer than it is likely to save.
_LARGEST_INLINED = 250


def discrete_rows(system: System) -> range:
    """Each switch's mode, whether the orbit is on each, each event's mark, and its surface; see `jumps`."""
    first = FIRST_FIELD + PARAMETERS * len(system.states) + len(system.parameters)
    return range(first, first + 2 * len(system.locking.switches) + len(system.events) + bool(system.sliding))


def _steady_rows(system: System) -> range:
    first = discrete_rows(system).stop
    return range(first, first + len(steadied(system).parts))


def first_free_row(system: System) -> int:
    return _steady_rows(system).stop


def steady_program(system: System) -> Program:
    """It must run once a set has been loaded, before any other program."""
    bound = Bound(system)
    values = bound.at(list(steadied(system).parts.values()), bound.time, bound.state)
    return Program(dict(zip(_steady_rows(system), values, strict=True)))


def is_due_for(task: int) -> Node:
    return equal(row(STATUS), RUNNING) & equal(row(TASK), task)


def arithmetic_for(siphon: Siphon) -> int:
    """The ARITHMETIC that a lane needs while the siphon is scaled."""
    return ORDINARY if not siphon.feeders else EXACT if siphon.is_needed else FED


class Bound:
    """If it `lands`, the equations hold each switch at the lane's mode. `sides` are those that they do not.

    `guards` are the switches that must be looked for along a step, since their times are not known.
    If it can slide, `surface` holds the lane's `sliding.index`, and is otherwise empty.
    It serves the lanes with that `arithmetic`, and scales the `siphons` that it can allow for.
    """

    def __init__(self, system: System, lands: bool = False, arithmetic: int = ORDINARY) -> None:
        self.system, self.size, self.lands = system, len(system.states), lands
        self.is_exact = arithmetic == EXACT and bool(system.siphons)
        self.siphons = [siphon for siphon in system.siphons if arithmetic_for(siphon) <= arithmetic]
        if self.is_exact and system.is_map:
            # One cohort may get far rarer than another.
            self.siphons = [Siphon((i,)) for siphon in self.siphons for i in siphon.members]
        self.time, self.state = row(TIME), self.field(STATE)
        self.direction = tuple(symbol(("tangent", i)) for i in range(self.size))
        self._hold_at(self.field(SCALE_EXPONENT))
        self.parameters = {
            parameter: (uniform_row if i in system.shared else row)(self._first(PARAMETERS) + i)
            for i, parameter in enumerate(system.parameters)
        }
        self.switches = system.locking.switches if lands else ()
        if self.is_exact:
            self.switches = tuple(map(self._scaled_switch, self.switches))
        equations, stepped, parts = steadied(system)
        self.plain_equations = stepped if lands else equations
        varied = dependents(
            list(parts.values()), [k for k, leaf in self.parameters.items() if leaf.op == "row"]
        )
        for (name, part), index in zip(parts.items(), _steady_rows(system), strict=True):
            self.parameters[name] = (row if part in varied or not system.shared else uniform_row)(index)
        self.sides = system.locking.loose if lands else system.sides
        self.guards = [switch for switch in self.switches if not switch.timed]
        scheduled = any(event.when is None for event in system.events)
        self.is_timed = lands and (scheduled or len(self.guards) < len(self.switches))
        discrete, count = tuple(map(row, discrete_rows(system) if lands else ())), len(self.switches)
        self.modes, self.on = discrete[:count], discrete[count : 2 * count]
        self.marks, self.surface = (
            discrete[2 * count :][: len(system.events)],
            discrete[2 * count :][len(system.events) :],
        )
        self.sliding = system.sliding if lands else None
        self.parameters |= {self.sliding.index: self.surface[0]} if self.sliding else {}
        self.parameters |= zip((switch.mode for switch in self.switches), self.modes, strict=True)

    def _hold_at(self, exponent: Vector) -> None:
        """A siphon's members share the scale exponent of the first."""
        leaders = {i: members[0] for members, *_ in self.siphons for i in members}
        self.scale_exponent, self.tangent_exponent = (
            tuple(field[leaders[i]] if i in leaders else NO_SCALING for i in range(self.size))
            for field in (exponent, self.field(TANGENT_EXPONENT))
        )
        system, known = self.system, dict[Node, Node]()
        for i in leaders:
            known |= {system.states[i]: self.scale_exponent[i], self.direction[i]: self.tangent_exponent[i]}
        switched = [system.states[i] for i in leaders if system.sides or system.events]
        self.extended_range = ExtendedRange(known, switched, system.is_map)

    def with_exponents(self, exponent: Vector, state: Vector) -> "Bound":
        other = copy.copy(self)
        other.state = state
        other._hold_at(exponent)
        return other

    def _scaled_switch(self, switch: Switch) -> Switch:
        level = (self.extended_range.truly if switch.is_floor else self.extended_range.magnified)(
            switch.level
        )
        return switch._replace(level=level, reading=self.extended_range.truly(switch.reading))

    def truly(self, formula: Node) -> Node:
        """For stored states. A formula that cannot tell how rare they are is left in plain arithmetic."""
        exponents = {
            x: exponent
            for x, exponent in zip(self.system.states, self.scale_exponent, strict=True)
            if exponent.value is None
        }
        if sensitive_parts([formula], list(exponents)):
            return self.extended_range.truly(formula)
        return substitute([formula], {x: scale(x, -exponent) for x, exponent in exponents.items()})[0]

    def as_stored(self, formulas: Vector) -> Vector:
        """One for each state, and then perhaps for each part of the tangent, at its own scale exponent."""
        if self.is_exact:
            return tuple(
                map(self.extended_range.stored, formulas, (*self.scale_exponent, *self.tangent_exponent))
            )
        found, states = list(formulas), self.system.states
        for members, feeders, _ in (siphon for siphon in self.siphons if siphon.feeders):
            # Its scale exponent is never above its feeders', and it sees them scaled by its own.
            shared, used = self.scale_exponent[members[0]], symbols_in(formulas[i] for i in members)
            seen = {
                x: scaled_down(x, exponent - shared if j in feeders else exponent)
                for j, (x, exponent) in enumerate(zip(states, self.scale_exponent, strict=True))
                if x in used and j not in members and exponent is not NO_SCALING
            }
            for i, formula in zip(members, substitute([formulas[i] for i in members], seen), strict=True):
                found[i] = formula
        return tuple(found)

    def equations(self) -> Vector:
        return self.as_stored(self.plain_equations)

    def with_modes(self, modes: Sequence[Node], surface: Vector = ()) -> "Bound":
        other = copy.copy(self)
        other.parameters = self.parameters | {
            s.mode: mode for s, mode in zip(self.switches, modes, strict=True)
        }
        if self.sliding and surface:
            other.parameters[self.sliding.index] = surface[0]
        return other

    def assign_discrete(self, values: Iterable[Node]) -> Updates:
        return dict(zip(discrete_rows(self.system), values, strict=True))

    def assign_on(self, flags: Vector) -> Updates:
        """One for each guard."""
        places = [k for k, switch in enumerate(self.switches) if not switch.timed]
        first = discrete_rows(self.system).start + len(self.switches)
        return {first + k: flag for k, flag in zip(places, flags, strict=True)}

    def is_spent(self, i: int) -> Node:
        """Whether a state of `system.spent` is so in this lane. It need not be followed below any floor."""
        lows = self.parameters | dict(zip(self.system.states, self.field(FLOOR), strict=True))
        needed = sorted(self.system.spent[i], key=lambda leaf: leaf.serial)
        return smaller(*(lows[leaf] for leaf in needed)) >= 0.0

    def turn(self, i: int) -> Node:
        """Of an angle."""
        return substitute([abs(first_periods(self.system)[i])], self.parameters)[0]

    def within_a_turn(self, i: int, size: Node) -> Node:
        """An angle is no larger for having gone round many times, though it is rounded more coarsely."""
        if i not in first_periods(self.system):
            return size
        return smaller(self.turn(i) + ROUNDING / row(RTOL) * size, size)

    def acting(self, values: Vector) -> Vector:
        """One for each state, with zero for those that are passive."""
        return tuple(node(0.0) if i in self.system.passive else x for i, x in enumerate(values))

    def field(self, field: int) -> Vector:
        return rows(self._first(field), self.size)

    def assign(self, field: int, values: Iterable[Node]) -> Updates:
        return dict(enumerate(values, self._first(field)))

    def updated(self, field: int, updates: Updates) -> Vector:
        return tuple(updates.get(k, old) for k, old in enumerate(self.field(field), self._first(field)))

    def at(self, outputs: Sequence[Node], time: Node, state: Vector) -> Vector:
        """Expressions in the system's symbols, on the lane's parameters."""
        given = dict(zip((self.system.time, *self.system.states), (time, *state), strict=True))
        return substitute(outputs, self.parameters | given)

    def plain_formulas(self, tangent: bool = False, extended: bool = False) -> tuple[Vector, Vector]:
        """The states and their equations, in symbols. With `tangent`, a tangent vector's follow.

        With `extended`, the root of a negative number is 0.
        """
        inputs, outputs = self.system.states, self.plain_equations
        outputs = extended_below_zero(outputs, inputs) if extended else outputs
        return self._with_tangent(outputs) if tangent else (inputs, outputs)

    def formulas(self, tangent: bool = False, extended: bool = False) -> tuple[Vector, Vector]:
        inputs, outputs = self.plain_formulas(tangent and self.is_exact, extended)
        found = inputs, self.as_stored(outputs)
        return self._with_tangent(found[1]) if tangent and not self.is_exact else found

    def _with_tangent(self, equations: Vector) -> tuple[Vector, Vector]:
        states = self.system.states
        slopes = directional(equations, dict(zip(states, self.direction, strict=True)))
        return states + self.direction, equations + slopes

    def rate(self, tangent: bool = False, extended: bool = False) -> Rate:
        inputs, outputs = self.formulas(tangent, extended)
        return self.function(outputs, inputs)

    def held_rates(self, time: Node, state: Vector) -> Vector:
        """On the side of every switch that its mode says, loose or not."""
        return self.as_rates((self.sliding or self.system.locking).held, time, state)

    def as_rates(self, formulas: Vector, time: Node, state: Vector) -> Vector:
        """Of one formula for each state, worked out as its equation would be."""
        return self.at(self.as_stored(extended_below_zero(formulas, self.system.states)), time, state)

    def along(self, outputs: Vector, time: Node, state: Vector, motion: Vector) -> Vector:
        """How fast the `outputs` change, when the time and then the states move at the rates in `motion`."""
        leaves = (self.system.time, *self.system.states)
        return self.at(directional(outputs, dict(zip(leaves, motion, strict=True))), time, state)

    def inlined(self, outputs: Vector, inputs: Vector) -> Rate:
        leaves = (self.system.time, *inputs)
        return lambda t, x: substitute(outputs, self.parameters | dict(zip(leaves, (t, *x), strict=True)))

    def function(self, outputs: Vector, inputs: Vector) -> Rate:
        """For calling many times in one program."""
        inlined = self.inlined(outputs, inputs)
        if self.system.is_map or len(record(outputs).instructions) <= _LARGEST_INLINED:
            return inlined
        if self.system.time not in symbols_in(outputs):
            # Its arguments can then be read where they lie.
            timeless = subroutine(lambda args: inlined(self.time, args), len(inputs))
            return lambda _, x: timeless(x)
        called = subroutine(lambda args: inlined(args[0], args[1:]), 1 + len(inputs))
        return lambda t, x: called((t, *x))

    def _first(self, field: int) -> int:
        return FIRST_FIELD + field * self.size
