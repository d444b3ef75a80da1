"""A dynamical system as the kernels see it: graphs over anonymous symbols."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from sweep_kernels.symbolic.derivatives import jacobian
from sweep_kernels.symbolic.graph import Node, Vector, symbols_in
from sweep_kernels.symbolic.structure import dependents, has_factor, may_hide_pulses

_Options = ParamSpec("_Options")
_Built = TypeVar("_Built")
_building = threading.RLock()


@dataclass(frozen=True, eq=False)
class System:
    """`equations` are the rates of a flow, or the next state of a map.

    `shared` lists the parameters that are the same in every set that it will be given.
    """

    is_map: bool
    equations: Vector
    states: Vector
    parameters: Vector
    time: Node
    nonnegative: bool = False
    forcing_period: Node | None = None
    shared: frozenset[int] = frozenset()
    built: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def jacobian(self) -> tuple[Vector, ...]:
        return jacobian(self.equations, self.states)

    @cached_property
    def autonomous(self) -> bool:
        return self.time not in symbols_in(self.equations)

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
    def pulsed(self) -> bool:
        return may_hide_pulses(self.equations, self.time, self.states)


def per_system(
    build: Callable[Concatenate[System, _Options], _Built],
) -> Callable[Concatenate[System, _Options], _Built]:
    """Build once for each system and set of options, however many threads ask, for as long as it lives."""

    @wraps(build)
    def remembered(system: System, /, *args: _Options.args, **kwargs: _Options.kwargs) -> _Built:
        key = (build, args, tuple(kwargs.items()))
        with _building:
            if key not in system.built:
                system.built[key] = build(system, *args, **kwargs)
        result: _Built = system.built[key]
        return result

    return remembered


@per_system
def sharing(system: System, parameters: frozenset[int]) -> System:
    return replace(system, shared=parameters)
