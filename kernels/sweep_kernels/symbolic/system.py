"""A dynamical system as the kernels see it: graphs over anonymous symbols."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

from sweep_kernels.garbage import keeping_garbage
from sweep_kernels.symbolic.derivatives import jacobian
from sweep_kernels.symbolic.events import Event, as_pulses
from sweep_kernels.symbolic.graph import Node, Vector, node, symbols_in
from sweep_kernels.symbolic.identities import at_zero, is_singular, specialised
from sweep_kernels.symbolic.invariant_levels import invariant_levels_of
from sweep_kernels.symbolic.signs import never_outward
from sweep_kernels.symbolic.siphons import Siphon, decay_proviso, rare_siphons
from sweep_kernels.symbolic.sliding import Sliding, sliding_of
from sweep_kernels.symbolic.stable_rewriting import stably_rewritten
from sweep_kernels.symbolic.structure import dependents, has_factor
from sweep_kernels.symbolic.switches import Locking, locked, sides, switching_parts

_Options = ParamSpec("_Options")
_Built = TypeVar("_Built")
_building = threading.RLock()


class Angle(NamedTuple):
    """A state, by its place. The equations repeat when it advances by a common multiple of the `periods`."""

    state: int
    periods: Vector


@dataclass(frozen=True, eq=False)
class System:
    """`written` are the rates of a flow, or the next state of a map, as the user gave them.

    `shared` lists the parameters that are the same in every set that it will be given, and `known_siphons`
    the siphons of those sets, if they have more than the equations show. `passive` states act on nothing, so
    they have no part in a tangent, and may grow for ever. `distances` has the hyperplanes that further
    states measure from; see the module of that name. Formulas that are `observed` may call for them.
    """

    is_map: bool
    written: Vector
    states: Vector
    parameters: Vector
    time: Node
    nonnegative: bool = False
    forcing_period: Node | None = None
    events: tuple[Event, ...] = ()
    angles: tuple[Angle, ...] = ()
    passive: tuple[int, ...] = ()
    shared: frozenset[int] = frozenset()
    known_siphons: tuple[Siphon, ...] = ()
    distances: tuple[dict[int, Node], ...] = ()
    observed: Vector = ()
    built: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def equations(self) -> Vector:
        """The same functions, in the form to compute with."""
        return stably_rewritten(self.written, self.states, self.time, self.is_map)

    @cached_property
    def jacobian(self) -> tuple[Vector, ...]:
        return jacobian(self.equations, self.states)

    @cached_property
    def autonomous(self) -> bool:
        return self.time not in symbols_in(self.written)

    @cached_property
    def multiplicative(self) -> tuple[bool, ...]:
        """For each state, whether its equation is that state times something, as a population's is."""
        return tuple(
            has_factor(equation, state) and (self.is_map or self._rate_can_change(equation, state))
            for equation, state in zip(self.equations, self.states, strict=True)
        )

    def _rate_can_change(self, equation: Node, state: Node) -> bool:
        """Plain exponential decay never comes back, so it need not be followed for ever."""
        [[rate]] = jacobian([equation], [state])
        return rate in dependents([rate], (*self.states, self.time))

    @cached_property
    def never_crossing(self) -> tuple[bool, ...]:
        """For each state of a flow, whether it is a multiple of itself that is regular at zero."""
        triples = zip(self.multiplicative, self.equations, self.states, strict=True)
        return tuple(
            multiple and not self.is_map and not is_singular(at_zero([equation], [state]))
            for multiple, equation, state in triples
        )

    @cached_property
    def spent(self) -> dict[int, set[Node]]:
        """The siphons of one that never grow once rare, provided that the symbols given are not negative."""
        found = {}
        for members, _, is_needed in () if self.is_map else self.siphons:
            state = self.states[i := members[0]]
            scaled = any(e.after[i] is not state and has_factor(e.after[i], state) for e in self.events)
            proviso = None if is_needed or scaled else decay_proviso(self.written, self.states, members)
            if proviso is not None:
                found[i] = proviso - {self.time} | {state}
        return found

    @cached_property
    def siphons(self) -> tuple[Siphon, ...]:
        return self.known_siphons or rare_siphons(self.with_pulses, self.states, self.time, self.is_map)

    @cached_property
    def with_pulses(self) -> Vector:
        return as_pulses(self.equations, self.states, self.time, self.events)

    @cached_property
    def in_siphon(self) -> tuple[bool, ...]:
        members = {i for siphon in self.siphons for i in siphon.members}
        return tuple(i in members for i in range(len(self.states)))

    @cached_property
    def invariant_levels(self) -> tuple[Vector, ...]:
        pairs = zip(self.written, self.states, strict=True)
        return tuple(
            invariant_levels_of(equation, state, self.states, self.time) for equation, state in pairs
        )

    @cached_property
    def sides(self) -> Vector:
        """Whole numbers, of which one changes wherever the equations jump or kink."""
        return sides(switching_parts(self.written, (*self.states, self.time)))

    @cached_property
    def locking(self) -> Locking:
        """With its equations in the form to compute with. A map has no switches to land on."""
        conditions = tuple(event.when for event in self.events if event.when is not None)
        if self.is_map:
            return Locking((), self.equations, conditions, self.equations, ())
        found = locked(self.written, conditions, self.states, self.time)
        held = stably_rewritten(found.held, self.states, self.time, False) if self.sides else self.equations
        return found._replace(
            held=held,
            stepped=stably_rewritten(found.stepped, self.states, self.time, False) if found.loose else held,
        )

    @cached_property
    def sliding(self) -> Sliding | None:
        return sliding_of(self.locking, self.states, self.time)

    @property
    def stepped(self) -> Vector:
        """The equations of a step that ends on switches."""
        return (self.sliding or self.locking).stepped


def kept_above(system: System, floors: Vector) -> Vector:
    """As `never_outward`, across the events too."""
    holds = never_outward(system.written, system.states, system.time, floors, system.is_map)
    for event in system.events:
        kept = never_outward(event.after, system.states, system.time, floors, is_map=True)
        holds = tuple(map(Node.__and__, holds, kept))
    return holds


def per_system(
    build: Callable[Concatenate[System, _Options], _Built],
) -> Callable[Concatenate[System, _Options], _Built]:
    """Build once for each system and set of options, however many threads ask, for as long as it lives."""

    @wraps(build)
    def remembered(system: System, /, *args: _Options.args, **kwargs: _Options.kwargs) -> _Built:
        key = (build, args, tuple(kwargs.items()))
        with _building:
            if key not in system.built:
                with keeping_garbage():
                    system.built[key] = build(system, *args, **kwargs)
        result: _Built = system.built[key]
        return result

    return remembered


@per_system
def sharing(system: System, parameters: frozenset[int]) -> System:
    return replace(system, shared=parameters)


@per_system
def observing(system: System, outputs: Vector) -> System:
    return replace(system, observed=outputs)


@per_system
def with_zeros(system: System, parameters: tuple[int, ...]) -> System:
    """For sets in which those are 0. With no immigration, say, a species becomes a siphon."""
    simpler = specialised(system.with_pulses, {system.parameters[i]: node(0.0) for i in parameters})
    equations = tuple(simpler[equation] for equation in system.with_pulses)
    siphons = rare_siphons(equations, system.states, system.time, system.is_map)
    return system if set(siphons) <= set(system.siphons) else _with_siphons(system, siphons)


@per_system
def _with_siphons(system: System, siphons: tuple[Siphon, ...]) -> System:
    return replace(system, known_siphons=siphons)
